//! The accounts' parts for bills: hours where a router has sent them, and otherwise minutes. They come by router,
//! interface and direction, since a bill goes by each router's directions and gaps.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result};
use freqmon_common::Key;
use freqmon_summary::answer::Direction;
use freqmon_summary::evaluate::{AccountReader, AccountRows, Billing, Frame, Origin};
use freqmon_summary::stored::bytes::Reader;
use freqmon_summary::stored::codec::key_bytes;
use freqmon_summary::stored::{AccountHour, Coverage, SAMPLE_SECONDS};
use freqmon_summary::{KeySpec, Metric};

use super::plan::RowSet;
use super::row_binary::{items, numbers, stretches, strings};
use super::sql::{during, quoted_bytes, select};
use super::{DAY, HOUR, PARTS, Server, TABLE};
use crate::model::time::at;

/// The condition on the accounts' rows of either table.
pub(super) const OF_ACCOUNTS: &str = "view_key = 'account' AND metric = 'bytes'";

/// Of one statement, unless a period or an hour has more. The reply has up to about 50 MB. Smaller ones would repeat
/// much work, since the server reads 64 parts at a time.
const ROWS_PER_STATEMENT: u64 = 2_000_000;
/// What a part, and a row of an hour, are taken to cost in rows of minutes.
const ROWS_PER_PART: u64 = 5;
const ROWS_PER_ROW_OF_HOUR: u64 = 3;
/// The server is quickest while a block fits in its processor's cache.
const ROWS_PER_BLOCK: u64 = 100_000;
/// The server works on so many while a reply is added up.
const STATEMENTS_AHEAD: usize = 2;

/// What to read. No packet is in both `hours` and `minutes`.
pub(super) struct AccountParts<'a> {
    pub server: &'a Server,
    /// The condition on routers, interfaces and directions.
    pub points: &'a str,
    pub hours: RowSet,
    pub minutes: RowSet,
    pub metric: Metric,
    /// The only rows that are wanted.
    pub keys: Option<[Key; 2]>,
}

/// The seconds of one statement to each table.
struct Batch {
    seconds: Range<i64>,
    rows: u64,
    /// For hours and for minutes: the rows of the largest part, or 0 if there is none.
    largest: [u64; 2],
}

/// One observation point's rows in one period.
struct Piece<'a> {
    start: i64,
    point: (&'a str, &'a str, Direction),
    coverage: Coverage,
    rows: AccountRows,
}

