//! Frames that monitors get wrong, with the right result of each. Files and live links share them.

use std::net::IpAddr;

use freqmon_lab::packet::{self, AUTHENTICATION, DESTINATION, HOP_BY_HOP, ROUTING, ethernet};
use freqmon_lab::{Count, Packet, Pair};
use serde_json::Value;

use crate::answer::{self, Counts, counts};

pub struct Case {
    pub name: String,
    pub frames: Vec<Vec<u8>>,
    /// By `flow`.
    pub keyed: Counts,
    pub skipped: Counts,
}

const V4: [IpAddr; 2] = [Pair::FAR, Pair::NEAR];
const V6: [IpAddr; 2] = [Pair::FAR_V6, Pair::NEAR_V6];

pub fn all() -> Vec<Case> {
    [link_headers(), switch_tags(), ip_headers(), fragments(), cut_frames(), not_ip()]
        .into_iter()
        .flatten()
        .collect()
}

fn udp([src, dst]: [IpAddr; 2]) -> Packet {
    Packet::udp(src, dst)
}

fn flow([src, dst]: [IpAddr; 2], rest: &str) -> String {
    format!("{src},{dst},{rest}")
}

/// Ten of a frame, which must count as `bytes` for one flow.
fn keyed(name: &str, frame: Vec<u8>, flow: String, bytes: u64) -> Case {
    let keyed = counts([(flow, Count::new(10, bytes))]);
    Case { name: name.into(), frames: vec![frame; 10], keyed, skipped: Counts::new() }
}

fn skipped(name: &str, frame: Vec<u8>, reason: &str) -> Case {
    let frames = vec![frame; 10];
    let skipped = counts([(reason, Count::of_frames(&frames))]);
    Case { name: name.into(), frames, keyed: Counts::new(), skipped }
}

fn tagged(packet: Packet, tags: usize) -> Packet {
    (0..tags).fold(packet, |packet, _| packet.vlan(0x8100))
}

fn link_headers() -> Vec<Case> {
    let v4 = |name, packet: Packet, bytes| keyed(name, packet.frame(), flow(V4, "4000,9,17"), bytes);
    let v6 = |name, packet: Packet, bytes| keyed(name, packet.frame(), flow(V6, "4000,9,17"), bytes);
    vec![
        v4("plain IPv4", udp(V4), 1420),
        v6("plain IPv6", udp(V6), 1620),
        v4("one VLAN tag", udp(V4).vlan(0x8100), 1460),
        v4("two tags, outer 0x88a8", udp(V4).vlan(0x88a8).vlan(0x8100), 1500),
        v4("two tags, outer 0x8100", udp(V4).vlan(0x8100).vlan(0x8100), 1500),
        v4("two tags, outer 0x9100", udp(V4).vlan(0x9100).vlan(0x8100), 1500),
        v6("four tags", tagged(udp(V6), 4), 1780),
        v4("one MPLS label", udp(V4).mpls(1), 1460),
        v4("three labels", udp(V4).mpls(3), 1540),
        v6("IPv6 under four labels", udp(V6).mpls(4), 1780),
        v4("four tags and four labels", tagged(udp(V4), 4).mpls(4), 1740),
        v4("PPPoE", udp(V4).pppoe(), 1500),
        v4("PPPoE under a tag", udp(V4).vlan(0x8100).pppoe(), 1540),
        v6("IPv6 in PPPoE", udp(V6).pppoe(), 1700),
        v4("MPLS in PPPoE", udp(V4).pppoe().mpls(1), 1540),
        v4("LLC/SNAP", udp(V4).snap(), 1500),
        v6("LLC/SNAP under a tag", udp(V6).vlan(0x8100).snap(), 1740),
        skipped("forty tags", tagged(udp(V4), 40).frame(), "too_deep"),
        skipped("forty labels", udp(V4).mpls(40).frame(), "too_deep"),
    ]
}

