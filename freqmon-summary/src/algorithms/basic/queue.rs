//! The paper's queue of synopses, and what each algorithm puts in one.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::time::Duration;

use freqmon_common::Key;
use freqmon_common::key::split_mix;
use hashbrown::HashMap;

use super::join;
use crate::algorithms::inference::{at_least, hoeffding};
use crate::counting::options::Extent;
use crate::query::{DEFAULT_ROWS, Share};
use crate::summary::{Row, key_order};
use crate::{Algorithm, Counting, Invalid, Span, Summary, View, Window, merge};

struct Synopsis {
    /// Counts basic windows, with those that had no packets and are not stored.
    number: u64,
    span: Option<Span>,
    summary: Summary,
    /// A key that was not counted might have qualified for this synopsis.
    overflowed: bool,
}

pub struct Queue {
    counting: Counting,
    own_thresholds: HashMap<Key, Share>,
    capacity: u64,
    /// The length of a basic window of time.
    length: Option<Duration>,
    slots_per_window: u64,
    /// The slots of the open basic window: how many, when, and their merge.
    open: (u64, Option<Span>, Summary),
    /// Oldest first.
    synopses: VecDeque<Synopsis>,
    next_number: u64,
    coin: u64,
    /// With `--trim`, the synopses that hold each key.
    key_entries: HashMap<Key, KeyEntries>,
}

#[derive(Default)]
struct KeyEntries {
    numbers: VecDeque<u64>,
    needed: usize,
    last_trimmed: Option<u64>,
}

impl Queue {
    pub fn new(counting: &Counting, view: View, interval: Option<Duration>) -> Result<Self, Invalid> {
        let options = &counting.options;
        Ok(Self {
            slots_per_window: interval.map_or(Ok(1), |interval| options.slots_per_basic_window(interval))?,
            capacity: options.basic_windows(interval)?,
            length: match options.basic_extent(interval) {
                Extent::Time(length) => Some(length),
                Extent::Packets(_) => None,
            },
            own_thresholds: counting.own_thresholds()?.into_iter().collect(),
            open: (0, None, Summary::empty(view, counting.counters)),
            synopses: VecDeque::new(),
            next_number: 0,
            coin: counting.seed,
            key_entries: HashMap::new(),
            counting: counting.clone(),
        })
    }

    pub fn push(&mut self, span: Option<Span>, slot: &Summary) {
        let empty = Summary::empty(slot.view, slot.counters);
        let (slots, earlier, so_far) = std::mem::replace(&mut self.open, (0, None, empty));
        let summary =
            if slots == 0 { slot.clone() } else { merge(slot.view, slot.counters, [&so_far, slot]) };
        if slots + 1 < self.slots_per_window {
            self.open = (slots + 1, join(earlier, span), summary);
            return;
        }
        let synopsis = self.synopsis(join(earlier, span), summary);
        self.synopses.push_back(synopsis);
        if self.counting.options.trim {
            self.trim();
        }
        self.pass(1);
    }

    pub fn pass(&mut self, windows: u64) {
        self.next_number += windows.min(self.capacity);
        while let Some(old) = self.synopses.pop_front_if(|it| it.number + self.capacity < self.next_number) {
            for row in &old.summary.rows {
                if let Some(entries) = self.key_entries.get_mut(&row.key) {
                    entries.numbers.pop_front();
                    if entries.numbers.is_empty() {
                        self.key_entries.remove(&row.key);
                    }
                }
            }
        }
    }

    fn synopsis(&mut self, span: Option<Span>, mut summary: Summary) -> Synopsis {
        let (size, uncounted) = (summary.totals.keyed.packets, summary.unlisted);
        let mut rows = std::mem::take(&mut summary.rows);
        rows.sort_unstable_by_key(|row| (Reverse(row.estimate), key_order(&row.key)));
        let count_at = |place: usize| rows.get(place).map_or(0, |row: &Row| row.estimate);
        let (dropped, overflowed): (Vec<Row>, bool) = match self.counting.algorithm {
            Algorithm::WindowTop => {
                let keep = self.counting.options.keep.map_or(DEFAULT_ROWS, |keep| keep as usize);
                summary.unlisted = uncounted.max(count_at(keep - 1));
                (rows.split_off(keep.min(rows.len())), false)
            }
            Algorithm::MostFrequent => {
                let (first, second) = (count_at(0), count_at(1));
                // A tie has no winner: any rule for it would favour some keys.
                (rows.split_off(usize::from(first > second)), uncounted > first)
            }
            Algorithm::OverThreshold => {
                let dropped =
                    rows.extract_if(.., |row| row.estimate < self.bar(&row.key, size) || !self.toss());
                (dropped.collect(), size > 0 && uncounted >= self.threshold(None).at_least_of(size))
            }
            _ => (Vec::new(), false),
        };
        let unlisted = dropped.iter().map(|row| row.upper).fold(summary.unlisted, u64::max);
        rows.shrink_to_fit();
        let summary = Summary { counters: u32::MAX, unlisted, rows, ..summary };
        Synopsis { number: self.next_number, span, summary, overflowed }
    }

