//! The grammar of tcpdump's filters, as pcap-filter(7) gives it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use freqmon_common::packet::{ether_type, protocol};
use freqmon_common::program::MAX_STEPS;

use super::headers::{self, End, Header};
use super::logic::Logic;
use super::scanner::{Scanner, Token, number};
use super::{arithmetic, names};
use crate::Invalid;
use crate::selection::mask_length;

const ARP: u32 = 0x0806;
const REVERSE_ARP: u32 = 0x8035;
const KINDS: [&str; 6] = ["host", "net", "port", "portrange", "proto", "protochain"];

/// The words before a value. They also apply to bare values that follow, as in `tcp dst port 80 or 443`.
#[derive(Clone, Copy)]
struct Qualifiers<'a> {
    header: Option<Header>,
    ends: Ends,
    /// One of [`KINDS`], or empty.
    kind: &'a str,
}

#[derive(Clone, Copy)]
enum Ends {
    One(End),
    Either,
    Both,
}

impl Ends {
    fn test(self, test: impl Fn(End) -> Logic) -> Logic {
        match self {
            Self::One(end) => test(end),
            Self::Either => test(End::Src) | test(End::Dst),
            Self::Both => test(End::Src) & test(End::Dst),
        }
    }
}

struct Parser<'a> {
    words: Scanner<'a>,
    implied: Option<Qualifiers<'a>>,
}

pub(super) fn parse(text: &str) -> Result<Logic, Invalid> {
    let mut parser = Parser { words: Scanner::new(text), implied: None };
    let logic = parser.chain(super::MAX_DEPTH)?;
    match parser.words.peek() {
        end if end.text.is_empty() => Ok(logic),
        extra if extra.text == ")" => Err(parser.words.blame(extra, "closes no bracket")),
        extra => Err(parser.words.expected(extra, "`and` or `or`")),
    }
}

impl<'a> Parser<'a> {
    /// `and` and `or` bind equally, from the left. `depth` is how many more brackets may be opened.
    fn chain(&mut self, depth: usize) -> Result<Logic, Invalid> {
        let mut logic = self.term(depth)?;
        while let Some(joint) = self.words.take_any(&["and", "&&", "or", "||"]) {
            let first = self.words.peek();
            let next = self.term(depth)?;
            logic = if matches!(joint.text, "and" | "&&") { logic & next } else { logic | next };
            if logic.size() > MAX_STEPS {
                let limit =
                    format!("passes the limit of {MAX_STEPS} tests: use wider networks and ranges of ports");
                return Err(self.words.blame(self.words.since(first), limit));
            }
        }
        Ok(logic)
    }

    fn term(&mut self, depth: usize) -> Result<Logic, Invalid> {
        if let Some(not) = self.words.take_any(&["not", "!"]) {
            return Ok(!self.term(super::deeper(&self.words, not, depth)?)?);
        }
        if arithmetic::is_next(self.words) {
            self.implied = None;
            return arithmetic::comparison(&mut self.words, depth);
        }
        if let Some(bracket) = self.words.take_any(&["("]) {
            let outside = self.implied;
            let logic = self.chain(super::deeper(&self.words, bracket, depth)?)?;
            self.implied = outside;
            return self.words.close(")").map(|()| logic);
        }
        self.primitive(depth)
    }

    fn primitive(&mut self, depth: usize) -> Result<Logic, Invalid> {
        let (first, implied) = (self.words.peek(), self.implied.take());
        let header = Header::named(first.text).inspect(|_| _ = self.words.take());
        if let Some(logic) = self.keyword(header)? {
            return Ok(logic);
        }
        let ends = self.ends();
        let kind = self.words.take_any(&KINDS).map_or("", |kind| kind.text);
        let qualifiers = match (header, ends, kind) {
            (Some(Header::Ether), None, "") => {
                return Err(self.words.expected(self.words.peek(), "host, src, dst or proto"));
            }
            (Some(header), None, "") => return Ok(header.is_present()),
            (None, None, "") => implied.ok_or_else(|| self.unknown(first))?,
            _ => Qualifiers { header, ends: ends.unwrap_or(Ends::Either), kind },
        };
        let fits = match qualifiers.kind {
            "port" | "portrange" => matches!(
                header,
                None | Some(Header::Protocol(protocol::TCP | protocol::UDP | protocol::SCTP))
            ),
            "proto" | "protochain" if ends.is_some() => false,
            "net" | "protochain" if header == Some(Header::Ether) => false,
            _ => !matches!(header, Some(Header::Protocol(_))),
        };
        if !fits {
            return Err(self
                .words
                .blame(self.words.since(first), "do not go together: join two tests with `and`"));
        }
        self.implied = Some(qualifiers);
        match self.words.peek().text {
            "(" | "not" | "!" => self.term(depth),
            _ => self.value(qualifiers),
        }
    }

