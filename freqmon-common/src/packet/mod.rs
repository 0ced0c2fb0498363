//! From a frame to its outermost IP header's 5-tuple.
//!
//! The parser reads through [`Frame`] and never trusts a length field: offloads and cut captures make them
//! all wrong.

mod ip;
mod link;
pub mod offload;

use bytemuck::Pod;

use crate::Key;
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

    #[inline(always)]
    fn be16(&self, offset: usize) -> Result<u16, Skip> {
        self.field(offset).map(u16::from_be)
    }

    /// [`parse`], which the kernel replaces with a call, so that the verifier walks it only once.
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

/// Parses from `offset`, where a header of the given [`ether_type`] starts.
///
/// The result is written in place because the kernel's calling convention returns one register.
#[inline(always)]
pub fn parse<F: Frame>(frame: &F, first: u16, offset: usize, packet: &mut Packet) -> Result<(), Skip> {
    match link::find_ip(frame, first, offset)? {
        (ether_type::IPV4, offset) => ip::parse_v4(frame, offset, packet),
        (ether_type::IPV6, offset) => ip::parse_v6(frame, offset, packet),
        _ => Err(Skip::NotIp),
    }
}