    /// The share that `key` must reach, or else any key without one of its own.
    pub fn threshold(&self, key: Option<&Key>) -> Share {
        let own = key.and_then(|key| self.own_thresholds.get(key)).copied();
        own.or(self.counting.options.over).unwrap_or(Share::percent(100))
    }

    fn bar(&self, key: &Key, size: u64) -> u64 {
        self.threshold(Some(key)).at_least_of(size)
    }

    pub fn store_chance(&self) -> f64 {
        self.counting.options.store_chance.map_or(1.0, Share::fraction)
    }

    /// The first space saving of V-B.3: whether an achiever is stored.
    fn toss(&mut self) -> bool {
        split_mix(&mut self.coin) as f64 <= self.store_chance() * u64::MAX as f64
    }

    /// The second: a key with enough entries to be surely over the threshold loses its oldest.
    fn trim(&mut self) {
        let Some(newest) = self.synopses.back() else { return };
        let (number, size) = (newest.number, newest.summary.totals.keyed.packets);
        // Several interfaces share the risk of one answer, so leave room for the smallest share of it.
        let margin = hoeffding(self.capacity, self.counting.options.risk() / 16.0);
        for key in newest.summary.rows.iter().map(|row| row.key).collect::<Vec<_>>() {
            let at_threshold = at_least(self.bar(&key, size), size, self.threshold(Some(&key)).fraction());
            let needed = (self.capacity as f64 * (self.store_chance() * at_threshold + margin)).ceil();
            let entries = self.key_entries.entry(key).or_default();
            entries.needed = entries.needed.max(needed as usize);
            entries.numbers.push_back(number);
            if entries.numbers.len() > entries.needed {
                entries.last_trimmed = entries.numbers.pop_front();
                let place = self.synopses.partition_point(|it| Some(it.number) < entries.last_trimmed);
                let rows = &mut self.synopses[place].summary.rows;
                rows.retain(|row| row.key != key);
                rows.shrink_to_fit();
            }
        }
    }

    /// The basic windows that cover `window`, as far as the queue reaches.
    pub fn latest(&self, window: Window) -> Latest<'_> {
        let wanted = match (window, self.length) {
            (Window::Last(duration), Some(length)) => duration.as_nanos().div_ceil(length.as_nanos()) as u64,
            _ => self.capacity,
        };
        let first = self.next_number.saturating_sub(wanted);
        Latest { queue: self, start: self.synopses.partition_point(|it| it.number < first) }
    }
}

/// The newest part of a [`Queue`].
pub struct Latest<'a> {
    pub queue: &'a Queue,
    start: usize,
}

impl<'a> Latest<'a> {
    fn synopses(&self) -> impl DoubleEndedIterator<Item = &'a Synopsis> + use<'a> {
        self.queue.synopses.range(self.start..)
    }

    pub fn all(&self) -> impl Iterator<Item = &'a Summary> + use<'a> {
        self.synopses().map(|it| &it.summary)
    }

    /// The synopses that had packets, each with their number.
    pub fn trials(&self) -> impl Iterator<Item = (u64, &'a Summary)> + use<'a> {
        self.all().map(|it| (it.totals.keyed.packets, it)).filter(|&(size, _)| size > 0)
    }

    pub fn count(&self) -> u64 {
        self.trials().count() as u64
    }

    pub fn packets(&self) -> u64 {
        self.trials().map(|(size, _)| size).sum()
    }

    /// In how many synopses each key stands.
    pub fn wins(&self) -> HashMap<Key, u64> {
        let mut wins = HashMap::new();
        self.all().flat_map(|it| &it.rows).for_each(|row| *wins.entry(row.key).or_default() += 1);
        wins
    }

    pub fn delta(&self, risk: f64) -> f64 {
        hoeffding(self.count(), risk) / self.queue.store_chance()
    }

    pub fn overflowed(&self) -> bool {
        self.synopses().any(|it| it.overflowed)
    }

    /// The synopses since `--trim` last took an entry of `key` from this window, if it did.
    pub fn since_trimmed(&self, key: &Key) -> Option<Latest<'a>> {
        let last = self.queue.key_entries.get(key)?.last_trimmed?;
        let start = self.queue.synopses.partition_point(|it| it.number <= last);
        (start > self.start).then_some(Latest { queue: self.queue, start })
    }

    pub fn span(&self) -> Option<Span> {
        let span = self.synopses().map(|it| it.span).fold(None, join)?;
        let numbers = self.synopses().next_back()?.number + 1 - self.synopses().next()?.number;
        let silent = numbers as usize - (self.queue.synopses.len() - self.start);
        Some(Span { duration: span.duration + self.queue.length.unwrap_or_default() * silent as u32, ..span })
    }
}