/// Each tag from its EtherType up to the next, and whether Wireshark 4.0 decodes it.
pub fn tags() -> Vec<(&'static str, Vec<u8>, bool)> {
    // Not zero, which would pass for an 802.3 length.
    let tag = |kind: u16, start: &[u8], rest: usize| [&kind.to_be_bytes(), start, &vec![2; rest]].concat();
    vec![
        ("VLAN 0x9200", tag(0x9200, &[], 2), false),
        ("VN-Tag", tag(0x8926, &[], 4), true),
        ("802.1BR E-tag", tag(0x893f, &[], 6), true),
        ("802.1CB R-tag", tag(0xf1c1, &[0, 0], 2), true),
        ("HSR", tag(0x892f, &[], 4), true),
        ("Cisco metadata", tag(0x8909, &[1, 1, 0, 1], 2), true),
        ("Arista timestamp of 64 bits", tag(0xd28b, &[0, 1, 0, 0x10], 8), true),
        ("Arista timestamp of 48 bits, UTC", tag(0xd28b, &[0, 1, 1, 0x20], 6), true),
        ("Gigamon", tag(0x22e5, &[5, 1, 2], 2), true),
        ("MACsec in the clear", tag(0x88e5, &[0x40, 0], 4), false),
        ("MACsec in the clear, with a channel", tag(0x88e5, &[0x20, 0], 12), false),
        ("Marvell EDSA", tag(0xdada, &[0, 0, 0xc0, 8], 2), false),
        ("DSA's VLAN tag", tag(0xdadb, &[], 2), false),
        ("Broadcom's legacy tag", tag(0x8874, &[], 4), false),
        ("Realtek's tag of 4 bytes", tag(0x8899, &[0xa0], 1), false),
        ("Realtek's tag of 8 bytes", tag(0x8899, &[4], 5), false),
        ("jumbo LLC", tag(0x8870, &[0xaa, 0xaa, 3, 0, 0, 0], 0), true),
        ("bridged Ethernet", tag(0x6558, &[], 12), true),
        ("802.1ah", [tag(0x88a8, &[], 2), tag(0x88e7, &[], 16)].concat(), true),
        ("FabricPath", tag(0x8903, &[], 14), false),
        ("TRILL", tag(0x22f3, &[0, 9], 16), true),
        ("TRILL with options", tag(0x22f3, &[0, 0x89], 24), true),
        ("batman-adv unicast", tag(0x4305, &[0x40, 15], 20), true),
        ("batman-adv with four addresses", tag(0x4305, &[0x42, 15], 28), true),
        ("batman-adv broadcast", tag(0x4305, &[1, 15], 24), true),
        ("NSH", tag(0x894f, &[0x0f, 0xc6, 1, 3], 32), true),
    ]
}

/// The frame with `tag` after its addresses.
pub fn with_tag(frame: &[u8], tag: &[u8]) -> Vec<u8> {
    [&frame[..12], tag, &frame[12..]].concat()
}

fn switch_tags() -> Vec<Case> {
    let case = |name: &str, family, frame: Vec<u8>| {
        let bytes = 10 * frame.len() as u64;
        keyed(name, frame, flow(family, "4000,9,17"), bytes)
    };
    let v4 = udp(V4).frame();
    let vn_tags = |count| with_tag(&v4, &[0x89, 0x26, 0, 0, 0, 1].repeat(count));
    let service_header = [&[0x0f, 0xc2, 2, 2, 0, 0, 1, 255][..], &udp(V6).ip()].concat();
    let mut cases = vec![
        case("eight VN-Tags", V4, vn_tags(8)),
        skipped("nine VN-Tags", vn_tags(9), "too_deep"),
        case("IPv6 straight after NSH", V6, ethernet(0x894f, &service_header)),
        skipped("encrypted MACsec", with_tag(&v4, &[0x88, 0xe5, 0x4c, 0, 0, 0, 0, 1]), "not_ip"),
        skipped("Realtek's loop detection", with_tag(&v4, &[0x88, 0x99, 0x23, 0]), "not_ip"),
        skipped("cut in a backbone header", ethernet(0x88e7, &[2; 10]), "truncated"),
    ];
    for (name, tag, _) in tags() {
        cases.push(case(name, V4, with_tag(&v4, &tag)));
        cases.push(case(name, V6, with_tag(&udp(V6).vlan(0x8100).frame(), &tag)));
    }
    cases
}

fn ip_headers() -> Vec<Case> {
    let chain = |packet: Packet, headers: &[(u8, usize)]| {
        headers.iter().fold(packet, |packet, &(kind, length)| packet.extension(kind, length)).frame()
    };
    let other = |protocol, [src, dst]: [IpAddr; 2]| Packet::new(protocol, src, dst);
    let six = [
        (HOP_BY_HOP, 8),
        (DESTINATION, 16),
        (ROUTING, 24),
        (AUTHENTICATION, 24),
        (ROUTING, 8),
        (DESTINATION, 8),
    ];
    let mut cases = vec![
        keyed("IPv4 options", udp(V4).options(4).frame(), flow(V4, "4000,9,17"), 1460),
        keyed("the most IPv4 options", udp(V4).options(40).frame(), flow(V4, "4000,9,17"), 1820),
        keyed("TCP", other(packet::TCP, V4).frame(), flow(V4, "4000,9,6"), 1540),
        keyed("SCTP", other(packet::SCTP, V4).frame(), flow(V4, "4000,9,132"), 1460),
        keyed("ICMP", other(packet::ICMP, V4).frame(), flow(V4, "0,0,1"), 1420),
        keyed("ICMPv6", other(packet::ICMPV6, V6).frame(), flow(V6, "0,0,58"), 1620),
        keyed("ESP", other(50, V6).frame(), flow(V6, "0,0,50"), 1540),
        keyed("GRE, which stays closed", other(47, V4).frame(), flow(V4, "0,0,47"), 1340),
        keyed("six extension headers", chain(udp(V6), &six), flow(V6, "4000,9,17"), 2500),
        keyed(
            "six of the longest",
            chain(udp(V6), &[(DESTINATION, 2048); 6]),
            flow(V6, "4000,9,17"),
            124_500,
        ),
        keyed(
            "a header past one page",
            chain(udp(V6), &[(DESTINATION, 2048); 3]),
            flow(V6, "4000,9,17"),
            63_060,
        ),
    ];
    for kind in [HOP_BY_HOP, ROUTING, DESTINATION, AUTHENTICATION] {
        let name = format!("extension header {kind}");
        cases.push(keyed(&name, chain(udp(V6), &[(kind, 24)]), flow(V6, "4000,9,17"), 1860));
        cases.push(keyed(&name, chain(other(packet::TCP, V6), &[(kind, 24)]), flow(V6, "4000,9,6"), 1980));
    }
    let mut no_length = other(packet::TCP, V4).payload(1000).frame();
    no_length[16..18].fill(0);
    cases.push(keyed("IPv4 total length 0", no_length, flow(V4, "4000,9,6"), 10_540));
    cases
}

