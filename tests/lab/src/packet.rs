//! Packets written from the protocols' specifications, sharing no code with freqmon's parser.
//!
//! ```
//! use freqmon_lab::Packet;
//!
//! let packet = Packet::udp([192, 0, 2, 2], [192, 0, 2, 1]);
//! assert_eq!(packet.frame().len(), 142);
//! assert_eq!(packet.vlan(0x88a8).vlan(0x8100).pppoe().frame().len(), 158);
//! ```

use std::net::IpAddr;

pub const ICMP: u8 = 1;
pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
pub const ICMPV6: u8 = 58;
pub const SCTP: u8 = 132;

// IPv6 extension headers.
pub const HOP_BY_HOP: u8 = 0;
pub const ROUTING: u8 = 43;
pub const FRAGMENT: u8 = 44;
pub const AUTHENTICATION: u8 = 51;
pub const DESTINATION: u8 = 60;

/// Not zero, so that payload mistaken for ports shows.
const FILLER: u8 = 0xab;

/// An Ethernet frame of any type, addressed to any host of the laboratory.
pub fn ethernet(ethertype: u16, payload: &[u8]) -> Vec<u8> {
    [&[2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2], &ethertype.to_be_bytes()[..], payload].concat()
}

/// An IP packet and the link headers around it: by default 100 bytes from port 4000 to port 9.
///
/// Whatever the order of the calls, the frame has VLAN tags, then LLC/SNAP, PPPoE, MPLS labels and IP.
#[derive(Clone, Debug)]
pub struct Packet {
    src: IpAddr,
    dst: IpAddr,
    protocol: u8,
    ports: [u16; 2],
    payload: usize,
    options: usize,
    extensions: Vec<(u8, usize)>,
    vlans: Vec<u16>,
    snap: bool,
    pppoe: bool,
    labels: u32,
}

impl Packet {
    /// A protocol other than those named in this module gets no transport header.
    pub fn new(protocol: u8, src: impl Into<IpAddr>, dst: impl Into<IpAddr>) -> Self {
        Self {
            src: src.into(),
            dst: dst.into(),
            protocol,
            ports: [4000, 9],
            payload: 100,
            options: 0,
            extensions: Vec::new(),
            vlans: Vec::new(),
            snap: false,
            pppoe: false,
            labels: 0,
        }
    }

    pub fn udp(src: impl Into<IpAddr>, dst: impl Into<IpAddr>) -> Self {
        Self::new(UDP, src, dst)
    }

    pub fn tcp(src: impl Into<IpAddr>, dst: impl Into<IpAddr>) -> Self {
        Self::new(TCP, src, dst)
    }

    pub fn ports(self, source: u16, destination: u16) -> Self {
        Self { ports: [source, destination], ..self }
    }

    /// The number of bytes after the transport header.
    pub fn payload(self, payload: usize) -> Self {
        Self { payload, ..self }
    }

    /// IPv4 options of this length: a multiple of 4, up to 40.
    pub fn options(self, options: usize) -> Self {
        Self { options, ..self }
    }

    /// One more IPv6 extension header, of this whole length: a multiple of 8.
    pub fn extension(mut self, kind: u8, length: usize) -> Self {
        self.extensions.push((kind, length));
        self
    }

    /// One more VLAN tag, inside those so far, announced by this type: 0x8100, 0x88a8 or 0x9100.
    pub fn vlan(mut self, ethertype: u16) -> Self {
        self.vlans.push(ethertype);
        self
    }

    /// An 802.3 length and an LLC/SNAP header in place of the Ethernet type.
    pub fn snap(self) -> Self {
        Self { snap: true, ..self }
    }

    pub fn pppoe(self) -> Self {
        Self { pppoe: true, ..self }
    }

    pub fn mpls(self, labels: u32) -> Self {
        Self { labels, ..self }
    }

    /// The Ethernet frame.
    pub fn frame(&self) -> Vec<u8> {
        self.framed(self.ip())
    }

    /// The packet from its IP header on.
    pub fn ip(&self) -> Vec<u8> {
        self.with_ip_header(&self.transport(), None)
    }

    /// The Ethernet frames that it becomes on a link with this MTU.
    pub fn fragments(&self, mtu: usize) -> Vec<Vec<u8>> {
        let whole = self.transport();
        let room = (mtu - self.with_ip_header(&[], Some((0, true))).len()) / 8 * 8;
        let pieces = whole.chunks(room).zip((0..).step_by(room));
        pieces
            .map(|(piece, at)| self.with_ip_header(piece, Some((at, at + piece.len() < whole.len()))))
            .map(|packet| self.framed(packet))
            .collect()
    }

