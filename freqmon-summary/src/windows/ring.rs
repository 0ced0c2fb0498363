//! The latest slots, with each row packed to the words that its view uses.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use freqmon_common::{Count, Key};

use super::packed::Packer;
use super::{Part, Slot};
use crate::summary::{Row, Totals};
use crate::{Span, Summary, View};

pub(super) struct Ring {
    length: usize,
    counters: u32,
    shelves: Vec<Shelf>,
    packer: Packer,
    /// Newest first.
    entries: VecDeque<Entry>,
}

/// The rows of one view, at a fixed place for each entry.
struct Shelf {
    view: View,
    words: Vec<u64>,
}

struct Entry {
    span: Span,
    place: usize,
    heads: Vec<Head>,
    accounts: Arc<[u8]>,
}

/// A summary without its rows.
struct Head {
    totals: Totals,
    unlisted: u64,
    rows: usize,
}

impl Ring {
    pub fn new(views: &[View], counters: u32, length: usize) -> Self {
        // Zeroed pages would be mapped only when a flood fills them, the worst moment to need memory.
        let shelf = |&view| Shelf { view, words: vec![u64::MAX; shelf_words(view, counters, length)] };
        Self {
            length,
            counters,
            shelves: views.iter().map(shelf).collect(),
            packer: Packer::default(),
            entries: VecDeque::new(),
        }
    }

    pub fn bytes_needed(views: &[View], counters: u32, length: usize) -> usize {
        views.iter().map(|&view| shelf_words(view, counters, length) * size_of::<u64>()).sum()
    }

    pub fn duration(&self) -> Duration {
        self.entries.iter().map(|entry| entry.span.duration).sum()
    }

    pub fn push(&mut self, slot: &Slot) {
        let place = self.entries.front().map_or(0, |newest| (newest.place + 1) % self.length);
        let mut heads = Vec::with_capacity(self.shelves.len());
        for (shelf, summary) in self.shelves.iter_mut().zip(&slot.summaries) {
            assert!(
                summary.view == shelf.view
                    && summary.rows.len() <= shelf.view.capacity(self.counters) as usize
            );
            let places =
                shelf.words.chunks_exact_mut(row_words(shelf.view)).skip(place * self.counters as usize);
            for (words, row) in places.zip(&summary.rows) {
                pack(shelf.view, row, words);
            }
            heads.push(Head { totals: summary.totals, unlisted: summary.unlisted, rows: summary.rows.len() });
        }
        let accounts = slot.summaries.iter().find(|summary| summary.view.key.is_account());
        let accounts = self.packer.pack(accounts.map_or(&[], |summary| &summary.rows));
        self.entries.truncate(self.length - 1);
        self.entries.push_front(Entry { span: slot.span, place, heads, accounts });
    }

    pub fn newest_first(&self, view_number: usize) -> impl Iterator<Item = (Span, Part)> {
        let Shelf { view, ref words } = self.shelves[view_number];
        self.entries.iter().map(move |entry| {
            let Head { totals, unlisted, rows } = entry.heads[view_number];
            if view.key.is_account() {
                return (entry.span, Part::packed(self.packer.share(view, totals, &entry.accounts)));
            }
            let places = words.chunks_exact(row_words(view)).skip(entry.place * self.counters as usize);
            let rows = places.take(rows).map(|words| unpack(view, words)).collect();
            (entry.span, Summary { view, counters: self.counters, totals, unlisted, rows }.into())
        })
    }
}

/// Every row has these, and then its addresses.
const FIXED_WORDS: usize = 5;

/// The shelf of a view of accounts stays empty, since each entry holds its own.
fn shelf_words(view: View, counters: u32, length: usize) -> usize {
    if view.key.is_account() { 0 } else { length * counters as usize * row_words(view) }
}

fn row_words(view: View) -> usize {
    FIXED_WORDS + 2 * (usize::from(view.key.src.is_some()) + usize::from(view.key.dst.is_some()))
}

fn pack(view: View, row: &Row, words: &mut [u64]) {
    let (fixed, addresses) = words.split_at_mut(FIXED_WORDS);
    fixed.copy_from_slice(&[row.key.rest, row.seen.packets, row.seen.bytes, row.estimate, row.upper]);
    let used = [view.key.src.map(|_| row.key.src), view.key.dst.map(|_| row.key.dst)];
    for (place, address) in addresses.as_chunks_mut().0.iter_mut().zip(used.into_iter().flatten()) {
        *place = address;
    }
}

fn unpack(view: View, words: &[u64]) -> Row {
    let mut addresses = words[FIXED_WORDS..].as_chunks().0.iter().copied();
    let src = view.key.src.and_then(|_| addresses.next()).unwrap_or_default();
    let dst = view.key.dst.and_then(|_| addresses.next()).unwrap_or_default();
    Row {
        key: Key { src, dst, rest: words[0] },
        seen: Count { packets: words[1], bytes: words[2] },
        estimate: words[3],
        upper: words[4],
    }
}
