//! The fields beyond the 5-tuple as people write them: each one's name, and its values as text.

use std::fmt;
use std::str::FromStr;

use freqmon_common::field::Absence;
pub use freqmon_common::field::{Field, FieldSet};
use freqmon_common::packet::protocol;
use freqmon_common::service::NAMED_PORTS;
use serde::{Deserialize, Serialize};

use crate::protocols::{parse_protocol, protocol_name};
use crate::{Invalid, refuse};

/// What a packet that lacks a field has there.
pub const NONE: &str = "none";

const TCP_FLAGS: [&str; 8] = ["FIN", "SYN", "RST", "PSH", "ACK", "URG", "ECE", "CWR"];
/// In the order of [`freqmon_common::field::fragment`].
const FRAGMENTS: [&str; 3] = ["no", "first", "later"];

/// How a field's values are written.
#[derive(Clone, Copy)]
enum Syntax {
    Number,
    Dscp,
    AutonomousSystem,
    TcpFlags,
    Icmp,
    Fragment,
    Mac,
    Country,
    Service,
}

/// An element of IANA's IPFIX registry: its number and its bytes.
pub type Element = (u16, usize);

struct Description {
    name: &'static str,
    syntax: Syntax,
    example: &'static str,
    ipfix: Option<Element>,
}

fn describe(field: Field) -> Description {
    let (name, syntax, example, ipfix) = match field {
        Field::TcpFlags => ("tcp-flags", Syntax::TcpFlags, "SYN+ACK", Some((6, 2))),
        Field::Length => ("length", Syntax::Number, "1500", Some((224, 8))),
        Field::Ttl => ("ttl", Syntax::Number, "64", Some((192, 1))),
        Field::Dscp => ("dscp", Syntax::Dscp, "46, EF, AF41 or CS1", Some((195, 1))),
        Field::Icmp => ("icmp", Syntax::Icmp, "3/4", Some((32, 2))),
        Field::Fragment => ("fragment", Syntax::Fragment, "no, first or later", None),
        Field::Vlan => ("vlan", Syntax::Number, "100", Some((58, 2))),
        Field::SrcMac => ("src-mac", Syntax::Mac, "02:00:00:00:00:01", Some((56, 6))),
        Field::DstMac => ("dst-mac", Syntax::Mac, "02:00:00:00:00:01", Some((80, 6))),
        Field::SrcAs => ("src-as", Syntax::AutonomousSystem, "64500", Some((16, 4))),
        Field::DstAs => ("dst-as", Syntax::AutonomousSystem, "64500", Some((17, 4))),
        Field::SrcCountry => ("src-country", Syntax::Country, "DE", None),
        Field::DstCountry => ("dst-country", Syntax::Country, "DE", None),
        Field::Service => ("service", Syntax::Service, "tcp/443", None),
    };
    Description { name, syntax, example, ipfix }
}

pub fn name(field: Field) -> &'static str {
    describe(field).name
}

/// The field of this name, in any letter case, with `_` for `-`.
pub fn named(text: &str) -> Option<Field> {
    Field::ALL.iter().copied().find(|&field| name(field).eq_ignore_ascii_case(&text.replace('_', "-")))
}

/// Every name, for a message.
pub fn all_names() -> String {
    Field::ALL.iter().copied().map(name).collect::<Vec<_>>().join(", ")
}

pub fn ipfix_element(field: Field) -> Option<Element> {
    describe(field).ipfix
}

/// A field's value as answers give it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Value {
    Number(u64),
    Text(String),
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Value::Number(number) => number.fmt(f),
            Value::Text(text) => f.pad(text),
        }
    }
}

pub fn print(field: Field, value: Option<u64>) -> Value {
    let Some(value) = value else { return Value::Text(NONE.into()) };
    Value::Text(match describe(field).syntax {
        Syntax::Number | Syntax::Dscp | Syntax::AutonomousSystem => return Value::Number(value),
        Syntax::TcpFlags if value == 0 => "NULL".into(),
        Syntax::TcpFlags => {
            let set = TCP_FLAGS.iter().zip(0..).filter(|(_, bit)| value >> bit & 1 != 0);
            set.map(|(&flag, _)| flag).collect::<Vec<_>>().join("+")
        }
        Syntax::Icmp => format!("{}/{}", value >> 8, value & 0xff),
        Syntax::Fragment => FRAGMENTS.get(value as usize).unwrap_or(&NONE).to_string(),
        Syntax::Mac => {
            value.to_be_bytes()[2..].iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(":")
        }
        Syntax::Country => {
            [value >> 5, value].map(|letter| char::from(b'@' + (letter & 0x1f) as u8)).iter().collect()
        }
        Syntax::Service => {
            let protocol = (value >> 16) as u8;
            let name = protocol_name(protocol).map_or_else(|| protocol.to_string(), str::to_owned);
            format!("{name}/{}", value as u16)
        }
    })
}

/// Reads a value as [`print`] writes it, and as people commonly do.
pub fn parse(field: Field, text: &str) -> Result<Option<u64>, Invalid> {
    let (Description { name, syntax, example, .. }, place) = (describe(field), field.place());
    let lower = text.trim().to_ascii_lowercase();
    if lower == NONE && place.absence != Absence::Never {
        return Ok(None);
    }
    let largest = if place.absence == Absence::Flag { place.mask() >> 1 } else { place.mask() };
    match read(syntax, &lower).filter(|&value| value <= largest) {
        Some(value) => Ok(place.decode(place.encode(Some(value)))),
        None if matches!(syntax, Syntax::Number) => {
            refuse!("{text:?} is not a {name}: use a number from 0 to {largest}")
        }
        None => refuse!("{text:?} is not a value of {name}: write it like {example}"),
    }
}

