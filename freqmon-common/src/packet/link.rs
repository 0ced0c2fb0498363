//! The headers in front of IP.

use super::{Frame, Skip};

/// An LLC/SNAP header takes the place of one tag.
pub const MAX_VLAN_TAGS: usize = 8;
pub const MAX_MPLS_LABELS: usize = 8;

/// Header types, by their IEEE numbers.
pub mod ether_type {
    pub const IPV4: u16 = 0x0800;
    pub const IPV6: u16 = 0x86dd;
    /// An Ethernet header, as GRE and Geneve name it. Understood only as the first header.
    pub const ETHERNET: u16 = 0x6558;
    /// A PPP protocol field and its payload.
    pub const PPP: u16 = 0x880b;
    pub const PPPOE_SESSION: u16 = 0x8864;
    pub const MPLS: u16 = 0x8847;
    pub const MPLS_MULTICAST: u16 = 0x8848;
    pub const VLAN: u16 = 0x8100;
    pub const QINQ: u16 = 0x88a8;
    pub const QINQ_LEGACY: u16 = 0x9100;
    /// Up to here the field is an 802.3 length, and an LLC header follows.
    pub const LLC: u16 = 1500;

    /// The type of an IP header that starts with `byte`.
    #[inline(always)]
    pub fn by_version(byte: u8) -> Option<u16> {
        match byte >> 4 {
            4 => Some(IPV4),
            6 => Some(IPV6),
            _ => None,
        }
    }
}
use ether_type::*;

/// The type and offset of the first header that is not a link header.
#[inline(always)]
pub(super) fn find_ip<F: Frame>(frame: &F, mut kind: u16, mut offset: usize) -> Result<(u16, usize), Skip> {
    if kind == ETHERNET {
        kind = frame.be16(offset + 12)?;
        offset += 14;
    }
    if F::SHALLOW {
        if kind == VLAN {
            kind = frame.be16(offset + 2)?;
            offset += 4;
        }
        return if matches!(kind, IPV4 | IPV6) { Ok((kind, offset)) } else { Err(Skip::TooDeep) };
    }

    let mut tags = 0;
    while matches!(kind, VLAN | QINQ | QINQ_LEGACY | ..=LLC) {
        if tags == MAX_VLAN_TAGS {
            return Err(Skip::TooDeep);
        }
        tags += 1;
        (kind, offset) = if kind > LLC { (frame.be16(offset + 2)?, offset + 4) } else { llc(frame, offset)? };
    }
    if kind == PPPOE_SESSION {
        (kind, offset) = (PPP, offset + 6);
    }
    if kind == PPP {
        (kind, offset) = ppp(frame, offset)?;
    }
    if matches!(kind, MPLS | MPLS_MULTICAST) { mpls(frame, offset) } else { Ok((kind, offset)) }
}

#[inline(always)]
fn llc(frame: &impl Frame, offset: usize) -> Result<(u16, usize), Skip> {
    const SNAP_SAPS: u16 = 0xaaaa;
    const IP_SAPS: u16 = 0x0606;
    // The "unnumbered information" control byte, then an organisation whose types are EtherTypes.
    const RFC_1042: u32 = 0x0300_0000;
    const BRIDGE_TUNNEL: u32 = 0x0300_00f8;

    match frame.be16(offset)? {
        IP_SAPS => Ok((IPV4, offset + 3)),
        SNAP_SAPS if matches!(u32::from_be(frame.field(offset + 2)?), RFC_1042 | BRIDGE_TUNNEL) => {
            Ok((frame.be16(offset + 6)?, offset + 8))
        }
        _ => Err(Skip::NotIp),
    }
}

#[inline(always)]
fn ppp(frame: &impl Frame, offset: usize) -> Result<(u16, usize), Skip> {
    // Only a protocol's last byte is odd, which lets a sender leave out a leading zero.
    let field = frame.be16(offset)?;
    let (protocol, length) = if field & 0x0100 != 0 { (field >> 8, 1) } else { (field, 2) };
    match protocol {
        0x0021 => Ok((IPV4, offset + length)),
        0x0057 => Ok((IPV6, offset + length)),
        0x0281 | 0x0283 => Ok((MPLS, offset + length)),
        _ => Err(Skip::NotIp),
    }
}

/// A label stack does not name its payload, so the IP version has to.
#[inline(always)]
fn mpls(frame: &impl Frame, mut offset: usize) -> Result<(u16, usize), Skip> {
    for _ in 0..MAX_MPLS_LABELS {
        let bottom_of_stack = frame.field::<u8>(offset + 2)? & 1 != 0;
        offset += 4;
        if bottom_of_stack {
            return Ok((by_version(frame.field(offset)?).ok_or(Skip::NotIp)?, offset));
        }
    }
    Err(Skip::TooDeep)
}
