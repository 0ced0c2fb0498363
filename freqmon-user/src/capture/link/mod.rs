//! The link types of capture files, by their numbers at tcpdump.org: where the parser starts in each.

mod firewall;
mod wan;
mod wifi;

use freqmon_common::packet::{Frame, Skip, ether_type};

pub(super) const KNOWN: &str = "Ethernet, raw IP, Linux cooked, loopback, firewall logs, switch tags, Wi-Fi, PPP \
                                and other links that carry IP";

/// The direction that the capturing host gave a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    Unmarked,
    In,
    Out,
    /// Logged once, between coming in and going out.
    Forwarded,
}

/// What the user should be told of a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Remark {
    UnknownLinkType(u16),
    EncryptedWifi,
    AggregatedWifi,
}

/// An [`ether_type`], and the offset of a header of that type.
type Start = Result<(u16, usize), Skip>;

/// A record without the headers that only capture files have.
#[derive(Clone, Copy, Debug)]
pub(super) struct Link<'a> {
    pub data: &'a [u8],
    pub start: Start,
    pub mark: Mark,
    pub remark: Option<Remark>,
}

const ETHERNET: u16 = 1;
const WIFI: u16 = 105;
const PRISM: u16 = 119;
const RADIOTAP: u16 = 127;
const PPI: u16 = 192;
const PKTAP: u16 = 258;
/// What macOS writes for it.
const APPLE_PKTAP: u16 = 149;

pub(super) fn is_known(link_type: u16) -> bool {
    Link::decode(link_type, &[], Mark::Unmarked).remark.is_none()
}

impl<'a> Link<'a> {
    /// A mark in the link's own header replaces the file's `mark`.
    #[inline(always)]
    pub fn decode(link_type: u16, data: &'a [u8], mark: Mark) -> Self {
        let link = Self { data, start: Ok((ether_type::ETHERNET, 0)), mark, remark: None };
        if link_type == ETHERNET { link } else { link.of_type(link_type) }
    }

    fn of_type(mut self, link_type: u16) -> Self {
        self.start = self.find_start(link_type);
        self
    }

    fn find_start(&mut self, link_type: u16) -> Start {
        let data = self.data;
        match link_type {
            ETHERNET => Ok((ether_type::ETHERNET, 0)),
            // Some systems wrote their own numbers for raw IP, 12 and 14.
            12 | 14 | 101 | 228 | 229 => ip_at(data, 0),
            0 | 108 => self.bsd_loopback(),
            113 => self.linux_cooked(data.be16(2)?, data.be16(0)?, data.be16(14)?, 16),
            276 => self.linux_cooked(data.be16(8)?, data.field::<u8>(10)?.into(), data.be16(0)?, 20),
            PPI => self.wrapped(le32(data, 4)?, le16(data, 2)?.into()),
            PKTAP | APPLE_PKTAP => self.pktap(),

            // Switch tags: Broadcom's or Marvell's after the addresses, Broadcom's before them, Marvell's long one.
            281 | 284 => Ok((data.be16(16)?, 18)),
            282 => Ok((ether_type::ETHERNET, 4)),
            285 => Ok((data.be16(20)?, 22)),

            239 => self.nflog(),
            117 => self.pflog(),
            // BSD's enc, Solaris's ipnet, and Symantec's firewall.
            109 => ip_at(data, 12),
            226 => ip_at(data, 24),
            99 => Ok((true_ether_type(data.be16(6)?)?, 44)),

            WIFI => self.wifi(false),
            RADIOTAP => self.radiotap(),
            PRISM | 163 => self.prism_or_avs(),

            9 | 50 => self.ppp(),
            51 => self.pppoe(),
            // NetBSD has a number of its own for it.
            104 | 112 => self.cisco_hdlc(),
            107 => self.frame_relay(),
            166 => self.mark_by_first_byte()?.skip(2).map(|_| (ether_type::PPP, 0)),
            204 => self.mark_by_first_byte()?.skip(1)?.ppp(),
            205 => self.mark_by_first_byte()?.skip(1)?.cisco_hdlc(),
            206 => self.mark_by_first_byte()?.skip(1)?.frame_relay(),
            8 => self.mark_by_first_byte().and_then(|_| ip_at(data, 16)),
            11 | 19 | 100 | 106 => self.atm(),
            123 => self.skip(4)?.atm(),
            143 => self.docsis(),
            219 => Ok((ether_type::MPLS, 0)),
            130..=137 | 164 | 167 | 168 | 178..=181 => self.juniper(link_type),
            197 => self.endace(),

            6 => self.token_ring(),
            // FDDI, whose other frames manage the ring.
            10 if data.field::<u8>(0)? & 0xf0 == 0x50 => Ok((ether_type::LLC, 13)),
            10 => Err(Skip::NotIp),
            // IP over Fibre Channel, FireWire and InfiniBand.
            122 => Ok((ether_type::LLC, 16)),
            138 => Ok((true_ether_type(data.be16(16)?)?, 18)),
            242 => Ok((true_ether_type(data.be16(40)?)?, 44)),
            // Ethernet from Hilscher's netANALYZER, without and with the preamble, and with the preamble alone.
            240 => Ok((ether_type::ETHERNET, 4)),
            241 => Ok((ether_type::ETHERNET, 12)),
            274 if data.field::<u8>(7)? == 0xd5 => Ok((ether_type::ETHERNET, 8)),
            274 => Err(Skip::NotIp),
            _ => {
                self.remark = Some(Remark::UnknownLinkType(link_type));
                Err(Skip::NotIp)
            }
        }
    }

