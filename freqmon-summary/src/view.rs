//! Views: which fields make a key, what it is ranked by, and both as text.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use freqmon_common::packing::Packing;
use freqmon_common::{Count, Key, Record};
use serde::{Deserialize, Serialize};

use crate::field::{self, Field, FieldSet, Name, Value};
use crate::selection::{mask_length, parse_network, parse_port, parse_protocol};
use crate::{Invalid, account, refuse};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Metric {
    Bytes,
    Packets,
}

impl Metric {
    pub fn of(self, count: Count) -> u64 {
        match self {
            Metric::Bytes => count.bytes,
            Metric::Packets => count.packets,
        }
    }

    pub fn other(self) -> Self {
        if self == Metric::Bytes { Metric::Packets } else { Metric::Bytes }
    }
}

impl fmt::Display for Metric {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Metric::Bytes => "bytes",
            Metric::Packets => "packets",
        })
    }
}

impl FromStr for Metric {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.to_ascii_lowercase().as_str() {
            "bytes" => Ok(Metric::Bytes),
            "packets" => Ok(Metric::Packets),
            _ => refuse!("unknown metric {text:?}: use bytes or packets"),
        }
    }
}

/// How much of an address belongs to the key, in each family.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PrefixLengths {
    pub v4: u8,
    pub v6: u8,
}

impl PrefixLengths {
    pub const WHOLE: Self = Self { v4: 32, v6: 128 };
    const USUAL_V6: u8 = 64;

    fn of(self, ipv6: bool) -> u8 {
        if ipv6 { self.v6 } else { self.v4 }
    }

    fn parse(field: &str, lengths: &[&str]) -> Result<Self, Invalid> {
        let length = |text: &str, family: &str, max: u8| match text
            .parse()
            .ok()
            .or_else(|| mask_length(text).filter(|_| max == 32))
        {
            Some(length) if length <= max => Ok(length),
            _ => Err(Invalid(format!("the {family} prefix length in {field:?} must be from 0 to {max}"))),
        };
        match lengths {
            [] => Ok(Self::WHOLE),
            [v4] => Ok(Self { v4: length(v4, "IPv4", 32)?, v6: Self::USUAL_V6 }),
            [v4, v6] => Ok(Self { v4: length(v4, "IPv4", 32)?, v6: length(v6, "IPv6", 128)? }),
            _ => refuse!("{field:?} has too many prefix lengths: give IPv4's, then IPv6's, as in src/24/48"),
        }
    }

    fn format(self, address: IpAddr) -> String {
        let length = self.of(address.is_ipv6());
        if length == Self::WHOLE.of(address.is_ipv6()) {
            address.to_string()
        } else {
            format!("{address}/{length}")
        }
    }
}

impl fmt::Display for PrefixLengths {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::WHOLE => Ok(()),
            Self { v4, v6: Self::USUAL_V6 } => write!(f, "/{v4}"),
            Self { v4, v6 } => write!(f, "/{v4}/{v6}"),
        }
    }
}

/// The fields of a key: what `--by` names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct KeySpec {
    pub src: Option<PrefixLengths>,
    pub dst: Option<PrefixLengths>,
    pub sport: bool,
    pub dport: bool,
    pub proto: bool,
    /// Only in [`KeySpec::ACCOUNT`].
    pub account: bool,
    /// The fields beyond the 5-tuple.
    pub details: FieldSet,
    /// The address in `src` is a local host, at either end.
    pub host: bool,
    /// Tunnelled packets are keyed by their inner header. Such a view is another than its outer namesake.
    pub inside: bool,
}

/// A key's values, as answers give them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fields {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub src: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dst: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sport: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dport: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proto: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub account: Option<String>,
    #[serde(flatten)]
    pub others: BTreeMap<Name, Value>,
}

impl Fields {
    /// Names and values, in the order of an answer's `key`.
    pub fn entries(&self) -> impl Iterator<Item = (&'static str, String)> {
        [
            ("src", self.src.clone()),
            ("dst", self.dst.clone()),
            ("sport", self.sport.map(|port| port.to_string())),
            ("dport", self.dport.map(|port| port.to_string())),
            ("proto", self.proto.map(|protocol| protocol.to_string())),
            ("account", self.account.clone()),
        ]
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?)))
        .chain(self.others.clone().into_iter().map(|(name, value)| (name.into(), value.to_string())))
    }

    pub fn host(&self) -> Option<&String> {
        if let Some(Value::Text(address)) = self.others.get(&Name::Host) { Some(address) } else { None }
    }

    /// The source or the host, and the destination.
    pub fn addresses(&self) -> [Option<&String>; 2] {
        [self.src.as_ref().or(self.host()), self.dst.as_ref()]
    }

    pub fn joined(&self) -> String {
        self.entries().map(|(_, value)| value).collect::<Vec<_>>().join(",")
    }
}

