//! A sample as bytes: its records in the order of their flows, and then their fields a column at a time.

use freqmon_common::field::Field;
use freqmon_common::packet::headers::{IP_WORD, NEXT_WORD};
use freqmon_common::sample::restore_service;
use freqmon_common::{Count, Record};

use super::bytes::{Damaged, Reader, put_number, put_sized};
use super::codec::{put_key, read_key};
use crate::KeySpec;
use crate::sample::{FlowSample, FlowSet, PacketSample, Sample, SampledPacket};
use crate::summary::{Totals, key_order};

/// In all of one sample's lists together.
const MAX_RECORDS: usize = 1 << 17;
const MAX_FLOW_BYTES: usize = 38;
const ETHERNET_HEADER_BYTES: u64 = 14;

/// The order is part of the format.
const FIELDS: [Field; 9] = [
    Field::TcpFlags,
    Field::Length,
    Field::Ttl,
    Field::Dscp,
    Field::Icmp,
    Field::Fragment,
    Field::Vlan,
    Field::SrcMac,
    Field::DstMac,
];

impl Sample {
    pub fn put(&self, out: &mut Vec<u8>) {
        let PacketSample { population, longest, packets, seed } = &self.packets;
        let counts = [self.totals.keyed].into_iter().chain(self.totals.skipped).chain([*population]);
        let numbers = counts.flat_map(|count| [count.packets, count.bytes]).chain([(*longest).into(), *seed]);
        numbers.for_each(|number| put_number(out, number));

        let mut packets: Vec<&SampledPacket> = packets.iter().collect();
        packets.sort_by_cached_key(|it| (key_order(&it.record.tuple), it.record.details, it.bytes));
        put_records(out, &packets.iter().map(|it| &it.record).collect::<Vec<_>>());
        put_column(out, packets.iter().map(|it| it.bytes.wrapping_sub(length(&it.record) as u32).into()));

        put_number(out, self.flows.sets.len() as u64);
        for FlowSet { key, threshold, flows } in &self.flows.sets {
            [*key, *threshold].into_iter().for_each(|number| put_number(out, number));
            let mut records: Vec<&Record> = flows.iter().map(|(_, record)| record).collect();
            records.sort_by_cached_key(|record| key_order(&record.tuple));
            put_records(out, &records);
        }
    }

