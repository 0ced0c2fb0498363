//! A sampled packet in the form that the analysis reads, and sums over such rows.

use std::hash::Hash;
use std::net::IpAddr;

use freqmon_common::field::Field;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::slot::Sampled;
use super::values::Values;

pub(super) const ICMP: u16 = 1;
pub(super) const TCP: u16 = 6;
pub(super) const UDP: u16 = 17;
pub(super) const ICMPV6: u16 = 58;

// Values of `Column::Fragment`.
pub(super) const WHOLE: u16 = 0;
pub(super) const FIRST: u16 = 1;
pub(super) const LATER: u16 = 2;

/// The flags of `Column::TcpFlags`, from the lowest bit up. The two of congestion notice are left out.
pub(super) const TCP_FLAGS: [&str; 6] = ["FIN", "SYN", "RST", "PSH", "ACK", "URG"];

/// A field that a filter can test.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Column {
    Proto,
    Fragment,
    Sport,
    Dport,
    TcpFlags,
    IcmpType,
    Length,
    Ttl,
    Dscp,
}

/// What a packet is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Kind {
    Syn,
    SynAck,
    Ack,
    Fin,
    Rst,
    OddFlags,
    Udp,
    EchoRequest,
    EchoReply,
    OtherIcmp,
    LaterFragment,
    OtherProtocol,
}

impl Kind {
    pub fn of_flags(flags: u16) -> Self {
        match flags {
            0x02 => Self::Syn,
            0x12 => Self::SynAck,
            0x10 | 0x18 => Self::Ack,
            0x11 | 0x19 => Self::Fin,
            0x04 | 0x14 => Self::Rst,
            _ => Self::OddFlags,
        }
    }

    /// Whether a host sends it only to a peer that it wants to talk to.
    pub fn is_data(self) -> bool {
        matches!(self, Self::Ack | Self::Fin | Self::Udp | Self::OtherProtocol)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Row {
    pub src: IpAddr,
    pub dst: IpAddr,
    pub kind: Kind,
    values: [Option<u16>; 9],
    pub has_vlan: bool,
    pub slot: usize,
    /// What it stands for.
    pub packets: f64,
    pub bytes: f64,
    /// Whether it belongs to a conversation: see `conversations`.
    pub is_wanted: bool,
    /// Whether its flow has packets the other way.
    pub is_answered: bool,
}

pub(super) type Flow = (IpAddr, IpAddr, [Option<u16>; 3]);

impl Row {
    pub fn new(sampled: &Sampled, slot: usize, scale: f64) -> Self {
        let (record, tuple) = (&sampled.record, &sampled.record.tuple);
        let get = |field| record.get(field).map(|value| value.min(u16::MAX.into()) as u16);
        let (proto, fragment) = (u16::from(tuple.proto()), get(Field::Fragment).unwrap_or(WHOLE));
        let flags = get(Field::TcpFlags).map(|flags| flags & 0x3f);
        let icmp_type = get(Field::Icmp).map(|type_and_code| type_and_code >> 8);
        let kind = match (proto, tuple.is_ipv6(), icmp_type) {
            (TCP | UDP | ICMP | ICMPV6, ..) if fragment == LATER => Kind::LaterFragment,
            // A packet that was cut off before its flags is taken for the commonest kind.
            (TCP, ..) => flags.map_or(Kind::Ack, Kind::of_flags),
            (UDP, ..) => Kind::Udp,
            (ICMP, false, Some(8)) | (ICMPV6, true, Some(128)) => Kind::EchoRequest,
            (ICMP, false, Some(0)) | (ICMPV6, true, Some(129)) => Kind::EchoReply,
            (ICMP, false, _) | (ICMPV6, true, _) => Kind::OtherIcmp,
            _ => Kind::OtherProtocol,
        };
        let port = |port| (matches!(proto, TCP | UDP) && fragment != LATER).then_some(port);
        Self {
            src: tuple.src_addr(),
            dst: tuple.dst_addr(),
            kind,
            values: [
                Some(proto),
                Some(fragment),
                port(tuple.sport()),
                port(tuple.dport()),
                flags,
                icmp_type.filter(|_| kind != Kind::OtherProtocol),
                get(Field::Length),
                get(Field::Ttl),
                get(Field::Dscp),
            ],
            has_vlan: get(Field::Vlan).is_some(),
            slot,
            packets: sampled.packets * scale,
            bytes: sampled.bytes * scale,
            is_wanted: false,
            is_answered: false,
        }
    }

    pub fn get(&self, column: Column) -> Option<u16> {
        self.values[column as usize]
    }

    pub fn is_among(&self, column: Column, values: &Values) -> bool {
        self.get(column).is_some_and(|it| values.contains(it))
    }

    pub fn flow(&self) -> Flow {
        (self.src, self.dst, [Column::Proto, Column::Sport, Column::Dport].map(|it| self.get(it)))
    }

    pub fn reverse_flow(&self) -> Flow {
        (self.dst, self.src, [Column::Proto, Column::Dport, Column::Sport].map(|it| self.get(it)))
    }
}

pub(super) fn packets(rows: &[&Row]) -> f64 {
    rows.iter().map(|row| row.packets).sum()
}

pub(super) fn bytes(rows: &[&Row]) -> f64 {
    rows.iter().map(|row| row.bytes).sum()
}

pub(super) fn those<'a>(rows: &[&'a Row], test: impl Fn(&Row) -> bool) -> Vec<&'a Row> {
    rows.iter().copied().filter(|row| test(row)).collect()
}

/// The share of the packets that pass a test.
pub(super) fn share(rows: &[&Row], test: impl Fn(&Row) -> bool) -> f64 {
    let passed: f64 = rows.iter().filter(|row| test(row)).map(|row| row.packets).sum();
    passed / packets(rows).max(f64::MIN_POSITIVE)
}

pub(super) fn tally<K: Hash + Eq>(rows: &[&Row], key: impl Fn(&Row) -> Option<K>) -> HashMap<K, f64> {
    let mut sums = HashMap::new();
    for row in rows {
        if let Some(key) = key(row) {
            *sums.entry(key).or_default() += row.packets;
        }
    }
    sums
}

/// Each key with its share of the packets, largest first.
pub(super) fn ranked<K: Hash + Ord>(rows: &[&Row], key: impl Fn(&Row) -> Option<K>) -> Vec<(K, f64)> {
    let total = packets(rows);
    let mut shares: Vec<_> = tally(rows, key).into_iter().map(|(key, sum)| (key, sum / total)).collect();
    shares.sort_unstable_by(|a, b| b.1.total_cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
    shares
}

/// The value that at least this share of the packets has.
pub(super) fn usual(rows: &[&Row], column: Column, least: f64) -> Option<u16> {
    ranked(rows, |row| row.get(column)).first().filter(|it| it.1 >= least).map(|it| it.0)
}

/// The fewest keys that hold this share of the packets.
pub(super) fn holding<K: Hash + Ord>(rows: &[&Row], share: f64, key: impl Fn(&Row) -> K) -> Vec<K> {
    let mut left = share;
    let is_needed = |it: &(K, f64)| {
        left -= it.1;
        left + it.1 > 0.0
    };
    ranked(rows, |row| Some(key(row))).into_iter().take_while(is_needed).map(|it| it.0).collect()
}
