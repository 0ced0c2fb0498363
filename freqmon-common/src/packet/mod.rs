//! From a frame to its IP header's 5-tuple, and on request to its other fields.
//!
//! The parser reads through [`Frame`] and never trusts a length field: offloads and cut captures make them
//! all wrong.

pub mod details;
pub mod headers;
mod ip;
mod link;
pub mod offload;
pub mod tunnel;

use bytemuck::Pod;

use crate::field::{FieldSet, fragment};
use crate::key::Key;
use crate::record::Record;
pub use ip::{MAX_EXTENSION_HEADERS, protocol};
pub use link::{MAX_MPLS_LABELS, MAX_VLAN_TAGS, ether_type};

/// Why a packet has no key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Skip {
    NotIp,
    /// The frame ends before both addresses.
    Truncated,
    /// More tags or labels than the parser follows.
    TooDeep,
    /// Left out by a filter.
    Excluded,
}

impl Skip {
    pub const ALL: [Skip; 4] = [Skip::NotIp, Skip::Truncated, Skip::TooDeep, Skip::Excluded];

    pub const fn name(self) -> &'static str {
        match self {
            Skip::NotIp => "not_ip",
            Skip::Truncated => "truncated",
            Skip::TooDeep => "too_deep",
            Skip::Excluded => "excluded",
        }
    }
}

pub trait Frame: Sized {
    /// A shallow frame is quick to read but may hold only the start of the packet. The parser then follows
    /// the commonest headers only, and answers [`Skip::TooDeep`] to ask for a second try with a whole frame.
    const SHALLOW: bool = false;

    /// The integer whose bytes lie at `offset`, unswapped.
    fn load<T: Pod>(&self, offset: usize) -> Option<T>;

    #[inline(always)]
    fn field<T: Pod>(&self, offset: usize) -> Result<T, Skip> {
        self.load(offset).ok_or(if Self::SHALLOW { Skip::TooDeep } else { Skip::Truncated })
    }

    /// `value`, with all that the verifier knows of it forgotten. Linux 6.12 would otherwise walk the rest of a loop
    /// again for each range that an offset can have.
    #[inline(always)]
    fn unbounded(&self, value: usize) -> usize {
        value
    }

    #[inline(always)]
    fn be16(&self, offset: usize) -> Result<u16, Skip> {
        self.field(offset).map(u16::from_be)
    }

    /// [`locate`], which the kernel replaces with a call, so that the verifier walks it only once.
    #[inline(always)]
    fn locate(&self, start: Start, tuple: &mut Key) -> Result<Offsets, Skip> {
        locate(self, start, tuple)
    }

    /// [`tunnel::payload`], which the kernel also replaces with a call.
    #[inline(always)]
    fn payload(&self, rest: u64, transport: usize) -> Option<Start> {
        tunnel::payload(self, rest, transport)
    }

    /// Does [`parse`].
    #[inline(always)]
    fn parse(&self, first: u16, offset: usize, packet: &mut Packet) -> Result<(), Skip> {
        parse(self, first, offset, packet)
    }
}

impl Frame for &[u8] {
    #[inline(always)]
    fn load<T: Pod>(&self, offset: usize) -> Option<T> {
        self.get(offset..)?.get(..size_of::<T>()).map(bytemuck::pod_read_unaligned)
    }
}

#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct Packet {
    pub tuple: Key,
    /// Where the header after IP's own starts.
    pub transport: usize,
}

/// A frame's first header.
#[derive(Clone, Copy, Debug)]
pub struct Start {
    /// An [`ether_type`].
    pub kind: u16,
    pub offset: usize,
}

/// Where a packet's headers start. It fits the one register in which the kernel's functions return.
#[derive(Clone, Copy, Debug)]
pub struct Offsets {
    pub network: u16,
    pub transport: u16,
    /// One of [`fragment`].
    pub fragment: u8,
}

impl Offsets {
    #[inline(always)]
    fn new(network: usize, transport: usize, fragment: u64) -> Self {
        Self { network: network as u16, transport: transport as u16, fragment: fragment as u8 }
    }
}

/// Parses from `offset`, where a header of the given [`ether_type`] starts.
pub fn parse<F: Frame>(frame: &F, first: u16, offset: usize, packet: &mut Packet) -> Result<(), Skip> {
    packet.transport = frame.locate(Start { kind: first, offset }, &mut packet.tuple)?.transport.into();
    Ok(())
}

/// Writes the 5-tuple, and says where its headers are. On an error a whole frame leaves `tuple` as it was.
#[inline(always)]
pub fn locate<F: Frame>(frame: &F, start: Start, tuple: &mut Key) -> Result<Offsets, Skip> {
    /// With IPv6's extension headers after it, every offset still has 16 bits.
    const LAST_NETWORK_OFFSET: usize = 48_000;
    match link::find_ip(frame, start.kind, start.offset)? {
        (_, LAST_NETWORK_OFFSET..) => Err(Skip::TooDeep),
        (ether_type::IPV4, offset) => ip::parse_v4(frame, offset, tuple),
        (ether_type::IPV6, offset) => ip::parse_v6(frame, offset, tuple),
        _ => Err(Skip::NotIp),
    }
}

/// Gives `visit` the 5-tuple, and whether it is of IPv6. Each family gets its own copy of `visit`, with no test of the family left in it.
/// One of IPv6 is written to `room`, since it would not fit the registers.
#[inline(always)]
pub fn with_tuple<T>(
    frame: &impl Frame,
    start: Start,
    room: &mut Key,
    visit: impl FnOnce(&Key, bool) -> T,
) -> Option<T> {
    match link::find_ip(frame, start.kind, start.offset).ok()? {
        (ether_type::IPV4, offset) => {
            let mut tuple = Key::default();
            ip::parse_v4(frame, offset, &mut tuple).ok()?;
            Some(visit(&tuple, false))
        }
        (ether_type::IPV6, offset) => {
            ip::parse_v6(frame, offset, room).ok()?;
            Some(visit(room, true))
        }
        _ => None,
    }
}

/// Replaces `tuple` with that of the packet inside, if there is one. The link fields are then those of the inner
/// frame, or stay those of the outer one where the tunnel carries bare IP.
#[inline(always)]
pub fn open_tunnel(frame: &impl Frame, start: &mut Start, at: &mut Offsets, tuple: &mut Key) {
    if tunnel::name(tuple.rest).is_some()
        && at.fragment != fragment::LATER as u8
        && let Some(payload) = frame.payload(tuple.rest, at.transport.into())
        && let Ok(inner) = frame.locate(payload, tuple)
    {
        *at = inner;
        if payload.kind == ether_type::ETHERNET {
            *start = payload;
        }
    }
}

/// All of the above in one, for a frame of `length` bytes on the wire.
#[inline(always)]
pub fn read(
    frame: &impl Frame,
    mut start: Start,
    length: u64,
    wanted: FieldSet,
    inside: bool,
) -> Result<Record, Skip> {
    let mut record = Record::default();
    let mut at = frame.locate(start, &mut record.tuple)?;
    if inside {
        open_tunnel(frame, &mut start, &mut at, &mut record.tuple);
    }
    details::read(frame, start, at, length, wanted, &mut record);
    if wanted.intersects(headers::FIELDS) {
        headers::read(frame, at, length, wanted, &mut record);
    }
    Ok(record)
}
