//! IPv4, IPv6 and the ports behind them.

use super::{Frame, Packet, Skip};
use crate::Key;

/// Past this many, a packet keeps its addresses; its protocol is the next header's and its ports are 0.
pub const MAX_EXTENSION_HEADERS: usize = 8;

/// IP protocol numbers.
pub mod protocol {
    pub const HOP_BY_HOP: u8 = 0;
    pub const IPV4: u8 = 4;
    pub const TCP: u8 = 6;
    pub const UDP: u8 = 17;
    pub const DCCP: u8 = 33;
    pub const IPV6: u8 = 41;
    pub const ROUTING: u8 = 43;
    pub const FRAGMENT: u8 = 44;
    pub const GRE: u8 = 47;
    pub const AUTHENTICATION: u8 = 51;
    pub const DESTINATION_OPTIONS: u8 = 60;
    pub const SCTP: u8 = 132;
    pub const UDP_LITE: u8 = 136;
}
use protocol::*;

#[inline(always)]
pub(super) fn parse_v4<F: Frame>(frame: &F, offset: usize, packet: &mut Packet) -> Result<(), Skip> {
    let first: u8 = frame.field(offset)?;
    let length = match first {
        0x45 => 20,
        _ if F::SHALLOW => return Err(Skip::TooDeep),
        0x46..=0x4f => usize::from(first & 0xf) * 4,
        _ => return Err(Skip::NotIp),
    };
    packet.tuple.dst = [address_word(frame.field(offset + 16)?), 0];
    packet.tuple.src = [address_word(frame.field(offset + 12)?), 0];
    let later_fragment = frame.be16(offset + 6)? & 0x1fff != 0;
    finish(frame, packet, 0, frame.field(offset + 9)?, offset + length, later_fragment)
}

/// Widens an IPv4 address so that its bytes stay first in memory.
#[inline(always)]
fn address_word(address: u32) -> u64 {
    if cfg!(target_endian = "little") { address.into() } else { u64::from(address) << 32 }
}

#[inline(always)]
pub(super) fn parse_v6<F: Frame>(frame: &F, mut offset: usize, packet: &mut Packet) -> Result<(), Skip> {
    if frame.field::<u8>(offset)? >> 4 != 6 {
        return Err(Skip::NotIp);
    }
    packet.tuple.dst = [frame.field(offset + 24)?, frame.field(offset + 32)?];
    packet.tuple.src = [frame.field(offset + 8)?, frame.field(offset + 16)?];
    let mut next: u8 = frame.field(offset + 6)?;
    offset += 40;

    let mut later_fragment = false;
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
        later_fragment = next == FRAGMENT && header & 0xfff8 != 0;
        next = (header >> 24) as u8;
        if later_fragment {
            break;
        }
    }
    finish(frame, packet, Key::IPV6, next, offset, later_fragment)
}

#[inline(always)]
fn finish<F: Frame>(
    frame: &F,
    packet: &mut Packet,
    family: u64,
    protocol: u8,
    transport: usize,
    later_fragment: bool,
) -> Result<(), Skip> {
    let mut ports = 0;
    if !later_fragment && matches!(protocol, TCP | UDP | DCCP | SCTP | UDP_LITE) {
        ports = match frame.load(transport) {
            Some(both) => u32::from_be(both),
            None if F::SHALLOW => return Err(Skip::TooDeep),
            None => 0,
        };
    }
    packet.tuple.rest = family | u64::from(protocol) << Key::PROTO_SHIFT | u64::from(ports);
    packet.transport = transport;
    Ok(())
}