impl KeySpec {
    const NONE: Self = Self {
        src: None,
        dst: None,
        sport: false,
        dport: false,
        proto: false,
        account: false,
        details: FieldSet::NONE,
        host: false,
        inside: false,
    };
    /// What the text of a key with [`KeySpec::inside`] starts with.
    pub(crate) const INNER: &str = "inner:";
    pub const SRC: Self = Self { src: Some(PrefixLengths::WHOLE), ..Self::NONE };
    pub const DST: Self = Self { dst: Some(PrefixLengths::WHOLE), ..Self::NONE };
    pub const PAIR: Self = Self { dst: Some(PrefixLengths::WHOLE), ..Self::SRC };
    pub const FLOW: Self = Self { sport: true, dport: true, proto: true, ..Self::PAIR };
    pub const ACCOUNT: Self = Self { account: true, ..Self::NONE };

    /// Whether the view holds accounts. Its summaries are exact and may have up to [`account::MAX_ROWS`] rows.
    /// Their keys use all 32 address bytes and the protocol, though `src` and `dst` are `None`: see
    /// [`KeySpec::mask`].
    ///
    /// The key `NAME` counts each packet with an end in the account once; `NAME,to` counts those with their
    /// destination in it, and `NAME,from` those with their source in it. In and out are the interface's, as in
    /// every view. So on an uplink, `NAME` coming in is traffic to the account and going out is traffic from
    /// it; on an interface that faces the account, it is the reverse.
    pub fn is_account(&self) -> bool {
        self.account
    }

    /// The bits of a key of this family. Without [`KeySpec::details`], they are those that it takes of a 5-tuple.
    pub fn mask(&self, ipv6: bool) -> Key {
        if self.account {
            return account::MASK;
        }
        if self.details.is_empty() {
            return self.tuple_mask(ipv6);
        }
        let tuple = Key { rest: !Key::IPV6 | u64::from(ipv6) << Key::IPV6_SHIFT, src: [!0; 2], dst: [!0; 2] };
        let bits = self.key_of(&Record { tuple, details: [!0; _] });
        Key { rest: bits.rest | self.tuple_mask(ipv6).rest, ..bits }
    }

    /// How a record becomes a key.
    ///
    /// # Panics
    ///
    /// If the fields do not fit a key, which [`KeySpec::check_width`] tells. A spec that was parsed does fit.
    pub fn packing(&self) -> Packing {
        let masks = [false, true].map(|ipv6| self.tuple_mask(ipv6));
        Packing::new(masks, self.reserved_bits(), self.details).expect("the key's width was checked")
    }

    pub fn check_width(&self) -> Result<(), Invalid> {
        let (needed, room) =
            (self.details.iter().map(|it| it.place().bits).sum::<u32>(), Packing::room(self.reserved_bits()));
        if needed > room {
            let widths = self.details.iter().map(|it| format!("{} {}", field::name(it), it.place().bits));
            let widths = widths.collect::<Vec<_>>().join(", ");
            refuse!(
                "the key {self} is too wide: its addresses, ports and protocol leave {room} bits, and the other \
                 fields need {needed} ({widths}). Leave out an address, which frees 128, or a port, which frees 16"
            );
        }
        Ok(())
    }

    /// This view's key for a packet. For many packets, keep its [`KeySpec::packing`].
    pub fn key_of(&self, record: &Record) -> Key {
        let mut key = Key::default();
        self.packing().write(record, &mut key);
        key
    }

    /// The values of a key's fields, with nothing in the others.
    pub fn record_of(&self, key: &Key) -> Record {
        if self.details.is_empty() { Record::from(*key) } else { self.packing().read(key) }
    }

    pub fn detail(&self, key: &Key, field: Field) -> Option<u64> {
        self.record_of(key).get(field).filter(|_| self.details.contains(field))
    }

    /// The same fields, of the outermost header.
    pub fn outer(self) -> Self {
        Self { inside: false, ..self }
    }

