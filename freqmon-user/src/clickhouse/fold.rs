//! A router's minutes as rows of the table of parts: each minute's largest rows, and whole hours and days.

use std::cmp::Reverse;

use anyhow::Result;
use freqmon_common::Count;
use freqmon_summary::Summary;
use freqmon_summary::stored::bytes::{put_number, put_sized};
use freqmon_summary::stored::{AccountHour, Coverage, SAMPLE_SECONDS};
use freqmon_summary::summary::{Merger, key_order};

use super::insert::{COLUMNS, MOST_ROWS, RowName, put_array, put_rows, put_summary};
use super::{DAY, HOUR, MINUTE, PARTS, Server};
use crate::history::points::ObservationPoint;
use crate::history::{Batch, DuePeriod, Store};
use crate::model::time::floor;

/// How many of a part's rows have columns of their own, which a large question reads alone.
pub(super) const LARGEST_ROWS: usize = 128;
/// Minutes are loaded and merged this many seconds at a time, which bounds the memory and the history's lock.
const STAGE: i64 = 10 * MINUTE;

/// Lends the history for one short call at a time.
pub(super) trait Spool {
    fn with<T>(&self, work: impl FnOnce(&Store) -> Result<T>) -> Result<T>;
}

impl Spool for Store {
    fn with<T>(&self, work: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
        work(self)
    }
}

/// Sends the periods that are due, finest first, with many in one insert.
pub(super) fn send_due(server: &Server, spool: &impl Spool) -> Result<()> {
    // Below the partitions that a server takes in one insert.
    const MOST_PERIODS: usize = 90;
    let (due, token) = spool.with(|store| Ok((store.due_periods()?, store.sender_token()?)))?;
    let statement = format!(
        "INSERT INTO {PARTS} (seconds, minutes, since, {COLUMNS}, rest_keys, rest_packets, rest_bytes, rest_estimates, \
         rest_uppers, five_packets, five_bytes, five_nanoseconds, five_places, five_starts, five_ends, \
         five_accounts) FORMAT RowBinary"
    );
    for mut periods in due.chunk_by(|one, other| one.seconds == other.seconds) {
        while !periods.is_empty() {
            let (mut out, mut rows, mut taken) = (Vec::new(), 0, 0);
            for period in periods.iter().take(MOST_PERIODS) {
                for part in fold(spool, period, token)? {
                    rows += part.put(&mut out, period);
                }
                taken += 1;
                if rows >= MOST_ROWS {
                    break;
                }
            }
            if !out.is_empty() {
                server.insert(&statement, &out)?;
            }
            let sent = periods.split_off(..taken).unwrap_or_default();
            spool.with(|store| store.mark_periods_sent(sent))?;
        }
    }
    Ok(())
}

/// The minutes of one period, under all observation points and views.
#[derive(Default)]
struct Part {
    token: i64,
    minutes: u32,
    /// In nanoseconds: where the earliest of its minutes began to count.
    first_counted: Option<i64>,
    series: Vec<Series>,
}

struct Series {
    point: ObservationPoint,
    coverage: Coverage,
    summary: Summary,
    /// The minutes that are not merged into `summary` yet.
    stage: Vec<Summary>,
    /// For each five minutes, the link's totals and the nanoseconds that were counted.
    fives: Vec<(Count, u64)>,
    /// Empty but for an hour of accounts.
    accounts: AccountHour,
}

/// One part for an hour or a day. A minute has one for each run that counted in it.
fn fold(spool: &impl Spool, period: &DuePeriod, token: i64) -> Result<Vec<Part>> {
    let end = period.start + period.seconds;
    let load =
        |start: i64| spool.with(|store| store.minutes_of(&period.router, start..end.min(start + STAGE)));
    if period.seconds == MINUTE {
        let alone = |batch: Batch| {
            let mut part = Part { token: batch.token, ..Part::default() };
            part.add_stage(vec![batch], period);
            part
        };
        return Ok(load(period.start)?.into_iter().map(alone).collect());
    }
    // An hour that was sent with minutes which have expired here since must lie wholly outside the day.
    let start = match period.seconds == DAY && period.is_first {
        true => floor(period.first_minute + HOUR - 1, HOUR),
        false => period.start,
    };
    let mut part = Part { token, ..Part::default() };
    for start in (start..end).step_by(STAGE as usize) {
        part.add_stage(load(start)?, period);
    }
    Ok(vec![part])
}