    fn transport(&self) -> Vec<u8> {
        let ports = self.ports.map(u16::to_be_bytes).concat();
        let (header, checksum_at) = match self.protocol {
            UDP => ([&ports[..], &be16(8 + self.payload), &[0; 2]].concat(), Some(6)),
            TCP => ([&ports[..], &[0; 8], &[0x50, 0x10, 0xff, 0xff], &[0; 4]].concat(), Some(16)),
            SCTP => ([&ports[..], &[0; 8]].concat(), None),
            // Echo replies, which nobody answers.
            ICMP => (vec![0, 0, 0, 0, 0, 1, 0, 1], Some(2)),
            ICMPV6 => (vec![129, 0, 0, 0, 0, 1, 0, 1], Some(2)),
            _ => (Vec::new(), None),
        };
        let mut segment = [header, vec![FILLER; self.payload]].concat();
        if let Some(at) = checksum_at {
            let pseudo_header = [&self.addresses()[..], &[0, self.protocol], &be16(segment.len())].concat();
            let covered = if self.protocol == ICMP { &[][..] } else { &pseudo_header };
            let sum = checksum(&[covered, &segment].concat());
            segment[at..at + 2].copy_from_slice(&sum);
        }
        segment
    }

    /// `fragment` is the offset of `body` in the datagram, and whether more follows.
    fn with_ip_header(&self, body: &[u8], fragment: Option<(usize, bool)>) -> Vec<u8> {
        if self.src.is_ipv4() {
            self.ipv4(body, fragment.unwrap_or_default())
        } else {
            self.ipv6(body, fragment)
        }
    }

    fn ipv4(&self, body: &[u8], (offset, more): (usize, bool)) -> Vec<u8> {
        const NO_OPERATION: u8 = 1;
        let length = 20 + self.options;
        let mut header = [
            &[0x40 | (length / 4) as u8, 0][..],
            &be16(length + body.len()),
            &[0, 1],
            &be16((usize::from(more) << 13) | (offset / 8)),
            &[64, self.protocol, 0, 0],
            &self.addresses(),
            &vec![NO_OPERATION; self.options],
        ]
        .concat();
        let sum = checksum(&header);
        header[10..12].copy_from_slice(&sum);
        [&header, body].concat()
    }

    fn ipv6(&self, body: &[u8], fragment: Option<(usize, bool)>) -> Vec<u8> {
        let (mut next, mut rest) = (self.protocol, body.to_vec());
        if let Some((offset, more)) = fragment {
            rest = [&[next, 0][..], &be16(offset | usize::from(more)), &[0, 0, 0, 1], &rest].concat();
            next = FRAGMENT;
        }
        for &(kind, length) in self.extensions.iter().rev() {
            let coded_length = if kind == AUTHENTICATION { length / 4 - 2 } else { length / 8 - 1 };
            rest = [vec![next, coded_length as u8], vec![0; length - 2], rest].concat();
            next = kind;
        }
        [&[0x60, 0, 0, 0][..], &be16(rest.len()), &[next, 64], &self.addresses(), &rest].concat()
    }

    /// Wraps an IP packet in its link headers, from the inside out.
    fn framed(&self, mut body: Vec<u8>) -> Vec<u8> {
        let (mut ethertype, mut ppp_protocol) =
            if self.src.is_ipv4() { (0x0800, 0x21) } else { (0x86dd, 0x57) };
        for depth in 0..self.labels {
            let label = (16 + depth) << 12 | u32::from(depth == 0) << 8 | 64;
            body = [&label.to_be_bytes()[..], &body].concat();
            (ethertype, ppp_protocol) = (0x8847, 0x0281);
        }
        if self.pppoe {
            body = [&[0x11, 0, 0, 1][..], &be16(2 + body.len()), &be16(ppp_protocol), &body].concat();
            ethertype = 0x8864;
        }
        if self.snap {
            body = [&[0xaa, 0xaa, 3, 0, 0, 0][..], &be16(ethertype), &body].concat();
            ethertype = body.len();
        }
        for &tag in self.vlans.iter().rev() {
            body = [&be16(100)[..], &be16(ethertype), &body].concat();
            ethertype = tag.into();
        }
        ethernet(ethertype as u16, &body)
    }

    fn addresses(&self) -> Vec<u8> {
        match (self.src, self.dst) {
            (IpAddr::V4(src), IpAddr::V4(dst)) => [src.octets(), dst.octets()].concat(),
            (IpAddr::V6(src), IpAddr::V6(dst)) => [src.octets(), dst.octets()].concat(),
            (src, dst) => panic!("{src} and {dst} are of different families"),
        }
    }
}

fn be16(value: usize) -> [u8; 2] {
    u16::try_from(value).expect("a field of 16 bits").to_be_bytes()
}

/// The Internet checksum of RFC 1071.
fn checksum(data: &[u8]) -> [u8; 2] {
    let words =
        data.chunks(2).map(|pair| usize::from(pair[0]) << 8 | usize::from(*pair.get(1).unwrap_or(&0)));
    be16(0xffff - words.sum::<usize>() % 0xffff)
}
