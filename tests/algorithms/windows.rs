//! The algorithms of Golab and others, through `read`.

use std::time::Duration;

use freqmon_lab::capture::{Pcap, START};
use freqmon_lab::{Need, require, shared, stream};
use serde_json::{Value, json};

use super::{every_algorithm, frame, name, pcap, read, runs, truth, zipf};
use crate::answer::{assert_bounds_hold, keys, number, rows, skipped, total};
use crate::freqmon;

fn column(top: &Value, field: &str) -> Vec<u64> {
    rows(top).iter().map(|row| number(&row[field])).collect()
}

/// A basic window of 100 packets: these, and then keys that occur once.
fn padded(counts: &[(u32, usize)], fresh: &mut impl Iterator<Item = u32>) -> Vec<u32> {
    runs(counts).into_iter().chain(fresh).take(100).collect()
}

/// Packets at these milliseconds.
fn timed(packets: &[(u64, u32)]) -> Vec<u8> {
    Pcap::default()
        .timed_file(packets.iter().map(|&(at, key)| (START + Duration::from_millis(at), frame(key))))
}

#[test]
fn window_top_follows_the_papers_steps() {
    // With k = 2, the k-th counts are 3, 4 and, since the last basic window has one key, 0.
    let stream = runs(&[(0, 5), (1, 3), (2, 2), (2, 5), (0, 4), (3, 1), (3, 10)]);
    for k in ["-k 2", "--counters 2", "--keep 2"] {
        let top = read(&pcap(&stream), &format!("window-top --basic-window 10p --window 30p {k}"));
        assert_eq!(keys(&top), [name(3), name(0)], "{k}");
        assert_eq!((column(&top, "lower"), column(&top, "upper")), (vec![10, 9], vec![17, 9]));
        assert_eq!(top["basic_windows"], json!({"count": 3, "entries": 5}));
        assert_bounds_hold(&top, &truth(&stream));
    }
}

#[test]
fn a_window_of_packets_ends_with_its_last_full_basic_window() {
    let stream = zipf(2550);
    let top = read(&pcap(&stream), "window-top --basic-window 100p --window 1000p");
    assert_eq!(total(&top).packets, 1000);
    assert_eq!(top["window"]["end"], "2026-01-05T12:00:02.499Z");
    assert_bounds_hold(&top, &truth(&stream[1500..2500]));

    let short = freqmon().read(&pcap(&stream[..99]), "--algorithm window-top --window 1000p");
    assert!(short.code == Some(0) && short.stderr.contains("too few for one basic window"), "{short:?}");
}

#[test]
fn a_window_of_time_forgets_even_when_the_link_is_silent() {
    let capture = timed(&[(0, 0), (100, 0), (1500, 1), (3200, 2), (3300, 2)]);
    for flags in ["--basic-window 1s --window 3s", "--window 3s"] {
        let top = read(&capture, &format!("window-top {flags}"));
        assert_eq!(keys(&top), [name(2), name(1)]);
        assert_eq!(
            top["window"],
            json!({"start": "2026-01-05T12:00:01Z", "end": "2026-01-05T12:00:04Z", "seconds": 3.0})
        );
    }
}

#[test]
fn without_a_window_a_file_is_covered_whole() {
    let top = read(&timed(&[(0, 0), (500_000_000, 1)]), "window-top --basic-window 1s");
    assert_eq!((total(&top).packets, &top["window"]["seconds"]), (2, &json!(500_001.0)));

    let too_many =
        freqmon().read(&pcap(&[0; 100_001]), "--algorithm window-top --basic-window 1p --format json");
    assert_eq!(total(&too_many.json()).packets, 100_000);
    assert!(too_many.stderr.contains("only the last 100000 basic windows"), "{too_many:?}");
}

#[test]
fn the_window_jumps_from_period_to_period() {
    let capture = pcap(&runs(&[(0, 1000), (1, 1000), (2, 1000)]));
    for window in ["--basic-window 500ms --window 2s", "--basic-window 100p --window 2000p"] {
        let outcome =
            freqmon().read(&capture, &format!("--algorithm window-top {window} --every 1s --format json"));
        let tops: Vec<Value> = outcome.success().lines().map(|line| line.parse().unwrap()).collect();
        assert_eq!(tops.iter().map(|top| total(top).packets).collect::<Vec<_>>(), [1000, 2000, 2000]);
        assert!(!keys(&tops[2]).contains(&name(0).as_str()));
    }
}

#[test]
fn more_frequent_gives_the_papers_interval_and_counts_only_its_two_keys() {
    // Key 0 wins 45 of 100 basic windows, each by a tie.
    let window = |number| {
        runs(&[(0, if number < 45 { 50 } else { 49 }), (2, 3), (1, if number < 45 { 50 } else { 51 })])
    };
    let capture = pcap(&(0..100).flat_map(window).collect::<Vec<_>>());
    let between = |first, second| {
        let keys = format!("{},{}", name(first), name(second));
        read(&capture, &format!("more-frequent --keys {keys} --basic-window 100p --window 10000p"))
    };
    let top = between(0, 1);
    assert_eq!((keys(&top), column(&top, "wins")), (vec![name(1).as_str(), &name(0)], vec![55, 45]));
    assert_eq!((column(&top, "lower"), column(&top, "upper")), (vec![4941, 4708], vec![5292, 5059]));
    assert!((top["basic_windows"]["delta"].as_f64().unwrap() - 0.13581).abs() < 5e-6);
    assert_eq!((skipped(&top)["excluded"].packets, &top["unlisted_max"]), (300, &Value::Null));
    assert_eq!(column(&between(1, 0), "wins"), [100, 0]);
}

