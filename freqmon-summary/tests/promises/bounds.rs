//! The promises of one CPU's counters, from one interval to the next.

use freqmon_common::Count;
use freqmon_common::frequent::MAX_COUNTERS;
use freqmon_summary::{Answer, Query, Recorder};

use crate::exact::Exact;
use crate::traffic::{self, LARGEST, Order, Packet, Sizes};
use crate::{counting, record, recorder};

fn check_interval(recorder: &mut Recorder, packets: &[Packet], case: &str) {
    record(recorder, packets);
    let (exact, counters) = (Exact::of(packets), recorder.layout().counting.counters);
    recorder.take().iter().for_each(|summary| exact.check(summary, counters, case));
}

#[test]
fn every_adversary_leaves_the_bounds_true() {
    let mut random = traffic::random(1);
    for counters in [1, 2, 5, 16, 100] {
        for cells in [0, 1, 4, 24] {
            let counting = counting(counters, cells, u64::from(counters + cells));
            for (order, sizes) in traffic::kinds() {
                let packets = traffic::stream(order, sizes, 1500, counters, &mut random);
                let case = format!("{order:?}, {sizes:?}, {counters} counters, {cells} cells each");
                check_interval(&mut recorder(&counting), &packets, &case);
            }
        }
    }
}

#[test]
fn keys_kept_across_a_reset_bring_nothing_with_them() {
    let mut random = traffic::random(2);
    for (counters, cells) in [(1, 24), (4, 0), (4, 2), (32, 24)] {
        let mut recorder = recorder(&counting(counters, cells, 2));
        for (interval, (order, sizes)) in traffic::kinds().enumerate() {
            let case = format!("interval {interval}, {counters} counters, {cells} cells each");
            check_interval(&mut recorder, &traffic::stream(order, sizes, 500, counters, &mut random), &case);
            // Some that may still hold a counter and some new ones: few enough to be exact.
            let fitting: Vec<_> = (0..counters).map(|it| Packet::from(it * interval as u32)).collect();
            check_interval(&mut recorder, &fitting.repeat(2), &case);
            check_interval(&mut recorder, &[], &case);
        }
    }
}

#[test]
fn cells_past_32_bits_keep_the_bounds_true() {
    for (counters, cells) in [(1, 0), (2, 1), (2, 4)] {
        // All four sources pass 2^32 in both metrics, and so does the cell of any that loses its counter.
        let turns = (0..4 * 70_000).map(|place| Packet { source: Ok(place % 4), wire: LARGEST });
        let packets: Vec<_> = turns.chain((4..40).map(Packet::from)).collect();
        let mut recorder = recorder(&counting(counters, cells, 3));
        record(&mut recorder, &packets);
        for summary in recorder.take() {
            assert!(summary.unlisted > u32::MAX.into());
            Exact::of(&packets).check(&summary, counters, "past 32 bits");
        }
        check_interval(&mut recorder, &[Packet::from(9)], "the interval after");
    }
}

#[test]
fn the_most_counters_are_all_usable() {
    let mut recorder = recorder(&counting(MAX_COUNTERS, 1, 4));
    for sources in [MAX_COUNTERS, MAX_COUNTERS + 1000] {
        let packets: Vec<_> = (0..sources).map(Packet::from).collect();
        check_interval(&mut recorder, &packets, "the most counters");
    }
}

#[test]
fn a_packet_of_no_bytes_breaks_nothing() {
    // A capture may give any length, and a record's bytes are what it says.
    let empty = Packet { source: Ok(7), wire: Count { packets: 1, bytes: 0 } };
    let packets = [Packet::from(1), empty, Packet::from(2), Packet::from(3), empty, Packet::from(7)];
    check_interval(&mut recorder(&counting(2, 1, 5)), &packets, "an empty packet");
}

#[test]
fn flat_traffic_has_uncertain_rows_and_a_bound() {
    let mut recorder = recorder(&counting(16, 24, 6));
    record(&mut recorder, &traffic::stream(Order::AllNew, Sizes::Equal, 50_000, 16, &mut traffic::random(6)));
    for summary in recorder.take() {
        let answer = Answer::new(&summary, None, &Query::default()).unwrap();
        assert_eq!(answer.rows.len(), 10);
        assert!(!answer.complete && answer.rows.iter().all(|row| !row.certain), "{answer:?}");
    }
}
