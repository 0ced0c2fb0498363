//! Whether packets that no conversation accounts for are a flood.

use std::net::IpAddr;

use hashbrown::{HashMap, HashSet};

use super::conversations::is_query;
use super::names::service;
use super::row::{Column, Kind, Row, bytes, holding, packets, ranked, share, tally, those, usual};
use super::rule::Rule;
use super::shape::{FEW_SENDERS, is_bulk, is_steady, is_thin, look_forged, reflecting_ports, senders};
use super::target::Candidate;

/// A speed test opens no more flows than this.
const FEW_FLOWS: usize = 64;
/// Where QUIC, speed tests, video calls and VPNs come from.
const TRANSFER_PORTS: [u16; 10] = [443, 3478, 4500, 5001, 5201, 8080, 8443, 8801, 19305, 51820];
/// Where iperf listens.
const SPEED_TEST_PORTS: [u16; 2] = [5001, 5201];
/// A call sends no more packets a second than this.
const CALL_RATE: f64 = 60.0;

/// What is known of a target beside the packets in question.
pub(super) struct Context<'a> {
    pub candidate: Candidate,
    pub seconds: f64,
    /// What it received in calm slots.
    pub calm: Vec<&'a Row>,
    /// What it received in the window.
    pub received: Vec<&'a Row>,
    /// The data that it sent to others, at any time.
    pub sent: Vec<&'a Row>,
}

