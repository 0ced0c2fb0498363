//! A summary of some traffic under one view, and the merge that keeps its bounds true.

use std::borrow::Borrow;
use std::cmp::Reverse;
use std::ops::AddAssign;

use freqmon_common::packet::Skip;
use freqmon_common::{Count, Key};
use hashbrown::HashMap;

use crate::View;
use crate::account::Side;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    pub keyed: Count,
    /// Indexed by [`Skip`].
    pub skipped: [Count; Skip::ALL.len()],
}

impl Totals {
    pub fn total(&self) -> Count {
        self.keyed + self.skipped.into_iter().sum()
    }
}

impl AddAssign for Totals {
    fn add_assign(&mut self, other: Totals) {
        self.keyed += other.keyed;
        for (sum, count) in self.skipped.iter_mut().zip(other.skipped) {
            *sum += count;
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Row {
    pub key: Key,
    /// What the key surely sent. In the view's metric this is the lower bound.
    pub seen: Count,
    pub estimate: u64,
    pub upper: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    pub view: View,
    /// The most rows that it may hold.
    pub counters: u32,
    pub totals: Totals,
    /// No key outside `rows` has more than this.
    pub unlisted: u64,
    /// In no order.
    pub rows: Vec<Row>,
}

impl Summary {
    /// A view of accounts is never cut to `counters`: see [`View::capacity`].
    pub fn empty(view: View, counters: u32) -> Self {
        Self {
            view,
            counters: view.capacity(counters),
            totals: Totals::default(),
            unlisted: 0,
            rows: Vec::new(),
        }
    }

    /// The rows that an answer ranks: all but the sides of accounts, which repeat their traffic.
    pub fn ranked_rows(&self) -> impl Iterator<Item = &Row> {
        self.rows.iter().filter(|row| !self.view.key.is_account() || Side::of(&row.key) == Side::Either)
    }

    /// What is known of `key`, listed or not.
    pub fn row(&self, key: &Key) -> Row {
        let listed = self.rows.iter().find(|row| row.key == *key);
        listed.copied().unwrap_or(Row { key: *key, upper: self.unlisted, ..Row::default() })
    }
}

/// Merges summaries of `view` over disjoint traffic, all at once, so their order does not matter.
/// The result has `counters` rows at most, or fewer if a part was allowed fewer.
pub fn merge<S: Borrow<Summary>>(view: View, counters: u32, parts: impl IntoIterator<Item = S>) -> Summary {
    let mut merger = Merger::new(view, counters);
    for part in parts {
        merger.add(part.borrow());
    }
    merger.finish()
}

/// [`merge`], for parts that arrive one at a time.
pub struct Merger {
    merged: Summary,
    places: HashMap<Key, u32>,
    /// For each row, the sum of the unlisted bounds of the parts that list its key.
    replaced: Vec<u64>,
}

impl Merger {
    pub fn new(view: View, counters: u32) -> Self {
        Self { merged: Summary::empty(view, counters), places: HashMap::new(), replaced: Vec::new() }
    }

    pub fn add(&mut self, part: &Summary) {
        let Self { merged, places, replaced } = self;
        assert_eq!(merged.view, part.view, "only summaries of one view can merge");
        merged.counters = merged.counters.min(part.counters);
        merged.totals += part.totals;
        merged.unlisted = merged.unlisted.saturating_add(part.unlisted);
        if places.is_empty() {
            places.reserve(2 * part.rows.len());
        }
        for row in &part.rows {
            let place = *places.entry(row.key).or_insert(merged.rows.len() as u32) as usize;
            if let Some(sum) = merged.rows.get_mut(place) {
                sum.seen += row.seen;
                sum.estimate = sum.estimate.saturating_add(row.estimate);
                sum.upper = sum.upper.saturating_add(row.upper);
                replaced[place] = replaced[place].saturating_add(part.unlisted);
            } else {
                merged.rows.push(*row);
                replaced.push(part.unlisted);
            }
        }
    }

    pub fn finish(self) -> Summary {
        let Self { mut merged, replaced, .. } = self;
        for (row, replaced) in merged.rows.iter_mut().zip(replaced) {
            row.upper = row.upper.saturating_add(merged.unlisted - replaced);
        }
        let keep = merged.counters as usize;
        if merged.rows.len() > keep {
            let (_, first_dropped, _) =
                merged.rows.select_nth_unstable_by_key(keep, |row| (Reverse(row.upper), key_order(&row.key)));
            merged.unlisted = merged.unlisted.max(first_dropped.upper);
            merged.rows.truncate(keep);
            merged.rows.shrink_to_fit();
        }
        merged
    }
}

/// The order that breaks ties: by family, addresses, ports and protocol, the same on every machine.
pub fn key_order(key: &Key) -> (bool, [u64; 2], [u64; 2], u16, u16, u8) {
    (
        key.is_ipv6(),
        key.src.map(u64::from_be),
        key.dst.map(u64::from_be),
        key.sport(),
        key.dport(),
        key.proto(),
    )
}
