//! The latest slots, packed.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::accounts::{self, Packer};
use super::part::{Packed, Part};
use super::{Slot, Span, columns};
use crate::summary::Totals;
use crate::{Counting, Summary, View};

pub(super) struct Ring {
    length: usize,
    views: Vec<View>,
    packer: Packer,
    /// Newest first.
    entries: VecDeque<Entry>,
}

struct Entry {
    span: Span,
    /// One for each view.
    summaries: Vec<Held>,
}

enum Held {
    Counters(Packed),
    Accounts(Totals, Arc<[u8]>),
}

impl Ring {
    pub fn new(views: &[View], length: usize) -> Self {
        Self { length, views: views.to_vec(), packer: Packer::default(), entries: VecDeque::new() }
    }

    pub fn most_slot_bytes(counting: &Counting) -> usize {
        let (of_accounts, others): (Vec<View>, _) = counting.views.iter().partition(|it| it.key.is_account());
        let rows = others.iter().map(|&view| columns::most_bytes(view, most_rows(counting, view)));
        let account_rows = of_accounts.first().map_or(0, |&view| most_rows(counting, view));
        rows.sum::<usize>()
            + account_rows * accounts::MOST_ROW_BYTES
            + counting.views.len() * size_of::<Held>()
    }

    pub fn duration(&self) -> Duration {
        self.entries.iter().map(|entry| entry.span.duration).sum()
    }

    pub fn push(&mut self, slot: &Slot) {
        assert!(slot.summaries.iter().map(|summary| &summary.view).eq(&self.views));
        self.entries.truncate(self.length - 1);
        let mut accounts = None;
        let hold = |summary: &Summary| match summary.view.key.is_account() {
            true => {
                let rows = accounts.get_or_insert_with(|| self.packer.pack(&summary.rows));
                Held::Accounts(summary.totals, Arc::clone(rows))
            }
            false => Held::Counters(Packed::new(summary)),
        };
        let summaries = slot.summaries.iter().map(hold).collect();
        self.entries.push_front(Entry { span: slot.span, summaries });
    }

    /// Copies no row.
    pub fn newest_first(&self, view: usize) -> impl Iterator<Item = (Span, Part)> {
        self.entries.iter().map(move |entry| {
            let part = match &entry.summaries[view] {
                Held::Counters(packed) => Part::counters(packed.clone()),
                Held::Accounts(totals, rows) => {
                    Part::accounts(self.packer.share(self.views[view], *totals, rows))
                }
            };
            (entry.span, part)
        })
    }
}

/// An account has a row for each side and one for both.
pub(super) fn most_rows(counting: &Counting, view: View) -> usize {
    (if view.key.is_account() { 3 * counting.account_room } else { counting.counters }) as usize
}
