//! `freqmon compare`.

use freqmon_lab::stream;
use serde_json::Value;

use super::{every_algorithm, on_file, pcap, truth, zipf};
use crate::answer::{keys, number, rows};
use crate::freqmon;

fn flood() -> Vec<u32> {
    stream::flooded(zipf(6000).into_iter(), 0.6, 1).take(10_000).collect()
}

fn outcomes(stream: &[u32], flags: &str) -> Vec<Value> {
    let report = on_file("compare", &pcap(stream), &format!("--seed 1 --format json {flags}")).json();
    report["algorithms"].as_array().unwrap().clone()
}

#[test]
fn every_algorithm_runs_within_the_same_memory() {
    let outcomes = outcomes(&flood(), "--counters 64");
    let names: Vec<_> = outcomes.iter().map(|it| it["algorithm"].as_str().unwrap()).collect();
    assert_eq!(names[1..], every_algorithm().map(|flags| flags.split(' ').next().unwrap().to_owned()));
    let budget = number(&outcomes[0]["memory_bytes"]);
    for outcome in &outcomes {
        let can_grow = !["majority", "more-frequent"].contains(&outcome["algorithm"].as_str().unwrap());
        let least = if can_grow { budget / 2 } else { 1 };
        assert!((least..=budget).contains(&number(&outcome["memory_bytes"])), "{outcome}");
        assert!(outcome["nanoseconds_per_packet"].as_f64().unwrap() > 0.0);
    }
}

#[test]
fn the_scores_are_those_of_read_with_the_same_flags() {
    let (stream, k) = (flood(), 3);
    let mut heaviest: Vec<_> = truth(&stream).into_iter().map(|(key, count)| (count.packets, key)).collect();
    heaviest.sort_by(|one, other| other.cmp(one));
    let capture = pcap(&stream);
    for outcome in outcomes(&stream, "--counters 64 -k 3") {
        let flags = outcome["flags"].as_str().unwrap();
        let top = freqmon()
            .read(&capture, &format!("{flags} --metric packets --seed 1 -k {k} --format json"))
            .json();
        let found = heaviest[..k].iter().filter(|(_, key)| keys(&top).contains(&key.as_str())).count();
        assert_eq!(outcome["recall"], found as f64 / k as f64, "{flags}");

        let error = |(count, key): &(u64, String)| {
            let row = rows(&top).iter().find(|row| row["key"] == *key);
            row.map_or(Some(*count), |row| Some(row["estimate"].as_u64()?.abs_diff(*count)))
        };
        let errors: Option<Vec<u64>> = heaviest[..k].iter().map(error).collect();
        assert_eq!(outcome["largest_error"].as_u64(), errors.and_then(|it| it.into_iter().max()), "{flags}");
    }
}

#[test]
fn sorted_traffic_breaks_statistical_bounds_until_it_is_shuffled() {
    let mut sorted = flood();
    sorted.sort_unstable();
    let broken = |flags: &str| {
        let outcomes = outcomes(&sorted, flags).into_iter().filter(|it| it["bounds_held"] == false);
        outcomes.map(|it| it["confidence"].as_f64().unwrap()).collect::<Vec<_>>()
    };
    let confidences = broken("--counters 64");
    assert!(!confidences.is_empty() && !confidences.contains(&1.0), "{confidences:?}");
    assert!(broken("--counters 64 --shuffle").is_empty());
}

#[test]
fn the_table_needs_no_flags() {
    let outcome = on_file("compare", &pcap(&zipf(1000)), "");
    for words in ["1000 packets", "RECALL", "ERROR", "NS/PACKET", "frequent --filter 0", "over-threshold"] {
        assert!(outcome.success().contains(words), "{words}: {outcome:?}");
    }
}

#[test]
fn odd_input_gets_a_reason() {
    let one_key = on_file("compare", &pcap(&[0]), "");
    assert!(one_key.code == Some(0) && one_key.stderr.contains("more-frequent is left out"), "{one_key:?}");
    on_file("compare", &pcap(&[]), "").assert_refused(1, &["no IP packets"]);
    on_file("compare", b"some text", "").assert_refused(1, &["not a capture"]);
    on_file("compare", &pcap(&[0]), "--metric bytes").assert_refused(2, &["by packets"]);
    on_file("compare", &pcap(&[0]), "--by account").assert_refused(2, &["accounts"]);
}
