//! What an aggregate of GSO, GRO or TSO amounts to on the wire.

use bytemuck::{Pod, Zeroable};

use super::{Frame, Packet, protocol, tunnel};
use crate::field::{Field, FieldSet};
use crate::key::Key;
use crate::record::Record;
use crate::traffic::Count;

/// The fields in which an aggregate's last segment differs from the others.
pub const PER_SEGMENT: FieldSet = FieldSet::of(&[Field::Length, Field::TcpFlags]).union(FieldSet::HEADERS);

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

    /// Makes `record` and `wire` those of the full segments, and returns the last one.
    ///
    /// `headers` are the bytes that each repeats, of which `link_bytes` come before IP.
    #[inline(always)]
    pub fn split_last(
        &self,
        headers: usize,
        link_bytes: usize,
        record: &mut Record,
        wire: &mut Count,
    ) -> LastSegment {
        const FIN_AND_PSH: u64 = 0x09;
        let (size, full) = (u64::from(self.segment_size), wire.packets - 1);
        let ip_headers = headers.saturating_sub(link_bytes) as u64;
        let last_payload = u64::from(self.length).saturating_sub(headers as u64 + full * size).min(size);
        record.set(Field::Length, ip_headers + last_payload);
        let full_bytes = ((wire.bytes + size - last_payload) / (full + 1).max(1) * full).min(wire.bytes);
        let last = LastSegment { first_details: record.details[0], bytes: wire.bytes - full_bytes };

        record.set(Field::Length, ip_headers + size);
        if let Some(flags) = record.get(Field::TcpFlags) {
            record.set(Field::TcpFlags, flags & !FIN_AND_PSH);
        }
        *wire = Count { packets: full, bytes: full_bytes };
        last
    }
}

#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub struct LastSegment {
    /// The first word of its record's details. The rest is as for the other segments.
    pub first_details: u64,
    pub bytes: u64,
}

/// The length of the headers that each segment repeats: through TCP or UDP, the inner one in a tunnel.
#[inline(always)]
pub fn repeated_headers(frame: &impl Frame, outer: &Packet) -> usize {
    headers_after_ip(frame, outer.tuple.rest, outer.transport, &mut Key::default())
}

/// The same from the outer header's [`Key::rest`] and the offset after it. It overwrites `tuple`.
#[inline(always)]
pub fn headers_after_ip(frame: &impl Frame, rest: u64, mut transport: usize, tuple: &mut Key) -> usize {
    tuple.rest = rest;
    if tunnel::is_offloaded(rest)
        && let Some(payload) = frame.payload(rest, transport)
        && let Ok(inner) = frame.locate(payload, tuple)
    {
        transport = inner.transport.into();
    }
    transport
        + match tuple.proto() {
            protocol::TCP => frame.load::<u8>(transport + 12).map_or(20, |b| usize::from(b >> 4) * 4),
            protocol::UDP => 8,
            protocol::SCTP => 12,
            _ => 0,
        }
}