fn fragments() -> Vec<Case> {
    let case = |name: &str, family, frames, first: u64, later: Count| {
        let keyed =
            counts([(flow(family, "4000,9,17"), Count::new(1, first)), (flow(family, "0,0,17"), later)]);
        Case { name: name.into(), frames, keyed, skipped: Counts::new() }
    };
    let mut tiny_tail = udp(V4).payload(1473).fragments(1500);
    tiny_tail[1].resize(60, 0xab);
    vec![
        case("IPv4 fragments", V4, udp(V4).payload(3000).fragments(1500), 1514, Count::new(2, 3110 - 1514)),
        case("IPv6 fragments", V6, udp(V6).payload(3000).fragments(1500), 1510, Count::new(2, 1510 + 174)),
        case("a last fragment of one byte, padded", V4, tiny_tail, 1514, Count::new(1, 60)),
    ]
}

fn cut_frames() -> Vec<Case> {
    let cut = |packet: Packet, length: usize| packet.frame()[..length].to_vec();
    vec![
        skipped("cut after the Ethernet header", cut(udp(V4), 14), "truncated"),
        skipped("cut in the IPv4 destination", cut(udp(V4), 33), "truncated"),
        skipped("cut in the IPv6 destination", cut(udp(V6), 53), "truncated"),
        skipped("cut in an MPLS label", cut(udp(V4).mpls(2), 20), "truncated"),
        keyed("cut after the IPv4 addresses", cut(udp(V4), 34), flow(V4, "0,0,17"), 340),
        keyed("cut in the IPv4 options", cut(udp(V4).options(8), 38), flow(V4, "0,0,17"), 380),
        keyed("cut after the IPv6 addresses", cut(udp(V6), 54), flow(V6, "0,0,17"), 540),
        keyed("cut after the ports", cut(udp(V4), 38), flow(V4, "4000,9,17"), 380),
    ]
}

fn not_ip() -> Vec<Case> {
    let mut spanning_tree = vec![0x42, 0x42, 3];
    spanning_tree.resize(46, 0);
    vec![
        skipped("ARP", ethernet(0x0806, &[0; 46]), "not_ip"),
        skipped("PPPoE discovery", ethernet(0x8863, &[0x11, 9, 0, 0, 0, 4, 1, 1, 0, 0]), "not_ip"),
        skipped(
            "LCP",
            ethernet(0x8864, &[0x11, 0, 0, 1, 0, 10, 0xc0, 0x21, 9, 1, 0, 8, 0, 0, 0, 0]),
            "not_ip",
        ),
        skipped("spanning tree", ethernet(38, &spanning_tree), "not_ip"),
        skipped(
            "a pseudowire under MPLS",
            ethernet(0x8847, &[&[0, 1, 1, 64][..], &[0; 60]].concat()),
            "not_ip",
        ),
    ]
}

/// Four frames for the filters to choose from, known by their source ports 1 to 4.
pub fn for_filters() -> [Vec<u8>; 4] {
    let [udp4, udp6, tcp4] = [udp(V4), udp(V6), Packet::tcp(Pair::FAR, Pair::NEAR)];
    [udp4.clone().ports(1, 9), udp4.ports(2, 443), tcp4.ports(3, 443), udp6.ports(4, 53)].map(|p| p.frame())
}

/// Flags, and the source ports that they keep.
pub const FILTERS: [(&str, &[usize]); 8] = [
    ("--only dst=192.0.2.0/24", &[1, 2, 3]),
    ("--only src=2001:db8::/32", &[4]),
    ("--only dport=443", &[2, 3]),
    ("--only dport=443 --only dport=53", &[2, 3, 4]),
    ("--only dport=443 --only proto=udp", &[2]),
    ("--except proto=udp", &[3]),
    ("--except sport=1 --except src=2001:db8::2", &[2, 3]),
    ("--only src=192.0.2.2 --except proto=6", &[1, 2]),
];

#[track_caller]
pub fn assert_filtered(by_sport: &Value, filter: &str, kept: &[usize]) {
    let frames = for_filters();
    let keyed = counts(kept.iter().map(|&port| (port, Count::of_frames(&frames[port - 1..port]))));
    let excluded = Count::of_frames(&frames) - keyed.values().copied().sum();
    assert_eq!(answer::exact(by_sport), keyed, "{filter}");
    assert_eq!(answer::skipped(by_sport), counts([("excluded", excluded)]), "{filter}");
}
