//! The kinds of flood, and the kinds of heavy traffic that are none.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::VICTIM;
use super::header::{Fragment, Header};
use crate::packet::{ICMP, TCP, UDP};
use crate::stream::ipv4;

const SYN: u8 = 0x02;
const RST: u8 = 0x04;
const ACK: u8 = 0x10;
const GRE: u8 = 47;
/// The numbers of reflectors and bots are lower.
const FIRST_PEER: u32 = 100_000;

pub struct Kind {
    pub title: &'static str,
    /// A part of the name that freqmon should give it.
    pub name: &'static str,
    /// A packet or a few that go together.
    pub draw: fn(&mut Dice) -> Vec<Header>,
}

const fn kind(title: &'static str, name: &'static str, draw: fn(&mut Dice) -> Vec<Header>) -> Kind {
    Kind { title, name, draw }
}

pub const FLOODS: &[Kind] = &[
    kind("NTP", "NTP reflection", |d| vec![d.reflected(123, 468..=468)]),
    kind("DNS in fragments", "DNS reflection", |d| d.fragmented(53)),
    kind("three unknown ports", "UDP reflection", |d| {
        let port = d.pick(&[37810, 37810, 37810, 32414, 32414, 10074]);
        vec![d.reflected(port, 300..=1100)]
    }),
    kind("SYN", "SYN flood", |d| vec![d.forged_tcp(SYN, 443..=443, 40)]),
    kind("SYN like Linux's", "SYN flood", |d| {
        vec![Header { ttl: d.within(236..=250) as u8, ..d.forged_tcp(SYN, 80..=80, 60) }]
    }),
    kind("SYN+ACK", "SYN+ACK flood", |d| {
        let port = d.pick(&[80, 443, 443, 22]);
        vec![Header { protocol: TCP, flags: SYN | ACK, ..d.reflected(port, 44..=44) }]
    }),
    kind("ACK", "ACK flood", |d| vec![d.forged_tcp(ACK, 1..=65535, 40)]),
    kind("RST", "RST flood", |d| vec![d.forged_tcp(RST, 1..=65535, 40)]),
    kind("Christmas tree", "TCP FIN+PSH+URG flood", |d| vec![d.forged_tcp(0x29, 80..=80, 40)]),
    kind("random flags", "odd TCP flags", |d| {
        let flags = d.below(256) as u8;
        vec![d.forged_tcp(flags, 80..=80, 40)]
    }),
    kind("UDP of one length", "UDP flood", |d| vec![d.forged(UDP, 540..=540)]),
    kind("UDP of any length to one port", "UDP flood", |d| {
        vec![Header { ports: [d.within(1024..=65535), 7777], ..d.forged(UDP, 28..=1400) }]
    }),
    kind("botnet", "UDP flood", |d| vec![Header { src: d.host(300), ..d.forged(UDP, 1000..=1060) }]),
    kind("ping", "echo flood", |d| vec![Header { flags: 8, ..d.forged(ICMP, 84..=84) }]),
    kind("GRE", "GRE flood", |d| vec![d.forged(GRE, 564..=600)]),
    kind("fragments alone", "fragment flood", |d| {
        vec![Header { fragment: Fragment::Later, ..d.forged(UDP, 1500..=1500) }]
    }),
    kind("one sender", "from one sender", |d| {
        vec![Header { src: d.host(1), ports: [40000, 80], ..d.forged(UDP, 1428..=1428) }]
    }),
    kind("four at once", "reflection", |d| match d.below(10) {
        0..4 => vec![d.reflected(123, 468..=468)],
        4 => d.fragmented(389),
        5..8 => vec![d.forged_tcp(SYN, 443..=443, 40)],
        _ => vec![d.forged(UDP, 1028..=1028)],
    }),
];

pub const TRANSFERS: &[Kind] = &[
    kind("download", "TCP transfer", |d| d.transfer(TCP, 1, 1, Some(443), 2)),
    kind("speed test", "TCP transfer", |d| d.transfer(TCP, 2, 16, Some(8080), 2)),
    kind("QUIC download", "QUIC transfer", |d| d.transfer(UDP, 1, 1, Some(443), 20)),
    kind("UDP speed test", "UDP transfer", |d| d.transfer(UDP, 1, 4, Some(5201), 5000)),
    kind("file sharing by TCP", "TCP transfer", |d| d.transfer(TCP, 150, 150, None, 2)),
    kind("file sharing by UDP", "UDP transfer", |d| d.transfer(UDP, 150, 150, None, 3)),
    kind("file sharing in whole blocks", "UDP transfer", |d| {
        let peer = d.below(80);
        let port = if peer % 3 == 0 { 6881 } else { 20_000 + 91 * peer as u16 };
        vec![Header {
            src: real_address(FIRST_PEER + peer),
            ports: [port, 24_680],
            ..d.forged(UDP, 1428..=1428)
        }]
    }),
    kind("iperf 2", "UDP transfer", |d| {
        vec![Header { src: d.host(1), ports: [40_000, 5001], ..d.forged(UDP, 1498..=1498) }]
    }),
    kind("browsing by QUIC", "QUIC transfer", |d| d.transfer(UDP, 300, 300, Some(443), 20)),
    kind("upload", "TCP transfer", |d| {
        d.transfer(TCP, 1, 1, Some(443), 2).into_iter().map(Header::reversed).collect()
    }),
];

