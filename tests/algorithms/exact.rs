//! `read --exact`.

use freqmon_lab::{Count, stream};

use super::{every_algorithm, name, on_file, pcap, runs, truth, zipf};
use crate::answer::{assert_bounds_hold, keys, rows};
use crate::freqmon;

#[track_caller]
fn assert_exact(stream: &[u32], covered: &[u32], flags: &str) -> serde_json::Value {
    let top = on_file("read", &pcap(stream), &format!("--exact --format json --seed 1 {flags}")).json();
    let truth = truth(covered);
    for (key, row) in keys(&top).into_iter().zip(rows(&top)) {
        assert_eq!((Count::of(row), &row["lower"]), (truth[key], &row["upper"]), "{flags}");
    }
    top
}

#[test]
fn the_second_pass_counts_the_candidates_of_every_algorithm() {
    let stream = zipf(3000);
    for flags in every_algorithm() {
        assert!(
            !rows(&assert_exact(&stream, &stream, &format!("--algorithm {flags}"))).is_empty(),
            "{flags}"
        );
    }
}

#[test]
fn it_settles_what_the_first_pass_left_open() {
    let stream: Vec<u32> = stream::flooded(zipf(3000).into_iter(), 0.5, 1).take(4000).collect();
    let truth = truth(&stream);
    for flags in ["--counters 16 --filter 0", "--counters 16 --filter 1 --metric bytes"] {
        assert_bounds_hold(&assert_exact(&stream, &stream, flags), &truth);
    }
    let over = assert_exact(&stream, &stream, "--counters 16 --filter 0 --over 10%");
    assert_eq!((keys(&over), &over["complete"]), (vec![name(0).as_str()], &true.into()));
}

#[test]
fn it_confirms_or_denies_a_majority() {
    let flags = "--algorithm majority --over 50%";
    let (with, without) = (runs(&[(1, 5), (2, 5), (0, 11)]), runs(&[(1, 5), (2, 5), (0, 10)]));
    assert_eq!(keys(&assert_exact(&with, &with, flags)), [name(0)]);
    assert!(keys(&assert_exact(&without, &without, flags)).is_empty());
}

#[test]
fn it_counts_only_the_window() {
    let stream = zipf(2550);
    let top = assert_exact(&stream, &stream[1500..2500], "--algorithm window-top --window 1000p");
    assert_bounds_hold(&top, &truth(&stream[1500..2500]));
}

#[test]
fn standard_input_cannot_be_read_twice() {
    freqmon().read(&pcap(&[0]), "--exact").assert_refused(2, &["--exact", "standard input"]);
}