impl Context<'_> {
    /// How much of what a rule takes of the window's unwanted packets is likely the target's own.
    pub fn own_share(&self, rule: &Rule) -> f64 {
        let [calm, now] = [&self.calm, &self.received].map(|rows| those(rows, rule.matcher()));
        let [before, unwanted] = [&calm, &now].map(|rows| packets(&those(rows, |row| !row.is_wanted)));
        (self.candidate.calm_scale * before + self.new_conversations(&calm, &now)) / unwanted
    }

    /// The rise in wanted packets, if these are a sample. That shows only some conversations as such, and the
    /// others rose with them.
    fn new_conversations(&self, calm: &[&Row], now: &[&Row]) -> f64 {
        let [before, wanted] = [calm, now].map(|rows| packets(&those(rows, |row| row.is_wanted)));
        let is_sampled = packets(now) > 1.5 * now.len() as f64;
        if is_sampled { (wanted - self.candidate.calm_scale * before).max(0.0) } else { 0.0 }
    }

    /// Why the packets that a rule took from `pool` are no flood, though the sample shows no conversation of theirs.
    pub fn excuse(&self, rule: &Rule, taken: &[&Row], pool: &[&Row]) -> Option<&'static str> {
        let kind = taken[0].kind;
        if !kind.is_data() {
            return None;
        }
        // The rule may have taken only some lengths of each flow.
        let flows: HashSet<_> = taken.iter().map(|row| row.flow()).collect();
        let rows = &those(pool, |row| row.kind == kind && flows.contains(&row.flow()));
        if share(rows, is_query) > 0.5 && share(rows, |row| row.is_answered) > 0.5 {
            return (!self.candidate.has_calm())
                .then_some("the target answers it, and it is not known to have risen");
        }
        if self.has_matching_replies(rule, rows) {
            return Some("the target's replies rose with it");
        }
        if kind == Kind::Udp {
            return self.udp_excuse(rows, pool);
        }
        let flows = holding(rows, 0.9, Row::flow).len();
        if !self.is_one_way() || flows * 3 > rows.len() {
            return None;
        }
        match kind {
            Kind::Ack if flows <= FEW_FLOWS => Some("it looks like the acknowledgements of an upload"),
            Kind::OtherProtocol if senders(rows) <= 2 && !is_steady(rows) => {
                let is_known = self.calm.iter().any(|row| row.src == rows[0].src);
                (is_known || usual(rows, Column::Length, 0.2).is_some()).then_some("it looks like a tunnel")
            }
            _ => None,
        }
    }

    /// Where nothing that the target sends is seen, the lack of replies means nothing.
    fn is_one_way(&self) -> bool {
        self.sent.is_empty()
    }

    fn udp_excuse(&self, rows: &[&Row], pool: &[&Row]) -> Option<&'static str> {
        let (flows, senders) = (holding(rows, 0.9, Row::flow).len(), senders(rows));
        let [sport, dport] = [Column::Sport, Column::Dport].map(|column| usual(rows, column, 0.9));
        let mean_bytes = bytes(rows) / packets(rows);

        // Each download has a port of its own at the target.
        let is_download = sport.is_some_and(|it| TRANSFER_PORTS.contains(&it))
            && (senders <= FEW_SENDERS || dport.is_none());
        let is_transfer = is_download || dport.is_some_and(|it| SPEED_TEST_PORTS.contains(&it));
        let are_long = flows * 8 <= rows.len() || is_thin(rows) && 4 * flows <= 3 * rows.len();
        if is_transfer && flows <= FEW_FLOWS && senders <= 16 && is_bulk(rows) || is_download && are_long {
            return Some("it is long flows from a port of QUIC, a speed test, a call or a VPN");
        }
        let is_control = |row: &&Row| row.is_wanted && row.kind == Kind::Ack && row.src == rows[0].src;
        if senders == 1 && flows <= FEW_FLOWS && self.received.iter().chain(&self.calm).any(is_control) {
            return Some("its sender also has a connection to the target, as in a speed test");
        }
        if usual(rows, Column::Dport, 0.7)
            .is_some_and(|port| port >= 1024 && self.is_file_sharing(pool, port))
        {
            return Some("it looks like file sharing: long flows from peers to one port");
        }
        let are_answers = matches!((sport, mean_bytes), (Some(53), ..400.0) | (Some(123), ..120.0));
        if are_answers && self.is_one_way() && !self.candidate.has_calm() {
            return Some("it looks like answers to the target's own queries: they are not amplified");
        }
        let is_call = flows <= FEW_SENDERS && packets(rows) <= CALL_RATE * self.seconds * flows as f64;
        let is_light = senders <= FEW_SENDERS && flows * 3 <= rows.len() && mean_bytes < 400.0;
        (is_light && (is_call || usual(rows, Column::Length, 0.8).is_none()))
            .then_some("it looks like an application: long flows of short packets")
    }

    /// It looks at all UDP to the port, since a rule may have taken only the peers that share a source port.
    fn is_file_sharing(&self, pool: &[&Row], port: u16) -> bool {
        let is_to_port = |row: &Row| row.kind == Kind::Udp && row.get(Column::Dport) == Some(port);
        let [calm, now, rows] = &[&self.calm[..], &self.received, pool].map(|rows| those(rows, is_to_port));
        if self.new_conversations(calm, now) >= 0.15 * packets(now) {
            return true;
        }
        let (flows, senders) = (holding(rows, 0.9, Row::flow).len(), senders(rows));
        let are_peers =
            senders > FEW_SENDERS && flows <= 2 * senders && flows * 3 <= rows.len() && !look_forged(rows);
        let is_torrent = |port| matches!(port, Some(6881..=6889 | 51413));
        // Peers choose their ports, or keep a client's default.
        let ports = holding(rows, 0.9, |row| row.get(Column::Sport));
        let is_reflected =
            ports.len() <= 3 && !is_torrent(ports[0]) && (ports[0] != Some(port) || port < 6000);
        let sends_blocks = is_bulk(rows) && usual(rows, Column::Length, 0.5).is_some();
        let is_likely = match self.is_one_way() {
            true => sends_blocks || !calm.is_empty() || !is_steady(rows),
            false => {
                sends_blocks
                    && (!is_steady(rows) || is_torrent(Some(port)) || ports.iter().copied().any(is_torrent))
            }
        };
        are_peers && !is_reflected && is_likely && packets(rows) <= 100_000.0 * self.seconds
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
        if counts.len() < 16 {
            return HashSet::new();
        }
        let (median, slots) = (counts[counts.len() / 2], rows[rows.len() - 1].slot - rows[0].slot);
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
        if !is_thin(rows) {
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
        let Candidate { window, raised, calm_scale, .. } = &self.candidate;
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