    /// An address has its whole place, whatever its prefix length.
    fn reserved_bits(&self) -> Key {
        let whole = |lengths: Option<PrefixLengths>| lengths.and(Some(PrefixLengths::WHOLE));
        Self { src: whole(self.src), dst: whole(self.dst), ..*self }.tuple_mask(true)
    }

    fn tuple_mask(&self, ipv6: bool) -> Key {
        let address = |lengths: Option<PrefixLengths>| Key::prefix_mask(lengths.map_or(0, |it| it.of(ipv6)));
        let bits = |used: bool, bits: u64| if used { bits } else { 0 };
        Key {
            src: address(self.src),
            dst: address(self.dst),
            rest: bits(self.src.is_some() || self.dst.is_some(), Key::IPV6)
                | bits(self.sport, Key::SPORT)
                | bits(self.dport, Key::DPORT)
                | bits(self.proto, Key::PROTO),
        }
    }

    pub fn fields(&self, key: &Key) -> Fields {
        let (record, source) = (self.record_of(key), self.src.map(|lengths| lengths.format(key.src_addr())));
        let details = self.details.iter().map(|it| (Name::Detail(it), field::print(it, record.get(it))));
        let host = source.clone().filter(|_| self.host).map(|address| (Name::Host, Value::Text(address)));
        Fields {
            src: source.filter(|_| !self.host),
            dst: self.dst.map(|lengths| lengths.format(key.dst_addr())),
            sport: self.sport.then(|| key.sport()),
            dport: self.dport.then(|| key.dport()),
            proto: self.proto.then(|| key.proto()),
            account: self.account.then(|| account::format_key(key)),
            others: details.chain(host).collect(),
        }
    }

    /// The names of the key's fields, in the order of an answer's `key`.
    pub fn field_names(&self) -> Vec<&'static str> {
        let tuple = Self { details: FieldSet::NONE, ..*self }.fields(&Key::default());
        let mut names: Vec<&str> = tuple.entries().map(|(name, _)| name).collect();
        let before_host = names.len() - usize::from(self.host);
        names.splice(before_host..before_host, self.details.iter().map(field::name));
        names
    }

    /// Reads a key as answers print it. An address stands for the prefix of this view that holds it.
    pub fn parse_key(&self, text: &str) -> Result<Key, Invalid> {
        if self.account {
            return account::parse_key(text);
        }
        let names = self.field_names();
        let mut values: Vec<&str> = text.split(',').map(str::trim).collect();
        // A host prints last, but is named first in `host+service`.
        if self.host && parse_network(values[0]).is_ok() {
            values.rotate_left(1);
        }
        let parse_port = |value: &str| field::service_port(value).map_or_else(|| parse_port(value), Ok);
        if values.len() != names.len() {
            refuse!(
                "{text:?} is not a key of the view {self}: write it as {}",
                names.join(",").to_uppercase()
            );
        }
        let (mut key, mut record) = (Key::default(), Record::default());
        let mut family = None;
        let mut address = |value: &str, lengths: Option<PrefixLengths>| -> Result<[u64; 2], Invalid> {
            let network = parse_network(value)?;
            let ipv6 = network.addr().is_ipv6();
            if *family.get_or_insert(ipv6) != ipv6 {
                refuse!("{text:?} mixes IPv4 and IPv6, which no packet does");
            }
            if value.contains('/') && lengths.is_some_and(|it| it.of(ipv6) != network.prefix_len()) {
                refuse!("{value} is not a key of the view {self}: choose a view of that length with --by");
            }
            Ok(Key::words(network.addr()))
        };
        for (name, value) in names.into_iter().zip(values) {
            match name {
                "src" | "host" => key.src = address(value, self.src)?,
                "dst" => key.dst = address(value, self.dst)?,
                "sport" => key.rest |= u64::from(parse_port(value)?) << Key::SPORT_SHIFT,
                "dport" => key.rest |= u64::from(parse_port(value)?) << Key::DPORT_SHIFT,
                _ => match field::named(name) {
                    Some(field) => {
                        field::parse(field, value)?.into_iter().for_each(|it| record.set(field, it))
                    }
                    None => key.rest |= u64::from(parse_protocol(value)?) << Key::PROTO_SHIFT,
                },
            }
        }
        let ipv6 = family == Some(true);
        key.rest |= u64::from(ipv6) << Key::IPV6_SHIFT;
        Ok(self.key_of(&Record { tuple: key, ..record }))
    }
}