impl AccountParts<'_> {
    pub fn read(&self, billing: &mut Billing) -> Result<()> {
        let batches = self.batches()?;
        std::thread::scope(|scope| {
            let (mut unasked, mut asked) = (batches.iter(), VecDeque::new());
            loop {
                for batch in unasked.by_ref().take(STATEMENTS_AHEAD + 1 - asked.len()) {
                    let fetch = move || anyhow::Ok([self.hours_of(batch)?, self.minutes_of(batch, false)?]);
                    asked.push_back((batch, std::thread::Builder::new().spawn_scoped(scope, fetch)?));
                }
                let Some((batch, replies)) = asked.pop_front() else { return Ok(()) };
                let [hours, minutes] =
                    replies.join().unwrap_or_else(|cause| std::panic::resume_unwind(cause))?;
                // FINAL doubles the server's work, so it is used only where a minute was sent twice.
                if !self.add(&hours, &minutes, billing)? {
                    self.add(&hours, &self.minutes_of(batch, true)?, billing)?;
                }
            }
        })
    }

    fn condition(&self, rows: &RowSet) -> String {
        format!("{OF_ACCOUNTS} AND {} AND {}", self.points, rows.condition("router"))
    }

    fn batches(&self) -> Result<Vec<Batch>> {
        let mut all = Vec::new();
        let kinds = [
            (&self.hours, HOUR, format!("{PARTS} WHERE seconds = {HOUR} AND"), "five_accounts"),
            (&self.minutes, SAMPLE_SECONDS, format!("{TABLE} WHERE"), "row_bytes"),
        ];
        for (kind, (rows, length, table, column)) in kinds.into_iter().enumerate() {
            if rows.is_empty() {
                continue;
            }
            let weight = if length == HOUR { ROWS_PER_ROW_OF_HOUR } else { 1 };
            let statement = format!(
                "SELECT intDiv(toUInt32(minute), {length}) * {length} AS start,
                        sum((length({column}) + {ROWS_PER_PART}) * {weight} AS size), max(size)
                 FROM {table} {} GROUP BY start SETTINGS max_block_size = 16",
                self.condition(rows)
            );
            all.extend(select(self.server, &statement, |cells| {
                let (start, rows, mut largest): (i64, _, _) = (cells.plain()?, cells.plain()?, [0; 2]);
                largest[kind] = cells.plain()?;
                Some(Batch { seconds: start..start + length, rows, largest })
            })?);
        }
        Ok(joined(all))
    }

    /// In RowBinary. Nothing is asked where the `largest` part has no rows, since there is none.
    fn fetch(&self, statement: &str, largest: u64) -> Result<Vec<u8>> {
        let Some(block) = ROWS_PER_BLOCK.checked_div(largest) else { return Ok(Vec::new()) };
        let block = block.clamp(1, 1024);
        self.server.select_bytes(&format!("{statement} SETTINGS max_block_size = {block} FORMAT RowBinary"))
    }

    fn hours_of(&self, batch: &Batch) -> Result<Vec<u8>> {
        let rows = self.keys.map_or("five_accounts".into(), |keys| {
            let starts = keys.map(|key| AccountHour::start_of_row(&key));
            let [to, from] = starts.each_ref().map(|start| quoted_bytes(start));
            format!(
                "arrayFilter(row -> substring(row, 1, {}) IN ({to}, {from}), five_accounts)",
                starts[0].len()
            )
        });
        let statement = format!(
            "SELECT toUInt32(minute), router, interface, direction, five_places, five_starts, five_ends, {rows}
             FROM {PARTS} FINAL WHERE seconds = {HOUR} AND {} AND {}",
            during(&batch.seconds),
            self.condition(&self.hours)
        );
        self.fetch(&statement, batch.largest[0])
    }

    /// The server adds up a period's minutes where they have the same keys, and counts those that it met twice.
    fn minutes_of(&self, batch: &Batch, is_final: bool) -> Result<Vec<u8>> {
        let amounts = if self.metric == Metric::Bytes { "row_bytes" } else { "row_packets" };
        let (keys, amounts) = self.keys.map_or(("row_keys".into(), amounts.into()), |keys| {
            let [to, from] = keys.map(|key| quoted_bytes(&key_bytes(&KeySpec::ACCOUNT, &key)));
            let wanted = format!("k = {to} OR k = {from}");
            (
                format!("arrayFilter(k -> {wanted}, row_keys)"),
                format!("arrayFilter((a, k) -> {wanted}, {amounts}, row_keys)"),
            )
        });
        let (modifier, repeats) =
            if is_final { ("FINAL", "0") } else { ("", "count() > uniqExact(minute, token)") };
        let statement = format!(
            "SELECT toUInt32(intDiv(toUInt32(minute), {SAMPLE_SECONDS}) * {SAMPLE_SECONDS}) AS start, router, interface,
                    direction, toUInt8({repeats}), groupArrayArray(starts), groupArrayArray(ends), {keys} AS names,
                    sumForEach({amounts})
             FROM {TABLE} {modifier} WHERE {} AND {} GROUP BY start, router, interface, direction, names",
            during(&batch.seconds),
            self.condition(&self.minutes)
        );
        self.fetch(&statement, batch.largest[1])
    }

    /// Adds nothing and returns false if a minute is in the reply twice.
    fn add(&self, hours: &[u8], minutes: &[u8], billing: &mut Billing) -> Result<bool> {
        let foreign = || format!("{} gave a row that freqmon did not write", self.server.url);
        let (mut pieces, hours, minutes) = (Vec::new(), &mut Reader(hours), &mut Reader(minutes));
        while !minutes.0.is_empty() {
            let (piece, repeats) = read_minutes(minutes, billing.reader()).with_context(foreign)?;
            if repeats {
                return Ok(false);
            }
            pieces.push(piece);
        }
        while !hours.0.is_empty() {
            read_hour(hours, billing.reader(), &mut pieces).with_context(foreign)?;
        }
        pieces.sort_by_key(|piece| (piece.start, piece.point.0));
        for Piece { start, point: (router, interface, direction), coverage, rows } in &pieces {
            let period = at(*start)..at(start + SAMPLE_SECONDS);
            let frame = &Frame::of(&period, Duration::from_secs(SAMPLE_SECONDS as u64));
            billing.add(Origin { frame, router, interface, direction: *direction, coverage }, rows)?;
        }
        Ok(true)
    }
}

