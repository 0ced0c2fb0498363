//! A summary of some traffic under one view, and the merge that keeps its bounds true.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::hash::BuildHasher;
use std::ops::AddAssign;

use freqmon_common::packet::Skip;
use freqmon_common::{Count, Key};
use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};

use crate::View;
use crate::account::{MAX_ROWS, Side};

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

    /// Of accounts, whose counts are exact.
    pub(crate) fn exact(view: View, totals: Totals, counts: impl IntoIterator<Item = (Key, Count)>) -> Self {
        let row =
            |(key, seen)| Row { key, seen, estimate: view.metric.of(seen), upper: view.metric.of(seen) };
        Self { view, counters: MAX_ROWS, totals, unlisted: 0, rows: counts.into_iter().map(row).collect() }
    }

    /// The rows that an answer ranks: all but the sides of accounts, which repeat their traffic.
    pub fn ranked_rows(&self) -> impl Iterator<Item = &Row> {
        self.rows.iter().filter(|row| !self.view.key.is_account() || Side::of(&row.key) == Side::Either)
    }

    /// The most that any key can have. A host has a packet twice if it sent that to itself.
    pub(crate) fn ceiling(&self) -> u64 {
        self.view.metric.of(self.totals.keyed).saturating_mul(if self.view.key.host { 2 } else { 1 })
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

/// [`merge`] in stages, so that the work stays in the processor's cache. The order of the parts then matters,
/// though no promise does; that suits the CPUs of one machine, whose order is fixed.
pub fn merge_in_stages(view: View, counters: u32, parts: impl IntoIterator<Item = Summary>) -> Summary {
    const PARTS_PER_STAGE: usize = 8;
    let (mut parts, mut merged) = (parts.into_iter().peekable(), Vec::new());
    while parts.peek().is_some() {
        merged.push(merge(view, counters, parts.by_ref().take(PARTS_PER_STAGE)));
    }
    match merged.len() {
        ..=1 => merged.pop().unwrap_or_else(|| Summary::empty(view, counters)),
        _ => merge_in_stages(view, counters, merged),
    }
}

/// [`merge`], for parts that arrive one at a time.
pub struct Merger {
    merged: Summary,
    /// A flood brings a hundred thousand keys, and the cache holds their places where it would not hold them.
    places: HashTable<Place>,
    hasher: DefaultHashBuilder,
    /// For each row, the sum of the unlisted bounds of the parts that list its key.
    replaced: Vec<u64>,
}

struct Place {
    hash: u32,
    row: u32,
}

/// The table takes its bucket from a hash's low bits, and a tag from the highest.
fn widened(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Merger {
    pub fn new(view: View, counters: u32) -> Self {
        let (places, hasher, replaced) = Default::default();
        Self { merged: Summary::empty(view, counters), places, hasher, replaced }
    }

    pub fn add(&mut self, part: &Summary) {
        let Self { merged, places, hasher, replaced } = self;
        assert_eq!(merged.view, part.view, "only summaries of one view can merge");
        merged.counters = merged.counters.min(part.counters);
        merged.totals += part.totals;
        merged.unlisted = merged.unlisted.saturating_add(part.unlisted);
        places.reserve(part.rows.len(), |place| widened(place.hash));
        for row in &part.rows {
            let hash = hasher.hash_one(row.key) as u32;
            let is_its = |place: &Place| place.hash == hash && merged.rows[place.row as usize].key == row.key;
            match places.entry(widened(hash), is_its, |place| widened(place.hash)) {
                Entry::Occupied(place) => {
                    let place = place.get().row as usize;
                    let sum = &mut merged.rows[place];
                    sum.seen += row.seen;
                    sum.estimate = sum.estimate.saturating_add(row.estimate);
                    sum.upper = sum.upper.saturating_add(row.upper);
                    replaced[place] = replaced[place].saturating_add(part.unlisted);
                }
                Entry::Vacant(place) => {
                    place.insert(Place { hash, row: merged.rows.len() as u32 });
                    merged.rows.push(*row);
                    replaced.push(part.unlisted);
                }
            }
        }
    }

    pub fn finish(self) -> Summary {
        let Self { mut merged, replaced, .. } = self;
        let (rows, unlisted) = (std::mem::take(&mut merged.rows), merged.unlisted);
        // Cutting as rows come in spares most of them all but one comparison.
        let mut first_dropped: Option<Row> = None;
        for (row, replaced) in rows.into_iter().zip(replaced) {
            let row = Row { upper: row.upper.saturating_add(unlisted - replaced), ..row };
            if first_dropped.is_none_or(|dropped| by_rank(&row, &dropped).is_lt()) {
                merged.rows.push(row);
                if merged.rows.len() / 2 > merged.counters as usize {
                    first_dropped = merged.cut();
                }
            }
        }
        merged.cut();
        merged.rows.shrink_to_fit();
        merged
    }
}

impl Summary {
    /// Joins a summary of the same traffic that lists other keys.
    pub(crate) fn add_other_keys(&mut self, other: Summary) {
        self.unlisted = self.unlisted.max(other.unlisted);
        self.rows.extend(other.rows);
        self.cut();
    }

    /// Keeps the rows with the largest uppers, and returns the first one that had to go.
    fn cut(&mut self) -> Option<Row> {
        let keep = self.counters as usize;
        let first_dropped =
            (self.rows.len() > keep).then(|| *self.rows.select_nth_unstable_by(keep, by_rank).1)?;
        self.unlisted = self.unlisted.max(first_dropped.upper);
        self.rows.truncate(keep);
        Some(first_dropped)
    }
}

/// In a flood nearly all uppers tie, so the start of [`key_order`] is compared along with them.
#[inline(always)]
fn by_rank(a: &Row, b: &Row) -> Ordering {
    let lead = |row: &Row| {
        let address = u64::from_be(row.key.src[0]) >> 1;
        u128::from(!row.upper) << 64 | u128::from(u64::from(row.key.is_ipv6()) << 63 | address)
    };
    lead(a)
        .cmp(&lead(b))
        .then_with(|| key_order(&a.key).cmp(&key_order(&b.key)))
        .then(a.key.rest.cmp(&b.key.rest))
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
