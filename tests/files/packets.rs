//! What `read` makes of each kind of packet.

use freqmon_common::packet::{MAX_EXTENSION_HEADERS, MAX_MPLS_LABELS, MAX_VLAN_TAGS};
use freqmon_lab::capture::{Pcap, pcap};
use freqmon_lab::packet::DESTINATION;
use freqmon_lab::{Count, Packet, Pair};

use super::{plain, read};
use crate::answer::{counts, exact, keys, rows, skipped, total};
use crate::{cases, freqmon};

#[test]
fn every_case_gives_its_result_and_no_log_line_per_packet() {
    for case in cases::all() {
        let outcome = freqmon().read(&pcap(&case.frames), "--by flow --format json");
        let top = outcome.json();
        assert_eq!((exact(&top), skipped(&top)), (case.keyed, case.skipped), "{}", case.name);
        assert!(outcome.stderr.lines().count() <= 1, "{}: {}", case.name, outcome.stderr);
    }
}

#[test]
fn link_headers_are_followed_up_to_their_limits_and_no_further() {
    let tagged = |tags| (0..tags).fold(plain(), |packet, _| packet.vlan(0x8100));
    let labels = MAX_MPLS_LABELS as u32;
    for pair in
        [[tagged(MAX_VLAN_TAGS), tagged(MAX_VLAN_TAGS + 1)], [plain().mpls(labels), plain().mpls(labels + 1)]]
    {
        let [at_limit, past_it] = pair.map(|packet| [packet.frame()]);
        let top = read(&pcap(at_limit.iter().chain(&past_it)), "");
        assert_eq!(exact(&top), counts([(Pair::FAR, Count::of_frames(&at_limit))]));
        assert_eq!(skipped(&top), counts([("too_deep", Count::of_frames(&past_it))]));
    }
}

#[test]
fn past_the_limit_of_extension_headers_a_packet_keeps_its_addresses() {
    let with = |headers| {
        (0..headers)
            .fold(Packet::udp(Pair::FAR_V6, Pair::NEAR_V6), |packet, _| packet.extension(DESTINATION, 8))
    };
    let top = read(&pcap([with(MAX_EXTENSION_HEADERS).frame()]), "--by src+dport");
    assert_eq!(keys(&top), ["2001:db8::2,9"]);
    let top = read(&pcap([with(MAX_EXTENSION_HEADERS + 1).frame()]), "--by src+dport");
    assert_eq!(keys(&top), ["2001:db8::2,0"]);
}

#[test]
fn a_capture_cut_to_96_bytes_a_packet_counts_whole_frames() {
    let file = Pcap { snap_length: 96, ..Pcap::default() }.file(vec![plain().payload(1400).frame(); 10]);
    let top = read(&file, "--by src+dport");
    assert_eq!(exact(&top), counts([("192.0.2.2,9", Count::new(10, 14_420))]));
}

#[test]
fn an_offloaded_aggregate_in_a_file_is_one_packet_and_draws_one_warning() {
    let aggregates = vec![Packet::tcp(Pair::FAR, Pair::NEAR).payload(60_000).frame(); 10];
    let outcome = freqmon().read(&pcap(&aggregates), "--format json");
    assert_eq!(total(&outcome.json()), Count::of_frames(&aggregates));
    assert_eq!(outcome.stderr.lines().filter(|line| line.contains("offload")).count(), 1, "{outcome:?}");
    assert_eq!(freqmon().read(&pcap([plain().frame()]), "").stderr, "");
}

#[test]
fn keys_are_masked_and_printed_as_the_contract_says() {
    let v4 = |host, port| Packet::udp([198, 51, 100, host], Pair::NEAR).ports(port, 53).frame();
    let v6 =
        |subnet| Packet::tcp([0x2001, 0xdb8, 7, subnet, 0, 0, 0, 1], Pair::NEAR_V6).ports(1, 443).frame();
    let file = pcap([v4(1, 1), v4(2, 1), v4(130, 1), v4(130, 2), v6(1), v6(2)]);
    for (by, expected) in [
        ("src/24", &["198.51.100.0/24", "2001:db8:7:1::/64", "2001:db8:7:2::/64"][..]),
        ("src/25/48", &["198.51.100.0/25", "198.51.100.128/25", "2001:db8:7::/48"]),
        ("proto+dport", &["443,6", "53,17"]),
        ("sport", &["1", "2"]),
        ("dst+src/8/16", &["198.0.0.0/8,192.0.2.1", "2001::/16,2001:db8::1"]),
    ] {
        assert_eq!(Vec::from_iter(exact(&read(&file, &format!("--by {by}"))).keys()), expected, "{by}");
    }
    assert_eq!(read(&file, "--by pair")["rows"], read(&file, "--by src+dst")["rows"]);
    let fields =
        serde_json::json!({"src": "198.51.100.1", "dst": "192.0.2.1", "sport": 1, "dport": 53, "proto": 17});
    assert_eq!(rows(&read(&pcap([v4(1, 1)]), "--by flow"))[0]["fields"], fields);
}

#[test]
fn filters_leave_out_what_they_name_and_say_how_much() {
    let file = pcap(cases::for_filters());
    for (filter, kept) in cases::FILTERS {
        cases::assert_filtered(&read(&file, &format!("--by sport {filter}")), filter, kept);
    }
}
