//! The promises through merges of CPUs, slots and routers.

use std::mem::take;

use freqmon_common::Count;
use freqmon_summary::answer::Direction;
use freqmon_summary::stored::{Sided, SidedMerger};
use freqmon_summary::summary::{Totals, key_order};
use freqmon_summary::windows::Part;
use freqmon_summary::{Counting, Recorder, Summary, merge};
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::exact::Exact;
use crate::traffic::{self, Order, Packet, Random, Sizes};
use crate::{counting, record, recorder};

/// Counts `packets` as a daemon would, in `slots` intervals on `cpus` CPUs. Returns each view's slots.
fn count_apart(
    counting: &Counting,
    packets: &[Packet],
    (cpus, slots): (usize, usize),
    random: &mut Random,
) -> Vec<Vec<Summary>> {
    let layout = counting.layout().unwrap();
    let mut recorders: Vec<Recorder> = (0..cpus).map(|_| recorder(counting)).collect();
    // A card steers a flow to one CPU, but a source's flows can be anywhere.
    let steered = random.random_bool(0.5);
    let mut views = vec![Vec::new(); counting.views.len()];
    for slot in packets.chunks(packets.len().div_ceil(slots)) {
        for packet in slot {
            let cpu = packet.source.ok().filter(|_| steered).unwrap_or_else(|| random.random());
            record(&mut recorders[cpu as usize % cpus], &[*packet]);
        }
        let mut banks: Vec<&mut [u8]> = recorders.iter_mut().map(Recorder::bank).collect();
        let exact = Exact::of(slot);
        for (summary, slots) in layout.harvest(&mut banks).summaries.into_iter().zip(&mut views) {
            exact.check(&summary, counting.counters, &format!("one slot on {cpus} CPUs"));
            slots.push(summary);
        }
    }
    views
}

/// Merges a few parts at a time, picked at random, until one is left.
fn merge_in_any_tree(mut parts: Vec<Summary>, random: &mut Random) -> Summary {
    while parts.len() > 1 {
        parts.shuffle(random);
        let some = parts.split_off(random.random_range(0..parts.len() - 1));
        parts.push(merge(some[0].view, u32::MAX, &some));
    }
    parts.remove(0)
}

fn sorted(mut summary: Summary) -> Summary {
    summary.rows.sort_by_key(|row| key_order(&row.key));
    summary
}

#[test]
fn any_merge_of_cpus_and_slots_keeps_the_promises() {
    let mut random = traffic::random(1);
    for counters in [1, 2, 5, 16, 64] {
        for cells in [0, 1, 24] {
            for (order, sizes) in traffic::kinds() {
                let counting = counting(counters, cells, random.random());
                let packets = traffic::stream(order, sizes, 1200, counters, &mut random);
                let split = (random.random_range(1..=5), random.random_range(1..=7));
                let case =
                    format!("{order:?}, {sizes:?}, {counters} counters, {cells} cells each, {split:?}");
                let exact = Exact::of(&packets);
                for slots in count_apart(&counting, &packets, split, &mut random) {
                    exact.check(&merge(slots[0].view, counters, &slots), counters, &case);
                    exact.check(&merge_in_any_tree(slots, &mut random), counters, &case);
                }
            }
        }
    }
}

#[test]
fn a_floor_that_rose_early_in_a_flood_keeps_the_ceiling_through_merges() {
    let mut random = traffic::random(5);
    let mut counters_under_the_floor = 0;
    for (counters, cells) in [(2, 24), (8, 4), (8, 24), (32, 24)] {
        for order in [Order::AllNew, Order::Flooded, Order::HeavyLast, Order::JustOverTheCeiling] {
            for (sizes, split) in
                [(Sizes::Equal, (1, 6)), (Sizes::Frames, (3, 2)), (Sizes::Aggregates, (2, 3))]
            {
                let counting = counting(counters, cells, random.random());
                let packets = traffic::stream(order, sizes, 1000 * counters, counters, &mut random);
                let case = format!("{order:?}, {sizes:?}, {counters} counters, {cells} cells each");
                let (exact, views) =
                    (Exact::of(&packets), count_apart(&counting, &packets, split, &mut random));
                // By packets on one CPU, only an early rise leaves a counter under the unlisted bound.
                for slot in views[0].iter().filter(|_| split.0 == 1) {
                    counters_under_the_floor +=
                        slot.rows.iter().filter(|row| row.upper < slot.unlisted).count();
                }
                for slots in views {
                    exact.check(&merge_in_any_tree(slots, &mut random), counters, &case);
                }
            }
        }
    }
    assert!(counters_under_the_floor > 0, "no stream made the floor rise early");
}

