//! Whether packets that no conversation accounts for are a flood, and what to call them.

use std::net::IpAddr;

use hashbrown::{HashMap, HashSet};

use super::conversations::{FULL_LENGTH, is_query};
use super::explanation::and;
use super::row::{
    Column, ICMP, ICMPV6, Kind, Row, TCP, TCP_FLAGS, UDP, bytes, holding, packets, ranked, share, tally,
    those, usual,
};
use super::rule::Rule;
use super::sources::look_forged;
use super::target::Candidate;

pub(super) const FEW_SENDERS: usize = 4;
/// A speed test opens no more flows than this.
const FEW_FLOWS: usize = 64;
/// Where QUIC downloads and speed tests come from.
const TRANSFER_PORTS: [u16; 4] = [443, 5201, 8080, 8443];

/// The name of a UDP service that is known to reflect. The search itself treats all ports alike.
pub(super) fn service(port: u16) -> Option<&'static str> {
    Some(match port {
        17 => "QOTD",
        19 => "CharGEN",
        53 => "DNS",
        69 => "TFTP",
        111 => "portmap",
        123 => "NTP",
        137 => "NetBIOS",
        161 => "SNMP",
        389 => "CLDAP",
        427 => "SLP",
        443 => "QUIC",
        500 => "IKE",
        520 => "RIP",
        1194 => "OpenVPN",
        1434 => "MS SQL",
        1900 => "SSDP",
        3283 => "ARMS",
        3389 => "RDP",
        3478 => "STUN",
        3702 => "WS-Discovery",
        5353 => "mDNS",
        5683 => "CoAP",
        10001 => "Ubiquiti",
        11211 => "memcached",
        27015 => "Steam",
        _ => return None,
    })
}

fn protocol(number: u16) -> String {
    match number {
        ICMP => "ICMP".into(),
        4 | 41 => "IP-in-IP".into(),
        TCP => "TCP".into(),
        UDP => "UDP".into(),
        47 => "GRE".into(),
        50 => "ESP".into(),
        ICMPV6 => "ICMPv6".into(),
        132 => "SCTP".into(),
        _ => format!("protocol {number}"),
    }
}

fn protocols(rows: &[&Row]) -> String {
    let numbers = holding(rows, 0.9, |row| row.get(Column::Proto));
    if numbers.len() > 3 {
        return "mixed-protocol".into();
    }
    and(&numbers.into_iter().flatten().map(protocol).collect::<Vec<_>>())
}

pub(super) fn senders(rows: &[&Row]) -> usize {
    holding(rows, 0.9, |row| row.src).len()
}

/// The few source ports that many senders share, the commonest first.
pub(super) fn reflecting_ports(rows: &[&Row]) -> Option<Vec<u16>> {
    let ports: Vec<u16> = holding(rows, 0.9, |row| row.get(Column::Sport)).into_iter().flatten().collect();
    let is_shared = (1..=8).contains(&ports.len()) && senders(rows) > (2 * ports.len()).max(FEW_SENDERS);
    (rows[0].kind == Kind::Udp && is_shared).then_some(ports)
}

/// The name of a flood of these packets, which are all of one kind.
pub(super) fn flood_name(rows: &[&Row]) -> String {
    if let Some(ports) = reflecting_ports(rows) {
        return format!("{} reflection", service(ports[0]).unwrap_or("UDP"));
    }
    let what = match rows[0].kind {
        Kind::Syn => "SYN".into(),
        Kind::SynAck => "SYN+ACK".into(),
        Kind::Ack => "ACK".into(),
        Kind::Fin => "FIN+ACK".into(),
        Kind::Rst => "RST".into(),
        Kind::OddFlags => match usual(rows, Column::TcpFlags, 0.9) {
            Some(0) => "TCP NULL".into(),
            Some(flags) => {
                let set = TCP_FLAGS.into_iter().zip(0..).filter(|(_, bit)| flags >> bit & 1 == 1);
                format!("TCP {}", set.map(|it| it.0).collect::<Vec<_>>().join("+"))
            }
            None => "odd TCP flags".into(),
        },
        Kind::Udp if usual(rows, Column::Dport, 0.9) == Some(53) => "DNS query".into(),
        Kind::EchoRequest => format!("{} echo", protocols(rows)),
        Kind::EchoReply => format!("{} echo reply", protocols(rows)),
        Kind::LaterFragment => format!("{} fragment", protocols(rows)),
        Kind::Udp | Kind::OtherIcmp | Kind::OtherProtocol => protocols(rows),
    };
    format!("{what} flood{}", if senders(rows) == 1 { " from one sender" } else { "" })
}

