//! `FIELD=VALUE`, as `--only` and `--except` take it.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;
use std::sync::Arc;

use ipnet::{IpNet, IpSubnets, Ipv4Subnets, Ipv6Subnets};

use super::headers::{self, End};
use super::logic::Logic;
use super::{Match, names};
use crate::field::{self, Field};
use crate::selection::{parse_network, parse_protocol};
use crate::{Invalid, KeySpec, refuse};

const MATCH: &str = "match";
const BOTH_ENDS: &[End] = &[End::Src, End::Dst];

/// One field, and a list of values or ranges of which a packet must have one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Term {
    field: &'static str,
    values: Arc<str>,
    logic: Arc<Logic>,
}

#[derive(Clone, Copy)]
enum Kind {
    Address(&'static [End]),
    Port(&'static [End]),
    Protocol,
    Detail(Field),
}

const TUPLE_FIELDS: [(&str, Kind); 7] = [
    ("src", Kind::Address(&[End::Src])),
    ("dst", Kind::Address(&[End::Dst])),
    ("host", Kind::Address(BOTH_ENDS)),
    ("sport", Kind::Port(&[End::Src])),
    ("dport", Kind::Port(&[End::Dst])),
    ("port", Kind::Port(BOTH_ENDS)),
    ("proto", Kind::Protocol),
];

impl Term {
    pub fn field(&self) -> &'static str {
        self.field
    }

    /// An address of `key`, or either if it has none, is in one of these networks and not in its holes.
    pub(crate) fn of_label(name: &str, key: KeySpec, networks: &[(IpNet, Vec<IpNet>)]) -> Self {
        let ends = match (key.src, key.dst) {
            (Some(_), None) => &[End::Src],
            (None, Some(_)) => &[End::Dst],
            _ => BOTH_ENDS,
        };
        let tests = ends.iter().flat_map(|&end| {
            let has = move |network: &IpNet| headers::in_network(&[end], *network);
            networks.iter().map(move |(network, holes)| has(network) & !Logic::any(holes.iter().map(has)))
        });
        Self { field: "label", values: name.into(), logic: Logic::any(tests).into() }
    }

    /// The networks of a `host=`, and none of another field.
    pub(crate) fn hosts(&self) -> impl Iterator<Item = IpNet> {
        let values = self.values.split(',').filter(|_| self.field == "host");
        values.flat_map(read_addresses).flat_map(|(_, networks)| networks)
    }

    pub(super) fn logic(&self) -> Logic {
        (*self.logic).clone()
    }
}

impl From<Match> for Term {
    fn from(Match { text, logic }: Match) -> Self {
        Self { field: MATCH, values: text, logic }
    }
}

impl FromStr for Term {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let (name, values) = text.split_once('=').map_or(("", text), |(name, values)| (name.trim(), values));
        if name.eq_ignore_ascii_case(MATCH) {
            return values.parse::<Match>().map(Self::from);
        }
        super::check_length(values)?;
        let known = TUPLE_FIELDS.into_iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        let Some((field, kind)) =
            known.or_else(|| field::named(name).map(|it| (field::name(it), Kind::Detail(it))))
        else {
            refuse!(
                "{text:?} is not FIELD=VALUE with a field of src, dst, host, sport, dport, port, proto, {}. For \
                 tcpdump's language, use --match",
                field::all_names()
            );
        };
        let values = values.split(',').map(|value| kind.read(value.trim()));
        let (printed, tests): (Vec<String>, Vec<Logic>) = values.collect::<Result<_, _>>()?;
        let values = printed.join(",");
        // What is printed must be readable again, and it can be the longer of the two.
        super::check_length(&values)?;
        Ok(Self { field, values: values.into(), logic: Logic::any(tests).into() })
    }
}

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}={}", self.field, self.values)
    }
}

impl Kind {
    /// One value or range, as it is printed and as a test.
    fn read(self, text: &str) -> Result<(String, Logic), Invalid> {
        let numbers =
            |low: u64, high: u64| if low == high { low.to_string() } else { format!("{low}-{high}") };
        Ok(match self {
            Kind::Address(ends) => {
                let (printed, networks) = read_addresses(text)?;
                (printed, Logic::any(networks.into_iter().map(|network| headers::in_network(ends, network))))
            }
            Kind::Port(ends) => {
                let (low, high) = range(text, read_port)?;
                (numbers(low, high), Logic::any(ends.iter().map(|end| end.key_port().within(low..=high))))
            }
            Kind::Protocol => {
                let read = |text: &str| {
                    names::protocol(text).map_or_else(|| parse_protocol(text), Ok).map(u64::from)
                };
                let (low, high) = range(text, read)?;
                (numbers(low, high), headers::KEY_PROTOCOL.within(low..=high))
            }
            Kind::Detail(Field::Icmp) if text.parse::<u8>().is_ok() => {
                let first = field::parse(Field::Icmp, &format!("{text}/0"))?.unwrap_or(0);
                (
                    (first >> 8).to_string(),
                    headers::field_within(Field::Icmp, Some(first)..=Some(first | 0xff)),
                )
            }
            Kind::Detail(Field::Service) if read_port(text).is_ok() => {
                let port = read_port(text)?;
                (port.to_string(), headers::service_port(port))
            }
            Kind::Detail(which) => {
                let read = |text: &str| field::parse(which, text);
                let has_order = |value| matches!(field::print(which, value), field::Value::Number(_));
                match range(text, read)? {
                    (low, high) if low == high => {
                        (field::print(which, low).to_string(), headers::field_within(which, low..=high))
                    }
                    (low @ Some(first), high @ Some(last)) if has_order(low) => {
                        (numbers(first, last), headers::field_within(which, low..=high))
                    }
                    _ => refuse!("{text:?} is not a range of numbers: list the values with commas"),
                }
            }
        })
    }
}

/// `LOW-HIGH`, or one value as both.
fn range<T: Copy + Ord>(text: &str, read: impl Fn(&str) -> Result<T, Invalid>) -> Result<(T, T), Invalid> {
    let whole = read(text).map(|value| (value, value));
    let Some((low, high)) = text.split_once('-').filter(|_| whole.is_err()) else { return whole };
    let Ok(low) = read(low.trim()) else { return whole };
    match read(high.trim())? {
        high if high < low => refuse!("the range {text:?} runs backwards: give the lower end first"),
        high => Ok((low, high)),
    }
}

fn read_port(text: &str) -> Result<u64, Invalid> {
    match text.parse().ok().or_else(|| Some(names::service(text)?.0)) {
        Some(port) => Ok(u16::into(port)),
        None => refuse!(
            "{text:?} is not a port: use a number from 0 to 65535, a range such as 6000-6008, or a service such as https"
        ),
    }
}

fn read_addresses(text: &str) -> Result<(String, Vec<IpNet>), Invalid> {
    let (low, high) = range(text, |text| parse_network(text).map(|network| network.trunc()))?;
    let (first, last) = (low.network(), high.broadcast());
    let networks: IpSubnets = match (first, last) {
        _ if low == high => return Ok((low.to_string(), vec![low])),
        (IpAddr::V4(first), IpAddr::V4(last)) => Ipv4Subnets::new(first, last, 0).into(),
        (IpAddr::V6(first), IpAddr::V6(last)) => Ipv6Subnets::new(first, last, 0).into(),
        _ => refuse!("the range {text:?} mixes IPv4 and IPv6"),
    };
    Ok((format!("{first}-{last}"), networks.collect()))
}
