//! What pcap and pcapng have in common.

use std::ops::Range;

use super::link::Mark;

/// Where a packet lies in the unread input, and what its file says of it.
#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub time: Option<i128>,
    pub length: u32,
    pub link_type: u16,
    pub mark: Mark,
    pub data: Range<usize>,
    /// The bytes that it takes in the file.
    pub size: usize,
}

/// What a format finds next.
pub(super) enum Next {
    Packet(Entry),
    /// Another capture, or compressed data, starts here.
    Joined,
    End,
}

impl Next {
    /// Stores a packet's entry, and says whether this is [`Next::Joined`].
    #[inline(always)]
    pub fn put_in(self, place: &mut Option<Entry>) -> bool {
        match self {
            Next::Packet(entry) => *place = Some(entry),
            Next::Joined => return true,
            Next::End => {}
        }
        false
    }
}

pub(super) fn starts_capture(start: &[u8]) -> bool {
    starts_pcap(start) || starts_pcapng(start)
}

/// The magic number and major version, which no record's time is likely to repeat.
#[inline]
pub(super) fn starts_pcap(start: &[u8]) -> bool {
    matches!(
        start,
        [0xd4, 0xc3, 0xb2, 0xa1, 2, 0, _, 0, ..]
            | [0x4d, 0x3c, 0xb2, 0xa1, 2, 0, _, 0, ..]
            | [0x34, 0xcd, 0xb2, 0xa1, 2, 0, _, 0, ..]
            | [0xa1, 0xb2, 0xc3, 0xd4, 0, 2, 0, _, ..]
            | [0xa1, 0xb2, 0x3c, 0x4d, 0, 2, 0, _, ..]
            | [0xa1, 0xb2, 0xcd, 0x34, 0, 2, 0, _, ..]
    )
}

pub(super) fn starts_pcapng(start: &[u8]) -> bool {
    start.starts_with(&[0x0a, 0x0d, 0x0d, 0x0a])
        && matches!(start.get(8..12), Some([0x1a, 0x2b, 0x3c, 0x4d] | [0x4d, 0x3c, 0x2b, 0x1a]))
}

/// The 32-bit number at `offset`, which the caller knows to be inside `bytes`.
#[inline]
pub(super) fn number_at(bytes: &[u8], offset: usize, big_endian: bool) -> u32 {
    let word = [bytes[offset], bytes[offset + 1], bytes[offset + 2], bytes[offset + 3]];
    if big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) }
}

/// The same for 16 bits.
#[inline]
pub(super) fn short_at(bytes: &[u8], offset: usize, big_endian: bool) -> u16 {
    let half = [bytes[offset], bytes[offset + 1]];
    if big_endian { u16::from_be_bytes(half) } else { u16::from_le_bytes(half) }
}