impl FromStr for KeySpec {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let text = &text.to_ascii_lowercase();
        let (inside, text) = text.strip_prefix(Self::INNER).map_or((false, &text[..]), |rest| (true, rest));
        if text.trim() == "account" {
            return Ok(Self { inside, ..Self::ACCOUNT });
        }
        let (mut spec, mut host) = (Self { inside, ..Self::NONE }, None);
        let fields = text.split('+').flat_map(|field| match field.trim() {
            "pair" => vec!["src", "dst"],
            "flow" => vec!["src", "dst", "sport", "dport", "proto"],
            field => vec![field],
        });
        for field in fields {
            let parts: Vec<&str> = field.split('/').collect();
            let repeated = match parts[..] {
                ["src", ..] => spec.src.replace(PrefixLengths::parse(field, &parts[1..])?).is_some(),
                ["dst", ..] => spec.dst.replace(PrefixLengths::parse(field, &parts[1..])?).is_some(),
                ["sport"] => std::mem::replace(&mut spec.sport, true),
                ["dport"] => std::mem::replace(&mut spec.dport, true),
                ["proto"] => std::mem::replace(&mut spec.proto, true),
                ["host", ..] => host.replace(PrefixLengths::parse(field, &parts[1..])?).is_some(),
                [name] if let Some(detail) = field::named(name) => {
                    let details = spec.details.with(detail);
                    std::mem::replace(&mut spec.details, details) == details
                }
                ["account"] => refuse!(
                    "an account counts all of its packets, so it joins no other field: for a part of its traffic, \
                     use the other fields with --only host=PREFIX"
                ),
                _ => refuse!(
                    "unknown key {field:?}: use src, dst, sport, dport or proto, joined by +, or pair, flow or account; \
                     an address takes prefix lengths, as in src/24/48. The other fields are host, {}",
                    field::all_names()
                ),
            };
            if repeated {
                refuse!("the key {text:?} names {} twice", parts[0]);
            }
        }
        if host.is_some() {
            if spec.src.or(spec.dst).is_some() {
                refuse!(
                    "the key {text:?} has host, which is at either end, with src or dst: leave one of them out"
                );
            }
            (spec.src, spec.host) = (host, true);
        }
        spec.check_width()?;
        Ok(spec)
    }
}

impl fmt::Display for KeySpec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let with_lengths = |name: &str| match name {
            "src" | "host" => format!("{name}{}", self.src.unwrap_or(PrefixLengths::WHOLE)),
            "dst" => format!("dst{}", self.dst.unwrap_or(PrefixLengths::WHOLE)),
            _ => name.to_owned(),
        };
        match *self {
            Self { inside: true, .. } => f.pad(&format!("{}{}", Self::INNER, self.outer())),
            Self::FLOW => f.pad("flow"),
            Self::PAIR => f.pad("pair"),
            _ => f.pad(&self.field_names().into_iter().map(with_lengths).collect::<Vec<_>>().join("+")),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct View {
    pub key: KeySpec,
    pub metric: Metric,
}

impl View {
    pub fn with_inside(self, inside: bool) -> Self {
        Self { key: KeySpec { inside, ..self.key }, ..self }
    }

    /// The most rows that its summaries hold when other views have `counters`.
    pub fn capacity(&self, counters: u32) -> u32 {
        if self.key.is_account() { account::MAX_ROWS } else { counters }
    }
}

impl fmt::Display for View {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} by {}", self.key, self.metric)
    }
}

/// `--by host` is not counted, but derived.
impl View {
    /// The counted views that it is made from: itself, or for hosts those by source and by destination.
    pub fn counted_as(self) -> Vec<View> {
        if self.key.host { self.sides().into() } else { vec![self] }
    }

    /// From the host, and to it.
    pub(crate) fn sides(self) -> [View; 2] {
        let from = KeySpec { host: false, ..self.key };
        [from, KeySpec { src: None, dst: from.src, ..from }].map(|key| View { key, ..self })
    }

    /// The views by host that the `counted` ones give.
    pub fn of_hosts(counted: &[View]) -> Vec<View> {
        let sources = counted.iter().filter(|view| view.key.dst.is_none() && view.key.src.is_some());
        let hosts = sources.map(|&view| View { key: KeySpec { host: true, ..view.key }, ..view });
        hosts.filter(|view| view.sides().iter().all(|side| counted.contains(side))).collect()
    }
}