    pub fn read(reader: &mut Reader) -> Result<Self, Damaged> {
        let (mut totals, mut population, mut room) = (Totals::default(), Count::default(), MAX_RECORDS);
        for count in [&mut totals.keyed].into_iter().chain(&mut totals.skipped).chain([&mut population]) {
            *count = Count { packets: reader.number()?, bytes: reader.number()? };
        }
        let (longest, seed) = (reader.small()?, reader.number()?);
        let records = read_records(reader, &mut room)?.into_iter();
        let mut packets: Vec<_> = records.map(|record| SampledPacket { record, bytes: 0 }).collect();
        read_column(reader, &mut packets, |it, above| {
            it.bytes = (above as u32).wrapping_add(length(&it.record) as u32);
        })?;
        if packets.len() as u64 > population.packets || population.packets > totals.keyed.packets {
            return Err(Damaged("a sample holds more packets than were counted"));
        }
        let sets = reader.list_up_to(1 << 16, "it has over 65,536 samples of flows", |reader| {
            Ok(FlowSet::new(reader.number()?, reader.number()?, read_records(reader, &mut room)?))
        })?;
        Ok(Self {
            totals,
            packets: PacketSample { population, longest, packets, seed },
            flows: FlowSample { sets },
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.put(&mut bytes);
        bytes
    }
}

fn length(record: &Record) -> u64 {
    record.get(Field::Length).unwrap_or(0)
}

/// The raw header words mostly repeat the fields, so only their difference from this is stored.
fn usual_headers(record: &Record) -> [(usize, u64); 2] {
    let (tuple, get) = (&record.tuple, |field| record.get(field).unwrap_or(0));
    let (dscp, ttl, protocol) = (get(Field::Dscp), get(Field::Ttl), u64::from(tuple.proto()));
    let ip = match tuple.is_ipv6() {
        true => 6 << 60 | dscp << 54 | (length(record).wrapping_sub(40) & 0xffff) << 16 | protocol << 8 | ttl,
        false => 0x45 << 56 | dscp << 50 | (length(record) & 0xffff) << 32 | ttl << 8 | protocol,
    };
    let first_four = u64::from(tuple.sport()) << 16 | u64::from(tuple.dport()) | get(Field::Icmp) << 16;
    let next =
        7 << 61 | (length(record) + ETHERNET_HEADER_BYTES) << 40 | get(Field::TcpFlags) << 32 | first_four;
    [(IP_WORD, ip), (NEXT_WORD, next)]
}

fn put_records(out: &mut Vec<u8>, records: &[&Record]) {
    put_number(out, records.len() as u64);
    let (mut previous, mut flow) = (Vec::new(), Vec::new());
    for record in records {
        flow.clear();
        put_key(&mut flow, &KeySpec::FLOW, &record.tuple);
        let shared = previous.iter().zip(&flow).take_while(|(before, now)| before == now).count();
        put_number(out, shared as u64);
        put_sized(out, &flow[shared..]);
        std::mem::swap(&mut previous, &mut flow);
    }
    for field in FIELDS {
        put_column(out, records.iter().map(|record| record.get(field).map_or(0, |value| value + 1)));
    }
    put_column(out, records.iter().map(|record| record.get(Field::Service).is_some().into()));
    for number in 0..2 {
        put_column(
            out,
            records.iter().map(|record| {
                let (word, usual) = usual_headers(record)[number];
                record.details[word] ^ usual
            }),
        );
    }
}

fn read_records(reader: &mut Reader, room: &mut usize) -> Result<Vec<Record>, Damaged> {
    let count = reader.count(*room, "a sample has over 131,072 records")?;
    *room -= count;
    let (mut records, mut flow) = (Vec::with_capacity(count.min(reader.0.len())), Vec::new());
    for _ in 0..count {
        flow.truncate(reader.small()?);
        let length = reader.count(MAX_FLOW_BYTES, "a sampled flow is too long")?;
        flow.extend_from_slice(reader.take(length)?);
        records.push(Record::from(read_key(&KeySpec::FLOW, &flow)?));
    }
    for field in FIELDS {
        read_column(reader, &mut records, |record, value| {
            value.checked_sub(1).into_iter().for_each(|value| record.set(field, value));
        })?;
    }
    read_column(reader, &mut records, |record, has_service| {
        if has_service != 0 {
            restore_service(record);
        }
    })?;
    for number in 0..2 {
        read_column(reader, &mut records, |record, difference| {
            let (word, usual) = usual_headers(record)[number];
            record.details[word] = usual ^ difference;
        })?;
    }
    Ok(records)
}

/// A value that comes twice in a row is followed by how many more times it comes.
fn put_column(out: &mut Vec<u8>, values: impl Iterator<Item = u64>) {
    for run in values.collect::<Vec<_>>().chunk_by(|one, other| one == other) {
        put_number(out, run[0]);
        if let Some(more) = run.len().checked_sub(2) {
            [run[0], more as u64].into_iter().for_each(|number| put_number(out, number));
        }
    }
}

fn read_column<T>(
    reader: &mut Reader,
    mut items: &mut [T],
    set: impl Fn(&mut T, u64),
) -> Result<(), Damaged> {
    let mut previous = None;
    while !items.is_empty() {
        let value = reader.number()?;
        let is_run = previous.replace(value) == Some(value);
        let more =
            if is_run { reader.count(items.len() - 1, "a column of a sample is too long")? } else { 0 };
        items.split_off_mut(..=more).into_iter().flatten().for_each(|item| set(item, value));
    }
    Ok(())
}
