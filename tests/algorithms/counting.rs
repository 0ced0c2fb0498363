//! What all algorithms share, and those of Demaine and others, through `read`.

use freqmon_lab::{Need, require, shared, stream};
use serde_json::{Value, json};

use super::{every_algorithm, name, pcap, read, runs, truth, zipf};
use crate::answer::{assert_bounds_hold, keys, number, rows, skipped, total};
use crate::freqmon;

#[test]
fn every_algorithm_answers_in_the_same_document() {
    let capture = pcap(&zipf(5050));
    for flags in every_algorithm() {
        let (top, algorithm) =
            (read(&capture, &format!("{flags} --seed 1")), flags.split(' ').next().unwrap());
        assert_eq!(
            [&top["schema"], &top["algorithm"], &top["metric"]],
            [&json!(1), &json!(algorithm), &json!("packets")]
        );
        assert_eq!(total(&top).packets, 5050, "{top}");
        let unkeyed: u64 = skipped(&top).values().map(|count| count.packets).sum();
        assert_eq!(number(&top["keyed"]["packets"]) + unkeyed, 5050);
        assert!(top["assumes"].is_string() && top.get("warnings").is_none(), "{top}");

        let confidence = top["confidence"].as_f64().unwrap();
        if ["frequent", "majority", "window-top"].contains(&algorithm) {
            assert_eq!(confidence, 1.0);
        } else {
            assert!((0.95..=0.999_999).contains(&confidence), "{top}");
            assert!(rows(&top).iter().all(|row| row["confidence"] == confidence), "{top}");
        }
        // One counter need not end on a key that has no majority.
        assert!(algorithm == "majority" || keys(&top)[0] == name(0), "{top}");
    }
}

#[test]
fn every_algorithm_takes_no_packets_or_one_in_every_format() {
    for flags in every_algorithm() {
        for (keys, format) in [(&[][..], "json"), (&[], "table"), (&[0], "table"), (&[0], "csv")] {
            let outcome = freqmon().read(&pcap(keys), &format!("--algorithm {flags} --format {format}"));
            assert!(!outcome.success().contains("NaN"), "{outcome:?}");
        }
    }
}

#[test]
fn a_table_says_what_the_algorithm_assumes() {
    let outcome = freqmon().read(&pcap(&zipf(500)), "--algorithm probabilistic --confidence 0.9");
    assert!(outcome.success().contains("confidence 0.9; probabilistic assumes that"), "{outcome:?}");
}

#[test]
fn majority_finds_the_majority_in_any_order() {
    let others: Vec<u32> = (1..50).collect();
    let taking_turns = others.iter().flat_map(|&other| [0, other]).chain([0]).collect();
    let first = [vec![0; 50], others.clone()].concat();
    for stream in [taking_turns, first, [others, vec![0; 50]].concat()] {
        let top = read(&pcap(&stream), "majority");
        assert_eq!(keys(&top), [name(0)]);
        assert_bounds_hold(&top, &truth(&stream));
    }
}

#[test]
fn majority_has_true_bounds_without_a_majority() {
    let stream = runs(&[(0, 40), (1, 40), (2, 3)]);
    let top = read(&pcap(&stream), "majority --over 10%");
    assert_bounds_hold(&top, &truth(&stream));
    assert_eq!((&top["complete"], top.get("counters_needed")), (&json!(false), None));
}

#[test]
fn rounds_have_the_papers_lengths() {
    let capture = pcap(&zipf(10_000));
    let rounds = |flags: &str| read(&capture, flags)["rounds"].clone();
    let known = rounds("probabilistic --counters 16 --stream-length 10000");
    assert_eq!(known, json!({"count": 25, "length": 400, "guess": 10_000}));
    assert_eq!(rounds("probabilistic-inplace --counters 32 --stream-length 10000"), known);
    let doubled = rounds("probabilistic --counters 16");
    assert_eq!((&doubled["guess"], &doubled["length"]), (&json!(16_384), &json!(512)));
}

