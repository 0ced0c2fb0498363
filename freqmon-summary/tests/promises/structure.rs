//! The counters without cells: the paper's algorithm, and the order that their groups keep.

use std::collections::{HashMap, HashSet};

use freqmon_common::Key;
use freqmon_common::frequent::Table;
use freqmon_summary::Recorder;

use crate::traffic::{self, Order, Packet, Sizes};
use crate::{counting, record, recorder};

/// FREQUENT as the paper first states it, with no structure at all.
#[derive(Debug, Default, PartialEq)]
struct Naive {
    /// Only those above zero.
    counters: HashMap<Key, u64>,
    decrements: u64,
}

impl Naive {
    fn add(&mut self, key: Key, room: u32) {
        if self.counters.contains_key(&key) || self.counters.len() < room as usize {
            *self.counters.entry(key).or_default() += 1;
        } else {
            self.decrements += 1;
            self.counters.values_mut().for_each(|counter| *counter -= 1);
            self.counters.retain(|_, counter| *counter > 0);
        }
    }

    /// The view by packets, in the paper's terms: the unlisted bound is what all counters have lost.
    fn read(recorder: &mut Recorder) -> Self {
        let summary = recorder.take().swap_remove(0);
        let above_zero = summary.rows.iter().filter(|row| row.upper != summary.unlisted);
        Self {
            counters: above_zero.map(|row| (row.key, row.upper - summary.unlisted)).collect(),
            decrements: summary.unlisted,
        }
    }
}

/// Asserts that after the last of `sources`, the recorder holds what the paper's algorithm would.
fn assert_same_as_naive(recorder: &mut Recorder, sources: &[u32]) {
    let counters = recorder.layout().counting.counters;
    let mut naive = Naive::default();
    for &source in sources {
        naive.add(traffic::key(source), counters);
        record(recorder, &[Packet::from(source)]);
    }
    assert_sorted(recorder);
    assert_eq!(Naive::read(recorder), naive, "{counters} counters, after {sources:?}");
}

/// Calls `visit` with `stream` and all that go on from it, but for those that only rename the sources.
fn each_stream(stream: &mut Vec<u32>, longest: usize, visit: &mut impl FnMut(&[u32])) {
    visit(stream);
    if stream.len() < longest {
        for source in 0..=stream.iter().max().map_or(0, |last| last + 1) {
            stream.push(source);
            each_stream(stream, longest, visit);
            stream.pop();
        }
    }
}

#[test]
fn without_cells_every_short_stream_counts_as_in_the_paper() {
    for counters in 1..=4 {
        let counting = counting(counters, 0, 1);
        // One recorder starts each stream with the keys of the last, and the other with none.
        let mut used = recorder(&counting);
        let mut streams = 0;
        each_stream(&mut Vec::new(), 9, &mut |sources| {
            assert_same_as_naive(&mut used, sources);
            if sources.len() <= 7 {
                assert_same_as_naive(&mut recorder(&counting), sources);
            }
            streams += 1;
        });
        // The Bell numbers from 0 to 9 add up to this.
        assert_eq!(streams, 26_443);
    }
}

#[test]
fn without_cells_every_step_of_a_long_stream_is_the_papers() {
    let mut random = traffic::random(2);
    for counters in [1, 2, 7, 16] {
        let mut recorder = recorder(&counting(counters, 0, 2));
        for order in Order::ALL {
            let packets = traffic::stream(order, Sizes::Equal, 250, counters, &mut random);
            let sources: Vec<u32> = packets.iter().filter_map(|packet| packet.source.ok()).collect();
            for length in 1..=sources.len() {
                assert_same_as_naive(&mut recorder, &sources[..length]);
            }
        }
    }
}

#[test]
fn groups_stay_sorted_under_any_weight() {
    let mut random = traffic::random(3);
    for counters in [1, 2, 3, 8, 31, 32] {
        let mut recorder = recorder(&counting(counters, 0, 3));
        for (order, sizes) in traffic::kinds() {
            for packet in traffic::stream(order, sizes, 400, counters, &mut random) {
                record(&mut recorder, &[packet]);
                assert_sorted(&mut recorder);
            }
            recorder.take();
            assert_sorted(&mut recorder);
        }
    }
}

#[test]
fn one_aggregate_climbs_past_every_group() {
    const COUNTERS: u32 = 200;
    let mut recorder = recorder(&counting(COUNTERS, 0, 4));
    for source in 0..COUNTERS {
        let levels = u64::from(source) + 1;
        let wire = freqmon_common::Count { packets: levels, bytes: levels * 2048 };
        record(&mut recorder, &[Packet { source: Ok(source), wire }]);
    }
    assert_eq!(assert_sorted(&mut recorder), [COUNTERS as usize; 2]);
    // The lowest counter's own key, and then a key that takes the lowest counter.
    for source in [0, COUNTERS] {
        record(&mut recorder, &[Packet { source: Ok(source), wire: traffic::LARGEST }]);
        assert_sorted(&mut recorder);
    }
}

/// Asserts the invariants of each view, and returns how many groups it has.
fn assert_sorted(recorder: &mut Recorder) -> Vec<usize> {
    let tables: Vec<Table> = recorder.layout().view_plans().iter().map(|view| view.table).collect();
    tables.iter().map(|table| walk_groups(table, recorder.bank())).collect()
}

/// Every counter is in the one group of its level, the groups rise, and each link has its way back.
fn walk_groups(table: &Table, bank: &mut [u8]) -> usize {
    let lowest = *table.lowest_group(bank);
    let (end, mut groups) = (lowest.lower, 0);
    let (mut below, mut index) = (end, table.group(bank, end.into()).higher);
    let (mut counters, mut keys) = (HashSet::new(), HashSet::new());
    while index != end {
        let group = *table.group(bank, index.into());
        assert_eq!(group.lower, below);
        assert!(below == end || table.group(bank, below.into()).level < group.level, "groups must rise");
        let mut member = group.first;
        loop {
            let counter = *table.counter(bank, member.into());
            assert!(counters.insert(member), "counter {member} is linked twice");
            assert!(counter.value == 0 || keys.insert(counter.key), "a key has two counters");
            assert_eq!((counter.group, table.level(counter.value)), (index, group.level));
            assert_eq!(table.counter(bank, counter.next.into()).previous, member);
            member = counter.next;
            if member == group.first {
                break;
            }
        }
        (below, index, groups) = (index, group.higher, groups + 1);
    }
    assert_eq!(table.group(bank, end.into()).lower, below);
    assert_eq!(counters.len() as u64, table.counters, "a counter is in no group");
    groups
}
