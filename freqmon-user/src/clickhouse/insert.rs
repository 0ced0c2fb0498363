//! Stored minutes as rows of the table.

use anyhow::Result;
use freqmon_summary::stored::Coverage;
use freqmon_summary::stored::bytes::{put_number, put_sized};
use freqmon_summary::stored::codec::key_bytes;
use freqmon_summary::summary::Row;
use freqmon_summary::{KeySpec, Summary};

use super::{Server, TABLE, samples};
use crate::history::Batch;
use crate::history::points::ObservationPoint;

/// Of summaries in one request: about 10 MB before compression.
pub(super) const MOST_ROWS: usize = 200_000;

pub(super) const COLUMNS: &str = "view_key, metric, router, minute, interface, direction, token, stacking, view_rank, counters, \
                       unlisted, total_packets, total_bytes, starts, ends, row_keys, row_packets, row_bytes, \
                       row_estimates, row_uppers";

pub(super) fn send(server: &Server, batches: &[Batch]) -> Result<()> {
    samples::send_with(server, batches, || send_counts(server, batches))
}

fn send_counts(server: &Server, batches: &[Batch]) -> Result<()> {
    let mut rows = Vec::new();
    batches.iter().for_each(|batch| put_batch(&mut rows, batch));
    if rows.is_empty() {
        return Ok(());
    }
    server.insert(&format!("INSERT INTO {TABLE} ({COLUMNS}) FORMAT RowBinary"), &rows)
}

fn put_batch(out: &mut Vec<u8>, Batch { token, start, router, parts, .. }: &Batch) {
    for of_point in parts.chunk_by(|one, other| one.0 == other.0) {
        for (rank, (point, coverage, summary)) in (0u8..).zip(of_point) {
            put_summary(
                out,
                &RowName { router, start: *start, token: *token, point, rank },
                coverage,
                summary,
            );
        }
    }
}

/// What a row of either table is of.
pub(super) struct RowName<'a> {
    pub router: &'a str,
    pub start: i64,
    pub token: i64,
    pub point: &'a ObservationPoint,
    pub rank: u8,
}

/// Writes [`COLUMNS`].
pub(super) fn put_summary(out: &mut Vec<u8>, name: &RowName, coverage: &Coverage, summary: &Summary) {
    let (RowName { router, start, token, point, rank }, view) = (name, summary.view);
    [&*view.key.to_string(), &view.metric.to_string(), router].iter().for_each(|text| put_sized(out, text));
    out.extend(((*start).clamp(0, u32::MAX.into()) as u32).to_le_bytes());
    [&point.source.name, &point.direction.to_string()].iter().for_each(|text| put_sized(out, text));
    out.extend(token.to_le_bytes());
    put_sized(out, point.source.stacking.to_json());
    out.push(*rank);
    out.extend(summary.counters.to_le_bytes());
    out.extend(summary.unlisted.to_le_bytes());

    let totals = [&[summary.totals.keyed][..], &summary.totals.skipped].concat();
    put_array(out, &totals, |count| count.packets);
    put_array(out, &totals, |count| count.bytes);
    put_array(out, coverage.stretches(), |stretch| stretch.start.as_nanosecond() as u64);
    put_array(out, coverage.stretches(), |stretch| stretch.end.as_nanosecond() as u64);
    put_rows(out, &view.key, &summary.rows);
}

/// Writes the five columns of a summary's rows.
pub(super) fn put_rows(out: &mut Vec<u8>, spec: &KeySpec, rows: &[Row]) {
    put_number(out, rows.len() as u64);
    rows.iter().for_each(|row| put_sized(out, key_bytes(spec, &row.key)));
    put_array(out, rows, |row| row.seen.packets);
    put_array(out, rows, |row| row.seen.bytes);
    put_array(out, rows, |row| row.estimate);
    put_array(out, rows, |row| row.upper);
}

pub(super) fn put_array<T>(out: &mut Vec<u8>, items: &[T], number: impl Fn(&T) -> u64) {
    put_number(out, items.len() as u64);
    out.extend(items.iter().flat_map(|item| number(item).to_le_bytes()));
}