fn read(syntax: Syntax, text: &str) -> Option<u64> {
    match syntax {
        Syntax::Number => text.parse().ok(),
        Syntax::AutonomousSystem => text.strip_prefix("as").unwrap_or(text).parse().ok(),
        // RFC 2474, 2597 and 3246.
        Syntax::Dscp => match *text.as_bytes() {
            [b'e', b'f'] => Some(46),
            [b'c', b's', class @ b'0'..=b'7'] => Some((8 * (class - b'0')).into()),
            [b'a', b'f', class @ b'1'..=b'4', drop @ b'1'..=b'3'] => {
                Some((8 * (class - b'0') + 2 * (drop - b'0')).into())
            }
            _ => text.parse().ok(),
        },
        Syntax::TcpFlags if text == "null" => Some(0),
        Syntax::TcpFlags if let Some(digits) = text.strip_prefix("0x") => {
            u64::from_str_radix(digits, 16).ok()
        }
        Syntax::TcpFlags => text.split(['+', '|', ' ']).try_fold(0, |flags, flag| {
            Some(flags | 1 << TCP_FLAGS.iter().position(|known| known.eq_ignore_ascii_case(flag))?)
        }),
        Syntax::Icmp => {
            let (kind, code) = text.split_once('/')?;
            Some(u16::from_be_bytes([kind.parse().ok()?, code.parse().ok()?]).into())
        }
        Syntax::Fragment => FRAGMENTS.iter().position(|&known| known == text).map(|place| place as u64),
        Syntax::Mac => {
            let digits = text.replace([':', '-', '.'], "");
            let is_whole = digits.len() == 12 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
            u64::from_str_radix(&digits, 16).ok().filter(|_| is_whole)
        }
        Syntax::Country => country_code(text),
        Syntax::Service => {
            let (protocol, port) = text.split_once('/')?;
            let protocol = parse_protocol(protocol).ok().filter(|&it| protocol::has_ports(it))?;
            Some(u64::from(protocol) << 16 | u64::from(port.parse().ok().or_else(|| service_port(port))?))
        }
    }
}

/// Two letters, in either case, as the country fields hold them.
pub fn country_code(text: &str) -> Option<u64> {
    let letter = |byte: u8| byte.is_ascii_alphabetic().then_some(u64::from(byte & 0x1f));
    let &[first, second] = text.as_bytes() else { return None };
    Some(letter(first)? << 5 | letter(second)?)
}

pub fn service_name(port: u16) -> Option<&'static str> {
    NAMED_PORTS.iter().find(|&&(known, _)| known == port).map(|&(_, name)| name)
}

pub fn service_port(name: &str) -> Option<u16> {
    NAMED_PORTS.iter().find(|(_, known)| known.eq_ignore_ascii_case(name)).map(|&(port, _)| port)
}

/// The name under which an answer's `fields` has a value that the 5-tuple has not. They sort as keys print them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "&str", try_from = "String")]
#[non_exhaustive]
pub enum Name {
    Detail(Field),
    Host,
    Router,
    Iface,
}

impl From<Name> for &'static str {
    fn from(value: Name) -> Self {
        match value {
            Name::Detail(field) => name(field),
            Name::Host => "host",
            Name::Router => "router",
            Name::Iface => "iface",
        }
    }
}

impl FromStr for Name {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text {
            "host" => Ok(Name::Host),
            "router" => Ok(Name::Router),
            "iface" => Ok(Name::Iface),
            _ => named(text).map(Name::Detail).ok_or_else(|| Invalid(format!("unknown field {text:?}"))),
        }
    }
}

impl TryFrom<String> for Name {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_read_as_people_write_them_and_printed_in_one_way() {
        for (field, typed, printed) in [
            (Field::TcpFlags, "ack+syn", "SYN+ACK"),
            (Field::TcpFlags, "null", "NULL"),
            (Field::TcpFlags, "None", "none"),
            (Field::TcpFlags, "0x012", "SYN+ACK"),
            (Field::Dscp, "EF", "46"),
            (Field::Dscp, "af41", "34"),
            (Field::Dscp, "CS6", "48"),
            (Field::Icmp, "3/4", "3/4"),
            (Field::Icmp, "0/0", "0/0"),
            (Field::Vlan, "0", "0"),
            (Field::Fragment, "LATER", "later"),
            (Field::SrcMac, "0200.0000.00FF", "02:00:00:00:00:ff"),
            (Field::DstMac, "ff-ff-ff-ff-ff-ff", "ff:ff:ff:ff:ff:ff"),
            (Field::SrcAs, "AS4294967295", "4294967295"),
            (Field::DstCountry, "za", "ZA"),
            (Field::Service, "TCP/https", "tcp/443"),
        ] {
            assert_eq!(print(field, parse(field, typed).unwrap()).to_string(), printed);
        }
    }

    #[test]
    fn a_value_that_no_packet_has_is_refused() {
        for (field, typed) in [
            (Field::Ttl, "256"),
            (Field::Ttl, "none"),
            (Field::Dscp, "64"),
            (Field::Vlan, "4096"),
            (Field::Icmp, "3"),
            (Field::TcpFlags, "SYN+"),
            (Field::SrcMac, "+2:00:00:00:00:01"),
            (Field::SrcCountry, "D1"),
            (Field::Service, "icmp/1"),
        ] {
            assert!(parse(field, typed).unwrap_err().0.contains(name(field)), "{typed}");
        }
    }
}