/// The name of traffic that is no flood.
pub(super) fn ordinary_name(rows: &[&Row]) -> String {
    let is_quic = rows[0].kind == Kind::Udp && usual(rows, Column::Sport, 0.9) == Some(443);
    let what = if is_quic { "QUIC".into() } else { protocols(rows) };
    match (is_bulk(rows), senders(rows)) {
        (true, ..=FEW_SENDERS) => format!("{what} transfer"),
        (true, _) => format!("{what} transfer from many peers"),
        (false, _) => format!("{what} traffic"),
    }
}

fn is_bulk(rows: &[&Row]) -> bool {
    share(rows, |row| row.get(Column::Length) >= Some(FULL_LENGTH)) >= 0.5
}

/// What is known of a target beside the packets in question.
pub(super) struct Context<'a> {
    pub candidate: &'a Candidate,
    pub seconds: f64,
    /// What it received in calm slots.
    pub calm: Vec<&'a Row>,
    /// The data that it sent to others, at any time.
    pub sent: Vec<&'a Row>,
}

impl Context<'_> {
    /// Why these packets are no flood, though the sample shows no conversation that they belong to.
    pub fn excuse(&self, rule: &Rule, rows: &[&Row]) -> Option<&'static str> {
        let kind = rows[0].kind;
        if !kind.is_data() {
            return None;
        }
        if share(rows, is_query) > 0.5 && share(rows, |row| row.is_answered) > 0.5 {
            return (!self.candidate.has_calm())
                .then_some("the target answers it, and it is not known to have risen");
        }
        if self.has_matching_replies(rule, rows) {
            return Some("the target's replies rose with it");
        }
        let (flows, senders) = (holding(rows, 0.9, Row::flow).len(), senders(rows));
        let has_long_flows = flows * 3 <= rows.len();
        let is_on = |column, ports: &[u16]| usual(rows, column, 0.9).is_some_and(|it| ports.contains(&it));
        let is_transfer = is_on(Column::Sport, &TRANSFER_PORTS) || is_on(Column::Dport, &[5201]);
        if kind == Kind::Udp && is_transfer && flows <= FEW_FLOWS && senders <= 16 && is_bulk(rows) {
            return Some("it is a few long flows of full packets from the port of QUIC or of a speed test");
        }
        if !has_long_flows {
            return None;
        }
        // Where nothing that the target sends is seen, the lack of replies means nothing.
        let is_one_way = self.sent.is_empty();
        let lengths = ranked(rows, |row| row.get(Column::Length));
        let commonest = lengths.first().map_or(1.0, |it| it.1);
        match kind {
            Kind::Ack if is_one_way && flows <= FEW_FLOWS => {
                Some("it looks like the acknowledgements of an upload")
            }
            Kind::OtherProtocol if is_one_way && senders <= 2 && commonest < 0.98 => {
                Some("it looks like a tunnel")
            }
            Kind::Udp if senders <= FEW_SENDERS => (commonest < 0.8 && bytes(rows) < 400.0 * packets(rows))
                .then_some("it looks like an application: long flows of short packets that vary"),
            Kind::Udp if flows <= 2 * senders && !look_forged(rows) => {
                let port = usual(rows, Column::Dport, 0.9).filter(|&port| port >= 1024)?;
                let was_in_use = self.calm.iter().any(|row| row.get(Column::Dport) == Some(port));
                let is_reflected =
                    reflecting_ports(rows).is_some_and(|ports| ports[0] != port || port < 6000);
                let is_modest = packets(rows) <= 100_000.0 * self.seconds;
                let sends_blocks = is_bulk(rows) && (0.5..0.98).contains(&commonest);
                (!is_reflected
                    && is_modest
                    && (sends_blocks || is_one_way && (was_in_use || commonest < 0.98)))
                    .then_some("it looks like file sharing: long flows from peers to one port")
            }
            _ => None,
        }
    }

    /// The sources among these packets that do not behave like the rest. They are likely the target's own peers.
    pub fn odd_sources(&self, rows: &[&Row], is_small: bool) -> HashSet<IpAddr> {
        let mut sources: HashMap<IpAddr, (usize, usize, usize)> = HashMap::new();
        for row in rows {
            let (count, _, last) = sources.entry(row.src).or_insert((0, row.slot, row.slot));
            (*count, *last) = (*count + 1, row.slot);
        }
        let mut counts: Vec<usize> = sources.values().map(|it| it.0).collect();
        counts.sort_unstable();
        let (median, slots) = (counts[counts.len() / 2], rows[rows.len() - 1].slot - rows[0].slot);
        if counts.len() < 16 {
            return HashSet::new();
        }
        if !is_small && (median > 1 || !look_forged(rows)) {
            // Real reflectors and bots differ widely in rate, so a busy one is odd only if its packets are too.
            let (mut volumes, mean) = (HashMap::<IpAddr, f64>::new(), bytes(rows) / packets(rows));
            rows.iter().for_each(|row| *volumes.entry(row.src).or_default() += row.bytes / row.packets);
            let is_odd = |src: &IpAddr| {
                let count = sources[src].0;
                count >= 4 * median + 2 && 3.0 * volumes[src] < mean * count as f64
            };
            return sources.keys().copied().filter(is_odd).collect();
        }
        let known: HashSet<IpAddr> = self.calm.iter().map(|row| row.src).collect();
        let is_odd = |(src, (count, first, last)): &(IpAddr, (usize, usize, usize))| {
            let is_brief = *count >= 2 && (last - first) * 50 < slots * (count - 1).min(8);
            *count >= 4 * median + 2 || is_brief || known.contains(src)
        };
        sources.into_iter().filter(is_odd).map(|it| it.0).collect()
    }

    /// A thin sample seldom holds both directions of one flow, so the replies are counted in bulk.
    fn has_matching_replies(&self, rule: &Rule, rows: &[&Row]) -> bool {
        if packets(rows) < 8.0 * rows.len() as f64 {
            return false;
        }
        let mirrored =
            [(Column::Proto, Column::Proto), (Column::Sport, Column::Dport), (Column::Dport, Column::Sport)];
        let replies = those(&self.sent, |row| {
            let fits = |(there, back)| {
                rule.fields
                    .get(&there)
                    .is_none_or(|values| row.get(back).is_some_and(|it| values.contains(it)))
            };
            !row.is_wanted && mirrored.into_iter().all(fits)
        });
        let Candidate { window, raised, calm_scale, .. } = self.candidate;
        let usual = calm_scale * packets(&those(&replies, |row| !raised.contains(&row.slot)));
        let now = packets(&those(&replies, |row| window.contains(&row.slot)));
        now >= 2.0 * usual && now - usual >= 0.04 * packets(rows)
    }
}