/// Parts of scenes that are not tried in every setting.
pub const OTHERS: &[Kind] = &[
    kind("a few busy reflectors", "UDP reflection from port 31028", |d| {
        let among = d.pick(&[3, 30, 3000]);
        vec![Header { src: d.host(among.into()), ..d.reflected(31028, 300..=1300) }]
    }),
    kind("QUIC from a dozen reflectors", "QUIC reflection", |d| {
        vec![Header { src: d.host(12), ports: [443, 44_321], ..d.forged(UDP, 1228..=1228) }]
    }),
    kind("GRE from one sender", "GRE flood", |d| {
        vec![Header { src: d.host(1), ..d.forged(GRE, 100..=1400) }]
    }),
    kind("large DNS answers", "DNS reflection", |d| vec![d.reflected(53, 900..=1400)]),
    kind("the victim's lookups", "", |d| {
        vec![Header { src: real_address(FIRST_PEER + d.below(40)), ..d.reflected(53, 80..=240) }]
    }),
    kind("a call", "", |d| {
        vec![Header { src: d.host(1), ports: [16_384, 16_390], ..d.forged(UDP, 200..=200) }]
    }),
];

pub struct Dice(StdRng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(StdRng::seed_from_u64(seed))
    }

    pub fn fraction(&mut self) -> f64 {
        self.0.random()
    }

    pub fn below(&mut self, limit: u32) -> u32 {
        self.0.random_range(0..limit)
    }

    pub fn within(&mut self, range: RangeInclusive<u16>) -> u16 {
        self.0.random_range(range)
    }

    fn pick(&mut self, values: &[u16]) -> u16 {
        values[self.0.random_range(0..values.len())]
    }

    /// One of `count` real addresses.
    fn host(&mut self, count: u32) -> IpAddr {
        real_address(self.below(count))
    }

    /// From any address, between any ports.
    pub fn forged(&mut self, protocol: u8, length: RangeInclusive<u16>) -> Header {
        Header {
            time: 0.0,
            src: ipv4(self.0.random()).into(),
            dst: VICTIM,
            protocol,
            ports: [self.within(1024..=65535), self.within(1..=65535)],
            flags: 0,
            length: self.within(length),
            ttl: self.within(40..=128) as u8,
            fragment: Fragment::No,
            vlan: false,
        }
    }

    fn forged_tcp(&mut self, flags: u8, port: RangeInclusive<u16>, length: u16) -> Header {
        Header {
            flags,
            ports: [self.within(1024..=65535), self.within(port)],
            ..self.forged(TCP, length..=length)
        }
    }

    fn reflected(&mut self, port: u16, length: RangeInclusive<u16>) -> Header {
        Header { src: self.host(800), ports: [port, self.within(1024..=65535)], ..self.forged(UDP, length) }
    }

    fn fragmented(&mut self, port: u16) -> Vec<Header> {
        let first = Header { fragment: Fragment::First, ..self.reflected(port, 1500..=1500) };
        let later = Header { fragment: Fragment::Later, ..first };
        vec![first, later, Header { length: self.within(60..=1200), ..later }]
    }

    /// What comes with a real flood: ICMP errors, resets, and packets of no pattern.
    pub(super) fn stray(&mut self) -> Header {
        match self.below(10) {
            0..4 => Header { src: self.host(5000), flags: 3, ..self.forged(ICMP, 56..=120) },
            4..7 => Header { protocol: TCP, flags: RST | ACK, ..self.reflected(80, 40..=40) },
            _ => self.forged(UDP, 40..=1400),
        }
    }

    /// A packet of one of some flows, and now and then the victim's acknowledgement. Without a `port` they go to
    /// the victim's own.
    fn transfer(
        &mut self,
        protocol: u8,
        peers: u32,
        flows: u32,
        port: Option<u16>,
        per_ack: u32,
    ) -> Vec<Header> {
        let flow = self.below(flows);
        let varying = 40000 + 37 * flow as u16;
        let data = Header {
            src: real_address(FIRST_PEER + flow % peers),
            ports: port.map_or([varying, 51413], |port| [port, varying]),
            flags: ACK,
            ttl: 55,
            ..self.forged(protocol, 1400..=1400)
        };
        let data = if self.below(20) == 0 { Header { length: self.within(60..=1400), ..data } } else { data };
        let ack = (self.below(per_ack) == 0).then(|| Header { length: 52, ..data.reversed() });
        [data].into_iter().chain(ack).collect()
    }
}

fn real_address(number: u32) -> IpAddr {
    let [first, b, c, d] = ipv4(number).octets();
    [11 + first % 100, b, c, d].into()
}
