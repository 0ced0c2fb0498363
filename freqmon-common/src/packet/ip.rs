//! IPv4, IPv6 and the ports behind them.

use super::{Frame, Offsets, Skip};
use crate::field::fragment;
use crate::key::Key;

/// Past this many, a packet keeps its addresses; its protocol is the next header's and its ports are 0.
pub const MAX_EXTENSION_HEADERS: usize = 8;

/// IP protocol numbers.
pub mod protocol {
    pub const HOP_BY_HOP: u8 = 0;
    pub const ICMP: u8 = 1;
    pub const IPV4: u8 = 4;
    pub const TCP: u8 = 6;
    pub const UDP: u8 = 17;
    pub const DCCP: u8 = 33;
    pub const IPV6: u8 = 41;
    pub const ROUTING: u8 = 43;
    pub const FRAGMENT: u8 = 44;
    pub const GRE: u8 = 47;
    pub const AUTHENTICATION: u8 = 51;
    pub const ICMPV6: u8 = 58;
    pub const NO_NEXT_HEADER: u8 = 59;
    pub const DESTINATION_OPTIONS: u8 = 60;
    pub const SCTP: u8 = 132;
    pub const UDP_LITE: u8 = 136;

    #[inline(always)]
    pub fn has_ports(protocol: u8) -> bool {
        matches!(protocol, TCP | UDP | DCCP | SCTP | UDP_LITE)
    }
}
use protocol::*;

#[inline(always)]
pub(super) fn parse_v4<F: Frame>(frame: &F, offset: usize, tuple: &mut Key) -> Result<Offsets, Skip> {
    let first: u8 = frame.field(offset)?;
    let length = match first {
        0x45 => 20,
        _ if F::SHALLOW => return Err(Skip::TooDeep),
        0x46..=0x4f => usize::from(first & 0xf) * 4,
        _ => return Err(Skip::NotIp),
    };
    tuple.dst = [address_word(frame.field(offset + 16)?), 0];
    tuple.src = [address_word(frame.field(offset + 12)?), 0];
    let flags = frame.be16(offset + 6)?;
    let at = Offsets::new(offset, offset + length, fragment_kind(flags & 0x1fff, flags & 0x2000));
    finish(frame, tuple, 0, frame.field(offset + 9)?, at)
}

#[inline(always)]
fn fragment_kind(position: u16, more_follow: u16) -> u64 {
    match (position, more_follow) {
        (0, 0) => fragment::NO,
        (0, _) => fragment::FIRST,
        _ => fragment::LATER,
    }
}

/// Widens an IPv4 address so that its bytes stay first in memory.
#[inline(always)]
fn address_word(address: u32) -> u64 {
    if cfg!(target_endian = "little") { address.into() } else { u64::from(address) << 32 }
}

#[inline(always)]
pub(super) fn parse_v6<F: Frame>(frame: &F, mut offset: usize, tuple: &mut Key) -> Result<Offsets, Skip> {
    if frame.field::<u8>(offset)? >> 4 != 6 {
        return Err(Skip::NotIp);
    }
    tuple.dst = [frame.field(offset + 24)?, frame.field(offset + 32)?];
    tuple.src = [frame.field(offset + 8)?, frame.field(offset + 16)?];
    let mut next: u8 = frame.field(offset + 6)?;
    let network = offset;
    offset += 40;

    let mut kind = fragment::NO;
    for _ in 0..MAX_EXTENSION_HEADERS {
        if !matches!(next, HOP_BY_HOP | ROUTING | FRAGMENT | AUTHENTICATION | DESTINATION_OPTIONS) {
            break;
        }
        if F::SHALLOW {
            return Err(Skip::TooDeep);
        }
        let Some(header) = frame.load(offset).map(u32::from_be) else { break };
        let units = (header >> 16 & 0xff) as usize;
        offset += match next {
            FRAGMENT => 8,
            AUTHENTICATION => (units + 2) * 4,
            _ => (units + 1) * 8,
        };
        if next == FRAGMENT {
            kind = fragment_kind(header as u16 & 0xfff8, header as u16 & 1);
        }
        next = (header >> 24) as u8;
        if kind == fragment::LATER {
            break;
        }
    }
    finish(frame, tuple, Key::IPV6, next, Offsets::new(network, offset, kind))
}

#[inline(always)]
fn finish<F: Frame>(
    frame: &F,
    tuple: &mut Key,
    family: u64,
    protocol: u8,
    at: Offsets,
) -> Result<Offsets, Skip> {
    let mut ports = 0;
    if at.fragment != fragment::LATER as u8 && has_ports(protocol) {
        ports = match frame.load(at.transport.into()) {
            Some(both) => u32::from_be(both),
            None if F::SHALLOW => return Err(Skip::TooDeep),
            None => 0,
        };
    }
    tuple.rest = family | u64::from(protocol) << Key::PROTO_SHIFT | u64::from(ports);
    Ok(at)
}
