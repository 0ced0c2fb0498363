//! The query flags and the three output formats.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;
use std::{fs, iter};

use freqmon_lab::capture::{Pcap, START, pcap};
use freqmon_lab::{Count, Packet, Pair, stream};
use serde_json::{Value, json};

use super::{plain, read};
use crate::answer::{assert_bounds_hold, counts, exact, keys, number, rows, total};
use crate::freqmon;

/// 198.51.100.N sends N packets, for N from 1 to 20: 210 in all.
fn staircase() -> Vec<u8> {
    pcap((1..=20).flat_map(|n| iter::repeat_n(Packet::udp([198, 51, 100, n], Pair::NEAR).frame(), n.into())))
}

#[test]
fn the_document_has_the_fields_of_the_contract() {
    let frames = [plain().frame(), plain().frame(), freqmon_lab::packet::ethernet(0x0806, &[0; 46])];
    let top = read(
        &Pcap::default()
            .timed_file([0, 4, 10].map(|s| START + Duration::from_secs(s)).into_iter().zip(frames)),
        "",
    );
    let contract = json!({
        "schema": 1, "by": "src", "metric": "bytes", "algorithm": "frequent", "interfaces": [], "direction": null,
        "window": {"start": "2026-01-05T12:00:00Z", "end": "2026-01-05T12:00:10Z", "seconds": 10.0},
        "total": {"packets": 3, "bytes": 344}, "keyed": {"packets": 2, "bytes": 284},
        "skipped": {"not_ip": {"packets": 1, "bytes": 60}},
        "unlisted_max": 0, "complete": true, "confidence": 1.0,
        "rows": [{"key": "192.0.2.2", "fields": {"src": "192.0.2.2"}, "estimate": 284, "lower": 284, "upper": 284,
                  "packets": 2, "bytes": 284, "certain": true}],
    });
    assert_includes(&top, &contract);
}

/// The contract allows more fields, but none fewer or different.
fn assert_includes(actual: &Value, expected: &Value) {
    match expected {
        Value::Object(fields) => fields.iter().for_each(|(name, field)| {
            assert_includes(actual.get(name).unwrap_or_else(|| panic!("no {name} in {actual}")), field);
        }),
        Value::Array(items) => {
            assert_eq!(actual.as_array().map(Vec::len), Some(items.len()), "{actual}");
            items.iter().enumerate().for_each(|(index, item)| assert_includes(&actual[index], item));
        }
        _ => assert_eq!(actual, expected),
    }
}

#[test]
fn k_cuts_the_list_and_the_bound_covers_what_was_cut() {
    for (flag, listed) in [("", 10), ("-k 3", 3), ("-k 500", 20), ("-k all", 20)] {
        let top = read(&staircase(), &format!("--metric packets {flag}"));
        assert_eq!((rows(&top).len() as u64, number(&top["unlisted_max"])), (listed, 20 - listed), "{flag}");
        assert_eq!((keys(&top)[0], &top["complete"]), ("198.51.100.20", &json!(true)));
    }
}

#[test]
fn over_lists_every_key_above_the_share() {
    // 2% of 210 packets is 4.2.
    let top = read(&staircase(), "--metric packets --over 2%");
    assert_eq!((rows(&top).len(), number(&top["unlisted_max"])), (16, 4));
    assert_eq!(top["complete"], true);
}

#[test]
fn over_says_when_it_may_be_incomplete_and_how_many_counters_settle_it() {
    let args = "--metric packets --over 2% --counters 4 --filter 0";
    assert_eq!(read(&staircase(), args)["complete"], false);
    let table = freqmon().read(&staircase(), args);
    assert!(format!("{}{}", table.success(), table.stderr).contains("--counters"), "{table:?}");
}

