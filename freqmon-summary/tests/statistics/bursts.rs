//! The warning that traffic is not shuffled: given when it is due, and hardly ever otherwise.

use freqmon_lab::stream;
use freqmon_summary::Algorithm::{self, *};
use freqmon_summary::algorithms::Trace;
use freqmon_summary::counting::options::Options;

use crate::{answer, basic_windows, over, rivals, trace};

fn inferring(size: u64) -> [(Algorithm, Options); 3] {
    [(MoreFrequent, rivals(size)), (MostFrequent, basic_windows(size)), (OverThreshold, over("20%", size))]
}

fn warns(trace: &Trace, (algorithm, options): &(Algorithm, Options), how: &str) -> bool {
    answer(trace, *algorithm, options, None, 1).warnings.iter().any(|warning| warning.contains(how))
}

fn in_bursts(length: usize) -> Trace {
    trace(stream::zipf(5, 1.0, 1).flat_map(|key| std::iter::repeat_n(key, length)).take(10_000))
}

#[test]
fn bursts_are_noticed() {
    for (burst, size) in [(10, 100), (10, 25), (500, 100)] {
        for case in inferring(size) {
            assert!(warns(&in_bursts(burst), &case, "bursty"), "{} in bursts of {burst}", case.0);
        }
    }
}

#[test]
fn the_same_packets_shuffled_pass() {
    let mut trace = in_bursts(10);
    for seed in 0..20 {
        trace.shuffle(seed);
        for case in [5, 100, 1000].into_iter().flat_map(inferring) {
            assert!(!warns(&trace, &case, "shuffled"), "{case:?} with seed {seed}");
        }
    }
}

#[test]
fn keys_that_take_turns_are_not_shuffled_either() {
    let turns = trace([0, 1, 0, 1, 0].into_iter().cycle().take(10_000));
    for case in inferring(100) {
        assert!(warns(&turns, &case, "steadier than chance"), "{}", case.0);
    }
}

#[test]
fn rounds_notice_a_key_that_fills_one_and_is_gone() {
    for algorithm in [Probabilistic, ProbabilisticInplace] {
        assert!(warns(&in_bursts(2000), &(algorithm, Options::default()), "bursty"), "{algorithm}");
    }
}
