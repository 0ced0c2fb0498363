//! The default engine's table from inside: its invariant after every packet, a known seed, a map that fails.

mod host;

use std::collections::HashMap;

use freqmon_common::bank::{Allocator, Header, Memory};
use freqmon_common::key::split_mix;
use freqmon_common::lazy::{Metrics, TableLayout};
use freqmon_common::{Count, Key};
use host::{Bank, fair_hash, key};

const LEVEL: u64 = 2048;

struct Subject {
    layout: TableLayout,
    bank: Bank,
    merged_at: u64,
    exact: HashMap<Key, Count>,
    rounded_bytes: u64,
}

impl Subject {
    fn new(counters: u32, cells: u32, fails_every: u64) -> Self {
        let mut space = Allocator::default();
        let merged_at = space.array::<u64>(1);
        let layout =
            TableLayout::new(&mut space, counters, cells, Metrics { packets: true, bytes: true }, merged_at);
        let mut bank = Bank::of_size(&space, fails_every);
        layout.table().reset(bank.bytes());
        Self { layout, bank, merged_at, exact: HashMap::new(), rounded_bytes: 0 }
    }

    fn add(&mut self, number: u64, hash: u32, wire: Count) {
        *self.exact.entry(key(number)).or_default() += wire;
        self.rounded_bytes += wire.bytes.next_multiple_of(LEVEL);
        self.bank.at::<Header>(0).keyed += wire;
        *self.bank.at::<u64>(self.merged_at) += wire.packets - 1;
        if !self.layout.table().add_quickly(&mut self.bank, &key(number), hash, wire) {
            self.layout.table().add(&mut self.bank, &key(number), hash, wire);
        }
    }

    /// Each counter that has a key, with what it has seen and its upper bound.
    fn counters(&mut self) -> Vec<(Key, Count, Count)> {
        let all = (1..=self.layout.counters).map(|index| {
            let counter = *self.layout.table().counter(&mut self.bank, index);
            (
                counter.key,
                counter.seen,
                counter.seen + self.layout.table().admission(&mut self.bank, index).inherited,
            )
        });
        all.filter(|(key, ..)| key.rest != 0).collect()
    }

    fn assert_bounds(&mut self) {
        let within = |a: Count, b: Count| a.packets <= b.packets && a.bytes <= b.bytes;
        let mut others = self.exact.clone();
        for (key, seen, upper) in self.counters() {
            let count = others.remove(&key).expect("each key has one counter at most");
            assert!(
                within(seen, count) && within(count, upper),
                "{count:?} is outside {seen:?} to {upper:?}"
            );
        }
        let (unlisted, _) = self.layout.table().cell_levels(self.bank.bytes());
        assert!(others.values().all(|&count| within(count, unlisted)));
    }

    /// No m+1 keys have upper bounds that add up to more than the traffic.
    fn assert_ceiling(&mut self) {
        let (unlisted, _) = self.layout.table().cell_levels(self.bank.bytes());
        let uppers: Vec<Count> = self.counters().into_iter().map(|(.., upper)| upper).collect();
        let terms = self.layout.promised as usize + 1;
        let largest = |of: fn(&Count) -> u64| -> u64 {
            let mut all: Vec<u64> = uppers.iter().chain(&vec![unlisted; terms]).map(of).collect();
            all.sort_unstable();
            all.iter().rev().take(terms).sum()
        };
        assert!(largest(|it| it.packets) <= self.bank.at::<Header>(0).keyed.packets);
        assert!(largest(|it| it.bytes) <= self.rounded_bytes);
    }
}

/// Skewed towards low numbers. Some keys lead by packets, and others by bytes.
fn packets(keys: u64, mut seed: u64) -> impl Iterator<Item = (u64, Count)> {
    std::iter::repeat_with(move || {
        let [range, number, size] = [(); 3].map(|()| split_mix(&mut seed));
        let number = number % (1 + range % keys);
        let (packets, bytes) = match (size % 10, number % 3) {
            (0, 0) => (1 + size % 400, 400 * 60),
            (0, 1) => (1, size % 300_000 + 1),
            _ => (1, 60 + size % 1455),
        };
        (number, Count { packets, bytes })
    })
}

#[test]
fn bounds_and_ceiling_hold_after_every_packet_whoever_knows_the_seed() {
    for hash in [fair_hash, |_| 7, |number| (number as u32 % 3) << 30] {
        for (counters, cells) in [(1, 1), (2, 24), (7, 2), (20, 24)] {
            let mut subject = Subject::new(counters, cells, 0);
            for (number, wire) in packets(12 * u64::from(counters), 1).take(3000) {
                subject.add(number, hash(number), wire);
                subject.assert_ceiling();
            }
            subject.assert_bounds();
            assert_eq!(subject.bank.at::<Header>(0).faults, 0);
            assert_eq!(subject.bank.map.len(), subject.counters().len(), "the map holds the monitored keys");
            assert!(subject.bank.insertions > subject.layout.counters, "no key was evicted");
        }
    }
}

#[test]
fn a_hash_map_that_fails_widens_bounds_and_breaks_none() {
    let mut subject = Subject::new(32, 1, 3);
    for (number, wire) in packets(1000, 2).take(20_000) {
        subject.add(number, fair_hash(number), wire);
    }
    subject.assert_bounds();
    assert!(subject.bank.at::<Header>(0).faults > 0);
    assert!(subject.bank.map.len() as u64 > subject.layout.counters);
}

#[test]
fn a_packet_that_needs_no_counter_leaves_the_hash_map_alone() {
    let mut subject = Subject::new(1024, 24, 0);
    for number in 0..200_000 {
        subject.add(number, fair_hash(number), Count { packets: 1, bytes: 60 });
    }
    assert!(subject.bank.insertions < 4000, "{} insertions in a flood", subject.bank.insertions);
}