#[test]
fn routers_with_their_own_sizes_and_seeds_merge_to_the_smallest() {
    let mut random = traffic::random(2);
    for (order, sizes) in traffic::kinds() {
        let (mut packets, mut views) = (Vec::new(), [Vec::new(), Vec::new()]);
        for (counters, cells) in [(64, 24), (8, 0), (20, 3)] {
            let own = traffic::stream(order, sizes, 700, 8, &mut random);
            let mut recorder = recorder(&counting(counters, cells, random.random()));
            record(&mut recorder, &own);
            views.iter_mut().zip(recorder.take()).for_each(|(parts, summary)| parts.push(summary));
            packets.extend(own);
        }
        for parts in &mut views {
            let merged = merge_in_any_tree(take(parts), &mut random);
            Exact::of(&packets).check(&merged, 8, &format!("{order:?}, {sizes:?}"));
        }
    }
}

#[test]
fn the_order_of_the_parts_does_not_matter() {
    let mut random = traffic::random(3);
    for (order, sizes) in traffic::kinds() {
        let packets = traffic::stream(order, sizes, 600, 8, &mut random);
        for mut parts in count_apart(&counting(8, 2, 3), &packets, (2, 6), &mut random) {
            let forwards = sorted(merge(parts[0].view, 8, &parts));
            parts.shuffle(&mut random);
            assert_eq!(sorted(merge(parts[0].view, 8, &parts)), forwards, "{order:?}, {sizes:?}");
        }
    }
}

#[test]
fn a_part_with_no_rows_brings_its_totals_and_its_bound() {
    let mut recorder = recorder(&counting(8, 2, 4));
    record(&mut recorder, &traffic::stream(Order::Skewed, Sizes::Frames, 500, 8, &mut traffic::random(4)));
    for full in recorder.take() {
        let keyed = Count { packets: 900, bytes: 90_000 };
        let totals = Totals { keyed, skipped: [Count { packets: 1, bytes: 60 }; 4] };
        let rowless = Summary { totals, unlisted: 77, ..Summary::empty(full.view, 8) };

        let mut expected = sorted(full.clone());
        expected.totals += totals;
        expected.unlisted += 77;
        expected.rows.iter_mut().for_each(|row| row.upper += 77);
        for parts in [[&full, &rowless], [&rowless, &full]] {
            assert_eq!(sorted(merge(full.view, 8, parts)), expected);
        }
    }
}

#[test]
fn merging_in_shares_of_the_keys_gives_what_merging_at_once_does() {
    const COUNTERS: u32 = 512;
    let (mut random, mut recorder) = (traffic::random(9), recorder(&counting(COUNTERS, 4, 9)));
    let mut part = |direction: &Direction| {
        let source = |_| Packet::from(random.random_range(0..100_000) >> random.random_range(0..12));
        record(&mut recorder, &Vec::from_iter((0..2000).map(source)));
        (*direction, Part::from(recorder.take().swap_remove(0)))
    };
    let parts: Vec<_> = Direction::Both.each().iter().cycle().take(80).map(&mut part).collect();
    let parts: Vec<_> = parts.iter().map(|(direction, part)| (*direction, part)).collect();
    let empty = Summary::empty(parts[0].1.open().view, COUNTERS);

    let mut at_once = SidedMerger::new(empty.view, COUNTERS, Direction::Both);
    parts.iter().for_each(|(direction, part)| at_once.add(*direction, &part.open()));
    let [at_once, in_shares] = [at_once.finish(), Sided::of(&empty, Direction::Both, &parts)].map(|sided| {
        let mut summaries = [&[sided.whole][..], &sided.apart.unwrap()].concat();
        summaries.iter_mut().for_each(|it| it.rows.sort_by_key(|row| key_order(&row.key)));
        summaries
    });
    assert_eq!(in_shares, at_once);
}