impl Part {
    fn add_stage(&mut self, batches: Vec<Batch>, period: &DuePeriod) {
        for batch in batches {
            self.minutes += 1;
            for (point, coverage, summary) in batch.parts {
                let counted = coverage.ends().map(|ends| ends.start.as_nanosecond() as i64);
                self.first_counted = self.first_counted.into_iter().chain(counted).min();
                let known =
                    self.series.iter().position(|it| it.point == point && it.summary.view == summary.view);
                let place = known.unwrap_or_else(|| {
                    self.series.push(Series {
                        point,
                        coverage: Coverage::default(),
                        summary: Summary::empty(summary.view, u32::MAX),
                        stage: Vec::new(),
                        fives: vec![Default::default(); (period.seconds / SAMPLE_SECONDS) as usize],
                        accounts: AccountHour::default(),
                    });
                    self.series.len() - 1
                });
                let series = &mut self.series[place];
                let place = ((batch.start - period.start) / SAMPLE_SECONDS) as usize;
                if let Some(five) = series.fives.get_mut(place) {
                    five.0 += summary.totals.total();
                    five.1 += coverage.duration().as_nanos() as u64;
                    if period.seconds == HOUR && summary.view.key.is_account() {
                        series.accounts.add(place, &coverage, &summary);
                    }
                }
                series.coverage.extend(&coverage);
                series.stage.push(summary);
            }
        }
        for Series { summary, stage, .. } in self.series.iter_mut().filter(|it| !it.stage.is_empty()) {
            let mut merger = Merger::new(summary.view, u32::MAX);
            merger.add(summary);
            stage.drain(..).for_each(|minute| merger.add(&minute));
            *summary = merger.finish();
        }
    }

    /// Returns how many rows of summaries it wrote.
    fn put(mut self, out: &mut Vec<u8>, period: &DuePeriod) -> usize {
        let since = self.first_counted.filter(|_| period.is_first).unwrap_or(0);
        self.series.sort_by(|one, other| one.point.cmp(&other.point));
        let mut written = 0;
        for of_point in self.series.chunk_by_mut(|one, other| one.point == other.point) {
            for (rank, Series { point, coverage, summary, fives, accounts, .. }) in
                (0..=u8::MAX).zip(of_point)
            {
                let is_account = summary.view.key.is_account();
                summary.rows.sort_by_cached_key(|row| (Reverse(row.upper), key_order(&row.key)));
                let largest = if is_account { usize::MAX } else { LARGEST_ROWS };
                let mut rest = summary.rows.split_off(largest.min(summary.rows.len()));
                // The table of minutes has the other rows, and all those of accounts.
                if period.seconds == MINUTE {
                    rest.extend(summary.rows.extract_if(.., |_| is_account));
                    summary.unlisted = rest.drain(..).map(|row| row.upper).fold(summary.unlisted, u64::max);
                }
                out.extend((period.seconds as u32).to_le_bytes());
                out.extend(self.minutes.to_le_bytes());
                out.extend(since.to_le_bytes());
                let name =
                    RowName { router: &period.router, start: period.start, token: self.token, point, rank };
                put_summary(out, &name, coverage, summary);
                put_rows(out, &summary.view.key, &rest);
                put_array(out, fives, |(total, _)| total.packets);
                put_array(out, fives, |(total, _)| total.bytes);
                put_array(out, fives, |&(_, counted)| counted);
                put_accounts(out, accounts);
                written += 1 + summary.rows.len() + rest.len();
            }
        }
        written
    }
}

/// Writes the last four columns.
fn put_accounts(out: &mut Vec<u8>, hour: &AccountHour) {
    let coverages = (0..).zip(hour.coverages());
    let stretches: Vec<_> = coverages
        .flat_map(|(place, it)| it.stretches().iter().map(move |stretch| (place, stretch)))
        .collect();
    put_array(out, &stretches, |&(place, _)| place);
    put_array(out, &stretches, |(_, stretch)| stretch.start.as_nanosecond() as u64);
    put_array(out, &stretches, |(_, stretch)| stretch.end.as_nanosecond() as u64);
    let rows = hour.rows();
    put_number(out, rows.len() as u64);
    rows.iter().for_each(|row| put_sized(out, row));
}
