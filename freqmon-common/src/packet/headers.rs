//! The header bytes that `--match` reads, as tcpdump sees them: it does not follow IPv6's extension headers.

use super::{Frame, Offsets, protocol};
use crate::field::{DETAIL_WORDS, Field, FieldSet, fragment};
use crate::record::Record;

pub const FIELDS: FieldSet = FieldSet::HEADERS.union(FieldSet::PAYLOAD);

/// Of a record's details. It has IPv6's first eight bytes, or IPv4's first ten without the identification.
pub const IP_WORD: usize = DETAIL_WORDS - 3;
pub const NEXT_WORD: usize = DETAIL_WORDS - 2;
pub const PAYLOAD_WORD: usize = DETAIL_WORDS - 1;

// The parts of `NEXT_WORD`.
/// After the IPv4 header, or after IPv6's fixed one.
pub const FIRST_FOUR_BYTES: u64 = 0xffff_ffff;
/// From the same place. In TCP it has the flags.
pub const BYTE_13: u64 = 0xff << 32;
/// A longer frame counts as the longest.
pub const FRAME_LENGTH: u64 = 0x1f_ffff << 40;
pub const HAS_FIRST_FOUR_BYTES: u64 = 1 << 61;
pub const HAS_BYTE_13: u64 = 1 << 62;
/// The first four bytes are the ports of TCP, UDP or SCTP.
pub const HAS_PORTS: u64 = 1 << 63;

// The parts of `PAYLOAD_WORD`. Behind an IPv6 fragment header, byte 8 is the first of TCP, UDP or ICMP.
pub const BYTES_8_TO_11: u64 = 0xffff_ffff;
pub const BYTE_21: u64 = 0xff << 32;
pub const BYTES_4_AND_5: u64 = 0xffff << 40;
pub const HAS_BYTE_5: u64 = 1 << 61;
pub const HAS_BYTE_11: u64 = 1 << 62;
pub const HAS_BYTE_21: u64 = 1 << 63;

const IPV6_HEADER_BYTES: usize = 40;

/// It follows [`details::read`](super::details::read), which clears the record.
#[inline(always)]
pub fn read(
    frame: &impl Frame,
    at: Offsets,
    frame_length: u64,
    wanted: FieldSet,
    record: &mut Record,
) -> Option<()> {
    record.details[NEXT_WORD] = placed(frame_length, FRAME_LENGTH);
    let network = usize::from(at.network);
    let first = u64::from_be(frame.load(network)?);
    let (protocol, next) = if record.tuple.is_ipv6() {
        record.details[IP_WORD] = first;
        ((first >> 8) as u8, network + IPV6_HEADER_BYTES)
    } else {
        record.details[IP_WORD] = first & !0xffff_ffff | u64::from(u32::from_be(frame.load(network + 6)?));
        if at.fragment == fragment::LATER as u8 {
            return None;
        }
        (record.tuple.proto(), at.transport.into())
    };
    let ports =
        if matches!(protocol, protocol::TCP | protocol::UDP | protocol::SCTP) { HAS_PORTS } else { 0 };
    record.details[NEXT_WORD] |= u64::from(u32::from_be(frame.load(next)?)) | HAS_FIRST_FOUR_BYTES | ports;
    if wanted.intersects(FieldSet::PAYLOAD) {
        read_payload(frame, next, &mut record.details[PAYLOAD_WORD]);
    }
    let byte_13 = frame.load::<u8>(next + 13)?.into();
    record.details[NEXT_WORD] |= placed(byte_13, BYTE_13) | HAS_BYTE_13;
    if protocol == protocol::TCP {
        // For `fit_segment`.
        record.set(Field::TcpFlags, byte_13);
    }
    Some(())
}

#[inline(always)]
fn read_payload(frame: &impl Frame, next: usize, word: &mut u64) -> Option<()> {
    *word = placed(u16::from_be(frame.load(next + 4)?).into(), BYTES_4_AND_5) | HAS_BYTE_5;
    *word |= u64::from(u32::from_be(frame.load(next + 8)?)) | HAS_BYTE_11;
    *word |= placed(frame.load::<u8>(next + 21)?.into(), BYTE_21) | HAS_BYTE_21;
    Some(())
}

#[inline(always)]
pub fn set_frame_length(record: &mut Record, length: u64) {
    replace(&mut record.details[NEXT_WORD], length, FRAME_LENGTH);
}

/// Gives an aggregate's bytes the length and the flags that the record's fields have for one segment.
#[inline(always)]
pub fn fit_segment(record: &mut Record) {
    let length = record.get(Field::Length).unwrap_or(0);
    match record.tuple.is_ipv6() {
        true => replace(
            &mut record.details[IP_WORD],
            length.saturating_sub(IPV6_HEADER_BYTES as u64),
            0xffff << 16,
        ),
        false => replace(&mut record.details[IP_WORD], length, 0xffff << 32),
    }
    if let Some(flags) = record.get(Field::TcpFlags).filter(|_| record.details[NEXT_WORD] & HAS_PORTS != 0) {
        replace(&mut record.details[NEXT_WORD], flags, BYTE_13);
    }
}

#[inline(always)]
fn replace(word: &mut u64, value: u64, mask: u64) {
    *word = *word & !mask | placed(value, mask);
}

#[inline(always)]
fn placed(value: u64, mask: u64) -> u64 {
    value.min(mask >> mask.trailing_zeros()) << mask.trailing_zeros()
}