    /// The primitives that take no direction.
    fn keyword(&mut self, header: Option<Header>) -> Result<Option<Logic>, Invalid> {
        let mut words = self.words;
        let word = words.take();
        let mut length = || {
            let length = words.take();
            number(length.text).map(u64::from).ok_or_else(|| words.expected(length, "a length in bytes"))
        };
        let logic = match (header, word.text) {
            (None, "less") => headers::FRAME_LENGTH.within(0..=length()?),
            (None, "greater") => headers::FRAME_LENGTH.within(length()?..=u64::MAX),
            (None, "arp" | "rarp" | "stp") => Logic::NEVER,
            (None, "vlan") => match number(words.peek().text).map(|id| (id, words.take())) {
                None => headers::vlan(0..=4095),
                Some((id @ ..=4095, _)) => headers::vlan(id.into()..=id.into()),
                Some((_, id)) => return Err(words.blame(id, "is not a VLAN: use 0 to 4095")),
            },
            (None | Some(Header::Ether), "broadcast") => headers::mac(End::Dst, 0xffff_ffff_ffff),
            (None, "multicast") => Header::Ether.is_multicast(),
            (Some(header @ (Header::Ether | Header::Ip | Header::Ip6)), "multicast") => header.is_multicast(),
            (Some(_), "broadcast") => {
                return Err(words.blame(word, "depends on a netmask here: write dst host ADDRESS"));
            }
            _ => return Ok(None),
        };
        self.words = words;
        Ok(Some(logic))
    }

    fn ends(&mut self) -> Option<Ends> {
        let first = self.words.take_any(&["src", "dst"])?;
        let (end, other) = if first.text == "src" { (End::Src, "dst") } else { (End::Dst, "src") };
        let mut ahead = self.words;
        let Some(joint) = ahead.take_any(&["or", "and"]).filter(|_| ahead.take().text == other) else {
            return Some(Ends::One(end));
        };
        self.words = ahead;
        Some(if joint.text == "or" { Ends::Either } else { Ends::Both })
    }

    fn unknown(&self, token: Token) -> Invalid {
        match names::advice(token.text) {
            Some(advice) => self.words.blame(token, advice),
            None => self.words.expected(
                token,
                "a test, such as host 192.0.2.7, net 10.0.0.0/8, udp, port 53 or len > 1000",
            ),
        }
    }

    fn value(&mut self, qualifiers: Qualifiers) -> Result<Logic, Invalid> {
        let (token, Qualifiers { header, ends, kind }) = (self.words.take(), qualifiers);
        // A backslash makes a keyword a name, as in `ip proto \tcp`.
        let name = token.text.strip_prefix('\\').unwrap_or(token.text);
        let needs = |what: &str| match names::unsupported(token.text) {
            Some(advice) => self.words.blame(token, advice),
            None => self.words.expected(token, what),
        };
        match (header, kind) {
            (_, "port" | "portrange") => self.ports(token, name, qualifiers),
            (Some(Header::Ether), "proto") => {
                let (ipv4, ipv6) = (ether_type::IPV4.into(), ether_type::IPV6.into());
                let named = [("ip", ipv4), ("ip6", ipv6), ("arp", ARP), ("rarp", REVERSE_ARP)];
                match named.into_iter().find(|&(known, kind)| known == name || number(name) == Some(kind)) {
                    Some(("ip", _)) => Ok(Header::Ip.is_present()),
                    Some(("ip6", _)) => Ok(Header::Ip6.is_present()),
                    Some(_) => Ok(Logic::NEVER),
                    None => Err(needs("ip or ip6, since only IP packets have keys")),
                }
            }
            (Some(Header::Ether), _) => {
                let mac = parse_mac(name).ok_or_else(|| needs("a MAC address, such as 02:00:00:00:00:01"))?;
                Ok(ends.test(|end| headers::mac(end, mac)))
            }
            (_, "proto" | "protochain") => {
                let protocol = number(name).map_or_else(|| names::protocol(name), |it| it.try_into().ok());
                let protocol =
                    protocol.ok_or_else(|| needs("a protocol: 0 to 255, or a name such as udp"))?;
                let test = match kind {
                    "proto" => headers::next_protocol(protocol),
                    _ => headers::last_protocol(protocol)
                        .ok_or_else(|| needs("a protocol that is no extension header"))?,
                };
                Ok(header.map_or(Logic::ALWAYS, Header::is_present) & test)
            }
            _ => self.network(token, qualifiers),
        }
    }

