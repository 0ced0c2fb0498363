//! `--only` and `--except`: conditions on one field, and the values that users write for fields.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;

use bytemuck::Zeroable;
use freqmon_common::Key;
use freqmon_common::filter::{Filter, MAX_RULES, Rule};
use ipnet::IpNet;

pub use crate::protocols::{parse_protocol, protocol_name};
use crate::{Invalid, refuse};

pub fn parse_port(text: &str) -> Result<u16, Invalid> {
    text.parse().map_err(|_| Invalid(format!("{text:?} is not a port: use a number from 0 to 65535")))
}

/// The length of a dotted mask such as 255.255.255.0.
pub(crate) fn mask_length(text: &str) -> Option<u8> {
    ipnet::ipv4_mask_to_prefix(text.parse().ok()?).ok()
}

/// A prefix, with a length or a dotted mask, or an address as the prefix that holds it alone.
pub fn parse_network(text: &str) -> Result<IpNet, Invalid> {
    if let Some((address, mask)) = text.split_once('/')
        && let (Ok(address), Ok(_)) = (address.parse::<Ipv4Addr>(), mask.parse::<Ipv4Addr>())
    {
        return mask_length(mask).and_then(|length| IpNet::new(address.into(), length).ok()).ok_or_else(
            || {
                Invalid(format!(
                    "{text:?} has no network mask: its ones must come first, as in 255.255.255.0"
                ))
            },
        );
    }
    text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
        Invalid(format!(
            "{text:?} is not an address or a prefix such as 192.0.2.7, 192.0.2.0/24 or 2001:db8::/48 \
             (lengths are 0 to 32 for IPv4, 0 to 128 for IPv6)"
        ))
    })
}

/// `FIELD=VALUE`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    Src(IpNet),
    Dst(IpNet),
    Sport(u16),
    Dport(u16),
    Proto(u8),
}

impl FromStr for Condition {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let parts =
            text.split_once('=').map(|(field, value)| (field.trim().to_ascii_lowercase(), value.trim()));
        match parts.as_ref().map(|(field, value)| (field.as_str(), *value)) {
            Some(("src", value)) => Ok(Self::Src(parse_network(value)?.trunc())),
            Some(("dst", value)) => Ok(Self::Dst(parse_network(value)?.trunc())),
            Some(("sport", value)) => Ok(Self::Sport(parse_port(value)?)),
            Some(("dport", value)) => Ok(Self::Dport(parse_port(value)?)),
            Some(("proto", value)) => Ok(Self::Proto(parse_protocol(value)?)),
            _ => refuse!("{text:?} is not FIELD=VALUE with a field of src, dst, sport, dport or proto"),
        }
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Src(network) => write!(f, "src={network}"),
            Self::Dst(network) => write!(f, "dst={network}"),
            Self::Sport(port) => write!(f, "sport={port}"),
            Self::Dport(port) => write!(f, "dport={port}"),
            Self::Proto(protocol) => write!(f, "proto={protocol}"),
        }
    }
}

impl Condition {
    /// The rule's class is its field's.
    fn rule(self) -> Rule {
        let mut rule = Rule::zeroed();
        let family = |network: IpNet| u64::from(network.addr().is_ipv6()) << Key::IPV6_SHIFT;
        let address =
            |network: IpNet| (Key::prefix_mask(network.prefix_len()), Key::words(network.network()));
        (rule.class, rule.mask.rest, rule.value.rest) = match self {
            Self::Src(network) => {
                (rule.mask.src, rule.value.src) = address(network);
                (1, Key::IPV6, family(network))
            }
            Self::Dst(network) => {
                (rule.mask.dst, rule.value.dst) = address(network);
                (2, Key::IPV6, family(network))
            }
            Self::Sport(port) => (4, Key::SPORT, u64::from(port) << Key::SPORT_SHIFT),
            Self::Dport(port) => (8, Key::DPORT, u64::from(port) << Key::DPORT_SHIFT),
            Self::Proto(protocol) => (16, Key::PROTO, u64::from(protocol) << Key::PROTO_SHIFT),
        };
        rule
    }
}

/// A packet is counted when, for each field that `only` names, it meets one of that field's conditions, and
/// it meets none of `except`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Selection {
    pub only: Vec<Condition>,
    pub except: Vec<Condition>,
}

impl Selection {
    const FORBIDDEN_CLASS: u64 = 32;

    pub(crate) fn compile(&self) -> Result<Filter, Invalid> {
        let count = self.only.len() + self.except.len();
        if count > MAX_RULES {
            refuse!(
                "--only and --except take {MAX_RULES} conditions in all, not {count}: use wider prefixes"
            );
        }
        let only = self.only.iter().map(|condition| condition.rule());
        let except =
            self.except.iter().map(|condition| Rule { class: Self::FORBIDDEN_CLASS, ..condition.rule() });
        let mut filter = Filter { rule_count: count as u64, ..Filter::zeroed() };
        filter.required = only.clone().fold(0, |classes, rule| classes | rule.class);
        for (place, rule) in filter.rules.iter_mut().zip(only.chain(except)) {
            *place = rule;
        }
        Ok(filter)
    }
}
