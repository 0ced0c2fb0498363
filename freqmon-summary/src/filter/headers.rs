//! Where a record has the things that filters name.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use freqmon_common::field::{Field, FieldSet};
use freqmon_common::packet::headers::{self as raw, IP_WORD, NEXT_WORD, PAYLOAD_WORD};
use freqmon_common::packet::protocol::*;
use freqmon_common::program::Step;
use freqmon_common::{Key, Record};
use ipnet::IpNet;

use super::logic::{Bits, Logic};
use super::names;
use crate::KeySpec;

// A record's words.
const REST: u32 = 4;
const DETAILS: u32 = 5;
const IP: u32 = DETAILS + IP_WORD as u32;
const NEXT: u32 = DETAILS + NEXT_WORD as u32;
const PAYLOAD: u32 = DETAILS + PAYLOAD_WORD as u32;

pub(super) const FRAME_LENGTH: Bits = Bits::of(NEXT, raw::FRAME_LENGTH);
pub(super) const KEY_PROTOCOL: Bits = Bits::of(REST, Key::PROTO);
const IS_IPV6: Bits = Bits::of(REST, Key::IPV6);
const IPV6_NEXT_HEADER: Bits = Bits::of(IP, 0xff << 8);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Src,
    Dst,
}

impl End {
    /// As tcpdump finds it.
    pub fn port(self) -> Bits {
        Bits::of(NEXT, if self == End::Src { 0xffff_0000 } else { 0xffff })
    }

    /// As a key has it.
    pub fn key_port(self) -> Bits {
        Bits::of(REST, if self == End::Src { Key::SPORT } else { Key::DPORT })
    }

    fn first_word(self) -> u32 {
        if self == End::Src { 0 } else { 2 }
    }

    /// Whatever the packet's family.
    pub fn address_bits(self, address: IpAddr, mask: IpAddr) -> Logic {
        let words = Key::words(mask).into_iter().zip(Key::words(address)).zip(self.first_word()..);
        Logic::all(words.map(|((mask, value), word)| Logic::equal(word, mask, value)))
    }

    fn address_byte(self, number: u32) -> Bits {
        let mut bytes = [0; 8];
        bytes[number as usize % 8] = 0xff;
        Bits::of(self.first_word() + number / 8, u64::from_ne_bytes(bytes))
    }

