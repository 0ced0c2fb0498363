//! One packet in every tunnel that `--inside` opens, and in some that it must leave closed.

use freqmon_common::packet::tunnel::{MAX_GTP_EXTENSIONS, MAX_TZSP_TAGS};
use freqmon_lab::{Packet, Pair};

/// The key of the packet inside, by `flow`.
pub const INNER_FLOW: &str = "203.0.113.7,203.0.113.8,1234,80,6";

pub fn inner() -> Packet {
    Packet::tcp([203, 0, 113, 7], [203, 0, 113, 8]).ports(1234, 80)
}

/// `packet` with `payload` in place of its last bytes.
fn carrying(packet: Packet, payload: &[&[u8]]) -> Vec<u8> {
    let payload = payload.concat();
    let mut frame = packet.payload(payload.len()).frame();
    frame.truncate(frame.len() - payload.len());
    frame.extend(payload);
    frame
}

fn in_ip(protocol: u8, payload: &[&[u8]]) -> Vec<u8> {
    carrying(Packet::new(protocol, Pair::FAR, Pair::NEAR), payload)
}

fn in_udp(port: u16, payload: &[&[u8]]) -> Vec<u8> {
    carrying(Packet::udp(Pair::FAR, Pair::NEAR).ports(40_000, port), payload)
}

fn gtp(extensions: usize) -> Vec<u8> {
    let next = |more: bool| if more { 0x85 } else { 0 };
    let chain: Vec<u8> =
        (1..=extensions).flat_map(|number| [1, 0x10, 1, next(number < extensions)]).collect();
    let length = (4 + chain.len() + inner().ip().len()) as u8;
    in_udp(
        2152,
        &[&[0x34, 0xff, 0, length, 0, 0, 0, 1, 0, 0, 0, next(extensions > 0)], &chain, &inner().ip()],
    )
}

fn tzsp(tags: usize) -> Vec<u8> {
    in_udp(37008, &[&[1, 0, 0, 1], &[10, 1, 0].repeat(tags), &[1], &inner().frame()])
}

pub fn opened() -> Vec<(&'static str, Vec<u8>)> {
    let (ip, frame) = (&inner().ip()[..], &inner().frame()[..]);
    vec![
        ("IP-in-IP", in_ip(4, &[ip])),
        ("IPv4 in IPv6", carrying(Packet::new(4, Pair::FAR_V6, Pair::NEAR_V6), &[ip])),
        ("GRE", in_ip(47, &[&[0, 0, 0x08, 0], ip])),
        ("GRE with a key and a sequence", in_ip(47, &[&[0x30, 0, 0x65, 0x58], &[0; 8], frame])),
        ("ERSPAN I", in_ip(47, &[&[0, 0, 0x88, 0xbe], frame])),
        ("ERSPAN II", in_ip(47, &[&[0x10, 0, 0x88, 0xbe, 0, 0, 0, 1, 0x10], &[0; 7], frame])),
        ("ERSPAN III", in_ip(47, &[&[0x10, 0, 0x22, 0xeb, 0, 0, 0, 1, 0x20], &[0; 11], frame])),
        ("VXLAN", in_udp(4789, &[&[8, 0, 0, 0, 0, 0, 1, 0], &inner().vlan(0x8100).frame()])),
        ("Geneve with an option", in_udp(6081, &[&[1, 0, 0x65, 0x58, 0, 0, 1, 0], &[0; 4], frame])),
        ("GTP-U", in_udp(2152, &[&[0x30, 0xff, 0, ip.len() as u8, 0, 0, 0, 1], ip])),
        ("GTP-U with the most extensions", gtp(MAX_GTP_EXTENSIONS)),
        ("TZSP", tzsp(0)),
        ("TZSP with the most tags", tzsp(MAX_TZSP_TAGS)),
    ]
}

pub fn closed() -> Vec<(&'static str, Vec<u8>)> {
    let ip = &inner().ip()[..];
    vec![
        ("a GRE keepalive", in_ip(47, &[&[0; 24]])),
        ("a GTP echo", in_udp(2152, &[&[0x32, 1, 0, 4, 0, 0, 0, 0, 0, 1, 0, 0], ip])),
        ("other UDP to VXLAN's port", in_udp(4789, &[&[0; 8], &inner().frame()])),
        ("an inner header that is cut", in_udp(4789, &[&[8, 0, 0, 0, 0, 0, 1, 0], &inner().frame()[..30]])),
        ("GTP-U past the most extensions", gtp(MAX_GTP_EXTENSIONS + 1)),
        ("TZSP past the most tags", tzsp(MAX_TZSP_TAGS + 1)),
    ]
}
