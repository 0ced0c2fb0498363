//! Firewall logs, switch tags, Wi-Fi and other links, in headers made from their specifications.

use std::fs;
use std::process::Command;

use freqmon_lab::capture::{self, Endian, Pcap, Pcapng};
use freqmon_lab::{Count, Need, Outcome, require};

use super::{plain, read};
use crate::answer::{counts, exact, skipped, total};
use crate::freqmon;

const ADDRESSES: [u8; 12] = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2];
const ETHERNET: [u8; 14] = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 8, 0];
const SNAP: [u8; 8] = [0xaa, 0xaa, 3, 0, 0, 0, 8, 0];
const WIFI: u16 = 105;

/// The program that is known to decode a header, and so checks the test's own idea of it.
#[derive(Clone, Copy, PartialEq)]
enum Peer {
    Tshark,
    Tcpdump,
    Neither,
}
use Peer::*;

fn padded(start: &[u8], length: usize) -> Vec<u8> {
    [start, &vec![0; length - start.len()]].concat()
}

/// A data frame's header: three addresses, the sequence number, and the `rest`.
fn wifi(control: [u8; 2], rest: &[u8]) -> Vec<u8> {
    [&control[..], &[0; 2], &ADDRESSES, &[6; 6], &[0; 2], rest].concat()
}

pub(super) fn nflog(endian: Endian, family: u8, hook: u8) -> Vec<u8> {
    let attribute = |length: u16, kind: u16| [endian.u16(length), endian.u16(kind)].concat();
    let payload = attribute(4 + plain().ip().len() as u16, 9);
    [&[family, 0, 0, 5][..], &attribute(8, 1), &[8, 0, hook, 0], &attribute(9, 10), b"drop\0\0\0\0", &payload]
        .concat()
}

