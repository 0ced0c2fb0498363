//! The paper's table, looked at from inside: its two ways of adding, and adversaries that a summary would hide.

mod host;

use std::collections::HashMap;

use freqmon_common::bank::{Allocator, Header, Memory};
use freqmon_common::frequent::Table;
use freqmon_common::key::split_mix;
use freqmon_common::{Count, Key};
use host::{Bank, fair_hash, key};

fn new(counters: u32, cells: u32, by_bytes: bool, fails_every: u64) -> (Table, Bank) {
    let mut space = Allocator::default();
    let table = Table::new(&mut space, counters, cells, by_bytes);
    let mut bank = Bank::of_size(&space, fails_every);
    table.reset(bank.bytes());
    (table, bank)
}

/// Skewed towards low numbers, with a jumbo frame now and then.
fn packets(keys: u64, mut seed: u64) -> impl Iterator<Item = (u64, Count)> {
    (0..20_000).map(move |_| {
        let [range, number, size] = [(); 3].map(|()| split_mix(&mut seed));
        let bytes = if size % 50 == 0 { 9000 } else { 60 + size % 1455 };
        (number % (1 + range % keys), Count { packets: 1, bytes })
    })
}

/// Counts by packets, asserts that every bound is true, and returns the bound on unmonitored keys.
fn count_and_check(table: &Table, bank: &mut Bank, keys: u64, hash: fn(u64) -> u32) -> u64 {
    let mut exact: HashMap<Key, u64> = HashMap::new();
    for (number, wire) in packets(keys, 1) {
        *exact.entry(key(number)).or_default() += 1;
        if !table.add_quickly(bank, &key(number), hash(number), wire) {
            table.add(bank, &key(number), hash(number), wire);
        }
    }
    for index in 1..=table.counters {
        let (counter, inherited) = (*table.counter(bank, index), table.admission(bank, index).inherited);
        let count = exact.remove(&counter.key).expect("each key has one counter at most");
        assert!((counter.value - inherited..=counter.value).contains(&count));
    }
    let (unlisted, _) = table.cell_levels(bank.bytes());
    assert!(exact.values().all(|&count| count <= unlisted));
    unlisted
}

#[test]
fn the_quick_way_leaves_the_same_bank_as_the_full_way() {
    for (counters, cells, by_bytes) in [(1, 0, false), (16, 0, true), (64, 24, false), (64, 24, true)] {
        let [(table, mut quick), (_, mut full)] = [(); 2].map(|()| new(counters, cells, by_bytes, 0));
        let mut taken = 0;
        for (number, wire) in packets(10 * u64::from(counters), 2) {
            let (key, hash) = (key(number), fair_hash(number));
            match table.add_quickly(&mut quick, &key, hash, wire) {
                true => taken += 1,
                false => table.add(&mut quick, &key, hash, wire),
            }
            table.add(&mut full, &key, hash, wire);
            assert!(quick.words == full.words, "{counters} counters, by bytes: {by_bytes}");
        }
        assert!(taken > 1000, "only {taken} packets went the quick way");
    }
}

#[test]
fn knowing_the_seed_breaks_neither_bounds_nor_ceiling() {
    // More residents than a slot can count, with one mark and with all eight.
    for hash in [(|_| 7) as fn(u64) -> u32, |number| number as u32 % 8] {
        let (table, mut bank) = new(400, 24, false, 0);
        assert!(count_and_check(&table, &mut bank, 2000, hash) <= 20_000 / 401);
        assert_eq!(bank.map.len(), 400);
    }
}

#[test]
fn a_hash_map_that_fails_widens_bounds_and_breaks_none() {
    let (table, mut bank) = new(32, 2, false, 3);
    count_and_check(&table, &mut bank, 300, fair_hash);
    assert!(bank.at::<Header>(0).faults > 0 && bank.map.len() > 32);
}

#[test]
fn two_sets_of_keys_that_push_each_other_out_are_calmed_under_the_ceiling() {
    const COUNTERS: u64 = 64;
    const PACKETS: u64 = 50_000;
    let (table, mut bank) = new(COUNTERS as u32, 24, false, 0);
    let wire = Count { packets: 1, bytes: 60 };
    for turn in 0..PACKETS {
        let number = turn % COUNTERS + [0, COUNTERS, COUNTERS, 0][(turn / COUNTERS % 4) as usize];
        bank.at::<Header>(0).keyed += wire;
        table.add(&mut bank, &key(number), fair_hash(number), wire);

        let (unlisted, _) = table.cell_levels(bank.bytes());
        let uppers: u64 =
            (1..=COUNTERS).map(|index| table.counter(&mut bank, index).value.max(unlisted)).sum();
        assert!(uppers + unlisted <= turn + 1);
    }
    assert!(bank.insertions < PACKETS / 10, "{} insertions", bank.insertions);
}
