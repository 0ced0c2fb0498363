//! In captures and saved summaries.

use std::fs;
use std::net::IpAddr;

use freqmon_lab::capture::pcap;
use freqmon_lab::{Count, Packet, stream};
use serde_json::{Value, json};

use super::{Sides, sides};
use crate::answer::{keys, number, rows};
use crate::config::{ConfigFile, ip, label};
use crate::freqmon;

/// Source, destination and bytes.
type Traffic = Vec<(IpAddr, IpAddr, u64)>;

fn capture(traffic: &Traffic) -> Vec<u8> {
    pcap(traffic.iter().map(|&(from, to, bytes)| {
        let packet = Packet::udp(from, to).payload(0);
        let headers = packet.frame().len();
        packet.payload(bytes as usize - headers).frame()
    }))
}

/// A downloader, an uploader, a packet between them, one over IPv6, and one in transit.
fn office() -> Traffic {
    let packets = [
        ("203.0.113.9", "192.168.1.5", 1400),
        ("203.0.113.8", "192.168.1.5", 1400),
        ("192.168.1.5", "203.0.113.9", 100),
        ("10.0.0.7", "203.0.113.9", 1000),
        ("10.0.0.7", "192.168.1.5", 200),
        ("2001:db8::1", "fd00::5", 300),
        ("203.0.113.9", "198.51.100.1", 500),
    ];
    packets.map(|(from, to, bytes)| (ip(from), ip(to), bytes)).into()
}

#[test]
fn each_local_host_has_a_row_with_both_directions_in_every_format() {
    let file = capture(&office());
    let top = freqmon().read(&file, "--by host --json").json();
    let expected =
        [("192.168.1.5", [3, 3000, 1, 100]), ("10.0.0.7", [0, 0, 2, 1200]), ("fd00::5", [1, 300, 0, 0])];
    assert_eq!(keys(&top), expected.map(|(key, _)| key));
    let expected = expected.map(|(key, [a, b, c, d])| (key.to_owned(), [Count::new(a, b), Count::new(c, d)]));
    assert_eq!(sides(&top), Sides::from(expected));
    assert_eq!(top["rows"][0]["fields"], json!({"host": "192.168.1.5"}));
    assert_eq!([&top["rows"][0]["upper"], &top["unlisted_max"], &top["remainder"]["upper"]], [3100, 0, 500]);

    let table = freqmon().read(&file, "--by host");
    let lines: Vec<Vec<&str>> = table.success().lines().map(|it| it.split_whitespace().collect()).collect();
    assert_eq!(lines[3][..2], ["HOST", "BYTES"]);
    assert!(
        lines[3].contains(&"DOWNLOAD") && lines[3].contains(&"UPLOAD") && lines[7][0] == "(others)",
        "{table:?}"
    );
    let csv = freqmon().read(&file, "--by host --format csv -k 1");
    let csv: Vec<&str> = csv.success().lines().collect();
    assert!(
        csv[0].ends_with("label,to_packets,to_bytes,from_packets,from_bytes,to_upper,from_upper"),
        "{csv:?}"
    );
    assert!(csv.len() == 2 && csv[1].ends_with(",,3,3000,1,100,3000,100"), "{csv:?}");
}

#[test]
fn local_replaces_the_private_ranges_from_the_command_line_or_the_configuration() {
    let (file, config) = (capture(&office()), ConfigFile::new("local = ['198.51.100.0/24', '10.0.0.7']"));
    for flags in ["--local 198.51.100.0/24 --local 10.0.0.7", &config.flag()] {
        let top = freqmon().read(&file, &format!("--by host --json {flags}")).json();
        assert_eq!(keys(&top), ["10.0.0.7", "198.51.100.1"]);
    }
    let several = freqmon().read(&file, "--by host --by sport --local 10.0.0.0/8 --json");
    assert_eq!(keys(&serde_json::from_str(several.success().lines().next().unwrap()).unwrap()), ["10.0.0.7"]);
    assert!(freqmon().read(&file, "--by host --local 192.0.2.0/24").stderr.contains("NAT"));
    freqmon().read(&file, "--by host --local lan").assert_refused(2, &["not an address or a prefix"]);
    freqmon().read(&file, "--by host --exact").assert_refused(2, &["leave out --exact"]);

    fs::write(config.beside("capture"), &file).unwrap();
    let get =
        |key| freqmon().run(&format!("get {key} --by host --json -r {}", config.beside("capture").display()));
    assert_eq!(get("10.0.0.7").json()["rows"][0]["from"]["bytes"], 1200);
    assert_eq!(get("10.0.0.8").json()["rows"][0]["upper"], 0);
    get("203.0.113.9").assert_refused(2, &["not a local host", "--local"]);
}

#[test]
fn a_service_joins_both_directions_of_a_host() {
    let (host, server) = (ip("192.168.1.5"), ip("203.0.113.9"));
    let frames = [40_000, 40_001].into_iter().flat_map(|port| {
        [
            Packet::tcp(host, server).ports(port, 22).payload(946),
            Packet::tcp(server, host).ports(22, port).payload(46),
        ]
    });
    let top = freqmon().read(&pcap(frames.map(|it| it.frame())), "--by host+service --json").json();
    assert_eq!(top["rows"][0]["fields"], json!({"service": "tcp/22", "host": "192.168.1.5"}));
    assert_eq!(sides(&top).into_values().collect::<Vec<_>>(), [[Count::new(2, 200), Count::new(2, 2000)]]);
}