/// A link type, and all that it has before an IPv4 packet.
fn headers() -> Vec<(&'static str, u16, Vec<u8>, Peer)> {
    let join = |parts: &[&[u8]]| parts.concat();
    let data = join(&[&wifi([8, 1], &[]), &SNAP]);
    let qos = wifi([0x88, 1], &[0, 0]);
    let subframe = join(&[&ADDRESSES, &[0, 136], &SNAP]);
    let radiotap = join(&[&[0, 0, 8, 0, 0, 0, 0, 0], &data]);
    // Two presence words, padding, the timer, and the flag for a padded header.
    let long_radiotap = join(&[&[0, 0, 25, 0, 3, 0, 0, 0x80], &[0; 16], &[0x20]]);
    let avs = join(&[&padded(&[0x80, 0x21, 0x10, 1, 0, 0, 0, 64], 64), &data]);
    let pflog = |length: u8, bytes| padded(&[length, 2], bytes);
    let endace = [0, 0, 0, 0, 0, 0, 0, 1, 2, 4, 0, 160, 0, 0, 0, 142, 0, 0];
    vec![
        ("NFLOG", 239, nflog(Endian::Little, 2, 1), Tshark),
        ("NFLOG of a bridge", 239, nflog(Endian::Little, 7, 2), Tshark),
        ("NFLOG, big-endian", 239, nflog(Endian::Big, 2, 1), Neither),
        ("pflog of FreeBSD", 117, pflog(61, 64), Tshark),
        ("pflog of OpenBSD", 117, pflog(100, 100), Tshark),
        ("enc", 109, padded(&[2], 12), Tshark),
        ("ipnet", 226, padded(&[1, 2], 24), Tcpdump),
        ("Symantec", 99, padded(&[0, 0, 0, 0, 0, 0, 8, 0], 44), Tshark),
        ("Broadcom's tag", 281, join(&[&ADDRESSES, &[0, 0, 0x20, 1, 8, 0]]), Tcpdump),
        ("Broadcom's tag in front", 282, join(&[&[0, 0, 0x20, 1], &ETHERNET]), Tcpdump),
        ("DSA and a VLAN", 284, join(&[&ADDRESSES, &[0xc0, 8, 0, 0, 0x81, 0, 0, 5, 8, 0]]), Tcpdump),
        ("EDSA", 285, join(&[&ADDRESSES, &[0xda, 0xda, 0, 0, 0xc0, 8, 0, 0, 8, 0]]), Tcpdump),
        ("802.11", WIFI, data.clone(), Tshark),
        ("QoS", WIFI, join(&[&qos, &SNAP]), Tshark),
        ("four addresses", WIFI, join(&[&wifi([8, 3], &[4; 6]), &SNAP]), Tshark),
        ("HT control", WIFI, join(&[&wifi([0x88, 0x81], &[0; 6]), &SNAP]), Tshark),
        ("A-MSDU", WIFI, join(&[&wifi([0x88, 1], &[0x80, 0]), &subframe]), Tshark),
        (
            "mesh",
            WIFI,
            join(&[&wifi([0x88, 3], &[4, 4, 4, 4, 4, 4, 0, 1]), &[0, 31, 1, 0, 0, 0], &SNAP]),
            Tshark,
        ),
        ("radiotap", 127, radiotap.clone(), Tshark),
        (
            "radiotap with padding",
            127,
            join(&[&long_radiotap, &wifi([0x88, 1], &[0x80, 0, 0, 0]), &subframe]),
            Tshark,
        ),
        (
            "radiotap in Linux cooked",
            113,
            join(&[&padded(&[0, 3, 3, 0x23], 14), &[0, 4], &radiotap]),
            Neither,
        ),
        ("Prism", 119, join(&[&padded(&[0x44, 0, 0, 0, 144], 144), &data]), Tcpdump),
        ("AVS", 163, avs.clone(), Tshark),
        ("AVS as Prism", 119, avs, Tshark),
        ("PPI around Ethernet", 192, join(&[&[0, 0, 8, 0, 1, 0, 0, 0], &ETHERNET]), Tshark),
        ("PPI around 802.11", 192, join(&[&[0, 0, 8, 0, 105, 0, 0, 0], &data]), Tshark),
        ("pktap", 258, join(&[&padded(&[108, 0, 0, 0, 1, 0, 0, 0, 1], 108), &ETHERNET]), Tshark),
        ("pppd's PPP", 166, vec![0, 3, 0, 0x21], Tcpdump),
        ("PPP with a direction", 204, vec![1, 0xff, 3, 0, 0x21], Tshark),
        ("Cisco HDLC with a direction", 205, vec![1, 0x0f, 0, 8, 0], Neither),
        ("SLIP", 8, padded(&[0, 0x40], 16), Tcpdump),
        ("Frame Relay", 107, vec![4, 1, 3, 0xcc], Tshark),
        ("Cisco's Frame Relay", 107, vec![4, 1, 8, 0], Tshark),
        ("bridged Frame Relay", 107, join(&[&[4, 1, 3, 0, 0x80, 0, 0x80, 0xc2, 0, 7], &ETHERNET]), Tshark),
        ("routed ATM", 100, SNAP.into(), Tshark),
        ("bridged ATM", 100, join(&[&[0xaa, 0xaa, 3, 0, 0x80, 0xc2, 0, 7, 0, 0], &ETHERNET]), Tshark),
        ("SunATM", 123, join(&[&[2, 0, 0, 35], &SNAP]), Tshark),
        ("DOCSIS", 143, join(&[&[0, 0, 0, 142, 0xa8, 0x91], &ETHERNET]), Tshark),
        ("MPLS", 219, vec![0, 1, 1, 64], Neither),
        ("Juniper Ethernet", 178, join(&[b"MGC\x81\0\x03\x03\x01\x01", &ETHERNET]), Tcpdump),
        ("Juniper without a link header", 178, b"MGC\x03\x02\0\0\0".into(), Tcpdump),
        ("Juniper PPP", 179, b"MGC\x00\xff\x03\0\x21".into(), Tcpdump),
        ("Juniper HDLC", 181, b"MGC\x00\x0f\0\x08\0".into(), Tcpdump),
        ("ERF", 197, join(&[&endace, &ETHERNET]), Tshark),
        ("Token Ring", 6, join(&[&[0x10, 0x40], &ADDRESSES, &SNAP]), Tcpdump),
        ("FDDI", 10, join(&[&[0x50], &ADDRESSES, &SNAP]), Tshark),
        ("Fibre Channel", 122, join(&[&[0; 16], &SNAP]), Tshark),
        ("FireWire", 138, join(&[&[0; 16], &[8, 0]]), Tshark),
        ("InfiniBand", 242, join(&[&[0; 40], &[8, 0, 0, 0]]), Tshark),
        ("netANALYZER", 240, join(&[&[0, 4, 0, 0], &ETHERNET]), Tcpdump),
        ("Ethernet with its preamble", 274, join(&[&[0x55; 7], &[0xd5], &ETHERNET]), Neither),
    ]
}

fn file(link_type: u16, header: &[u8]) -> Vec<u8> {
    Pcap { link_type, ..Pcap::default() }.file([[header, &plain().ip()].concat()])
}

