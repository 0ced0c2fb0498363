//! `read --alerts`: rules over a capture, on the capture's clock.

use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

use freqmon_lab::capture::{Pcap, START};
use freqmon_lab::{Packet, Pair};
use serde_json::{Value, json};

use super::ConfigFile;
use crate::freqmon;

/// In each of these seconds, a packet of 1,250 bytes (10 kbit) to each of these hosts.
fn capture(stretches: &[(Range<u64>, &[u8])]) -> Vec<u8> {
    let packets = stretches.iter().flat_map(|(seconds, hosts)| {
        seconds
            .clone()
            .flat_map(|second| hosts.iter().map(move |&host| (second, IpAddr::from([198, 51, 100, host]))))
    });
    let record = |(second, to)| {
        (START + Duration::from_secs(second), Packet::udp(Pair::FAR, to).payload(1208).frame())
    };
    Pcap::default().timed_file(packets.map(record))
}

fn events(capture: &[u8], rule: &str, args: &str) -> Value {
    let file = ConfigFile::new(format!("[[rule]]\nname = \"r\"\nby = \"dst\"\nwindow = \"1s\"\n{rule}"));
    let outcome = file.read(capture, &format!("--alerts --format json {args}"));
    let event = |line| {
        let event: Value = serde_json::from_str(line).unwrap();
        json!([
            &event["window"]["end"].as_str().unwrap()[14..19],
            event["event"],
            event["level"],
            event["key"]
        ])
    };
    outcome.success().lines().map(event).collect()
}

#[test]
fn hold_and_clear_run_on_the_captures_clock_even_across_ten_silent_years() {
    let later = 3650 * 86_400;
    let capture = capture(&[(0..2, &[7, 7]), (2..5, &[7]), (5..12, &[7, 7, 8]), (later..later + 1, &[8])]);
    let expected = json!([
        ["00:09", "fired", "certain", "198.51.100.7"],
        ["00:23", "cleared", "certain", "198.51.100.7"]
    ]);
    assert_eq!(events(&capture, "rate = \"10 kbit/s\"\nhold = \"3s\"\nclear = \"10s\"", ""), expected);
}

#[test]
fn every_spelling_of_a_rate_draws_the_line_at_the_same_place() {
    let capture = capture(&[(0..1, &[7, 7, 8])]);
    for rate in ["\"10k\"", "\"10 kbit/s\"", "\"0.00001G\"", "\"1.25 kB/s\"", "10_000", "1e4", "\"1 pps\""] {
        let fired = events(&capture, &format!("rate = {rate}"), "");
        assert_eq!(fired, json!([["00:01", "fired", "certain", "198.51.100.7"]]), "{rate}");
    }
    for rate in ["10G", "10 Gbit/s"] {
        assert_eq!(events(&capture, &format!("rate = \"{rate}\""), ""), json!([]));
    }
}

#[test]
fn a_rule_with_a_share_and_a_rate_needs_both() {
    let capture = capture(&[(0..1, &[7]), (1..2, &[7, 7, 8, 8]), (2..3, &[7, 7, 8])]);
    let fired = events(&capture, "share = \"50%\"\nrate = \"10k\"", "");
    assert_eq!(fired, json!([["00:03", "fired", "certain", "198.51.100.7"]]));
}

#[test]
fn a_key_that_too_few_counters_lose_still_raises_a_possible_alert() {
    let capture = capture(&[(0..1, &[7, 7, 7, 1, 2, 3, 4, 5, 6])]);
    assert_eq!(
        events(&capture, "rate = \"2 pps\"", ""),
        json!([["00:01", "fired", "certain", "198.51.100.7"]])
    );
    let starved = events(&capture, "rate = \"2 pps\"", "--counters 1 --filter 0");
    assert!(starved.as_array().unwrap().contains(&json!(["00:01", "fired", "possible", null])), "{starved}");
}

#[test]
fn a_trial_runs_no_action_and_needs_rules() {
    let (capture, file) = (capture(&[(0..1, &[7])]), ConfigFile::new(""));
    file.read(&capture, "--alerts").assert_refused(2, &["no [[rule]]"]);
    freqmon().read(&capture, "--alerts").assert_refused(2, &["--config"]);

    let trace = file.beside("trace");
    file.write(super::touchy_rule("any", &format!("program = [\"/bin/touch\", {trace:?}]")));
    let outcome = file.read(&capture, "--alerts");
    assert!(
        outcome
            .success()
            .starts_with("2026-01-05T12:00:01Z alert any fired (certain): src 192.0.2.2 at 10.0 kbit/s")
    );
    assert!(!trace.exists());
}

#[test]
fn cleared_tells_how_long_it_lasted_its_peak_and_its_volume() {
    let capture = capture(&[
        (0..3, &[7]),
        (3..6, &[7; 8]),
        (6..7, &[7; 20]),
        (7..8, &[7]),
        (8..9, &[7; 8]),
        (9..30, &[7]),
    ]);
    let file = ConfigFile::new(
        "[[rule]]\nname = 'r'\nby = 'dst'\nrate = '4 pps'\nwindow = '4s'\nclear = '2s'\nhold = '2s'",
    );
    let outcome = file.read(&capture, "--alerts --format json");
    let cleared: Value = serde_json::from_str(outcome.success().lines().last().unwrap()).unwrap();
    assert_eq!(
        json!([cleared["start"], cleared["duration"], cleared["peak"]["rate"], cleared["volume"]]),
        json!(["2026-01-05T12:00:03Z", 6.0, 20.0, {"estimate": 53, "lower": 53, "upper": 53}])
    );
    assert!(cleared["text"].as_str().unwrap().contains("lasted 6.0 s, peak 20"), "{cleared}");
}
