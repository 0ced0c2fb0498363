//! A summary as bytes: a head, and rows in the order of their keys.

use freqmon_common::{Count, Key, Record};

use super::bytes::{CUT, Damaged, Reader, put_number, put_sized};
use crate::account::{self, AccountKey, Side};
use crate::summary::{Row, Totals, key_order};
use crate::{KeySpec, Summary, View};

/// Well above the longest key.
const MAX_KEY_BYTES: usize = 1024;
const NO_KEY: Damaged = Damaged("a key does not belong to its view");

/// Appends a key. The bytes of keys sort as [`sorted_rows`] does.
pub fn put_key(out: &mut Vec<u8>, spec: &KeySpec, key: &Key) {
    if spec.is_account() {
        let account = AccountKey::from(*key);
        out.push(0);
        account.put_name(out);
        return out.extend([0, account.side as u8]);
    }
    let [src, dst]: [[u8; 16]; 2] = bytemuck::cast([key.src, key.dst]);
    let (family, width) = match spec.src.or(spec.dst) {
        None => (0, 0),
        Some(_) if key.is_ipv6() => (6, 16),
        Some(_) => (4, 4),
    };
    out.push(family);
    let fields: [(bool, &[u8]); 5] = [
        (spec.src.is_some(), &src[..width]),
        (spec.dst.is_some(), &dst[..width]),
        (spec.sport, &key.sport().to_be_bytes()),
        (spec.dport, &key.dport().to_be_bytes()),
        (spec.proto, &[key.proto()]),
    ];
    fields.iter().filter(|(used, _)| *used).for_each(|(_, bytes)| out.extend_from_slice(bytes));
    let record = spec.record_of(key);
    for field in spec.details.iter() {
        let bits = field.place().encode(record.get(field)).to_be_bytes();
        out.extend_from_slice(&bits[bits.len() - field.place().bits.div_ceil(8) as usize..]);
    }
}

pub fn key_bytes(spec: &KeySpec, key: &Key) -> Vec<u8> {
    let mut bytes = Vec::new();
    put_key(&mut bytes, spec, key);
    bytes
}

pub fn read_key(spec: &KeySpec, bytes: &[u8]) -> Result<Key, Damaged> {
    let (&family, rest) = bytes.split_first().ok_or(NO_KEY)?;
    if spec.is_account() {
        let [name @ .., 0, side] = rest else { return Err(NO_KEY) };
        return AccountKey::new(name, Side::numbered(*side)).map(Key::from).ok_or(NO_KEY);
    }
    let mut addresses = [0u8; 32];
    let width = match (family, spec.src.or(spec.dst)) {
        (0, None) => 0,
        (4, Some(_)) => 4,
        (6, Some(_)) => 16,
        _ => return Err(NO_KEY),
    };
    let mut reader = Reader(rest);
    for (at, _) in [(0, spec.src), (16, spec.dst)].into_iter().filter(|(_, used)| used.is_some()) {
        addresses[at..at + width].copy_from_slice(reader.take(width)?);
    }
    let mut rest = u64::from(family == 6) << Key::IPV6_SHIFT;
    for (used, width, shift) in [
        (spec.sport, 2, Key::SPORT_SHIFT),
        (spec.dport, 2, Key::DPORT_SHIFT),
        (spec.proto, 1, Key::PROTO_SHIFT),
    ] {
        if used {
            rest |= big_endian(reader.take(width)?) << shift;
        }
    }
    let [src, dst] = bytemuck::cast(addresses);
    let mut record = Record::from(Key { src, dst, rest });
    for place in spec.details.iter().map(|field| field.place()) {
        let bits = big_endian(reader.take(place.bits.div_ceil(8) as usize)?);
        if bits > place.mask() {
            return Err(NO_KEY);
        }
        record.details[place.word] |= bits << place.shift;
    }
    reader.finish()?;
    Ok(if spec.details.is_empty() { record.tuple } else { spec.key_of(&record) })
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// A summary without its view and its rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Head {
    pub counters: u32,
    pub totals: Totals,
    pub unlisted: u64,
    pub rows: usize,
}

