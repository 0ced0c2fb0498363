//! A stream of keys held in memory with its exact counts, to replay through an algorithm and judge the answer.

use std::cmp::Reverse;
use std::net::Ipv4Addr;

use freqmon_common::key::split_mix;
use freqmon_common::packing::Packing;
use freqmon_common::{Count, Key, Record};
use hashbrown::HashMap;
use serde::Serialize;

use super::Analysis;
use crate::answer::Bounds;
use crate::summary::key_order;
use crate::{Algorithm, Answer, Counting, Invalid, KeySpec, Metric, Query, View};

#[derive(Clone)]
pub struct Trace {
    spec: KeySpec,
    packing: Packing,
    /// Each key and its count, in the order of their first packets.
    counts: Vec<(Key, u64)>,
    places: HashMap<Key, u32>,
    /// The place of each packet's key.
    packets: Vec<u32>,
}

/// How an answer compares with the exact counts of the k heaviest keys.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Score {
    /// The part of them among its first k rows. A key that ties with the k-th counts as one of them.
    pub recall: f64,
    /// The mean of their errors, each relative to its count. A key that is not listed has an error of 1.
    /// This and the rest are absent for an algorithm that claims no frequency.
    pub mean_relative_error: Option<f64>,
    /// In packets.
    pub largest_error: Option<u64>,
    /// Whether every bound was true, for all keys, listed or not.
    pub bounds_held: Option<bool>,
}

impl Trace {
    pub fn new(spec: KeySpec) -> Self {
        Self {
            spec,
            packing: spec.packing(),
            counts: Vec::new(),
            places: HashMap::new(),
            packets: Vec::new(),
        }
    }

    /// One packet from each of these sources.
    pub fn of_sources(sources: impl IntoIterator<Item = Ipv4Addr>) -> Self {
        let mut trace = Self::new(KeySpec::SRC);
        for source in sources {
            trace.push(&Key { src: Key::words(source.into()), ..Key::default() });
        }
        trace
    }

    pub fn push(&mut self, tuple: &Key) {
        self.push_record(&Record::from(*tuple));
    }

    pub fn push_record(&mut self, record: &Record) {
        let mut key = Key::default();
        self.packing.write(record, &mut key);
        let place = *self.places.entry(key).or_insert_with(|| {
            self.counts.push((key, 0));
            self.counts.len() as u32 - 1
        });
        self.counts[place as usize].1 += 1;
        self.packets.push(place);
    }

    /// Puts the packets in random order, which is what the statistical algorithms assume.
    pub fn shuffle(&mut self, seed: u64) {
        // Inverted, so that an algorithm may have the same seed.
        let mut state = !seed;
        for last in 1..self.packets.len() {
            self.packets.swap(last, (split_mix(&mut state) % (last as u64 + 1)) as usize);
        }
    }

    pub fn packets(&self) -> u64 {
        self.packets.len() as u64
    }

    pub fn keys(&self) -> u64 {
        self.counts.len() as u64
    }

    /// The exact count of a key, given as answers print it.
    pub fn count(&self, key: &str) -> u64 {
        let place = self.spec.parse_key(key).ok().and_then(|key| self.places.get(&key));
        place.map_or(0, |&place| self.counts[place as usize].1)
    }

    /// The `k` heaviest keys with their counts, heaviest first.
    pub fn heaviest(&self, k: usize) -> Vec<(String, u64)> {
        let ranked =
            first_by(self.counts.iter().collect(), k, |(key, count)| (Reverse(*count), key_order(key)));
        ranked.into_iter().map(|(key, count)| (self.spec.fields(key).joined(), *count)).collect()
    }

    /// FREQUENT at its default size, over this trace's view.
    pub fn counting(&self, seed: u64) -> Counting {
        Counting::new(vec![View { key: self.spec, metric: Metric::Packets }], seed)
    }

    pub fn replay(&self, counting: &Counting, query: &Query) -> Result<Answer, Invalid> {
        let mut analysis = Analysis::new(counting)?;
        for &place in &self.packets {
            analysis.count(
                None,
                Ok(&self.packing.read(&self.counts[place as usize].0)),
                Count { packets: 1, bytes: 0 },
            );
        }
        analysis.answer(query)
    }

    /// Judges an answer that covers the whole trace.
    pub fn score(&self, answer: &Answer, k: usize) -> Score {
        let rows =
            answer.rows.iter().filter_map(|row| Some((self.spec.parse_key(&row.key).ok()?, row.bounds)));
        let listed: HashMap<Key, Bounds> = rows.collect();
        // Of keys that tie, those that the answer lists are as good as any.
        let rank = |(key, count): &&(Key, u64)| (Reverse(*count), !listed.contains_key(key), key_order(key));
        let heaviest = first_by(self.counts.iter().collect(), k, rank);
        let least = heaviest.last().map_or(0, |(_, count)| *count);
        let found = answer.rows.iter().take(k).filter(|row| self.count(&row.key) >= least).count();

        let error = |(key, count): &(Key, u64)| {
            count.abs_diff(listed.get(key).and_then(|it| it.estimate).unwrap_or(0))
        };
        let relative: f64 = heaviest.iter().map(|it| error(it) as f64 / it.1 as f64).sum();
        let holds = |(key, count): &(Key, u64)| match listed.get(key) {
            Some(bounds) => (bounds.lower.unwrap_or(0)..=bounds.upper.unwrap_or(u64::MAX)).contains(count),
            None => answer.unlisted_max.is_none_or(|bound| *count <= bound),
        };
        let claims = answer.algorithm != Algorithm::MostFrequent.name();
        Score {
            recall: found as f64 / heaviest.len() as f64,
            mean_relative_error: claims.then_some(relative / heaviest.len() as f64),
            largest_error: heaviest.iter().map(|it| error(it)).max().filter(|_| claims),
            bounds_held: claims.then(|| self.counts.iter().all(holds)),
        }
    }
}

fn first_by<T, R: Ord>(mut items: Vec<T>, k: usize, rank: impl Fn(&T) -> R) -> Vec<T> {
    if items.len() > k {
        items.select_nth_unstable_by_key(k, &rank);
        items.truncate(k);
    }
    items.sort_unstable_by_key(rank);
    items
}
