//! File formats and link types, in files made from their specifications.

use std::fs;
use std::io::Write;

use flate2::write::GzEncoder;
use freqmon_lab::capture::{self, Endian, Pcap, Pcapng, START, pcap};
use freqmon_lab::packet::ethernet;
use freqmon_lab::{Count, Outcome, Packet, Pair};
use serde_json::Value;

use super::{plain, read};
use crate::answer::{counts, exact, skipped, total};
use crate::freqmon;

const ENDIANS: [Endian; 2] = [Endian::Little, Endian::Big];

fn span(top: &Value) -> (jiff::Timestamp, f64) {
    (top["window"]["start"].as_str().unwrap().parse().unwrap(), top["window"]["seconds"].as_f64().unwrap())
}

fn start() -> jiff::Timestamp {
    "2026-01-05T12:00:00Z".parse().unwrap()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

#[test]
fn pcap_in_either_byte_order_and_resolution() {
    for (endian, nanoseconds) in ENDIANS.into_iter().flat_map(|endian| [(endian, false), (endian, true)]) {
        let top = read(&Pcap { endian, nanoseconds, ..Pcap::default() }.file(vec![plain().frame(); 501]), "");
        assert_eq!(exact(&top), counts([(Pair::FAR, Count::new(501, 501 * 142))]));
        assert_eq!(span(&top), (start(), 0.5), "{endian:?}, nanoseconds {nanoseconds}");
    }
}

#[test]
fn pcapng_at_any_timestamp_resolution_and_offset() {
    let frame = plain().frame();
    let resolutions =
        [(0, 1), (3, 1000), (6, 1_000_000), (9, 1_000_000_000), (0x8a, 1 << 10), (0xa0, 1 << 32)];
    // Ticks this fine reach the present only with an offset.
    let with_offset = [(12, 1_000_000_000_000), (0xb0, 1 << 48), (6, 1_000_000)];
    for endian in ENDIANS {
        let plain = resolutions.map(|(code, per_second)| (code, per_second, 0));
        let shifted = with_offset.map(|(code, per_second)| (code, per_second, START.as_secs() - 100));
        for (code, per_second, offset) in plain.into_iter().chain(shifted) {
            let options = [(Pcapng::RESOLUTION, &[code][..]), (Pcapng::TIME_OFFSET, &endian.u64(offset))];
            let first = (START.as_secs() - offset) * per_second;
            let file = Pcapng::section(endian)
                .interface(capture::ETHERNET, 0, &options)
                .packet(0, first, &frame)
                .packet(0, first + 3 * per_second, &frame);
            assert_eq!(span(&read(&file.bytes(), "")), (start(), 3.0), "{endian:?}, resolution {code:#x}");
        }
    }
}

#[test]
fn pcapng_with_many_sections_interfaces_and_kinds_of_block() {
    let (frame, raw, now) = (plain().frame(), plain().ip(), START.as_micros() as u64);
    let first = Pcapng::section(Endian::Little)
        .interface(capture::ETHERNET, 0, &[(2, b"eth0")])
        .packet(0, now, &frame)
        .interface(capture::RAW, 0, &[])
        .block(4, &[0; 4])
        .block(0x0bad, &[7; 21])
        .block(0x1234_5678, &[])
        .packet(1, now, &raw)
        .simple_packet(&frame, frame.len());
    // Interfaces are numbered afresh in each section. A simple block is cut at the snap length.
    let second = Pcapng::section(Endian::Big).interface(capture::RAW, 61, &[]).simple_packet(&raw, 61);
    let obsolete_header = [0, (now >> 32) as u32, now as u32, 142, 142].map(u32::to_le_bytes);
    let third = Pcapng::section(Endian::Little)
        .interface(capture::ETHERNET, 0, &[])
        .block(2, &[obsolete_header.as_flattened(), &frame].concat());
    let file = [first, Pcapng::section(Endian::Big), second, third].map(Pcapng::bytes).concat();
    assert_eq!(
        exact(&read(&file, "--by src+dport")),
        counts([("192.0.2.2,9", Count::new(5, 3 * 142 + 2 * 128))])
    );
}

#[test]
fn every_link_type_leads_to_the_ip_header() {
    let cooked = |ethertype: [u8; 2]| [&[0, 0, 0, 1, 0, 6][..], &[2; 8], &ethertype].concat();
    let cooked2 = |ethertype: [u8; 2]| [&ethertype[..], &[0, 0, 0, 0, 0, 2, 0, 1, 0, 6], &[2; 8]].concat();
    let (ip4, ip6) = ([0x08, 0], [0x86, 0xdd]);
    // A link type, and its header before IPv4 and before IPv6.
    let links = [
        (capture::RAW, Some(vec![]), Some(vec![])),
        (12, Some(vec![]), Some(vec![])),
        (capture::IPV4, Some(vec![]), None),
        (capture::IPV6, None, Some(vec![])),
        (capture::LINUX_SLL, Some(cooked(ip4)), Some(cooked(ip6))),
        (capture::LINUX_SLL, Some([cooked([0x81, 0]), vec![0, 5, 8, 0]].concat()), None),
        (capture::LINUX_SLL, Some([cooked([0, 3]), ethernet(0x0800, &[])].concat()), None),
        (capture::LINUX_SLL, Some([cooked([0, 4]), vec![0xaa, 0xaa, 3, 0, 0, 0, 8, 0]].concat()), None),
        (capture::LINUX_SLL, None, Some([cooked([0, 7]), vec![0xff, 3, 0, 0x57]].concat())),
        (capture::LINUX_SLL2, Some(cooked2(ip4)), Some(cooked2(ip6))),
        (capture::NULL, Some(vec![2, 0, 0, 0]), Some(vec![24, 0, 0, 0])),
        (capture::NULL, Some(vec![0, 0, 0, 2]), Some(vec![0, 0, 0, 28])),
        (capture::NULL, None, Some(vec![30, 0, 0, 0])),
        (capture::NULL, Some(vec![0x0f, 0, 8, 0]), Some(vec![0xff, 3, 0, 0x57])),
        (capture::NULL, Some(vec![0, 8, 0, 0]), Some(vec![0, 0, 0x86, 0xdd])),
        (capture::LOOP, Some(vec![0, 0, 0, 2]), Some(vec![0, 0, 0, 24])),
        (capture::PPP, Some(vec![0xff, 3, 0, 0x21]), Some(vec![0xff, 3, 0, 0x57])),
        (capture::PPP, Some(vec![0, 0x21]), Some(vec![0, 0x57])),
        (capture::PPP, Some(vec![0x21]), Some(vec![0xff, 3, 0x57])),
        (capture::PPP_HDLC, Some(vec![0xff, 3, 0, 0x21]), Some(vec![0x0f, 0, 0x86, 0xdd])),
        (
            capture::PPPOE,
            Some(vec![0x11, 0, 0, 1, 0, 130, 0, 0x21]),
            Some(vec![0x11, 0, 0, 1, 0, 150, 0, 0x57]),
        ),
        (capture::CISCO_HDLC, Some(vec![0x0f, 0, 8, 0]), Some(vec![0x8f, 0, 0x86, 0xdd])),
        (112, Some(vec![0x0f, 0, 8, 0]), None),
        (capture::CISCO_HDLC, Some(vec![0x0f, 0, 0x88, 0x47, 0, 1, 1, 64]), None),
    ];
    for (link_type, v4, v6) in links {
        for (header, src, dst) in [(v4, Pair::FAR, Pair::NEAR), (v6, Pair::FAR_V6, Pair::NEAR_V6)] {
            let Some(header) = header else { continue };
            let frames = vec![[&header[..], &Packet::udp(src, dst).ip()].concat(); 10];
            let top = read(&Pcap { link_type, ..Pcap::default() }.file(&frames), "--by src+dport");
            let expected = counts([(format!("{src},9"), Count::of_frames(&frames))]);
            assert_eq!(exact(&top), expected, "link type {link_type}, header {header:02x?}");
        }
    }
}

#[test]
fn what_is_not_ip_on_other_links_reaches_the_totals() {
    for (link_type, frame) in [
        (capture::PPP, vec![0xff, 3, 0xc0, 0x21, 9, 1, 0, 8, 0, 0, 0, 0]),
        (capture::CISCO_HDLC, [&[0x8f, 0, 0x80, 0x35][..], &[0; 20]].concat()),
        (capture::NULL, [&[16, 0, 0, 0][..], &[0; 40]].concat()),
        (capture::LINUX_SLL, [&[0, 0, 0, 1, 0, 6][..], &[2; 8], &[8, 6], &[0; 28]].concat()),
    ] {
        let top = read(&Pcap { link_type, ..Pcap::default() }.file([&frame]), "");
        assert_eq!(skipped(&top), counts([("not_ip", Count::of_frames(&[frame]))]), "link type {link_type}");
    }
}

#[test]
fn flags_above_the_link_type_are_not_part_of_it() {
    let mut file = pcap([plain().frame()]);
    // "The length of the frame check sequence is known", and it is 0.
    file[23] = 0x04;
    assert_eq!(exact(&read(&file, "")), counts([(Pair::FAR, Count::new(1, 142))]));
}

#[test]
fn compressed_files_are_known_by_content_and_may_have_several_members() {
    let file = pcap(vec![plain().frame(); 1000]);
    let (head, tail) = file.split_at(5000);
    for packed in
        [gzip(&file), zstd(&file), [gzip(head), gzip(tail)].concat(), [zstd(head), zstd(tail)].concat()]
    {
        assert_eq!(total(&read(&packed, "")), Count::new(1000, 142_000));
    }
}

#[test]
fn several_files_of_different_kinds_add_up_whatever_their_names() {
    let folder = tempfile::tempdir().unwrap();
    let (frame, now) = (plain().frame(), START.as_micros() as u64);
    let pcapng =
        Pcapng::section(Endian::Big).interface(capture::ETHERNET, 0, &[]).packet(0, now, &frame).bytes();
    let files = [("a.pcap", zstd(&pcapng)), ("b c.gz", pcap([&frame])), ("d", gzip(&pcap([&frame])))];
    let mut command = freqmon().command("read - --format json");
    for (name, content) in files {
        fs::write(folder.path().join(name), content).unwrap();
        command.arg(folder.path().join(name));
    }
    let top = Outcome::of(command.stdin(fs::File::open(folder.path().join("d")).unwrap())).json();
    assert_eq!(exact(&top), counts([(Pair::FAR, Count::new(4, 4 * 142))]));
}

#[test]
fn a_capture_without_packets_gives_an_empty_answer() {
    for file in [Pcap::default().header(), Pcapng::section(Endian::Little).bytes()] {
        let top = read(&file, "");
        assert_eq!((total(&top), exact(&top).len()), (Count::default(), 0));
        assert!(!freqmon().read(&file, "").success().contains("NaN"));
    }
}

#[test]
fn a_capture_cut_in_its_last_record_gives_the_result_so_far_and_names_the_place() {
    let frame = plain().frame();
    let section =
        || Pcapng::section(Endian::Little).interface(capture::ETHERNET, 0, &[]).packet(0, 0, &frame);
    let pairs = [
        [pcap([&frame]), pcap([&frame, &frame])],
        [section(), section().packet(0, 0, &frame)].map(Pcapng::bytes),
    ];
    for [one_record, two_records] in pairs {
        for end in [one_record.len() + 1, one_record.len() + 20, two_records.len() - 1] {
            let outcome = freqmon().read(&two_records[..end], "--format json");
            assert_eq!(total(&outcome.json()), Count::new(1, 142));
            assert!(outcome.stderr.contains(&one_record.len().to_string()), "{outcome:?}");
        }
    }
}

#[test]
fn a_compressed_capture_that_is_cut_off_gives_the_result_so_far() {
    let file = pcap((0..20_000).map(|port| plain().ports(port, port).frame()));
    for packed in [gzip(&file), zstd(&file)] {
        let outcome = freqmon().read(&packed[..packed.len() / 2], "--format json");
        assert!((1..20_000).contains(&total(&outcome.json()).packets));
        assert_eq!(outcome.stderr.lines().count(), 1, "{outcome:?}");
    }
}