#[test]
fn each_header_leads_to_the_packet_and_no_part_of_one_to_a_wrong_key() {
    for (name, link_type, header, _) in headers() {
        let frame = [&header[..], &plain().ip()].concat();
        let frames: Vec<_> =
            (0..header.len() + 20).map(|kept| frame[..kept].to_vec()).chain([frame.clone()]).collect();
        let top = read(&Pcap { link_type, ..Pcap::default() }.file(&frames), "--by flow");
        assert_eq!(
            exact(&top),
            counts([("192.0.2.2,192.0.2.1,4000,9,17", Count::new(1, frame.len() as u64))]),
            "{name}"
        );
        assert_eq!(total(&top), Count::of_frames(&frames), "{name}");
    }
}

#[test]
fn tshark_or_tcpdump_finds_the_same_packet_after_those_headers() {
    require!(Need::Tool("tshark"), Need::Tool("tcpdump"));
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("capture");
    let (mut section, mut names, mut missed) = (Pcapng::section(Endian::Little), Vec::new(), Vec::new());
    for (name, link_type, header, peer) in headers() {
        if peer == Tshark {
            let frame = [header, plain().ip()].concat();
            section = section.interface(link_type, 0, &[]).packet(names.len() as u32, 0, &frame);
            names.push(name);
        } else if peer == Tcpdump {
            let mut tcpdump = Command::new("tcpdump");
            fs::write(&path, file(link_type, &header)).unwrap();
            let outcome = Outcome::of(tcpdump.args(["-n", "-r", "-"]).stdin(fs::File::open(&path).unwrap()));
            missed.extend((!outcome.stdout.contains("192.0.2.2.4000 > 192.0.2.1.9")).then_some(name));
        }
    }
    fs::write(&path, section.bytes()).unwrap();
    let outcome = Outcome::of(Command::new("tshark").args(["-n", "-Tfields", "-eip.src", "-r"]).arg(&path));
    let sources: Vec<&str> = outcome.success().lines().collect();
    assert_eq!(sources.len(), names.len());
    missed.extend(names.into_iter().zip(sources).filter(|(_, source)| *source != "192.0.2.2").map(|it| it.0));
    assert_eq!(missed, [""; 0]);
}

#[test]
fn wifi_frames_without_a_readable_packet_are_skipped() {
    let mut later_fragment = wifi([8, 1], &SNAP);
    later_fragment[22] = 1;
    for (header, warns) in [
        (wifi([0x80, 0], &SNAP), false),
        (wifi([0x48, 1], &SNAP), false),
        (later_fragment, false),
        (wifi([8, 0x41], &SNAP), true),
    ] {
        let outcome = freqmon().read(&file(WIFI, &header), "--json");
        assert_eq!(skipped(&outcome.json()), counts([("not_ip", Count::new(1, 160))]), "{header:02x?}");
        assert_eq!(outcome.stderr.contains("encrypted"), warns, "{outcome:?}");
    }
}

#[test]
fn a_wifi_frame_of_several_packets_counts_as_one_and_says_so() {
    let subframe = [&ADDRESSES[..], &[0, 136], &SNAP].concat();
    let header = [&wifi([0x88, 1], &[0x80, 0])[..], &subframe, &plain().ip(), &[0; 2], &subframe].concat();
    let outcome = freqmon().read(&file(WIFI, &header), "--json");
    assert_eq!(exact(&outcome.json()), counts([("192.0.2.2", Count::new(1, 328))]));
    assert!(outcome.stderr.contains("A-MSDU"), "{outcome:?}");
}

#[test]
fn some_packets_of_unknown_link_types_are_skipped_with_one_warning() {
    let (can, bluetooth) = (227, 187);
    let section = [can, capture::ETHERNET, bluetooth]
        .into_iter()
        .fold(Pcapng::section(Endian::Little), |section, link_type| section.interface(link_type, 0, &[]));
    let file = section.packet(0, 0, &[0; 16]).packet(1, 1, &plain().frame()).packet(2, 2, &[0; 4]);
    let outcome = freqmon().read(&file.bytes(), "--json");
    assert_eq!(exact(&outcome.json()), counts([("192.0.2.2", Count::new(1, 142))]));
    assert_eq!(skipped(&outcome.json()), counts([("not_ip", Count::new(2, 20))]));
    assert!(outcome.stderr.lines().count() == 1 && outcome.stderr.contains("187, 227"), "{outcome:?}");
}
