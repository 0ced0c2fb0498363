//! Tunnels and mirror formats: where the packet inside starts.

use super::{Frame, Start, ether_type, protocol};
use crate::key::Key;

const VXLAN_PORT: u16 = 4789;
const LINUX_VXLAN_PORT: u16 = 8472;
const GENEVE_PORT: u16 = 6081;
const GTP_U_PORT: u16 = 2152;
const TZSP_PORT: u16 = 37008;
const UDP_HEADER_BYTES: usize = 8;

// What GRE calls a mirrored frame. Types I and II share a number.
const ERSPAN: u16 = 0x88be;
const ERSPAN_III: u16 = 0x22eb;

/// A packet with more of either is counted by its outer header.
pub const MAX_GTP_EXTENSIONS: usize = 4;
pub const MAX_TZSP_TAGS: usize = 12;

/// The name of the tunnel that a packet with this [`Key::rest`] seems to be in.
#[inline(always)]
pub fn name(rest: u64) -> Option<&'static str> {
    let key = Key { rest, ..Key::default() };
    match (key.proto(), key.dport()) {
        (protocol::IPV4 | protocol::IPV6, _) => Some("IP-in-IP"),
        (protocol::GRE, _) => Some("GRE"),
        (protocol::UDP, VXLAN_PORT | LINUX_VXLAN_PORT) => Some("VXLAN"),
        (protocol::UDP, GENEVE_PORT) => Some("Geneve"),
        (protocol::UDP, GTP_U_PORT) => Some("GTP-U"),
        (protocol::UDP, TZSP_PORT) => Some("TZSP"),
        _ => None,
    }
}

/// Whether Linux segments the packet inside such a tunnel. An aggregate of the others is one of UDP datagrams.
#[inline(always)]
pub fn is_offloaded(rest: u64) -> bool {
    let key = Key { rest, ..Key::default() };
    name(rest).is_some() && !matches!((key.proto(), key.dport()), (protocol::UDP, GTP_U_PORT | TZSP_PORT))
}

/// What follows the tunnel header at `at`, of any kind that [`name`] knows.
#[inline(always)]
pub fn payload(frame: &impl Frame, rest: u64, at: usize) -> Option<Start> {
    let (key, after_udp) = (Key { rest, ..Key::default() }, at + UDP_HEADER_BYTES);
    let (kind, offset) = match (key.proto(), key.dport()) {
        (protocol::IPV4, _) => (ether_type::IPV4, at),
        (protocol::IPV6, _) => (ether_type::IPV6, at),
        (protocol::GRE, _) => gre(frame, at)?,
        (protocol::UDP, VXLAN_PORT | LINUX_VXLAN_PORT) => {
            const HAS_NETWORK_ID: u8 = 0x08;
            (frame.load::<u8>(after_udp)? & HAS_NETWORK_ID != 0)
                .then_some((ether_type::ETHERNET, after_udp + 8))?
        }
        (protocol::UDP, GENEVE_PORT) => {
            let header = u32::from_be(frame.load(after_udp)?);
            (header >> 30 == 0)
                .then_some((header as u16, after_udp + 8 + (header >> 24 & 0x3f) as usize * 4))?
        }
        (protocol::UDP, GTP_U_PORT) => return gtp_u(frame, after_udp),
        (protocol::UDP, TZSP_PORT) => return tzsp(frame, after_udp),
        _ => return None,
    };
    Some(Start { kind, offset })
}

#[inline(always)]
fn gre(frame: &impl Frame, at: usize) -> Option<(u16, usize)> {
    const HAS_SEQUENCE: u32 = 1 << 28;
    const HAS_ROUTING: u32 = 1 << 30;
    let header = u32::from_be(frame.load(at)?);
    if header & HAS_ROUTING != 0 {
        return None;
    }
    // Checksum, key, sequence number and PPTP's acknowledgement each add a word.
    let words = (header >> 31) + (header >> 29 & 1) + (header >> 28 & 1) + (header >> 23 & 1);
    let after = at + 4 + words as usize * 4;
    Some(match header as u16 {
        // Type I has neither a sequence number nor a header of its own.
        ERSPAN => (ether_type::ETHERNET, after + if header & HAS_SEQUENCE == 0 { 0 } else { 8 }),
        ERSPAN_III => {
            let flags = u16::from_be(frame.load(after + 10)?);
            let (is_ethernet, subheader) = (flags >> 10 & 0x1f == 0, usize::from(flags & 1) * 8);
            is_ethernet.then_some((ether_type::ETHERNET, after + 12 + subheader))?
        }
        kind => (kind, after),
    })
}

/// 3GPP TS 29.281, section 5.
#[inline(always)]
fn gtp_u(frame: &impl Frame, at: usize) -> Option<Start> {
    const VERSION_1_USER_DATA: u16 = 0x30ff;
    const HAS_OPTIONAL_FIELDS: u16 = 0x0700;
    const HAS_EXTENSIONS: u16 = 0x0400;
    let header = u16::from_be(frame.load(at)?);
    if header & 0xf0ff != VERSION_1_USER_DATA {
        return None;
    }
    let mut offset = at + if header & HAS_OPTIONAL_FIELDS == 0 { 8 } else { 12 };
    for _ in 0..=MAX_GTP_EXTENSIONS {
        // The byte before each header names it, and its own first byte is its length in words.
        let [next, first] = frame.load::<u16>(offset - 1)?.to_ne_bytes();
        if header & HAS_EXTENSIONS == 0 || next == 0 {
            return Some(Start { kind: ether_type::by_version(first)?, offset });
        }
        offset += usize::from(first) * 4;
    }
    None
}

#[inline(always)]
fn tzsp(frame: &impl Frame, at: usize) -> Option<Start> {
    // Version 1, a received or a sent packet, Ethernet.
    const MIRRORED_ETHERNET: [u32; 2] = [0x0100_0001, 0x0101_0001];
    const PADDING: u8 = 0;
    const END: u8 = 1;
    let header = u32::from_be(frame.load(at)?);
    if header != MIRRORED_ETHERNET[0] && header != MIRRORED_ETHERNET[1] {
        return None;
    }
    let mut offset = at + 4;
    for _ in 0..=MAX_TZSP_TAGS {
        offset += match frame.load::<u16>(offset)?.to_ne_bytes() {
            [END, _] => return Some(Start { kind: ether_type::ETHERNET, offset: offset + 1 }),
            [PADDING, _] => 1,
            [_, length] => 2 + usize::from(length),
        };
    }
    None
}
