//! Serial, ATM and cable links, and the headers that routers and capture cards put before them.

use freqmon_common::packet::{Frame, Skip, ether_type};

use super::{Link, Mark, Start, ip_at, le32, true_ether_type};

impl Link<'_> {
    pub(super) fn ppp(&mut self) -> Start {
        const HDLC_ADDRESS_AND_CONTROL: u16 = 0xff03;
        const CISCO_UNICAST: u16 = 0x0f00;
        const CISCO_MULTICAST: u16 = 0x8f00;
        match self.data.be16(0)? {
            HDLC_ADDRESS_AND_CONTROL => Ok((ether_type::PPP, 2)),
            CISCO_UNICAST | CISCO_MULTICAST => self.cisco_hdlc(),
            _ => Ok((ether_type::PPP, 0)),
        }
    }

    pub(super) fn pppoe(&mut self) -> Start {
        let is_session_data = self.data.field::<u8>(1)? == 0;
        if is_session_data { Ok((ether_type::PPPOE_SESSION, 0)) } else { Err(Skip::NotIp) }
    }

    pub(super) fn cisco_hdlc(&mut self) -> Start {
        Ok((true_ether_type(self.data.be16(2)?)?, 4))
    }

    /// RFC 2427, or Cisco's form with an EtherType.
    pub(super) fn frame_relay(&mut self) -> Start {
        let data = self.data;
        // The last byte of the address is odd.
        let mut at = 2;
        while at < 4 && data.field::<u8>(at - 1)? & 1 == 0 {
            at += 1;
        }
        match data.field::<[u8; 2]>(at)? {
            [3, 0xcc] => Ok((ether_type::IPV4, at + 2)),
            [3, 0x8e] => Ok((ether_type::IPV6, at + 2)),
            [3, 0xcf] => Ok((ether_type::PPP, at + 2)),
            [3, 0] if data.field::<u8>(at + 2)? == 0x80 => snap(data, at + 3, 0),
            other => Ok((true_ether_type(u16::from_be_bytes(other))?, at + 2)),
        }
    }

    /// RFC 2684, with an LLC header or without.
    pub(super) fn atm(&mut self) -> Start {
        match self.data.field::<[u8; 4]>(0)? {
            [0xaa, 0xaa, 3, _] => snap(self.data, 3, 2),
            [0xfe, 0xfe, 3, 0xcf] => Ok((ether_type::PPP, 4)),
            _ => ip_at(self.data, 0),
        }
    }

    pub(super) fn docsis(&mut self) -> Start {
        match self.data.field::<[u8; 2]>(0)? {
            [0, _] => Ok((ether_type::ETHERNET, 6)),
            [1, extension] => Ok((ether_type::ETHERNET, 6 + usize::from(extension))),
            _ => Err(Skip::NotIp),
        }
    }

    pub(super) fn juniper(&mut self, link_type: u16) -> Start {
        const INCOMING: u8 = 0x01;
        const NO_LINK_HEADER: u8 = 0x02;
        const EXTENSIONS: u8 = 0x80;
        let [b'M', b'G', b'C', flags] = self.data.field::<[u8; 4]>(0)? else { return Err(Skip::NotIp) };
        self.mark = if flags & INCOMING != 0 { Mark::In } else { Mark::Out };
        self.skip(if flags & EXTENSIONS != 0 { 6 + usize::from(self.data.be16(4)?) } else { 4 })?;
        if flags & NO_LINK_HEADER != 0 {
            // The protocol is in the router's byte order.
            let protocol = le32(self.data, 0)?;
            return match protocol.min(protocol.swap_bytes()) {
                2 | 3 | 6 | 7 => ip_at(self.data, 4),
                4 | 5 | 8 => Ok((ether_type::MPLS, 4)),
                _ => Err(Skip::NotIp),
            };
        }
        match link_type {
            135 => self.skip(8)?.atm(),
            137 => self.skip(4)?.atm(),
            167 | 178 => Ok((ether_type::ETHERNET, 0)),
            168 => Ok((true_ether_type(self.data.be16(0)?)?, 2)),
            179 => self.ppp(),
            180 => self.frame_relay(),
            181 => self.cisco_hdlc(),
            _ => Err(Skip::NotIp),
        }
    }

    /// Endace's record format, ERF.
    pub(super) fn endace(&mut self) -> Start {
        const MORE_HEADERS: u8 = 0x80;
        let kind: u8 = self.data.field(8)?;
        let (mut at, mut last) = (16, kind);
        while last & MORE_HEADERS != 0 {
            last = self.data.field(at)?;
            at += 8;
        }
        self.skip(at)?;
        match kind & !MORE_HEADERS {
            1 | 10 | 15 | 19 => self.ppp(),
            2 | 11 | 16 | 20 => Ok((ether_type::ETHERNET, 2)),
            22 | 23 => ip_at(self.data, 0),
            _ => Err(Skip::NotIp),
        }
    }
}

/// An organisation and one of its protocols: an EtherType, or bridged Ethernet after some `padding`.
fn snap(data: &[u8], at: usize, padding: usize) -> Start {
    match data.field::<[u8; 5]>(at)? {
        [0, 0, 0, high, low] => Ok((true_ether_type(u16::from_be_bytes([high, low]))?, at + 5)),
        [0, 0x80, 0xc2, 0, 1 | 7] => Ok((ether_type::ETHERNET, at + 5 + padding)),
        _ => Err(Skip::NotIp),
    }
}
