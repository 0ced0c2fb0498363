//! What `freqmon plan` promises, held against the real counters.

use freqmon_common::{Count, Key};
use freqmon_lab::stream;
use freqmon_summary::algorithms::Trace;
use freqmon_summary::algorithms::sizing::{counters_for, held_share, largest_error, unavoidable_gap};
use freqmon_summary::counting::options::Options;
use freqmon_summary::query::Limit;
use freqmon_summary::{Algorithm, Counting, Query, Recorder, merge};

use crate::trace;

/// The widest of FREQUENT's intervals, that of unlisted keys included.
fn widest_interval(trace: &Trace, counters: u32, cells: u32) -> u64 {
    let counting = trace.counting(1).with_algorithm(
        Algorithm::Frequent,
        Options::default(),
        Some(counters),
        Some(cells),
    );
    let answer = trace.replay(&counting, &Query { limit: Some(Limit::All), ..Query::default() }).unwrap();
    let widths = answer.rows.iter().map(|row| row.bounds.upper.unwrap() - row.bounds.lower.unwrap());
    widths.fold(answer.unlisted_max.unwrap(), u64::max)
}

#[test]
fn boses_bound_holds_with_and_without_cells() {
    for seed in 0..60 {
        let flood = [0.1, 0.5, 0.9][seed as usize % 3];
        let trace = trace(stream::flooded(stream::zipf(20, 2.0, seed), flood, seed).take(2000));
        let heaviest = trace.heaviest(1)[0].1 as f64 / 2000.0;
        for (counters, cells) in [(1, 0), (1, 2), (7, 0), (7, 1), (30, 0)] {
            let promised = largest_error(counters.into(), heaviest) * 2000.0;
            let widest = widest_interval(&trace, counters, cells);
            assert!(
                widest as f64 <= promised + 1e-9,
                "{widest} > {promised}: seed {seed}, {counters}, {cells}"
            );
        }
    }
}

#[test]
fn boses_bound_survives_merging() {
    for (seed, cells) in (0..40).zip([0, 1, 24].into_iter().cycle()) {
        let keys: Vec<u32> = stream::flooded(stream::zipf(20, 2.0, seed), 0.3, seed).take(20_000).collect();
        let whole = trace(keys.iter().copied());
        let counting = Counting { counters: 7, cells_per_counter: cells, ..whole.counting(seed) };
        let mut recorder = Recorder::new(counting.layout().unwrap());
        let slots = keys.chunks(500 << (seed % 6)).map(|slot| {
            for &key in slot {
                let tuple = Key { src: Key::words(stream::ipv4(key).into()), ..Key::default() };
                recorder.record(Ok(&tuple), Count { packets: 1, bytes: 64 });
            }
            recorder.take().remove(0)
        });
        let merged = merge(counting.views[0], 7, slots);
        let widest =
            merged.rows.iter().map(|row| row.upper - row.seen.packets).fold(merged.unlisted, u64::max);
        assert!(7 * widest <= 20_000 - whole.heaviest(1)[0].1, "{widest} with seed {seed}");
    }
}

#[test]
fn both_of_boses_deterministic_bounds_are_reached() {
    // 9 counters, 1800 packets, and half of them from key 0.
    let after_turns = |keys: std::ops::Range<u32>| trace(keys.cycle().take(900).chain([0; 900]));
    assert_eq!(widest_interval(&after_turns(1..11), 9, 0), (unavoidable_gap(9, 0.5) * 1800.0).round() as u64);
    let against_key_0 = trace([0; 900].into_iter().chain((1..10).cycle().take(900)));
    assert_eq!(widest_interval(&against_key_0, 9, 0), (largest_error(9, 0.5) * 1800.0).round() as u64);
}

#[test]
fn the_planned_counters_are_the_fewest_that_do() {
    assert_eq!([0.5, 0.01, 0.001, 0.003].map(|share| counters_for(share, 1.0, 0.0)), [1, 99, 999, 333]);
    assert_eq!([0.0, 0.5, 0.9].map(|heaviest| counters_for(1.0, 0.001, heaviest)), [999, 500, 100]);
    for (share, error, heaviest) in [(0.02, 0.007, 0.3), (0.0007, 0.01, 0.0), (0.3, 0.00013, 0.85)] {
        let does = |counters| held_share(counters) <= share && largest_error(counters, heaviest) <= error;
        let counters = counters_for(share, error, heaviest);
        assert!(does(counters) && !does(counters - 1), "{counters} for {share}, {error}, {heaviest}");
    }
}
