//! IPFIX messages (RFC 7011), from summaries of flows.

use std::net::IpAddr;

use freqmon_common::record::Record as Fields;
use freqmon_common::{Count, Key};
use freqmon_summary::answer::Direction;
use freqmon_summary::field::{Field, ipfix_element};
use freqmon_summary::view::PrefixLengths;
use freqmon_summary::{KeySpec, Span, Summary};
use jiff::Timestamp;

use super::{Batch, Place};

/// With its IPv6 and UDP headers this is 1280 bytes, which tunnels carry whole.
const MAX_MESSAGE_BYTES: usize = 1232;
const VERSION: u16 = 10;
const OBSERVATION_DOMAIN: u32 = 1;
const TEMPLATE_SET: u16 = 2;
const OPTIONS_TEMPLATE_SET: u16 = 3;
/// Its number, how many elements it has and how many are its scope; then each with its length: observationDomainId,
/// samplingInterval and samplingAlgorithm. goflow2 takes the sampling rate only from such a record.
const SAMPLING_TEMPLATE: [u16; 9] = [258, 3, 1, 149, 4, 34, 4, 35, 1];
/// Every packet is counted. Akvorado drops a record whose rate it does not know.
const SAMPLING_INTERVAL: u32 = 1;
const DETERMINISTIC_SAMPLING: u8 = 1;
const ICMPV6: u8 = 58;
const ICMP_TYPE_CODE_IPV6: u16 = 139;
const SET_HEADER_BYTES: usize = 4;

#[derive(Clone, Copy)]
struct Record {
    fields: Fields,
    seen: Count,
}

/// The template of a record, and with it the number of its set. A key without addresses may still be of ICMPv6.
fn template_of(key: &Key) -> u16 {
    256 + u16::from(key.is_ipv6() || key.proto() == ICMPV6)
}

/// Gives each element's number in IANA's registry and its value. Templates and records both come from here.
fn elements(
    spec: &KeySpec,
    Record { fields, seen }: Record,
    (place, span): (Place, Span),
    mut put: impl FnMut(u16, &[u8]),
) {
    let key = fields.tuple;
    // source- and destinationIPv4Address and -IPv6Address, and their prefixes' lengths
    let ends = [(spec.src, key.src_addr(), [8, 27, 9, 29]), (spec.dst, key.dst_addr(), [12, 28, 13, 30])];
    for (lengths, address, [v4, v6, v4_length, v6_length]) in ends {
        let Some(lengths) = lengths else { continue };
        match address {
            IpAddr::V4(address) => put(v4, &address.octets()),
            IpAddr::V6(address) => put(v6, &address.octets()),
        }
        match address {
            _ if lengths == PrefixLengths::WHOLE => {}
            IpAddr::V4(_) => put(v4_length, &[lengths.v4]),
            IpAddr::V6(_) => put(v6_length, &[lengths.v6]),
        }
    }
    let outgoing = place.direction == Direction::Out;
    let [ingress, egress] = if outgoing { [0, place.index] } else { [place.index, 0] };
    put(7, &key.sport().to_be_bytes()); // sourceTransportPort
    put(11, &key.dport().to_be_bytes()); // destinationTransportPort
    put(4, &[key.proto()]); // protocolIdentifier
    put(10, &ingress.to_be_bytes()); // ingressInterface
    put(14, &egress.to_be_bytes()); // egressInterface
    put(61, &[outgoing.into()]); // flowDirection
    put(152, &span.start().as_millisecond().to_be_bytes()); // flowStartMilliseconds
    put(153, &span.end.as_millisecond().to_be_bytes()); // flowEndMilliseconds
    put(2, &seen.packets.to_be_bytes()); // packetDeltaCount
    put(1, &seen.bytes.to_be_bytes()); // octetDeltaCount
    put(352, &seen.bytes.to_be_bytes()); // layer2OctetDeltaCount
    put(34, &SAMPLING_INTERVAL.to_be_bytes()); // samplingInterval
    for &field in Field::ALL.iter().filter(|&&field| spec.details.contains(field)) {
        let Some((number, bytes)) = ipfix_element(field) else { continue };
        let is_icmpv6 = field == Field::Icmp && template_of(&key) != template_of(&Key::default());
        let value = fields.get(field).unwrap_or(0).to_be_bytes();
        put(if is_icmpv6 { ICMP_TYPE_CODE_IPV6 } else { number }, &value[value.len() - bytes..]);
    }
}

