//! A filter's rules, apart from any syntax.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::row::{Column, LATER, Row, TCP, UDP};
use super::values::Values;
use crate::{Invalid, refuse};

/// A network, or one address as a network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Prefix(pub IpNet);

impl Prefix {
    /// The network around an address, with the length for its family.
    pub(super) fn around(address: IpAddr, [v4, v6]: [u8; 2]) -> Self {
        Self(IpNet::new_assert(address, if address.is_ipv4() { v4 } else { v6 }).trunc())
    }

    pub(super) fn contains(self, address: IpAddr) -> bool {
        // This is the innermost test of the search, and the library's own is several times slower.
        let shared = match (self.0, address) {
            (IpNet::V4(net), IpAddr::V4(address)) => {
                (net.addr().to_bits() ^ address.to_bits()).leading_zeros()
            }
            (IpNet::V6(net), IpAddr::V6(address)) => {
                (net.addr().to_bits() ^ address.to_bits()).leading_zeros()
            }
            _ => return false,
        };
        shared >= self.0.prefix_len().into()
    }

    pub(super) fn is_ipv6(self) -> bool {
        self.0.addr().is_ipv6()
    }

    pub(super) fn is_host(self) -> bool {
        self.0.prefix_len() == self.0.max_prefix_len()
    }

    /// One address is without its length.
    pub fn short(self) -> String {
        if self.is_host() { self.0.addr().to_string() } else { self.to_string() }
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for Prefix {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)) {
            Ok(network) => Ok(Self(network.trunc())),
            Err(_) => {
                refuse!("{text:?} is not an address or a prefix, such as 198.51.100.7 or 2001:db8::/48")
            }
        }
    }
}

impl TryFrom<String> for Prefix {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        text.parse()
    }
}

impl From<Prefix> for String {
    fn from(prefix: Prefix) -> Self {
        prefix.to_string()
    }
}

/// A packet fits if it passes every test.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    pub(super) dst: Prefix,
    /// Empty for any.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) src: Vec<Prefix>,
    pub(super) fields: BTreeMap<Column, Values>,
    /// Whether such packets were seen with a VLAN tag, which tcpdump must be told of.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) vlan: bool,
}

impl Rule {
    pub(super) fn to(dst: Prefix) -> Self {
        Self { dst, src: Vec::new(), fields: BTreeMap::new(), vlan: false }
    }

    pub(super) fn matcher(&self) -> impl Fn(&Row) -> bool {
        let fields: Vec<_> = self.fields.iter().collect();
        move |row| {
            self.dst.contains(row.dst)
                && fields.iter().all(|&(&column, values)| row.is_among(column, values))
                && (self.src.is_empty() || self.src.iter().any(|src| src.contains(row.src)))
        }
    }

    pub(super) fn take_from<'a>(&self, rows: &mut Vec<&'a Row>) -> Vec<&'a Row> {
        let matches = self.matcher();
        rows.extract_if(.., |row| matches(row)).collect()
    }

    /// Whether a row fits any of the rules.
    pub(super) fn any_of(rules: &[Self]) -> impl Fn(&Row) -> bool {
        let matchers: Vec<_> = rules.iter().map(Self::matcher).collect();
        move |row| matchers.iter().any(|matches| matches(row))
    }

    pub(super) fn single(&self, column: Column) -> Option<u16> {
        self.fields.get(&column)?.single()
    }

    fn has_few(&self, column: Column) -> bool {
        self.fields.get(&column).is_some_and(|values| values.iter().nth(64).is_none())
    }

    pub(super) fn has_few_source_ports(&self) -> bool {
        self.has_few(Column::Sport)
    }

    /// Whether it names a few sources, protocols, ports or lengths.
    pub(super) fn is_narrow(&self) -> bool {
        let has_no_ports =
            self.fields.get(&Column::Proto).is_some_and(|it| !it.contains(TCP) && !it.contains(UDP))
                || self.single(Column::Fragment) == Some(LATER);
        !self.src.is_empty()
            || has_no_ports
            || [Column::Sport, Column::Dport, Column::Length].into_iter().any(|it| self.has_few(it))
    }

    /// How many ranges of values and networks of sources it lists.
    pub(super) fn ranges(&self) -> usize {
        self.src.len() + self.fields.values().map(|values| values.0.len()).sum::<usize>()
    }

    /// This rule without its sources, ports, lengths and the like.
    pub(super) fn of_its_kind(&self) -> Self {
        let mut fields = self.fields.clone();
        fields.retain(|column, _| matches!(column, Column::Proto | Column::TcpFlags | Column::IcmpType));
        Self { fields, ..Self::to(self.dst) }
    }

    /// This rule with each wide set of ports as one range.
    pub(super) fn without_gaps(&self) -> Self {
        let mut rule = self.clone();
        for column in [Column::Sport, Column::Dport].into_iter().filter(|&it| !self.has_few(it)) {
            rule.fields.entry(column).and_modify(|values| *values = values.without_gaps());
        }
        rule
    }

    /// This rule with one more test.
    pub(super) fn and(&self, column: Column, values: Values) -> Self {
        let values = match self.fields.get(&column) {
            Some(old) => values.iter().filter(|&value| old.contains(value)).collect(),
            None => values,
        };
        let mut rule = self.clone();
        rule.fields.insert(column, values);
        rule
    }

    pub(super) fn without(&self, column: Column) -> Self {
        let mut rule = self.clone();
        rule.fields.remove(&column);
        rule
    }

    /// The same packets in fewer rules: two that differ in one field's values become one.
    pub(super) fn joined(rules: impl IntoIterator<Item = Self>) -> Vec<Self> {
        const JOINABLE: [Column; 4] = [Column::Sport, Column::Dport, Column::TcpFlags, Column::Length];
        let union = |a: &Self, b: &Self, column| {
            let values = a.fields.get(&column)?.iter().chain(b.fields.get(&column)?.iter());
            (a.without(column) == b.without(column)).then(|| a.without(column).and(column, values.collect()))
        };
        let mut joined: Vec<Self> = Vec::new();
        for rule in rules {
            let join = |(at, old)| Some((at, JOINABLE.into_iter().find_map(|it| union(old, &rule, it))?));
            match joined.iter().enumerate().find_map(join) {
                Some((at, both)) => joined[at] = both,
                None => joined.push(rule),
            }
        }
        joined
    }
}
