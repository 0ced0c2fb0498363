//! The link types of capture files: where each one's first real header starts.

use freqmon_common::packet::{Frame, Skip, ether_type};

use super::Error;

pub(super) const KNOWN: &str =
    "Ethernet, raw IP, IPv4, IPv6, Linux cooked 1 and 2, BSD loopback, PPP, PPPoE and Cisco HDLC";

#[derive(Clone, Copy, Debug)]
pub(super) enum LinkType {
    Ethernet,
    RawIp,
    LinuxCooked1,
    LinuxCooked2,
    BsdLoopback,
    Ppp,
    Pppoe,
    CiscoHdlc,
}

impl LinkType {
    pub fn new(number: u16) -> Result<Self, Error> {
        Ok(match number {
            0 | 108 => Self::BsdLoopback,
            1 => Self::Ethernet,
            9 | 50 => Self::Ppp,
            // Some systems wrote their own numbers for raw IP, 12 and 14.
            12 | 14 | 101 | 228 | 229 => Self::RawIp,
            51 => Self::Pppoe,
            // NetBSD has a number of its own for it.
            104 | 112 => Self::CiscoHdlc,
            113 => Self::LinuxCooked1,
            276 => Self::LinuxCooked2,
            _ => return Err(Error::UnknownLinkType(number)),
        })
    }

    /// The [`ether_type`] and offset at which the parser starts.
    pub fn first_header(self, data: &[u8]) -> Result<(u16, usize), Skip> {
        const HDLC_ADDRESS_AND_CONTROL: u16 = 0xff03;
        const CISCO_UNICAST: u16 = 0x0f00;
        const CISCO_MULTICAST: u16 = 0x8f00;
        match self {
            Self::Ethernet => Ok((ether_type::ETHERNET, 0)),
            Self::RawIp => Ok((ether_type::by_version(data.field(0)?).ok_or(Skip::NotIp)?, 0)),
            Self::LinuxCooked1 => cooked(data, data.be16(2)?, data.be16(14)?, 16),
            Self::LinuxCooked2 => cooked(data, data.be16(8)?, data.be16(0)?, 20),
            // The family is in the byte order of the capturing host, and each system numbers IPv6 its own way.
            Self::BsdLoopback => match data.field::<[u8; 4]>(0)? {
                [2, 0, 0, 0] | [0, 0, 0, 2] => Ok((ether_type::IPV4, 4)),
                [10 | 23 | 24 | 28 | 30, 0, 0, 0] | [0, 0, 0, 10 | 23 | 24 | 28 | 30] => {
                    Ok((ether_type::IPV6, 4))
                }
                // Some drivers pass off their own header as this one: PPP's, or one that holds an EtherType.
                [0xff, 0x03, ..] => Self::Ppp.first_header(data),
                [low, high, 0, 0] => Ok((true_ether_type(u16::from_le_bytes([low, high]))?, 4)),
                _ => Self::CiscoHdlc.first_header(data),
            },
            Self::Ppp => match data.be16(0)? {
                HDLC_ADDRESS_AND_CONTROL => Ok((ether_type::PPP, 2)),
                CISCO_UNICAST | CISCO_MULTICAST => Self::CiscoHdlc.first_header(data),
                _ => Ok((ether_type::PPP, 0)),
            },
            // Only session data has code 0.
            Self::Pppoe if data.field::<u8>(1)? == 0 => Ok((ether_type::PPPOE_SESSION, 0)),
            Self::Pppoe => Err(Skip::NotIp),
            Self::CiscoHdlc => Ok((true_ether_type(data.be16(2)?)?, 4)),
        }
    }
}

fn cooked(data: &[u8], hardware: u16, protocol: u16, offset: usize) -> Result<(u16, usize), Skip> {
    const ARPHRD_NETLINK: u16 = 824;
    match (hardware, i32::from(protocol)) {
        (ARPHRD_NETLINK, _) => Err(Skip::NotIp),
        (_, libc::ETH_P_802_2) => Ok((ether_type::LLC, offset)),
        // A sender on a packet socket need not name its protocol, and then its own header is kept.
        (_, libc::ETH_P_ALL) => Ok((ether_type::ETHERNET, offset)),
        (_, libc::ETH_P_WAN_PPP) => {
            let (kind, inner) = LinkType::Ppp.first_header(data.get(offset..).unwrap_or_default())?;
            Ok((kind, offset + inner))
        }
        _ => Ok((true_ether_type(protocol)?, offset)),
    }
}

/// Outside an Ethernet header, small numbers are other protocols and not lengths.
fn true_ether_type(number: u16) -> Result<u16, Skip> {
    if number <= ether_type::LLC || number == ether_type::ETHERNET { Err(Skip::NotIp) } else { Ok(number) }
}