impl Head {
    pub fn of(summary: &Summary) -> Self {
        let Summary { counters, totals, unlisted, .. } = *summary;
        Self { counters, totals, unlisted, rows: summary.rows.len() }
    }

    pub fn put(&self, out: &mut Vec<u8>) {
        let counts = [self.totals.keyed].into_iter().chain(self.totals.skipped);
        [self.counters.into(), self.rows as u64, self.unlisted]
            .into_iter()
            .chain(counts.flat_map(|count| [count.packets, count.bytes]))
            .for_each(|number| put_number(out, number));
    }

    pub fn read(reader: &mut Reader) -> Result<Self, Damaged> {
        let (counters, rows, unlisted) = (reader.small()?, reader.small()?, reader.number()?);
        let mut totals = Totals::default();
        for count in [&mut totals.keyed].into_iter().chain(&mut totals.skipped) {
            *count = Count { packets: reader.number()?, bytes: reader.number()? };
        }
        Ok(Self { counters, totals, unlisted, rows })
    }

    pub fn with_rows(self, view: View, rows: Vec<Row>) -> Result<Summary, Damaged> {
        if rows.len() != self.rows || rows.len() > self.counters as usize {
            return Err(Damaged("it has the wrong number of rows"));
        }
        Ok(Summary { view, counters: self.counters, totals: self.totals, unlisted: self.unlisted, rows })
    }
}

pub fn sorted_rows(summary: &Summary) -> Vec<Row> {
    let mut rows = summary.rows.clone();
    match &summary.view.key {
        // A long name's digest and packed fields sort otherwise than their bytes here.
        spec if spec.is_account() || !spec.details.is_empty() => {
            rows.sort_by_cached_key(|row| key_bytes(spec, &row.key))
        }
        _ => rows.sort_unstable_by_key(|row| key_order(&row.key)),
    }
    rows
}

/// Appends some of [`sorted_rows`]. The figures go a column at a time, which compresses well.
pub fn put_rows(out: &mut Vec<u8>, view: View, rows: &[Row]) {
    put_number(out, rows.len() as u64);
    let (mut previous, mut key) = (Vec::new(), Vec::new());
    for row in rows {
        key.clear();
        put_key(&mut key, &view.key, &row.key);
        let shared = previous.iter().zip(&key).take_while(|(before, now)| before == now).count();
        put_number(out, shared as u64);
        put_sized(out, &key[shared..]);
        std::mem::swap(&mut previous, &mut key);
    }
    let figures = |row: &Row| {
        let above_lower = |figure: u64| figure.saturating_sub(view.metric.of(row.seen));
        [row.seen.packets, row.seen.bytes, above_lower(row.estimate), above_lower(row.upper)]
    };
    for column in 0..4 {
        rows.iter().for_each(|row| put_number(out, figures(row)[column]));
    }
}

/// The number of rows, with which [`put_rows`] begins.
pub(super) fn read_key_count(reader: &mut Reader) -> Result<usize, Damaged> {
    let count = reader.count(account::MAX_ROWS as usize, "it has more rows than any summary")?;
    if count > reader.0.len() { Err(CUT) } else { Ok(count) }
}

/// Turns the bytes of a key into those of the next that [`put_rows`] wrote.
#[inline]
pub(super) fn read_next_key(reader: &mut Reader, key: &mut Vec<u8>) -> Result<(), Damaged> {
    let (shared, length) = (reader.small()?, reader.count(MAX_KEY_BYTES, NO_KEY.0)?);
    let fresh = reader.take(length)?;
    // The order also shows that no key comes twice.
    if key.get(shared..).is_none_or(|replaced: &[u8]| fresh <= replaced) {
        return Err(Damaged("its keys are out of order"));
    }
    key.truncate(shared);
    key.extend_from_slice(fresh);
    Ok(())
}

