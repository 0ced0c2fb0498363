//! What an aggregate of GSO, GRO or TSO amounts to on the wire.

use super::{Frame, Packet, ether_type, protocol};
use crate::{Count, Key};

const VXLAN_PORT: u16 = 4789;
const LINUX_VXLAN_PORT: u16 = 8472;
const GENEVE_PORT: u16 = 6081;

/// The kernel's description of an aggregate.
#[derive(Clone, Copy, Debug)]
pub struct Aggregate {
    pub length: u32,
    /// Payload bytes per packet; not zero.
    pub segment_size: u32,
    /// Zero when a virtual machine sent it.
    pub segments: u32,
}

impl Aggregate {
    /// Every packet repeats the `headers` bytes that the aggregate has once.
    #[inline(always)]
    pub fn on_the_wire(&self, headers: usize) -> Count {
        let (length, headers) = (u64::from(self.length), headers as u64);
        let packets = match self.segments {
            0 => length.saturating_sub(headers).div_ceil(u64::from(self.segment_size).max(1)).max(1),
            segments => segments.into(),
        };
        Count { packets, bytes: length + (packets - 1) * headers }
    }
}

/// The length of the headers that each segment repeats: through TCP or UDP, the inner one in a tunnel.
#[inline(always)]
pub fn repeated_headers(frame: &impl Frame, outer: &Packet) -> usize {
    headers_after_ip(frame, outer.tuple.rest, outer.transport)
}

/// It takes two words and not the packet, for which the caller's stack has no room on Linux 6.1.
#[inline(never)]
fn headers_after_ip(frame: &impl Frame, rest: u64, transport: usize) -> usize {
    let outer = &Packet { tuple: Key { rest, ..Key::default() }, transport };
    let mut inner = Packet::default();
    let packet = match tunnel_payload(frame, outer) {
        Some((kind, offset)) if frame.parse(kind, offset, &mut inner).is_ok() => &inner,
        _ => outer,
    };
    packet.transport
        + match packet.tuple.proto() {
            protocol::TCP => frame.load::<u8>(packet.transport + 12).map_or(20, |b| usize::from(b >> 4) * 4),
            protocol::UDP => 8,
            protocol::SCTP => 12,
            _ => 0,
        }
}

#[inline(always)]
fn tunnel_payload(frame: &impl Frame, outer: &Packet) -> Option<(u16, usize)> {
    let at = outer.transport;
    match (outer.tuple.proto(), outer.tuple.dport()) {
        (protocol::IPV4, _) => Some((ether_type::IPV4, at)),
        (protocol::IPV6, _) => Some((ether_type::IPV6, at)),
        (protocol::GRE, _) => {
            let header = u32::from_be(frame.load(at)?);
            // Checksum, key and sequence number each add a word.
            let words = (header >> 31) + (header >> 29 & 1) + (header >> 28 & 1);
            Some((header as u16, at + 4 + words as usize * 4))
        }
        (protocol::UDP, VXLAN_PORT | LINUX_VXLAN_PORT) => Some((ether_type::ETHERNET, at + 16)),
        (protocol::UDP, GENEVE_PORT) => {
            let header = u32::from_be(frame.load(at + 8)?);
            Some((header as u16, at + 16 + (header >> 24 & 0x3f) as usize * 4))
        }
        _ => None,
    }
}