    fn skip(&mut self, bytes: usize) -> Result<&mut Self, Skip> {
        self.data = self.data.get(bytes..).ok_or(Skip::Truncated)?;
        Ok(self)
    }

    fn mark_by_first_byte(&mut self) -> Result<&mut Self, Skip> {
        self.mark = if self.data.field::<u8>(0)? == 0 { Mark::In } else { Mark::Out };
        Ok(self)
    }

    /// A header of `bytes` that names the link type of what follows.
    fn wrapped(&mut self, link_type: u32, bytes: usize) -> Start {
        match u16::try_from(link_type) {
            Ok(PPI | PKTAP | APPLE_PKTAP) => Err(Skip::TooDeep),
            Ok(link_type) => self.skip(bytes)?.find_start(link_type),
            Err(_) => Err(Skip::NotIp),
        }
    }

    fn pktap(&mut self) -> Start {
        self.mark = match le32(self.data, 36)? & 3 {
            1 => Mark::In,
            2 => Mark::Out,
            _ => self.mark,
        };
        self.wrapped(le32(self.data, 8)?, le32(self.data, 0)? as usize)
    }

    /// The family is in the byte order of the capturing host, and each system numbers IPv6 its own way.
    fn bsd_loopback(&mut self) -> Start {
        match self.data.field::<[u8; 4]>(0)? {
            [2, 0, 0, 0] | [0, 0, 0, 2] => Ok((ether_type::IPV4, 4)),
            [10 | 23 | 24 | 28 | 30, 0, 0, 0] | [0, 0, 0, 10 | 23 | 24 | 28 | 30] => {
                Ok((ether_type::IPV6, 4))
            }
            // Some drivers pass off their own header as this one: PPP's, or one that holds an EtherType.
            [0xff, 0x03, ..] => self.ppp(),
            [low, high, 0, 0] => Ok((true_ether_type(u16::from_le_bytes([low, high]))?, 4)),
            _ => self.cisco_hdlc(),
        }
    }

    fn linux_cooked(&mut self, hardware: u16, packet_type: u16, protocol: u16, bytes: usize) -> Start {
        const ARPHRD_NETLINK: u16 = 824;
        self.mark = match packet_type {
            // To this host, broadcast, multicast, to another host.
            0..=3 => Mark::In,
            4 => Mark::Out,
            _ => self.mark,
        };
        self.skip(bytes)?;
        match (hardware, i32::from(protocol)) {
            (ARPHRD_NETLINK, _) => Err(Skip::NotIp),
            (libc::ARPHRD_IEEE80211_RADIOTAP, _) => self.radiotap(),
            (libc::ARPHRD_IEEE80211_PRISM, _) => self.prism_or_avs(),
            (libc::ARPHRD_IPGRE, _) if protocol == ether_type::ETHERNET => Ok((ether_type::ETHERNET, 0)),
            (_, libc::ETH_P_802_2) => Ok((ether_type::LLC, 0)),
            // A sender on a packet socket need not name its protocol, and then its own header is kept.
            (_, libc::ETH_P_ALL) => Ok((ether_type::ETHERNET, 0)),
            (_, libc::ETH_P_WAN_PPP) => self.ppp(),
            _ => Ok((true_ether_type(protocol)?, 0)),
        }
    }

    fn token_ring(&mut self) -> Start {
        if self.data.field::<u8>(1)? & 0xc0 != 0x40 {
            return Err(Skip::NotIp);
        }
        let is_source_routed = self.data.field::<u8>(8)? & 0x80 != 0;
        let route = if is_source_routed { self.data.field::<u8>(14)? & 0x1f } else { 0 };
        Ok((ether_type::LLC, 14 + usize::from(route)))
    }
}

fn ip_at(data: &[u8], offset: usize) -> Start {
    Ok((ether_type::by_version(data.field(offset)?).ok_or(Skip::NotIp)?, offset))
}

/// Outside an Ethernet header, small numbers are other protocols and not lengths.
fn true_ether_type(number: u16) -> Result<u16, Skip> {
    if number <= ether_type::LLC || number == ether_type::ETHERNET { Err(Skip::NotIp) } else { Ok(number) }
}

fn le16(data: &[u8], offset: usize) -> Result<u16, Skip> {
    data.field(offset).map(u16::from_le)
}

fn le32(data: &[u8], offset: usize) -> Result<u32, Skip> {
    data.field(offset).map(u32::from_le)
}
