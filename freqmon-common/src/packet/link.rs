//! The headers in front of IP.

use super::{Frame, Skip};

/// Tags of every kind count towards it, and so does an LLC/SNAP header.
pub const MAX_VLAN_TAGS: usize = 8;
pub const MAX_MPLS_LABELS: usize = 8;

/// Header types, by their IEEE numbers.
pub mod ether_type {
    pub const IPV4: u16 = 0x0800;
    pub const IPV6: u16 = 0x86dd;
    /// An Ethernet header, as GRE and Geneve name it.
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

    pub(super) const QINQ_LEGACY_2: u16 = 0x9200;

    #[inline(always)]
    pub fn is_vlan(kind: u16) -> bool {
        matches!(kind, VLAN | QINQ | QINQ_LEGACY | QINQ_LEGACY_2)
    }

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

// Tags that switches put between the addresses and the EtherType.
const VN_TAG: u16 = 0x8926;
/// 802.1BR.
const E_TAG: u16 = 0x893f;
/// 802.1CB.
const R_TAG: u16 = 0xf1c1;
const HSR: u16 = 0x892f;
const MACSEC: u16 = 0x88e5;
const CISCO_METADATA: u16 = 0x8909;
const ARISTA: u16 = 0xd28b;
const GIGAMON: u16 = 0x22e5;
const MARVELL_EDSA: u16 = 0xdada;
const DSA_VLAN: u16 = 0xdadb;
const BROADCOM_LEGACY: u16 = 0x8874;
const REALTEK: u16 = 0x8899;
const JUMBO_LLC: u16 = 0x8870;

// Headers that a second Ethernet header follows.
/// 802.1ah.
const BACKBONE_BRIDGE: u16 = 0x88e7;
const FABRIC_PATH: u16 = 0x8903;
const TRILL: u16 = 0x22f3;
const BATMAN: u16 = 0x4305;
/// RFC 8300. IP or MPLS may follow instead.
const NETWORK_SERVICE: u16 = 0x894f;

const MAC_ADDRESSES: usize = 12;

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
    while !matches!(kind, IPV4 | IPV6)
        && let Some(inner) = after_tag(frame, kind, offset)?
    {
        if tags == MAX_VLAN_TAGS {
            return Err(Skip::TooDeep);
        }
        tags += 1;
        (kind, offset) = (frame.unbounded(inner.0.into()) as u16, frame.unbounded(inner.1));
    }
    if kind == PPPOE_SESSION {
        (kind, offset) = (PPP, offset + 6);
    }
    if kind == PPP {
        (kind, offset) = ppp(frame, offset)?;
    }
    if matches!(kind, MPLS | MPLS_MULTICAST) { mpls(frame, offset) } else { Ok((kind, offset)) }
}

/// The type and offset of the header after the tag at `offset`, or `None` if `kind` names no tag.
#[inline(always)]
fn after_tag(frame: &impl Frame, kind: u16, offset: usize) -> Result<Option<(u16, usize)>, Skip> {
    let before_type = match kind {
        VLAN | QINQ | QINQ_LEGACY | QINQ_LEGACY_2 | DSA_VLAN => 2,
        VN_TAG | R_TAG | HSR | BROADCOM_LEGACY => 4,
        E_TAG | CISCO_METADATA | MARVELL_EDSA => 6,
        ETHERNET => MAC_ADDRESSES,
        FABRIC_PATH => 2 + MAC_ADDRESSES,
        BACKBONE_BRIDGE => 4 + MAC_ADDRESSES,
        MACSEC | ARISTA | GIGAMON | REALTEK | TRILL | BATMAN => {
            variable_length(kind, u32::from_be(frame.field(offset)?)).ok_or(Skip::NotIp)?
        }
        NETWORK_SERVICE => return network_service(frame, offset).map(Some),
        ..=LLC | JUMBO_LLC => return llc(frame, offset).map(Some),
        _ => return Ok(None),
    };
    Ok(Some((frame.be16(offset + before_type)?, offset + before_type + 2)))
}

/// The bytes before the next EtherType, from a tag's first word. `None` if no readable frame follows.
#[inline(always)]
fn variable_length(kind: u16, word: u32) -> Option<usize> {
    const MACSEC_ENCRYPTED_OR_CHANGED: u32 = 0x0c;
    const MACSEC_NAMES_CHANNEL: u32 = 0x20;

    let first = word >> 24;
    Some(match kind {
        MACSEC if first & MACSEC_ENCRYPTED_OR_CHANGED != 0 => return None,
        MACSEC if first & MACSEC_NAMES_CHANNEL != 0 => 14,
        MACSEC => 6,
        // Subtype 1 is a timestamp of 64 or 48 bits. The masked bits name its time scale and the hardware.
        ARISTA if word & 0xffff_00f0 == 0x0001_0010 => 12,
        ARISTA if word & 0xffff_00f0 == 0x0001_0020 => 10,
        GIGAMON => first as usize,
        // Realtek's other protocols manage the switch.
        REALTEK if first == 0x04 => 6,
        REALTEK if first >> 4 == 0xa => 2,
        TRILL => 6 + (word >> 22 & 0x1f) as usize * 4 + MAC_ADDRESSES,
        // Broadcast, unicast and four-address unicast, in version 15.
        BATMAN if word >> 16 == 0x010f => 14 + MAC_ADDRESSES,
        BATMAN if word >> 16 == 0x400f => 10 + MAC_ADDRESSES,
        BATMAN if word >> 16 == 0x420f => 18 + MAC_ADDRESSES,
        _ => return None,
    })
}

#[inline(always)]
fn network_service(frame: &impl Frame, offset: usize) -> Result<(u16, usize), Skip> {
    let word = u32::from_be(frame.field(offset)?);
    let kind = match word as u8 {
        1 => IPV4,
        2 => IPV6,
        3 => ETHERNET,
        5 => MPLS,
        _ => return Err(Skip::NotIp),
    };
    Ok((kind, offset + (word >> 16 & 0x3f) as usize * 4))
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