/// Local and remote hosts at either end, and now and then the same at both.
fn crowd(seed: u64) -> Traffic {
    let address = |key: u32| {
        IpAddr::from([if key.is_multiple_of(3) { 10 } else { 11 }, 0, (key >> 8) as u8, key as u8])
    };
    let ends = stream::zipf(400, 1.0, seed).zip(stream::zipf(400, 1.0, seed + 100));
    ends.take(3000).map(|(from, to)| (address(from), address(to), 60 + u64::from(from ^ to) % 1400)).collect()
}

#[track_caller]
fn assert_within(bounds: &Value, truth: u64) {
    let [lower, estimate, upper] = ["lower", "estimate", "upper"].map(|it| number(&bounds[it]));
    assert!([lower, truth, upper].is_sorted() && [lower, estimate, upper].is_sorted(), "{truth}: {bounds}");
}

#[test]
fn every_bound_holds_with_too_few_counters_in_a_capture_and_in_what_it_saves() {
    let folder = tempfile::tempdir().unwrap();
    let (saved, mut inexact) = (folder.path().join("saved"), 0);
    for (seed, counters) in [(1, 2), (2, 8), (3, 30), (4, 200)] {
        let traffic = crowd(seed);
        let bytes = |counts: &dyn Fn(String, String) -> bool| -> u64 {
            traffic
                .iter()
                .filter(|(from, to, _)| counts(from.to_string(), to.to_string()))
                .map(|it| it.2)
                .sum()
        };
        let read = |flags: &str| {
            freqmon()
                .read(&capture(&traffic), &format!("--counters {counters} --seed 1 --json {flags}"))
                .json()
        };
        let with_saving = read(&format!("--by host --save {}", saved.display()));
        let merged = freqmon().run(&format!("merge {} --by host --json", saved.display())).json();
        assert_eq!(merged["rows"], with_saving["rows"]);
        for top in [read("--by host"), merged] {
            let listed = keys(&top);
            for (row, &key) in rows(&top).iter().zip(&listed) {
                let (to, from) = (bytes(&|_, to| to == key), bytes(&|from, _| from == key));
                assert_within(row, to + from);
                assert_within(&row["sides"]["to"], to);
                assert_within(&row["sides"]["from"], from);
                inexact += usize::from(row["lower"] != row["upper"]);
            }
            let mut unlisted = std::collections::HashMap::<IpAddr, u64>::new();
            for (host, bytes) in traffic.iter().flat_map(|&(from, to, bytes)| [(from, bytes), (to, bytes)]) {
                if host.to_string().starts_with("10.") && !listed.contains(&&*host.to_string()) {
                    *unlisted.entry(host).or_default() += bytes;
                }
            }
            assert!(unlisted.into_values().max() <= top["unlisted_max"].as_u64(), "{top}");
            assert_within(
                &top["remainder"],
                bytes(&|from, to| !listed.contains(&&*from) && !listed.contains(&&*to)),
            );
        }
        let sources = read("--by src");
        assert_within(&sources["remainder"], bytes(&|from, _| !keys(&sources).contains(&&*from)));
    }
    assert!(inexact > 10, "the streams are too easy");
}

#[test]
fn remote_hosts_take_no_counter_from_local_ones_and_filters_still_apply() {
    let mut traffic = office();
    traffic.extend(
        (0..2000_u16).map(|it| ([11, 0, (it >> 8) as u8, it as u8].into(), ip("198.51.100.1"), 1400)),
    );
    traffic.extend(office());
    let top =
        freqmon().read(&capture(&traffic), "--by host --counters 4 --except src=203.0.113.8 --json").json();
    assert_eq!(rows(&top).iter().map(|row| &row["upper"]).collect::<Vec<_>>(), [3400, 2400, 600]);
    assert_eq!([&top["unlisted_max"], &top["skipped"]["excluded"]["bytes"]], [0, 2800]);
    assert_eq!(top["remainder"]["upper"], 2000 * 1400 + 1000);
}

#[test]
fn names_stand_beside_labels_and_stay_text() {
    let config = ConfigFile::new(label("office", &["192.168.1.0/24"]));
    let leases = "0 02:00:00:00:00:01 192.168.1.5 laptop *\n0 02:00:00:00:00:02 10.0.0.7 =cmd\x1b[2J *\n";
    fs::write(config.beside("leases"), leases).unwrap();
    let read = |flags: &str, name: &str| {
        let file = config.beside(name);
        freqmon()
            .read(&capture(&office()), &format!("{flags} {} --names-from {}", config.flag(), file.display()))
    };
    assert_eq!(read("--by host --json", "leases").json()["rows"][0]["label"], "office (laptop)");
    assert_eq!(read("--by pair --json", "leases").json()["rows"][0]["label"], "? → office (laptop)");
    let [table, csv] = ["table", "csv"].map(|format| read(&format!("--by host --format {format}"), "leases"));
    assert!(table.success().contains("=cmd") && csv.success().contains(",'=cmd"), "{csv:?}");
    assert!(!table.stdout.contains('\x1b') && !csv.stdout.contains('\x1b'));
    read("--by host", "missing").assert_refused(1, &["cannot read names from", "missing"]);
}

#[test]
fn a_rule_by_host_is_tried_on_a_capture() {
    let config =
        ConfigFile::new("local = '10.0.0.0/8'\n[[rule]]\nname = 'heavy'\nby = 'host'\nshare = '10%'\n");
    let event = freqmon().read(&capture(&office()), &format!("--alerts --json {}", config.flag())).json();
    assert_eq!((&event["key"], &event["lower"]), (&json!("10.0.0.7"), &json!(1200)));
}
