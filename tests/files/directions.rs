//! Captures that mark their packets in and out.

use freqmon_lab::capture::{self, Endian, Pcap, Pcapng, pcap};
use freqmon_lab::{Packet, Pair};

use super::link_types::nflog;
use super::{plain, read};
use crate::answer::total;
use crate::freqmon;

/// Each packet and whether it went out, in every format that can say so.
fn captures(packets: &[(Packet, bool)]) -> [Vec<u8>; 4] {
    let with_headers = |link_type, header: &dyn Fn(u8) -> Vec<u8>| {
        let frames =
            packets.iter().map(|(packet, is_out)| [header(4 * u8::from(*is_out)), packet.ip()].concat());
        Pcap { link_type, ..Pcap::default() }.file(frames)
    };
    let section = Pcapng::section(Endian::Big).interface(capture::ETHERNET, 0, &[]);
    let flagged = packets.iter().fold(section, |section, (packet, is_out)| {
        let words = [0, 0, 0, 142, 142].map(u32::to_be_bytes);
        let comment_and_flags = [0, 1, 0, 1, b'x', 0, 0, 0, 0, 2, 0, 4, 0, 0, 0, 1 + u8::from(*is_out)];
        section.block(6, &[words.as_flattened(), &packet.frame(), &[0; 2], &comment_and_flags].concat())
    });
    [
        with_headers(capture::LINUX_SLL, &|kind| [&[0, kind, 0, 1][..], &[0; 10], &[8, 0]].concat()),
        with_headers(capture::LINUX_SLL2, &|kind| {
            [&[8, 0, 0, 0, 0, 0, 0, 2, 0, 1, kind][..], &[0; 9]].concat()
        }),
        with_headers(239, &|hook| nflog(Endian::Little, 2, hook)),
        flagged.bytes(),
    ]
}

#[test]
fn forwarded_packets_keep_the_count_of_the_file_with_a_warning_until_a_direction_is_chosen() {
    let translated = Packet::udp([203, 0, 113, 1], Pair::NEAR).ports(61_000, 9);
    for outgoing in [plain(), translated] {
        for file in captures(&[(plain(), false), (outgoing, true), (plain(), false)]) {
            let both = freqmon().read(&file, "--json");
            assert_eq!(total(&both.json()).packets, 3);
            assert!(both.stderr.lines().count() == 1 && both.stderr.contains("--direction"), "{both:?}");
            for (direction, more, packets) in
                [("in", "", 2), ("out", "", 1), ("in", "--algorithm majority", 2)]
            {
                let one = freqmon().read(&file, &format!("--json --direction {direction} {more}"));
                assert_eq!((total(&one.json()).packets, one.stderr.as_str()), (packets, ""));
                assert_eq!(one.json()["direction"], direction);
            }
        }
    }
}

#[test]
fn a_host_that_only_replies_is_not_warned() {
    for file in captures(&[(plain(), false), (Packet::udp(Pair::NEAR, Pair::FAR).ports(9, 4000), true)]) {
        let outcome = freqmon().read(&file, "--json");
        assert_eq!((total(&outcome.json()).packets, outcome.stderr.as_str()), (2, ""));
    }
}

#[test]
fn a_packet_logged_while_it_is_forwarded_has_both_directions() {
    let file = Pcap { link_type: 239, ..Pcap::default() }
        .file([[nflog(Endian::Little, 2, 2), plain().ip()].concat()]);
    for direction in ["in", "out", "both"] {
        assert_eq!(total(&read(&file, &format!("--direction {direction}"))).packets, 1);
    }
}

#[test]
fn a_direction_is_refused_without_marks_and_leaves_out_what_has_none() {
    let unmarked = pcap([plain().frame()]);
    freqmon().read(&unmarked, "--direction in").assert_refused(2, &["--direction", "--only"]);
    let [marked, ..] = captures(&[(plain(), false)]);
    let outcome = freqmon().read(&[unmarked, marked].concat(), "--direction in --json");
    assert_eq!(total(&outcome.json()).packets, 1);
    assert!(outcome.stderr.contains("no direction: 1"), "{outcome:?}");
}
