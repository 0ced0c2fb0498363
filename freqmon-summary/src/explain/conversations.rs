//! Which packets their receiver wants. A flood is what remains.

use std::net::IpAddr;

use hashbrown::HashMap;

use super::row::{Column, Flow, Kind, Row};

/// A TCP segment this long is a transfer's.
pub(super) const FULL_LENGTH: u16 = 1200;
/// Receivers acknowledge at least one packet in this many.
const PACKETS_PER_ACK: f64 = 100.0;

/// What one address sent to another.
#[derive(Clone, Copy, Default)]
struct Sent {
    all: f64,
    data: f64,
    tcp_data: f64,
    /// Without resets and ICMP errors, which nothing answers.
    answerable: f64,
    /// SYNs and echo requests.
    openings: f64,
    /// In TCP flows that look established.
    established: f64,
}

#[derive(Clone, Copy)]
struct FlowSeen {
    rows: u32,
    first_length: Option<u16>,
    carries_data: bool,
    /// A bit for each [`Kind`].
    kinds: u16,
}

impl FlowSeen {
    fn is_established(&self, row: &Row) -> bool {
        let has = |kind: Kind| self.kinds >> kind as u16 & 1 == 1;
        let has_stages = has(Kind::Ack) && self.kinds.count_ones() >= 2;
        let carries_data = matches!(row.kind, Kind::Ack | Kind::Fin) && self.rows >= 3 && self.carries_data;
        !has(Kind::OddFlags) && (has_stages || carries_data)
    }
}

/// Whether it is a request to a UDP service that answers anyone, so that an answer proves nothing.
pub(super) fn is_query(row: &Row) -> bool {
    row.kind == Kind::Udp
        && row.get(Column::Sport) >= Some(1024)
        && row.get(Column::Dport).is_some_and(|port| port < 1024 && port != 443)
}

/// Sets `is_wanted` and `is_answered`.
pub(super) fn mark(rows: &mut [Row]) {
    let mut flows: HashMap<Flow, FlowSeen> = HashMap::with_capacity(rows.len());
    for row in rows.iter() {
        let length = row.get(Column::Length);
        let new = FlowSeen { rows: 0, first_length: length, carries_data: false, kinds: 0 };
        let flow = flows.entry(row.flow()).or_insert(new);
        flow.rows += 1;
        flow.kinds |= 1 << row.kind as u16;
        flow.carries_data |= length != flow.first_length || length >= Some(FULL_LENGTH);
    }

    let mut pairs: HashMap<(IpAddr, IpAddr), Sent> = HashMap::with_capacity(rows.len());
    for row in rows.iter() {
        let sent = pairs.entry((row.src, row.dst)).or_default();
        let when = |test: bool| if test { row.packets } else { 0.0 };
        sent.all += row.packets;
        sent.data += when(row.kind.is_data());
        sent.tcp_data += when(row.kind == Kind::Ack);
        sent.answerable += when(!matches!(row.kind, Kind::Rst | Kind::OtherIcmp));
        sent.openings += when(matches!(row.kind, Kind::Syn | Kind::EchoRequest));
        sent.established += when(flows[&row.flow()].is_established(row));
    }

    for row in rows.iter_mut() {
        let (sent, flow) = (pairs[&(row.src, row.dst)], flows[&row.flow()]);
        // A packet from an address to itself is no answer to itself.
        let is_looped = row.src == row.dst && !row.src.is_loopback();
        let back = pairs.get(&(row.dst, row.src)).filter(|_| !is_looped).copied().unwrap_or_default();
        row.is_answered = back.data > 0.0 && row.kind.is_data() && flows.contains_key(&row.reverse_flow());
        let is_response = match row.kind {
            Kind::Rst | Kind::OtherIcmp => back.answerable * 2.0 >= sent.all,
            // A SYN+ACK is sent up to six times.
            Kind::SynAck | Kind::EchoReply => back.openings * 6.0 >= sent.all,
            _ => false,
        };
        let is_lone_query = is_query(row) && sent.tcp_data == 0.0 && flow.rows <= 2;
        // A UDP speed test may have no answers but those on its control connection.
        let has_connection = row.kind.is_data() && sent.tcp_data > 0.0 && back.tcp_data > 0.0;
        let talks = row.is_answered || has_connection || back.data * PACKETS_PER_ACK >= sent.all;
        row.is_wanted = is_response
            || (talks && !is_lone_query)
            || sent.established * 10.0 >= sent.all
            || flow.is_established(row);
    }
}
