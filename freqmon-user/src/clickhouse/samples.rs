//! Samples in ClickHouse, which cannot merge them. Each row has its sample in three sizes, and a question fetches
//! the smallest that holds the row's share.

use std::sync::Once;

use anyhow::Result;
use freqmon_summary::evaluate::{Cut, Frame, SamplePart};
use freqmon_summary::refuse;
use freqmon_summary::sample::Sizes;
use freqmon_summary::stored::TimedSample;
use freqmon_summary::stored::bytes::put_sized;

use super::Server;
use super::sql::select;
use crate::history::Batch;
use crate::model::source::VisitSample;
use crate::model::summary_file::{pack_samples, unpack_samples};
use crate::model::time::at;

pub(super) const TABLE: &str = "freqmon_samples_v1";
const MEDIUM: Sizes = Sizes { packets: 256, flows: 64 };
const SMALL: Sizes = Sizes { packets: 16, flows: 4 };
/// A reply of about 150 MB.
const MOST_ROWS: u64 = 100_000;

/// Sends the samples of `batches`, and their counts by `send_counts`. A server that takes the counts and refuses the
/// samples, as for a user who may not use their table, holds up no minute.
pub(super) fn send_with(
    server: &Server,
    batches: &[Batch],
    send_counts: impl FnOnce() -> Result<()>,
) -> Result<()> {
    static WARNING: Once = Once::new();
    let rows: Vec<u8> = batches.iter().flat_map(rows).collect();
    let statement = format!("INSERT INTO {TABLE} FORMAT RowBinary");
    let insert = || if rows.is_empty() { Ok(()) } else { server.insert(&statement, &rows) };
    let first_try = insert();
    send_counts()?;
    let second_try = |_| {
        server.ensure(TABLE, include_bytes!("../../../contrib/clickhouse-samples.sql"))?;
        insert()
    };
    if let Err(error) = first_try.or_else(second_try) {
        WARNING.call_once(|| {
            log::warn!("minutes are sent without their samples while {TABLE} fails: {error:#}")
        });
    }
    Ok(())
}

fn rows(Batch { token, start, router, samples, .. }: &Batch) -> Vec<u8> {
    let mut out = Vec::new();
    for (point, part) in samples {
        put_sized(&mut out, router);
        out.extend(((*start).clamp(0, u32::MAX.into()) as u32).to_le_bytes());
        [&point.source.name, &point.direction.to_string()].iter().for_each(|text| put_sized(&mut out, text));
        out.extend(token.to_le_bytes());
        put_sized(&mut out, point.source.stacking.to_json());
        out.extend(part.sample.totals.keyed.packets.to_le_bytes());
        let mut part = [part.clone()];
        for sizes in [Sizes::USUAL, MEDIUM, SMALL] {
            part[0].sample.thin(sizes);
            put_sized(&mut out, pack_samples(&part));
        }
    }
    out
}

/// Visits the samples of the rows that meet `condition`, oldest first.
pub(super) fn read(server: &Server, condition: &str, cut: Cut, visit: &mut VisitSample) -> Result<()> {
    if !server.has(TABLE)? {
        return Ok(());
    }
    let sums = format!("SELECT count(), sum(packets) FROM {TABLE} FINAL WHERE {condition}");
    let (rows, packets): (u64, u64) =
        select(server, &sums, |cells| Some((cells.plain()?, cells.plain()?)))?.pop().unwrap_or_default();
    if rows > MOST_ROWS {
        refuse!(
            "this question needs {rows} samples, and the limit is {MOST_ROWS}: ask for a shorter span or fewer \
             routers, or for a view that is counted"
        );
    }
    // As in `Sizes::of_part`.
    let budget = f64::from(Sizes::PER_QUESTION) / 2.0;
    let share =
        format!("(packets * {:e} + {:e})", budget / packets.max(1) as f64, budget / 3.0 / rows.max(1) as f64);
    let body = format!(
        "multiIf({share} > {}, whole, {share} > {}, medium, small)",
        2 * MEDIUM.packets,
        2 * SMALL.packets
    );
    let statement = format!(
        "SELECT toUInt32(minute), hex(router), hex(interface), hex({body}) FROM {TABLE} FINAL WHERE {condition}
         ORDER BY minute, router, interface, direction, token SETTINGS max_block_size = 256"
    );
    let found = select(server, &statement, |cells| {
        Some((cells.plain::<i64>()?, format!("{}:{}", cells.text()?, cells.text()?), cells.bytes()?))
    })?;
    for (minute, interface, body) in found {
        let frame = cut
            .length()
            .map_or_else(Frame::default, |length| Frame::of(&(at(minute)..at(minute + 60)), length));
        let Some(parts) = unpack_samples(&body) else {
            anyhow::bail!(
                "{} has a sample of {interface:?} at {} that freqmon did not write",
                server.url,
                at(minute)
            );
        };
        for TimedSample { direction, coverage, mut sample } in parts {
            sample.thin(Sizes::of_part(sample.totals.keyed.packets, packets, rows as usize));
            visit(SamplePart {
                frame: frame.clone(),
                interface: interface.clone(),
                direction,
                coverage,
                sample,
            })?;
        }
    }
    Ok(())
}