#[test]
fn flat_traffic_gives_uncertain_rows_and_a_bound_but_no_winner() {
    let sources: Vec<_> = (0..2000).cycle().take(20_000).map(stream::ipv4).collect();
    let file = pcap(sources.iter().map(|&source| Packet::udp(source, Pair::NEAR).frame()));
    let truth = counts(sources.iter().map(|source| (source, Count::new(1, 142))));
    for args in ["--metric bytes", "--metric packets", "--metric packets --filter 0"] {
        let top = read(&file, &format!("--counters 16 --seed 1 {args}"));
        assert_bounds_hold(&top, &truth);
        assert!(!rows(&top).is_empty() && rows(&top).iter().all(|row| row["certain"] == false), "{top}");
        assert_eq!(top["complete"], false);
    }
}

#[test]
fn the_papers_algorithm_defaults_to_packets_and_warns_about_bytes() {
    assert_eq!(read(&staircase(), "--filter 0")["metric"], "packets");
    let outcome = freqmon().read(&staircase(), "--filter 0 --metric bytes --format json");
    assert_eq!(outcome.json()["metric"], "bytes");
    assert!(outcome.stderr.contains("--filter 0"), "{outcome:?}");
}

#[test]
fn one_seed_gives_one_answer() {
    let file = pcap(
        stream::zipf(5000, 0.8, 1).take(20_000).map(|key| Packet::udp(stream::ipv4(key), Pair::NEAR).frame()),
    );
    let answer = |seed| read(&file, &format!("--counters 16 -k all --seed {seed}"));
    assert_eq!(answer(7), answer(7));
    assert_ne!(answer(7), answer(8));
}

#[test]
fn csv_holds_the_same_rows_as_json() {
    let outcome = freqmon().read(&staircase(), "--by src+dport -k all --format csv");
    let mut reader = csv::Reader::from_reader(outcome.success().as_bytes());
    let header = reader.headers().unwrap().clone();
    let records: Vec<_> = reader.records().map(Result::unwrap).collect();
    let top = read(&staircase(), "--by src+dport -k all");
    assert_eq!(records.len(), 20);
    for (record, row) in records.iter().zip(rows(&top)) {
        for name in ["estimate", "lower", "upper", "packets", "bytes"] {
            assert_eq!(
                record[header.iter().position(|column| column == name).unwrap()],
                row[name].to_string()
            );
        }
        assert!(record.iter().any(|cell| cell.contains(row["fields"]["src"].as_str().unwrap())));
    }
}

#[test]
fn the_table_marks_only_inexact_rows_and_ends_with_the_bound() {
    let exact = freqmon().read(&staircase(), "");
    assert!(exact.success().contains("198.51.100.20") && !exact.stdout.contains('±'), "{}", exact.stdout);
    assert!(exact.stdout.contains("no other source sent more than 1.42 kB"), "{}", exact.stdout);
    assert!(freqmon().read(&staircase(), "--counters 4 --filter 0").success().contains('±'));
}

#[test]
fn every_prints_one_document_a_period() {
    let records = [0, 30, 59, 60, 200].map(|second| (START + Duration::from_secs(second), plain().frame()));
    let outcome = freqmon().read(&Pcap::default().timed_file(records), "--every 1m --format json");
    let periods = outcome.success().lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let busy: Vec<_> = periods.filter(|top| total(top).packets > 0).collect();
    let starts = busy.iter().map(|top| top["window"]["start"].as_str().unwrap());
    assert_eq!(
        Vec::from_iter(starts),
        ["2026-01-05T12:00:00Z", "2026-01-05T12:01:00Z", "2026-01-05T12:03:00Z"]
    );
    assert_eq!(Vec::from_iter(busy.iter().map(|top| exact(top)["192.0.2.2"].packets)), [3, 1, 1]);
}

#[test]
fn a_reader_that_leaves_early_gets_a_quiet_exit() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let frames = (0..4000).map(|key| Packet::udp(stream::ipv4(key), Pair::NEAR).frame());
    fs::write(&file, pcap(frames)).unwrap();
    // Each prints more than a pipe holds.
    for args in ["--format table", "--format csv", "--format json --every 100ms"] {
        let mut command = freqmon().command(&format!("read --by flow --counters 4096 -k all {args}"));
        let mut child =
            command.arg(file.path()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!(
            (output.status.code(), String::from_utf8_lossy(&output.stderr)),
            (Some(0), "".into()),
            "{args}"
        );
    }
}
