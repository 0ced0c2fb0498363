//! Packets as their headers alone, to and from pcap files.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use crate::capture::{Endian, Pcap, START};
use crate::packet::{FRAGMENT, ICMP, ICMPV6, TCP, UDP, ethernet};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fragment {
    No,
    First,
    Later,
}

#[derive(Clone, Copy, Debug)]
pub struct Header {
    /// In seconds.
    pub time: f64,
    pub src: IpAddr,
    pub dst: IpAddr,
    pub protocol: u8,
    pub ports: [u16; 2],
    /// TCP's flags, or ICMP's type.
    pub flags: u8,
    /// Of the IP packet.
    pub length: u16,
    pub ttl: u8,
    pub fragment: Fragment,
    pub vlan: bool,
}

impl Header {
    pub fn reversed(self) -> Self {
        Self { src: self.dst, dst: self.src, ports: [self.ports[1], self.ports[0]], ..self }
    }

    /// The frame up to its payload, and its whole length.
    pub fn frame(&self) -> (Vec<u8>, u32) {
        let mut transport = [0; 20];
        match self.protocol {
            _ if self.fragment == Fragment::Later => transport.fill(0xab),
            ICMP | ICMPV6 => transport[0] = self.flags,
            TCP | UDP => {
                transport[..4].copy_from_slice(self.ports.map(u16::to_be_bytes).as_flattened());
                transport[12..14].copy_from_slice(&[0x50, self.flags]);
            }
            _ => {}
        }
        let (ethertype, header) = match (self.src, self.dst) {
            (IpAddr::V4(src), IpAddr::V4(dst)) => {
                let offset = [[0, 0], [0x20, 0], [0, 185]][self.fragment as usize];
                let rest = [self.ttl, self.protocol, 0, 0];
                let length = self.length.to_be_bytes();
                (
                    0x0800,
                    [&[0x45, 0][..], &length, &[0, 1], &offset, &rest, &src.octets(), &dst.octets()].concat(),
                )
            }
            (IpAddr::V6(src), IpAddr::V6(dst)) => {
                let (next, extension) = match self.fragment {
                    Fragment::No => (self.protocol, &[][..]),
                    Fragment::First => (FRAGMENT, &[self.protocol, 0, 0, 1, 0, 0, 0, 1][..]),
                    Fragment::Later => (FRAGMENT, &[self.protocol, 0, 5, 0xa8, 0, 0, 0, 1][..]),
                };
                let (length, rest) = ((self.length - 40).to_be_bytes(), [next, self.ttl]);
                (
                    0x86dd,
                    [&[0x60, 0, 0, 0][..], &length, &rest, &src.octets(), &dst.octets(), extension].concat(),
                )
            }
            (src, dst) => panic!("{src} and {dst} are of different families"),
        };
        let mut packet = [&header[..], &transport].concat();
        packet.truncate(self.length.into());
        let frame = match self.vlan {
            true => ethernet(0x8100, &[&[0, 100][..], &u16::to_be_bytes(ethertype), &packet].concat()),
            false => ethernet(ethertype, &packet),
        };
        let length = frame.len() - packet.len() + usize::from(self.length);
        (frame, length as u32)
    }

    fn of_ipv4(time: f64, frame: &[u8]) -> Option<Self> {
        let vlan = frame.get(12..14)? == [0x81, 0];
        let ip =
            frame.get(if vlan { 16 } else { 12 }..)?.strip_prefix(&[8, 0]).filter(|ip| ip.len() >= 20)?;
        let be16 = |bytes: &[u8], at: usize| Some(u16::from_be_bytes([*bytes.get(at)?, *bytes.get(at + 1)?]));
        let address = |at: usize| IpAddr::from(Ipv4Addr::new(ip[at], ip[at + 1], ip[at + 2], ip[at + 3]));
        let (protocol, transport) = (ip[9], ip.get(usize::from(ip[0] & 0xf) * 4..)?);
        Some(Self {
            time,
            src: address(12),
            dst: address(16),
            protocol,
            ports: [be16(transport, 0)?, be16(transport, 2)?],
            flags: *transport.get(if protocol == TCP { 13 } else { 0 })?,
            length: be16(ip, 2)?.max(28),
            ttl: ip[8],
            fragment: match be16(ip, 6)? & 0x3fff {
                0 => Fragment::No,
                0x2000 => Fragment::First,
                _ => Fragment::Later,
            },
            vlan,
        })
    }
}

/// The IPv4 packets of a little-endian Ethernet pcap file.
pub fn read(file: &[u8]) -> Vec<Header> {
    let (mut headers, mut rest) = (Vec::new(), &file[24..]);
    while let Some((record, after)) = rest.split_first_chunk::<16>() {
        let [seconds, micros, kept, _] = [0, 1, 2, 3].map(|at| u32::from_le_bytes(record.as_chunks().0[at]));
        let Some((frame, after)) = after.split_at_checked(kept as usize) else { break };
        headers.extend(Header::of_ipv4(f64::from(seconds) + f64::from(micros) / 1e6, frame));
        rest = after;
    }
    headers
}

/// A pcap file of these packets without their payloads, in the order of their times after [`START`].
pub fn pcap<'a>(headers: impl IntoIterator<Item = &'a Header>) -> Vec<u8> {
    let mut headers: Vec<_> = headers.into_iter().collect();
    headers.sort_by(|a, b| a.time.total_cmp(&b.time));
    let mut file = Pcap::default().header();
    for header in headers {
        let (frame, length) = header.frame();
        let mut record = Pcap::default().record(START + Duration::from_secs_f64(header.time), &frame);
        record[12..16].copy_from_slice(&Endian::Little.u32(length));
        file.append(&mut record);
    }
    file
}
