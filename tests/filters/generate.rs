//! Random packets and expressions. Both draw on the same few values, so that most tests select some packets.

use std::net::IpAddr;

use freqmon_lab::Packet;
use freqmon_lab::packet::{DESTINATION, HOP_BY_HOP};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

const V4: [&str; 5] = ["192.0.2.1", "192.0.2.130", "198.51.100.7", "10.1.2.3", "224.0.0.251"];
const V6: [&str; 4] = ["2001:db8::1", "2001:db8::2", "2001:db8:7::1", "ff02::fb"];
const PORTS: [u16; 8] = [0, 22, 53, 80, 123, 443, 1024, 65535];
const MACS: [[u8; 6]; 4] = [[2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 0xff], [1, 0, 0x5e, 0, 0, 0xfb], [0xff; 6]];

/// In a template, `<a,b>` is one of its parts, and `$X` is one of the words that [`Generator::word`] has for X.
const PRIMITIVES: [&str; 28] = [
    "<tcp,udp,icmp,icmp6,ip,ip6,sctp,esp,ah,igmp,pim,vrrp>",
    "<,ip >$Dhost $4",
    "<,ip6 >$Dhost $6",
    "<src,dst> <$4,$6>",
    "$Dhost <$4,$6> <or,and,and not> <$4,$6>",
    "$Dnet <192.0.2.0/24,192.0.2.128/25,10,198.51,10.1/16,0.0.0.0/0,192.0.0.1 mask 255.255.0.255>",
    "$Dnet <2001:db8::/32,2001:db8::/64,2001:db8::2/127,::/0>",
    "<,tcp ,udp ,sctp >$Dport $P",
    "<,tcp ,udp >$Dport $P <or,and,or not> $P",
    "$Dport ($P or $P or $P)",
    "$Dport <ssh,domain,http,https,ntp,0x50,026>",
    "<,tcp ,udp >$Dportrange $P-$P",
    "<,ip ,ip6 >proto <0,1,6,17,44,47,58,\\tcp,\\udp,gre>",
    "<less,greater> $L",
    "len $C $L",
    "$L $C <len,ip[2:2],ip6[4:2]>",
    "tcp[<tcpflags,13>] & <tcp-syn,(tcp-syn|tcp-ack),0x17,tcp-rst> $C <0,tcp-syn,0x12,tcp-ack>",
    "<tcp[13],tcp[12:2] & 0x3f,(tcp[13] | 16),tcp[13] / 2,tcp[13] * 2> $C <2,16,18,24>",
    "ip[6:2] & <0x1fff,0x3fff,0x2000,0x4000> $C <0,0x2000,13>",
    "<ip[8],ip[9],ip[1],ip[1] & 0xfc,(ip[1] & 0xfc) / 4,ip[0] & 0xf,ip[6] & 0x20,ip6[6],ip6[7]> $C <0,5,6,17,46,64,184>",
    "<ip[12:4],ip[16:4] & 0xffffff00,ip[14:2],ip[16],ip6[8:4],ip6[38:2],ip[6:4]> $C <0xc0000201,0xc0000200,0x20010db8,2,224>",
    "<icmp[icmptype],icmp[icmpcode],icmp6[icmp6type],icmp[0:2],ip6[40]> $C <icmp-echo,icmp-unreach,icmp6-echo,0,0x0303>",
    "<tcp[0:2],udp[2:2],ip6[42:2],sctp[0:4] & 0xffff> $C $P",
    "<ip6[53] & 2,ip6[0:2] & 0x0fc0,ip6[42:2] & 0xfff8> $C <0,2,0x0b80>",
    "<udp[4:2],udp[8:4],udp[10] & 0x80,ip6[48:2],ip6[50:2],ip6[61],tcp[21]> $C <0,53,66,0xab,0xabababab>",
    "ether <src,dst,host,src host> <02:00:00:00:00:01,2:0:0:0:0:ff,ff:ff:ff:ff:ff:ff,0200.0000.0001>",
    "<broadcast,multicast,ether multicast,ip multicast,ip6 multicast,ether proto \\ip,ether proto 0x86dd,arp>",
    "<ether[0] & 1,ether[5],ether[4:4] & 0xff0000> $C <0,1,255>",
];

