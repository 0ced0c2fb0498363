//! The default engine under traffic that is made to be dear: few admissions, and every promise kept.

use freqmon_common::Count;
use freqmon_common::lazy::MAX_COUNTERS_FOR_BOTH;
use freqmon_lab::adversary::Pattern;

use crate::exact::Exact;
use crate::traffic::{self, Order, Packet, Sizes};
use crate::{counting, record, recorder};

fn packets(pattern: Pattern, length: usize) -> Vec<Packet> {
    let packet = |(key, bytes): (u32, u16)| Packet {
        source: Ok(key),
        wire: Count { packets: 1, bytes: bytes.into() },
    };
    pattern.packets().take(length).map(packet).collect()
}

/// The bound of docs/internals/counting.md, with its logarithmic term as the patterns here reach it.
#[test]
fn no_pattern_is_admitted_more_often_than_the_bound() {
    const COUNTERS: u32 = 256;
    const PACKETS: usize = 40_000;
    for pattern in Pattern::kinds(COUNTERS).concat() {
        let (mut recorder, packets) = (recorder(&counting(COUNTERS, 24, 1)), packets(pattern, PACKETS));
        record(&mut recorder, &packets);
        let layout = recorder.layout().plan.keys[0].layout;
        let admissions = layout.table().admissions(recorder.bank());
        let bound = PACKETS as u64 / 32 + layout.counters * u64::from((PACKETS as u32 / COUNTERS).ilog2());
        assert!(admissions <= bound, "{pattern}: {admissions} admissions, over {bound}");
    }
}

#[test]
fn those_patterns_leave_the_promises_true() {
    for (counters, cells) in [(4, 1), (16, 24)] {
        for pattern in Pattern::kinds(counters).concat() {
            let (mut recorder, packets) = (recorder(&counting(counters, cells, 2)), packets(pattern, 2000));
            record(&mut recorder, &packets);
            let exact = Exact::of(&packets);
            recorder.take().iter().for_each(|summary| exact.check(summary, counters, &pattern.to_string()));
        }
    }
}

/// Past `MAX_COUNTERS_FOR_BOTH` each metric has a table of its own, which lets the other half of its cells wrap.
#[test]
fn tables_for_one_metric_keep_the_promises() {
    const COUNTERS: u32 = MAX_COUNTERS_FOR_BOTH + 1;
    let mut recorder = recorder(&counting(COUNTERS, 1, 3));
    let packets =
        traffic::stream(Order::Flat, Sizes::Aggregates, 5 * COUNTERS, COUNTERS, &mut traffic::random(3));
    record(&mut recorder, &packets);
    assert_eq!(recorder.layout().tables().count(), 2);
    let exact = Exact::of(&packets);
    recorder.take().iter().for_each(|summary| exact.check(summary, COUNTERS, "a table for each metric"));
}