/// Whether a part of the pool came and went with the rest. Real traffic has bursts of its own.
pub(super) fn keeps_pace(part: &[&Row], pool: &[&Row]) -> bool {
    const BINS: usize = 8;
    let mut slots = ranked(pool, |row| Some(row.slot));
    slots.sort_unstable_by_key(|it| it.0);
    let (of_part, total) = (tally(part, |row| Some(row.slot)), packets(part));
    let (mut differences, mut passed) = ([0.0; BINS], 0.0);
    for (slot, share) in slots {
        let bin = ((passed * BINS as f64) as usize).min(BINS - 1);
        differences[bin] += share - of_part.get(&slot).map_or(0.0, |packets| packets / total);
        passed += share;
    }
    let distance = differences.iter().map(|it: &f64| it.abs()).sum::<f64>() / 2.0;
    distance <= 0.1 + 2.0 / (part.len() as f64).sqrt()
}

/// Whether a small part of the pool is the flood's, and not traffic of the target's that is new to the sample.
pub(super) fn is_by_product(part: &[&Row], pool: &[&Row]) -> bool {
    let has_short_flows = 4 * tally(part, |row| Some(row.flow())).len() >= 3 * part.len();
    let has_shape = !part[0].kind.is_data()
        || usual(part, Column::Length, 0.8).is_some()
        || has_short_flows
            && usual(part, Column::Dport, 0.3)
                .is_none_or(|port| usual(pool, Column::Dport, 0.5) == Some(port))
        || reflecting_ports(part).is_some_and(|ports| service(ports[0]).is_some());
    senders(part) >= 8.min(part.len() / 2) && has_shape
}