pub struct Generator(SmallRng);

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self(SmallRng::seed_from_u64(seed))
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.0).unwrap()
    }

    /// Untagged IP frames, each long enough for every byte that an expression reads.
    pub fn frames(&mut self, count: usize) -> Vec<Vec<u8>> {
        (0..count).map(|_| self.frame()).collect()
    }

    fn frame(&mut self) -> Vec<u8> {
        let is_ipv6 = self.0.random_bool(0.4);
        let [src, dst] =
            [(); 2].map(|()| self.pick(if is_ipv6 { &V6[..] } else { &V4 }).parse::<IpAddr>().unwrap());
        let protocol = self.pick(&[6, 6, 6, 17, 17, 17, 1, 58, 132, 47, 50, 2, 33, 103, 112]);
        let mut packet = Packet::new(protocol, src, dst).ports(self.pick(&PORTS), self.pick(&PORTS));
        packet = packet.payload(self.pick(&[24, 58, 200, 1000])).options(self.pick(&[0, 0, 0, 8]));
        if self.0.random_bool(0.15) {
            packet = packet.extension(self.pick(&[HOP_BY_HOP, DESTINATION, 51]), 16);
        }
        let mut frame = packet.frame();
        if self.0.random_bool(0.2) {
            let pieces: Vec<_> =
                packet.fragments(132).into_iter().take(2).filter(|it| it.len() > 80).collect();
            frame = pieces.choose(&mut self.0).cloned().unwrap_or(frame);
        }

        frame[..6].copy_from_slice(&self.pick(&MACS));
        frame[6..12].copy_from_slice(&self.pick(&MACS[..2]));
        let (class, ttl) = (self.pick(&[0, 0, 1, 184, 187]), self.pick(&[1, 64, 255]));
        let next = if is_ipv6 { 54 } else { 14 + usize::from(frame[14] & 0xf) * 4 };
        if is_ipv6 {
            (frame[14], frame[15], frame[21]) = (0x60 | class >> 4, class << 4, ttl);
        } else {
            (frame[15], frame[20], frame[22]) = (class, frame[20] | self.pick(&[0, 0x40]), ttl);
        }
        match frame[if is_ipv6 { 20 } else { 23 }] {
            6 => frame[next + 13] = self.pick(&[0, 2, 2, 0x12, 0x10, 0x18, 4, 0xc2]),
            1 | 58 => frame[next..next + 2].copy_from_slice(&self.pick(&[[0, 0], [8, 0], [3, 3], [128, 0]])),
            _ => {}
        }
        frame
    }

    pub fn expression(&mut self, depth: u32) -> String {
        let mut text = self.term(depth);
        for _ in 0..self.0.random_range(0..=depth) {
            text = format!("{text} {} {}", self.pick(&["and", "or", "or", "&&", "||"]), self.term(depth));
        }
        text
    }

    fn term(&mut self, depth: u32) -> String {
        let not = self.pick(&["", "", "", "not ", "!"]);
        if depth > 0 && self.0.random_bool(0.3) {
            return format!("{not}({})", self.expression(depth - 1));
        }
        let mut text = self.pick(&PRIMITIVES).to_owned();
        while let Some((start, end)) = text.find('<').zip(text.find('>')) {
            let choice = self.pick(&text[start + 1..end].split(',').collect::<Vec<_>>()).to_owned();
            text.replace_range(start..=end, &choice);
        }
        while let Some(start) = text.find('$') {
            let word = self.word(text.as_bytes()[start + 1]);
            text.replace_range(start..start + 2, &word);
        }
        format!("{not}{text}")
    }

    fn word(&mut self, kind: u8) -> String {
        match kind {
            b'4' => self.pick(&V4).into(),
            b'6' => self.pick(&V6).into(),
            b'P' => self.pick(&PORTS).to_string(),
            b'L' => self.pick(&[0, 60, 66, 86, 100, 242, 1000, 70_000]).to_string(),
            b'C' => self.pick(&["=", "==", "!=", "<", "<=", ">", ">="]).into(),
            _ => self.pick(&["", "", "src ", "dst ", "src or dst ", "src and dst "]).into(),
        }
    }
}