#[test]
fn rounds_find_a_key_far_below_frequents_threshold() {
    // 2% of the packets, where 8 counters promise only keys over 11%.
    let stream: Vec<u32> = stream::flooded(std::iter::repeat(0), 0.98, 1).take(40_000).collect();
    let capture = pcap(&stream);
    for flags in ["probabilistic", "probabilistic --perturb", "probabilistic-inplace"] {
        let top = read(&capture, &format!("{flags} --counters 8 --seed 1 -k all"));
        assert_eq!(keys(&top)[0], name(0), "{flags}");
        assert_bounds_hold(&top, &truth(&stream));
    }
}

#[test]
fn a_seed_repeats_a_run_and_another_changes_it() {
    let capture = pcap(&zipf(3000));
    for flags in [
        "sampled --rate 10",
        "probabilistic --counters 8 --perturb",
        "probabilistic-inplace --counters 8 --perturb",
        "over-threshold --over 10% --store-chance 50%",
    ] {
        let [first, again, other] = [1, 1, 2].map(|seed| read(&capture, &format!("{flags} --seed {seed}")));
        assert_eq!(first, again, "{flags}");
        assert_ne!(first["rows"], other["rows"], "{flags}");
    }
}

#[test]
fn sampling_does_not_fall_in_step_with_the_traffic() {
    // Every tenth packet would always be the same key.
    let stream: Vec<u32> = (0..10).cycle().take(10_000).collect();
    let top = read(&pcap(&stream), "sampled --rate 10 --seed 1");
    assert_eq!(keys(&top).len(), 10);
    assert_bounds_hold(&top, &truth(&stream));
    assert!(rows(&top).iter().all(|row| number(&row["estimate"]) == 10 * number(&row["packets"])), "{top}");
}

#[test]
fn sampling_every_packet_is_exact() {
    let stream = zipf(1000);
    assert_eq!(crate::answer::exact(&read(&pcap(&stream), "sampled --rate 1 -k all")), truth(&stream));
}

#[test]
fn until_confidence_reads_only_as_much_as_it_needs() {
    let capture = pcap(&zipf(20_000));
    for flags in ["probabilistic --counters 32", "probabilistic-inplace --counters 64", "sampled --rate 100"]
    {
        let packets_for = |level: f64| {
            let top = read(&capture, &format!("{flags} --seed 1 --until-confidence {level}"));
            assert!(top["confidence"].as_f64().unwrap() >= level, "{top}");
            assert_eq!(keys(&top)[0], name(0));
            total(&top).packets
        };
        let needed = [packets_for(0.5), packets_for(0.99), packets_for(0.999_999), 19_999];
        assert!(needed.is_sorted(), "{flags}: {needed:?}");
    }
}

#[test]
fn until_confidence_says_when_the_capture_is_too_short() {
    let flood: Vec<u32> = stream::all_new().take(3000).collect();
    let outcome =
        freqmon().read(&pcap(&flood), "--algorithm probabilistic --until-confidence 0.99 --format json");
    assert!(outcome.json()["confidence"].as_f64().unwrap() < 0.99);
    assert!(outcome.stderr.contains("short of 0.99"), "{outcome:?}");
}

#[test]
fn each_period_starts_afresh() {
    let capture = pcap(&runs(&[(0, 1000), (1, 1000)]));
    for algorithm in ["majority", "probabilistic", "sampled --rate 2", "window-top", "most-frequent"] {
        let outcome = freqmon().read(&capture, &format!("--algorithm {algorithm} --every 1s --format json"));
        let tops: Vec<Value> = outcome.success().lines().map(|line| line.parse().unwrap()).collect();
        assert_eq!(tops.iter().map(keys).collect::<Vec<_>>(), [[name(0)], [name(1)]], "{algorithm}");
    }
}

#[test]
fn the_sure_algorithms_hold_on_real_traffic() {
    require!(Need::Shared("captures/real-anonymised-vlan.pcap"));
    let capture = std::fs::read(shared().join("captures/real-anonymised-vlan.pcap")).unwrap();
    let truth = crate::answer::exact(&read(&capture, "frequent --metric packets --counters 4096 -k all"));
    for flags in ["majority", "window-top -k 3", "window-top --basic-window 1000p --keep 30 -k all"] {
        assert_bounds_hold(&read(&capture, flags), &truth);
    }
}