    fn ports(&self, token: Token, name: &str, qualifiers: Qualifiers) -> Result<Logic, Invalid> {
        let port = |text: &str| match number(text) {
            Some(port) => Some((u16::try_from(port).ok()?, None)),
            None => names::service(text),
        };
        let range = || {
            let port =
                |text: &str| text.parse().map_or_else(|_| names::service(text), |port| Some((port, None)));
            name.split_once('-').and_then(|(low, high)| port(low).zip(port(high)))
        };
        let ((low, of_low), (high, of_high)) = match (port(name), qualifiers.kind, range()) {
            (Some(port), _, _) => (port, port),
            (_, "portrange", Some(range)) => range,
            (_, "portrange", None) => {
                return Err(self
                    .words
                    .expected(token, "a range of ports from 0 to 65535, such as 6000-6008"));
            }
            (_, _, Some(_)) => return Err(self.words.blame(token, "is a range: write portrange")),
            _ => return Err(self.words.expected(token, "a port: 0 to 65535, or a service such as https")),
        };
        let protocol = match (qualifiers.header, of_low.filter(|_| of_low == of_high)) {
            (Some(Header::Protocol(asked)), Some(own)) if asked != own => {
                return Err(self
                    .words
                    .blame(token, format!("is a service of another protocol: write its number, {low}")));
            }
            (Some(Header::Protocol(asked)), _) => Some(asked),
            (_, own) => own,
        };
        let ports = u64::from(low.min(high))..=u64::from(low.max(high));
        Ok(headers::has_ports(protocol) & qualifiers.ends.test(|end| end.port().within(ports.clone())))
    }

    fn network(&mut self, token: Token<'a>, qualifiers: Qualifiers) -> Result<Logic, Invalid> {
        let is_net = qualifiers.kind == "net";
        let (address, mut mask): (IpAddr, IpAddr) =
            match (token.text.parse::<Ipv6Addr>(), parse_dotted(token.text)) {
                (Ok(address), _) => (address.into(), Ipv6Addr::from_bits(u128::MAX).into()),
                (_, Some((address, mask))) if is_net || mask.is_broadcast() => (address.into(), mask.into()),
                _ if parse_mac(token.text).is_some() => {
                    return Err(self.words.blame(token, "is a MAC address: write ether host"));
                }
                _ => {
                    return Err(match names::unsupported(token.text) {
                        Some(advice) => self.words.blame(token, advice),
                        None => {
                            self.words.expected(token, "an IPv4 or IPv6 address (freqmon looks up no names)")
                        }
                    });
                }
            };
        if let Some(sign) = self.words.take_any(&["/", "mask"]) {
            let given = self.words.take();
            let parsed = match sign.text {
                "/" => given
                    .text
                    .parse()
                    .ok()
                    .or_else(|| mask_length(given.text).filter(|_| address.is_ipv4()))
                    .and_then(|it| Some(ipnet::IpNet::new(address, it).ok()?.netmask())),
                _ => parse_dotted(given.text).filter(|_| address.is_ipv4()).map(|(mask, _)| mask.into()),
            };
            let needed =
                if sign.text == "/" { "a length: 0 to 32, or to 128 for IPv6" } else { "an IPv4 mask" };
            mask = parsed.ok_or_else(|| self.words.expected(given, needed))?;
            if qualifiers.kind == "host" {
                return Err(self
                    .words
                    .blame(self.words.since(token), "is a network: write net in place of host"));
            }
        }
        let (whole, network) = (self.words.since(token), masked(address, mask));
        if network != address {
            return Err(self
                .words
                .blame(whole, format!("has bits set outside its mask: the network is {network}")));
        }
        if qualifiers.header == Some(if address.is_ipv4() { Header::Ip6 } else { Header::Ip }) {
            return Err(self.words.blame(whole, "is of the other family: ip is IPv4, and ip6 is IPv6"));
        }
        Ok(headers::is_family_of(address) & qualifiers.ends.test(|end| end.address_bits(address, mask)))
    }
}

fn masked(address: IpAddr, mask: IpAddr) -> IpAddr {
    match (address, mask) {
        (IpAddr::V4(address), IpAddr::V4(mask)) => (address & mask).into(),
        (IpAddr::V6(address), IpAddr::V6(mask)) => (address & mask).into(),
        _ => address,
    }
}

/// One to four bytes with dots between them, and the mask of those that were given.
fn parse_dotted(text: &str) -> Option<(Ipv4Addr, Ipv4Addr)> {
    let (mut address, mut mask) = ([0; 4], [0; 4]);
    for (place, part) in text.split('.').enumerate() {
        *address.get_mut(place)? = part.parse().ok()?;
        mask[place] = 0xff;
    }
    Some((address.into(), mask.into()))
}

/// Six bytes with `:`, `-` or `.` between them, in three groups with dots, or in one.
fn parse_mac(text: &str) -> Option<u64> {
    let groups: Vec<&str> = text.split([':', '-', '.']).collect();
    let digits = 12 / groups.len();
    let fits = |group: &&str| group.len() == digits || digits == 2 && group.len() == 1;
    if !matches!(groups.len(), 1 | 3 | 6) || !groups.iter().all(fits) {
        return None;
    }
    let join = |mac: u64, group: &&str| Some(mac << (4 * digits) | u64::from_str_radix(group, 16).ok()?);
    groups.iter().try_fold(0, join)
}