    fn mac(self) -> Field {
        if self == End::Src { Field::SrcMac } else { Field::DstMac }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Header {
    Ether,
    Ip,
    Ip6,
    Protocol(u8),
}

impl Header {
    pub fn named(word: &str) -> Option<Self> {
        match word {
            "ether" | "link" => Some(Self::Ether),
            "ip" => Some(Self::Ip),
            "ip6" => Some(Self::Ip6),
            "tcp" | "udp" | "sctp" | "icmp" | "icmp6" | "icmpv6" | "igmp" | "igrp" | "pim" | "vrrp"
            | "carp" | "ah" | "esp" | "gre" | "ospf" => names::protocol(word).map(Self::Protocol),
            _ => None,
        }
    }

    /// The name alone, as a test.
    pub fn is_present(self) -> Logic {
        const ONLY_IN_IPV4: [u8; 4] = [ICMP, 2, 9, 112];
        match self {
            Self::Ether => !field(Field::DstMac).is(0),
            Self::Ip => IS_IPV6.is(0),
            Self::Ip6 => IS_IPV6.is(1),
            Self::Protocol(ICMPV6) => follows_ipv6(ICMPV6),
            Self::Protocol(number) if ONLY_IN_IPV4.contains(&number) => follows_ipv4(number),
            Self::Protocol(number) => follows_ipv4(number) | follows_ipv6(number),
        }
    }

    pub fn is_multicast(self) -> Logic {
        match self {
            Self::Ether => {
                Bits { shift: self.byte(0).map_or(0, |it| it.shift), width: 1, ..field(Field::DstMac) }.is(1)
            }
            Self::Ip6 => self.is_present() & End::Dst.address_byte(0).is(0xff),
            _ => self.is_present() & End::Dst.address_byte(0).within(224..=255),
        }
    }

    /// Where the record has this byte of the header, if it does.
    pub fn byte(self, offset: u32) -> Option<Bits> {
        let byte = |word: u32, from_lowest: u32| Bits { word, shift: 8 * from_lowest, width: 8 };
        let mac = |end: End, number: u32| Bits {
            shift: field(end.mac()).shift + 8 * (5 - number),
            width: 8,
            ..field(end.mac())
        };
        Some(match (self, offset) {
            (Self::Ether, 0..6) => mac(End::Dst, offset),
            (Self::Ether, 6..12) => mac(End::Src, offset - 6),
            (Self::Ip, 0..4) | (Self::Ip6, 0..8) => byte(IP, 7 - offset),
            (Self::Ip, 6..10) => byte(IP, 9 - offset),
            (Self::Ip, 12..16) => End::Src.address_byte(offset - 12),
            (Self::Ip, 16..20) => End::Dst.address_byte(offset - 16),
            (Self::Ip6, 8..24) => End::Src.address_byte(offset - 8),
            (Self::Ip6, 24..40) => End::Dst.address_byte(offset - 24),
            (Self::Ip6, 40..) => Self::Protocol(TCP).byte(offset - 40)?,
            (Self::Protocol(_), 0..4) => byte(NEXT, 3 - offset),
            (Self::Protocol(_), 4..6) => byte(PAYLOAD, raw::BYTES_4_AND_5.trailing_zeros() / 8 + 5 - offset),
            (Self::Protocol(_), 8..=11) => byte(PAYLOAD, 11 - offset),
            (Self::Protocol(_), 21) => Bits::of(PAYLOAD, raw::BYTE_21),
            (Self::Protocol(_), 13) => Bits::of(NEXT, raw::BYTE_13),
            _ => return None,
        })
    }

    pub fn known_bytes(self) -> &'static str {
        match self {
            Self::Ether => "bytes 0 to 11 of ether",
            Self::Ip => "bytes 0 to 3, 6 to 9 and 12 to 19 of ip",
            Self::Ip6 => "bytes 0 to 45, 48 to 51, 53 and 61 of ip6",
            Self::Protocol(_) => "bytes 0 to 5, 8 to 11, 13 and 21 of the header after IP's",
        }
    }

    /// Whether the packet has these bytes. As in tcpdump, `tcp[13]` and its like read only IPv4.
    pub fn has(self, offsets: RangeInclusive<u32>) -> Logic {
        let after_ip = |last: u32| match last {
            0..4 => Bits::of(NEXT, raw::HAS_FIRST_FOUR_BYTES).is(1),
            4..8 => Bits::of(PAYLOAD, raw::HAS_BYTE_5).is(1),
            8..12 => Bits::of(PAYLOAD, raw::HAS_BYTE_11).is(1),
            12..21 => Bits::of(NEXT, raw::HAS_BYTE_13).is(1),
            21.. => Bits::of(PAYLOAD, raw::HAS_BYTE_21).is(1),
        };
        match (self, *offsets.end()) {
            (Self::Ip6, last @ 40..) => self.is_present() & after_ip(last - 40),
            (Self::Protocol(ICMPV6), last) => {
                IS_IPV6.is(1) & IPV6_NEXT_HEADER.is(ICMPV6.into()) & after_ip(last)
            }
            (Self::Protocol(number), last) => follows_ipv4(number) & after_ip(last),
            _ => self.is_present(),
        }
    }
}

fn follows_ipv4(protocol: u8) -> Logic {
    IS_IPV6.is(0) & KEY_PROTOCOL.is(protocol.into())
}

/// Directly, or after a fragment header.
fn follows_ipv6(protocol: u8) -> Logic {
    let after_fragment =
        Bits::of(NEXT, raw::HAS_FIRST_FOUR_BYTES).is(1) & Bits::of(NEXT, 0xff00_0000).is(protocol.into());
    IS_IPV6.is(1)
        & (IPV6_NEXT_HEADER.is(protocol.into()) | IPV6_NEXT_HEADER.is(FRAGMENT.into()) & after_fragment)
}

/// tcpdump's `proto`.
pub(super) fn next_protocol(protocol: u8) -> Logic {
    follows_ipv4(protocol) | follows_ipv6(protocol)
}

/// tcpdump's `protochain`, for all but the extension headers, which a record does not list.
pub(super) fn last_protocol(protocol: u8) -> Option<Logic> {
    let is_extension =
        matches!(protocol, HOP_BY_HOP | ROUTING | FRAGMENT | AUTHENTICATION | DESTINATION_OPTIONS);
    (!is_extension).then(|| KEY_PROTOCOL.is(protocol.into()))
}

pub(super) fn has_ports(protocol: Option<u8>) -> Logic {
    Bits::of(NEXT, raw::HAS_PORTS).is(1) & protocol.map_or(Logic::ALWAYS, |it| KEY_PROTOCOL.is(it.into()))
}

pub(super) fn is_family_of(address: IpAddr) -> Logic {
    IS_IPV6.is(address.is_ipv6().into())
}

pub(super) fn in_network(ends: &[End], network: IpNet) -> Logic {
    let is_inside = |end: &End| end.address_bits(network.network(), network.netmask());
    is_family_of(network.addr()) & Logic::any(ends.iter().map(is_inside))
}

/// Of any protocol.
pub(super) fn service_port(port: u64) -> Logic {
    !field(Field::Service).is(0) & Bits { width: 16, ..field(Field::Service) }.is(port)
}

fn field(field: Field) -> Bits {
    let place = field.place();
    Bits { word: DETAILS + place.word as u32, shift: place.shift, width: place.bits }
}

/// `None` stands for a packet that lacks the field.
pub(super) fn field_within(which: Field, values: RangeInclusive<Option<u64>>) -> Logic {
    field(which).within(which.place().encode(*values.start())..=which.place().encode(*values.end()))
}

pub(super) fn vlan(ids: RangeInclusive<u64>) -> Logic {
    field_within(Field::Vlan, Some(*ids.start())..=Some(*ids.end()))
}

pub(super) fn mac(end: End, address: u64) -> Logic {
    field_within(end.mac(), Some(address)..=Some(address))
}

/// What the parser must fill for this step.
pub(super) fn fields_of(step: &Step) -> FieldSet {
    let is_read = |which: &Field| {
        let Bits { word, shift, .. } = field(*which);
        word == step.word && which.place().mask() << shift & step.mask << step.shift != 0
    };
    match step.word {
        IP | NEXT => FieldSet::HEADERS,
        PAYLOAD => FieldSet::PAYLOAD,
        _ => Field::ALL.iter().copied().filter(is_read).collect(),
    }
}

/// Whether all packets with the same key of this kind get the same verdict.
pub(super) fn is_decided_by(key: KeySpec, logic: &Logic) -> bool {
    [false, true].into_iter().all(|ipv6| {
        let mut known = Record::from(KeySpec { details: FieldSet::NONE, ..key }.mask(ipv6));
        for place in key.details.iter().map(Field::place) {
            known.details[place.word] |= place.mask() << place.shift;
        }
        let family = if known.tuple.is_ipv6() { IS_IPV6.is(ipv6.into()) } else { Logic::ALWAYS };
        logic.reads_only(bytemuck::cast_slice(&[known]), &family)
    })
}