/// All rows, or `only` that of the key with these bytes, which is several times as quick.
pub fn read_rows(reader: &mut Reader, view: View, only: Option<&[u8]>) -> Result<Vec<Row>, Damaged> {
    let (count, mut key, mut rows, mut passed_over) = (read_key_count(reader)?, Vec::new(), Vec::new(), 0);
    for _ in 0..count {
        read_next_key(reader, &mut key)?;
        if only.is_none_or(|only| only == key) {
            rows.push(Row { key: read_key(&view.key, &key)?, ..Row::default() });
        }
        passed_over += usize::from(rows.is_empty());
    }
    let mut column = |set: &dyn Fn(&mut Row, u64)| {
        reader.skip_numbers(passed_over)?;
        rows.iter_mut().try_for_each(|row| reader.number().map(|number| set(row, number)))?;
        reader.skip_numbers(count - passed_over - rows.len())
    };
    column(&|row, packets| row.seen.packets = packets)?;
    column(&|row, bytes| row.seen.bytes = bytes)?;
    column(&|row, above| row.estimate = view.metric.of(row.seen).saturating_add(above))?;
    column(&|row, above| row.upper = view.metric.of(row.seen).saturating_add(above))?;
    Ok(rows)
}

pub(super) fn put_summary(out: &mut Vec<u8>, summary: &Summary) {
    Head::of(summary).put(out);
    put_rows(out, summary.view, &sorted_rows(summary));
}

pub(super) fn read_summary(reader: &mut Reader, view: View) -> Result<Summary, Damaged> {
    Head::read(reader)?.with_rows(view, read_rows(reader, view, None)?)
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::Metric;

    fn random_summary(by: &str, random: &mut SmallRng) -> Summary {
        let view = View { key: by.parse().unwrap(), metric: Metric::Bytes };
        let mut summary = Summary { unlisted: random.random(), ..Summary::empty(view, 64) };
        summary.totals.skipped[2] = Count { packets: 3, bytes: u64::MAX };
        for _ in 0..64 {
            let rest = random.random::<u64>();
            let key = match by {
                "account" => {
                    let name = "ab".repeat(16)[..random.random_range(1..=32)].to_owned();
                    account::parse_key(&(name + ["", ",to", ",from"][rest as usize % 3])).unwrap()
                }
                _ => {
                    let mut record = Record::from(Key { src: random.random(), dst: random.random(), rest });
                    let present =
                        view.key.details.iter().filter(|_| random.random_bool(0.8)).collect::<Vec<_>>();
                    for field in present {
                        record.set(field, random.random::<u64>() & field.place().mask() >> 1);
                    }
                    view.key.key_of(&record)
                }
            };
            let seen = Count { packets: rest >> 40, bytes: rest >> 20 };
            summary.rows.push(Row { key, seen, estimate: seen.bytes + 1, upper: seen.bytes + (rest >> 9) });
        }
        summary.rows = sorted_rows(&summary);
        summary.rows.dedup_by_key(|row| row.key);
        summary
    }

    #[test]
    fn summaries_of_every_kind_of_key_come_back_whole_and_damage_never_panics() {
        let mut random = SmallRng::seed_from_u64(1);
        for by in [
            "src",
            "dst/24/48",
            "pair",
            "flow",
            "dport",
            "sport+proto",
            "src/0/0+dport",
            "account",
            "flow+vlan",
            "pair+src-as+ttl+icmp",
            "src-mac+dst-mac+service",
        ] {
            let (summary, mut bytes) = (random_summary(by, &mut random), Vec::new());
            put_summary(&mut bytes, &summary);
            assert_eq!(read_summary(&mut Reader(&bytes), summary.view).as_ref(), Ok(&summary), "{by}");
            for row in &summary.rows {
                let (reader, key) = (&mut Reader(&bytes), key_bytes(&summary.view.key, &row.key));
                Head::read(reader).unwrap();
                assert_eq!(
                    (read_rows(reader, summary.view, Some(&key)), reader.0),
                    (Ok(vec![*row]), &[][..])
                );
            }
            for at in 0..bytes.len() {
                assert!(read_summary(&mut Reader(&bytes[..at]), summary.view).is_err());
                let mut changed = bytes.clone();
                changed[at] = random.random();
                let _ = read_summary(&mut Reader(&changed), summary.view);
            }
        }
    }
}