/// Joins neighbours while they are small, and always those that overlap, as an hour and the periods in it do.
fn joined(mut batches: Vec<Batch>) -> Vec<Batch> {
    batches.sort_by_key(|batch| (batch.seconds.start, -batch.seconds.end));
    batches.dedup_by(|next, open| {
        // The tables are partitioned by day, so a statement that ends with one shares no work with the next.
        let most = if next.seconds.start % DAY == 0 { ROWS_PER_STATEMENT / 4 } else { ROWS_PER_STATEMENT };
        let joins = next.seconds.start < open.seconds.end || open.rows + next.rows <= most;
        if joins {
            open.seconds.end = open.seconds.end.max(next.seconds.end);
            open.rows += next.rows;
            open.largest = [0, 1].map(|kind| open.largest[kind].max(next.largest[kind]));
        }
        joins
    });
    batches
}

/// The columns that both statements begin with.
fn read_name<'a>(reader: &mut Reader<'a>) -> Option<(i64, (&'a str, &'a str, Direction))> {
    let start = u32::from_le_bytes(reader.0.split_off(..4)?.try_into().ok()?);
    let mut text = || str::from_utf8(items(reader, 1)?).ok();
    Some((start.into(), (text()?, text()?, text()?.parse().ok()?)))
}

/// The second value says whether a minute was met twice.
fn read_minutes<'a>(reader: &mut Reader<'a>, accounts: &mut AccountReader) -> Option<(Piece<'a>, bool)> {
    let ((start, point), repeats) = (read_name(reader)?, *reader.0.split_off_first()? != 0);
    let (mut coverage, mut rows) = (Coverage::default(), AccountRows::default());
    let mut stretches = stretches(reader)?;
    stretches.sort_by_key(|stretch| stretch.start);
    stretches.into_iter().for_each(|stretch| coverage.add(stretch));
    for (key, amount) in strings(reader)?.into_iter().zip(numbers(reader)?) {
        accounts.row(key, amount, &mut rows).ok()?;
    }
    Some((Piece { start, point, coverage, rows }, repeats))
}

fn read_hour<'a>(
    reader: &mut Reader<'a>,
    accounts: &mut AccountReader,
    pieces: &mut Vec<Piece<'a>>,
) -> Option<()> {
    let (start, point) = read_name(reader)?;
    let mut coverages: [Coverage; AccountHour::PERIODS] = Default::default();
    for (place, stretch) in numbers(reader)?.zip(stretches(reader)?) {
        coverages.get_mut(usize::try_from(place).ok()?)?.add(stretch);
    }
    let periods = coverages.into_iter().zip(accounts.hour(&strings(reader)?).ok()?);
    let starts = (start..).step_by(SAMPLE_SECONDS as usize);
    pieces.extend(periods.zip(starts).map(|((coverage, rows), start)| Piece {
        start,
        point,
        coverage,
        rows,
    }));
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_statement_never_ends_inside_an_hour_that_it_reads() {
        let batch = |start, length, rows| Batch { seconds: start..start + length, rows, largest: [0; 2] };
        let periods = (0..4 * HOUR).step_by(300).map(|start| batch(start, 300, ROWS_PER_STATEMENT / 8));
        let batches = joined(periods.chain([batch(HOUR, HOUR, 1)]).collect());
        let minutes = Vec::from_iter(batches.iter().map(|it| (it.seconds.start / 60, it.seconds.end / 60)));
        assert_eq!(minutes, [(0, 40), (40, 120), (120, 160), (160, 200), (200, 240)]);
    }
}
