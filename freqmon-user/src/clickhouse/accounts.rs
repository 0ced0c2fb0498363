//! The accounts' parts for bills. They come unmerged, since a bill goes by each router's directions and gaps.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result};
use freqmon_summary::evaluate::{Billing, Frame, Origin};
use freqmon_summary::stored::bytes::Reader;
use freqmon_summary::stored::codec::key_bytes;
use freqmon_summary::stored::{Coverage, SAMPLE_SECONDS};
use freqmon_summary::{KeySpec, Metric};
use jiff::Timestamp;

use super::sql::{during, quoted_bytes, select};
use super::{Server, TABLE};
use crate::model::time::at;

/// Of accounts in one reply, unless one period has more: about 30 MB.
const ROWS_PER_STATEMENT: u64 = 1_000_000;
/// What a part is taken to cost, beside its rows.
const ROWS_PER_PART: u64 = 5;

/// `rows` is the condition that chooses the span and the observation points.
pub(super) fn read(server: &Server, rows: &str, billing: &mut Billing) -> Result<()> {
    let rows = format!("{rows} AND view_key = 'account' AND metric = 'bytes'");
    let amounts = if billing.view().metric == Metric::Bytes { "row_bytes" } else { "row_packets" };
    let (columns, size) = match billing.keys() {
        None => (format!("row_keys, {amounts}"), "length(row_bytes)"),
        Some(keys) => {
            let [to, from] = keys.map(|key| quoted_bytes(&key_bytes(&KeySpec::ACCOUNT, &key)));
            let wanted = format!("k = {to} OR k = {from}");
            (
                format!(
                    "arrayFilter(k -> {wanted}, row_keys), arrayFilter((a, k) -> {wanted}, {amounts}, row_keys)"
                ),
                "2",
            )
        }
    };
    let period = format!("intDiv(toUInt32(minute), {SAMPLE_SECONDS})");
    let sizes = format!(
        "SELECT {period} AS period, sum({size} + {ROWS_PER_PART}) FROM {TABLE} WHERE {rows} GROUP BY period
         ORDER BY period SETTINGS max_block_size = 256"
    );
    for seconds in batches(select(server, &sizes, |cells| Some((cells.plain()?, cells.plain()?)))?) {
        let reply = server.select_bytes(&format!(
            "SELECT toUInt32(minute), router, interface, direction, starts, ends, {columns} FROM {TABLE} FINAL
             WHERE {} AND {rows} ORDER BY {period}, router SETTINGS max_block_size = 256 FORMAT RowBinary",
            during(&seconds)
        ))?;
        let reader = &mut Reader(&reply);
        while !reader.0.is_empty() {
            let part = stage(reader, billing);
            let (frame, [router, interface, direction], coverage) =
                part.with_context(|| format!("{} gave a row that freqmon did not write", server.url))?;
            let direction = direction.parse()?;
            billing.commit(Origin { frame: &frame, router, interface, direction, coverage: &coverage })?;
        }
    }
    Ok(())
}

/// From each period's number and size, the seconds of each statement.
fn batches(periods: Vec<(i64, u64)>) -> Vec<Range<i64>> {
    let (mut batches, mut rows): (Vec<Range<i64>>, u64) = (Vec::new(), 0);
    for (period, size) in periods {
        let seconds = period * SAMPLE_SECONDS..(period + 1) * SAMPLE_SECONDS;
        match batches.last_mut().filter(|_| rows + size <= ROWS_PER_STATEMENT) {
            Some(open) => (open.end, rows) = (seconds.end, rows + size),
            None => {
                batches.push(seconds);
                rows = size;
            }
        }
    }
    batches
}

/// Reads one part, and stages its rows.
fn stage<'a>(reader: &mut Reader<'a>, billing: &mut Billing) -> Option<(Frame, [&'a str; 3], Coverage)> {
    let minute = i64::from(u32::from_le_bytes(reader.0.split_off(..4)?.try_into().ok()?));
    let frame = Frame::of(&(at(minute)..at(minute + 60)), Duration::from_secs(SAMPLE_SECONDS as u64));
    let mut text = || str::from_utf8(items(reader, 1)?).ok();
    let names = [text()?, text()?, text()?];
    let time = |nanoseconds: u64| Timestamp::from_nanosecond(nanoseconds.cast_signed().into()).ok();
    let mut coverage = Coverage::default();
    for (start, end) in numbers(reader)?.zip(numbers(reader)?) {
        coverage.add(time(start)?..time(end)?);
    }
    let keys: Vec<&[u8]> = (0..reader.number().ok()?).map(|_| items(reader, 1)).collect::<Option<_>>()?;
    keys.iter().zip(numbers(reader)?).try_for_each(|(key, amount)| billing.stage_row(key, amount)).ok()?;
    Some((frame, names, coverage))
}

/// The bytes of a string or an array, whose items have this width.
fn items<'a>(reader: &mut Reader<'a>, width: usize) -> Option<&'a [u8]> {
    let count = usize::try_from(reader.number().ok()?).ok()?;
    reader.0.split_off(..count.checked_mul(width)?)
}

fn numbers<'a>(reader: &mut Reader<'a>) -> Option<impl Iterator<Item = u64> + use<'a>> {
    Some(items(reader, 8)?.as_chunks().0.iter().copied().map(u64::from_le_bytes))
}