#[test]
fn more_frequent_takes_keys_of_any_view() {
    let capture = pcap(&runs(&[(0, 70), (1, 30)]));
    let pairs = format!("--by pair --keys {0},{1},{2},{1}", name(0), super::SERVER, name(1));
    for (flags, first) in
        [("--by proto --keys tcp,udp", "17"), (&pairs, &format!("{},{}", name(0), super::SERVER))]
    {
        assert_eq!(keys(&read(&capture, &format!("more-frequent {flags}")))[0], first);
    }
}

#[test]
fn most_frequent_counts_wins_and_claims_no_frequency() {
    // Key 1 sends the most packets, and key 0 wins the most basic windows. The last is a tie.
    let fresh = &mut stream::all_new();
    let windows = [[(0, 9), (1, 8)], [(0, 9), (1, 8)], [(0, 0), (1, 90)], [(0, 5), (1, 5)]];
    let top = read(&pcap(&windows.map(|counts| padded(&counts, fresh)).concat()), "most-frequent");
    assert_eq!((keys(&top), column(&top, "wins")), (vec![name(0).as_str(), &name(1)], vec![2, 1]));
    let figures =
        rows(&top).iter().flat_map(|row| ["estimate", "lower", "upper"].map(|field| row.get(field)));
    assert!(figures.chain([top.get("unlisted_max")]).all(|figure| figure == Some(&Value::Null)), "{top}");
    assert!(top["confidence"].as_f64().unwrap() < 0.5);
}

/// 100 basic windows that each have these counts.
fn steady(counts: &[(u32, usize)]) -> Vec<u8> {
    let fresh = &mut stream::all_new();
    pcap(&(0..100).flat_map(|_| padded(counts, fresh)).collect::<Vec<_>>())
}

#[test]
fn the_bar_of_over_threshold_is_rounded_up_in_integers() {
    // In floating point, 100 x 0.07 is above 7.
    let capture = steady(&[(0, 8), (1, 7), (2, 6)]);
    for (share, achievers) in [("0.07", 2), ("7%", 2), ("6.1%", 2), ("7.01%", 1)] {
        let top = read(&capture, &format!("over-threshold --over {share}"));
        assert_eq!(column(&top, "wins"), vec![100; achievers], "{share}");
    }
}

#[test]
fn over_threshold_ranks_by_counts_and_takes_thresholds_by_key() {
    let capture = steady(&[(3, 20), (2, 30), (1, 25), (0, 6)]);
    let top = read(&capture, "over-threshold --over 10% -k 2");
    assert_eq!((keys(&top), column(&top, "estimate")), (vec![name(2).as_str(), &name(1)], vec![3000, 2500]));
    let own = format!("over-threshold --over 10% --over-for {}=40% --over-for {}=5%", name(2), name(0));
    assert_eq!(keys(&read(&capture, &own)), [name(1), name(3), name(0)]);
}

#[test]
fn both_space_savings_store_less_and_list_the_same_keys() {
    let capture = pcap(&stream::flooded(stream::zipf(2, 0.5, 1), 0.4, 1).take(30_000).collect::<Vec<_>>());
    let [plain, tossed, trimmed] = ["", "--store-chance 50%", "--trim"].map(|saving| {
        read(
            &capture,
            &format!("over-threshold --over 10% --basic-window 50p --window 20000p --seed 1 {saving}"),
        )
    });
    let entries = |top: &Value| number(&top["basic_windows"]["entries"]);
    for saved in [&tossed, &trimmed] {
        assert_eq!(keys(saved), [name(0), name(1)]);
        assert!(entries(saved) < entries(&plain) * 3 / 4, "{saved}");
    }
    assert_eq!(trimmed["rows"][0]["estimate"], Value::Null);
}

#[test]
fn the_inferring_algorithms_take_basic_windows_of_time() {
    // Packets come ever more slowly, so no two basic windows are of one size.
    let packets: Vec<_> =
        (0..).zip(zipf(6000)).map(|(number, key)| (number + number * number / 2000, key)).collect();
    for flags in &every_algorithm()[6..] {
        let top = read(&timed(&packets), &format!("{flags} --basic-window 250ms --window 30s"));
        assert_eq!((keys(&top)[0], total(&top).packets), (name(0).as_str(), 6000));
        assert_eq!((&top["basic_windows"]["count"], top.get("warnings")), (&json!(96), None));
    }
}

#[test]
fn the_inferring_algorithms_warn_of_bursts() {
    let bursts: Vec<u32> = zipf(200).into_iter().flat_map(|key| [key; 25]).collect();
    for flags in &every_algorithm()[6..] {
        let outcome = freqmon().read(&pcap(&bursts), &format!("--algorithm {flags} --format json"));
        assert!(outcome.json()["warnings"][0].as_str().unwrap().contains("bursty"), "{outcome:?}");
        assert!(outcome.stderr.starts_with("warning: the traffic contradicts"), "{outcome:?}");
    }
}

#[test]
fn real_traffic_gets_the_warning() {
    require!(Need::Shared("captures/real-skype.pcap"));
    let capture = std::fs::read(shared().join("captures/real-skype.pcap")).unwrap();
    for flags in ["more-frequent --by proto --keys tcp,udp", "most-frequent", "over-threshold --over 10%"] {
        assert!(read(&capture, flags)["warnings"][0].as_str().unwrap().contains("bursty"), "{flags}");
    }
}
