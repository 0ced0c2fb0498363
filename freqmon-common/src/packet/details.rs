//! The fields beyond the 5-tuple, from headers that the parser has found.

use super::{Frame, Offsets, Start, ether_type, protocol};
use crate::field::{Field, FieldSet, fragment};
use crate::record::Record;
use crate::service::server_port;

const IP_HEADER: FieldSet = FieldSet::of(&[Field::Length, Field::Ttl, Field::Dscp, Field::Fragment]);
const TRANSPORT_HEADER: FieldSet = FieldSet::of(&[Field::TcpFlags, Field::Icmp, Field::Service]);
const LINK_HEADER: FieldSet = FieldSet::of(&[Field::Vlan, Field::SrcMac, Field::DstMac]);
/// The fields that [`read`] fills.
pub const FROM_HEADERS: FieldSet = IP_HEADER.union(TRANSPORT_HEADER).union(LINK_HEADER);

const IPV6_HEADER_BYTES: u64 = 40;

/// Fills at least the `wanted` fields of a record whose tuple is known. The frame has `length` bytes on the wire.
#[inline(always)]
pub fn read(
    frame: &impl Frame,
    start: Start,
    at: Offsets,
    length: u64,
    wanted: FieldSet,
    record: &mut Record,
) {
    record.details = [0; _];
    if wanted.intersects(IP_HEADER) {
        ip_header(frame, at, length, record);
    }
    if wanted.intersects(TRANSPORT_HEADER) && at.fragment != fragment::LATER as u8 {
        transport_header(frame, at.transport.into(), record);
    }
    if wanted.intersects(LINK_HEADER) {
        link_header(frame, start, record);
    }
}

#[inline(always)]
fn ip_header(frame: &impl Frame, at: Offsets, frame_length: u64, record: &mut Record) -> Option<()> {
    let network = usize::from(at.network);
    let first = u64::from_be(frame.load(network)?);
    let (class, ttl, length) = if record.tuple.is_ipv6() {
        let payload = first >> 16 & 0xffff;
        let is_unknown = payload == 0 && (first >> 8) as u8 != protocol::NO_NEXT_HEADER;
        (first >> 52, first, if is_unknown { 0 } else { IPV6_HEADER_BYTES + payload })
    } else {
        (first >> 48, frame.load::<u8>(network + 8)?.into(), first >> 32 & 0xffff)
    };
    // Segmentation offload and jumbograms leave the length at 0.
    record.set(Field::Length, if length == 0 { frame_length.saturating_sub(network as u64) } else { length });
    record.set(Field::Ttl, ttl & 0xff);
    record.set(Field::Dscp, (class & 0xff) >> 2);
    record.set(Field::Fragment, at.fragment.into());
    Some(())
}

#[inline(always)]
fn transport_header(frame: &impl Frame, at: usize, record: &mut Record) -> Option<()> {
    let (tuple, icmp) =
        (record.tuple, if record.tuple.is_ipv6() { protocol::ICMPV6 } else { protocol::ICMP });
    if tuple.proto() == icmp {
        record.set(Field::Icmp, u16::from_be(frame.load(at)?).into());
    } else if protocol::has_ports(tuple.proto()) {
        // A capture may end before the ports, which then are not known to be 0.
        frame.load::<u32>(at)?;
        let port = server_port(tuple.sport(), tuple.dport());
        record.set(Field::Service, u64::from(tuple.proto()) << 16 | u64::from(port));
        if tuple.proto() == protocol::TCP {
            record.set(Field::TcpFlags, frame.load::<u8>(at + 13)?.into());
        }
    }
    Some(())
}

#[inline(always)]
fn link_header(frame: &impl Frame, Start { mut kind, mut offset }: Start, record: &mut Record) -> Option<()> {
    if kind == ether_type::ETHERNET {
        record.set(Field::DstMac, u64::from_be(frame.load(offset)?) >> 16);
        let source_and_kind = u64::from_be(frame.load(offset + 6)?);
        record.set(Field::SrcMac, source_and_kind >> 16);
        (kind, offset) = (source_and_kind as u16, offset + 14);
    }
    if ether_type::is_vlan(kind) {
        set_vlan(record, u16::from_be(frame.load(offset)?));
    }
    Some(())
}

/// Takes the id from a tag's control word.
#[inline(always)]
pub fn set_vlan(record: &mut Record, control: u16) {
    record.set(Field::Vlan, u64::from(control & 0xfff));
}