/// What each row surely carried, and all the rest under the key of zeros. IPv4 comes first.
fn records(summary: &Summary) -> Vec<Record> {
    let rows = summary.rows.iter().filter(|row| row.key != Key::default());
    let mut records: Vec<Record> =
        rows.map(|row| Record { fields: summary.view.key.record_of(&row.key), seen: row.seen }).collect();
    let (total, listed) = (summary.totals.total(), records.iter().map(|it| it.seen).sum::<Count>());
    let seen = Count {
        packets: total.packets.saturating_sub(listed.packets),
        bytes: total.bytes.saturating_sub(listed.bytes),
    };
    records.push(Record { fields: Key::default().into(), seen });
    records.retain(|record| record.seen != Count::default());
    records.sort_by_key(|record| template_of(&record.fields.tuple));
    records
}

fn template(spec: &KeySpec, key: Key) -> Vec<u8> {
    let place = Place { number: 0, index: 0, direction: Direction::In };
    let span = Span::between(Timestamp::UNIX_EPOCH, Timestamp::UNIX_EPOCH);
    let mut words = vec![template_of(&key), 0];
    elements(spec, Record { fields: key.into(), seen: Count::default() }, (place, span), |number, value| {
        words.extend([number, value.len() as u16]);
        words[1] += 1;
    });
    words.into_iter().flat_map(u16::to_be_bytes).collect()
}

pub(super) struct Encoder {
    spec: KeySpec,
    /// The data records so far, from which a collector tells how many it has missed.
    sequence: u32,
}

impl Encoder {
    pub fn new(spec: KeySpec) -> Self {
        Self { spec, sequence: 0 }
    }

    /// Every export opens with the templates, so a collector that has just started misses one export at most.
    pub fn encode(&mut self, batch: &Batch, now: Timestamp) -> Vec<Vec<u8>> {
        let mut messages: Vec<Message> = Vec::new();
        for (&place, slot) in batch {
            for record in records(&slot.summaries[0]) {
                let mut bytes = Vec::new();
                elements(&self.spec, record, (place, slot.span), |_, value| bytes.extend(value));
                let is_first = messages.is_empty();
                let mut message = messages
                    .pop_if(|last| last.has_room_for(&bytes))
                    .unwrap_or_else(|| Message::new(now, self.sequence));
                if is_first {
                    for family in [0, Key::IPV6] {
                        message
                            .add(TEMPLATE_SET, &template(&self.spec, Key { rest: family, ..Key::default() }));
                    }
                    message.add(OPTIONS_TEMPLATE_SET, SAMPLING_TEMPLATE.map(u16::to_be_bytes).as_flattened());
                    let numbers = [OBSERVATION_DOMAIN, SAMPLING_INTERVAL].map(u32::to_be_bytes);
                    message.add(
                        SAMPLING_TEMPLATE[0],
                        &[numbers.as_flattened(), &[DETERMINISTIC_SAMPLING]].concat(),
                    );
                    self.sequence = self.sequence.wrapping_add(1);
                }
                message.add(template_of(&record.fields.tuple), &bytes);
                messages.push(message);
                self.sequence = self.sequence.wrapping_add(1);
            }
        }
        messages.into_iter().map(|message| message.bytes).collect()
    }
}

struct Message {
    bytes: Vec<u8>,
    /// The number of the last set, and where it starts.
    open_set: Option<(u16, usize)>,
}

impl Message {
    fn new(now: Timestamp, sequence: u32) -> Self {
        let header = [u32::from(VERSION) << 16, now.as_second() as u32, sequence, OBSERVATION_DOMAIN];
        Self { bytes: header.into_iter().flat_map(u32::to_be_bytes).collect(), open_set: None }
    }

    fn has_room_for(&self, record: &[u8]) -> bool {
        self.bytes.len() + SET_HEADER_BYTES + record.len() <= MAX_MESSAGE_BYTES
    }

    fn add(&mut self, set: u16, record: &[u8]) {
        let start =
            self.open_set.filter(|&(open, _)| open == set).map_or(self.bytes.len(), |(_, start)| start);
        if start == self.bytes.len() {
            self.bytes.extend([set, 0].into_iter().flat_map(u16::to_be_bytes));
        }
        self.open_set = Some((set, start));
        self.bytes.extend(record);
        // A message and a set both have their length in their second pair of bytes.
        for start in [0, start] {
            let length = (self.bytes.len() - start) as u16;
            self.bytes[start + 2..start + 4].copy_from_slice(&length.to_be_bytes());
        }
    }
}
