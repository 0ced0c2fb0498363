//! Deleting old samples and incidents, and old minutes and hours where a longer part holds their packets.

use std::str::FromStr;
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::query::parse_duration;
use freqmon_summary::{Invalid, refuse};

use super::plan::{FIRST_VIEW, RowSet, sent};
use super::sql::{during, select};
use super::{DAY, HOUR, MINUTE, PARTS, Server, TABLE, incidents, samples};

/// Going by the interface too keeps the rows of a second daemon with the same name.
const SENDER: &str = r"concat(router, '\t', interface)";
/// A day on which a router went silent keeps that router's last rows for ever, so only the latest days are looked at.
const MOST_DAYS: usize = 60;

/// `--clickhouse-keep`: how long each kind of row stays. None is for ever.
#[derive(Clone, Copy, Debug)]
pub struct Expiry {
    minutes: Option<Duration>,
    hours: Option<Duration>,
    samples: Option<Duration>,
    incidents: Option<Duration>,
}

impl Default for Expiry {
    fn default() -> Self {
        let days = |count: u64| Some(Duration::from_secs(count * DAY as u64));
        Self { minutes: days(2), hours: days(90), samples: days(7), incidents: days(90) }
    }
}

impl FromStr for Expiry {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if text == "forever" {
            return Ok(Self { minutes: None, hours: None, samples: None, incidents: None });
        }
        let mut expiry = Self::default();
        for item in text.split(',') {
            let (tier, time) = match item.trim().split_once('=') {
                Some(("minutes", time)) => (&mut expiry.minutes, time),
                Some(("hours", time)) => (&mut expiry.hours, time),
                Some(("samples", time)) => (&mut expiry.samples, time),
                Some(("incidents", time)) => (&mut expiry.incidents, time),
                _ => refuse!(
                    "{item:?} is not KIND=TIME, such as minutes=7d or hours=forever: the kinds are minutes, hours, \
                     samples and incidents"
                ),
            };
            *tier = (time != "forever").then(|| parse_duration(time)).transpose()?;
        }
        // A minute is known to be held through its hour, so that must outlast it.
        expiry.hours = expiry.hours.zip(expiry.minutes).map(|(hours, minutes)| hours.max(minutes));
        Ok(expiry)
    }
}

impl Expiry {
    /// Has the server delete what is due, by whole days and by its own clock. It does that in the background.
    pub fn apply(&self, server: &Server) -> Result<()> {
        // Each is tried whatever becomes of the others. All versions of an incident have one start, and go together.
        let samples = delete_old(server, samples::TABLE, "minute", self.samples);
        let incidents = delete_old(server, incidents::TABLE, "start", self.incidents);
        self.delete_held(server).and(samples).and(incidents)
    }

    fn delete_held(&self, server: &Server) -> Result<()> {
        for (fine, coarse, keep) in [(MINUTE, HOUR, self.minutes), (HOUR, DAY, self.hours)] {
            let Some(keep) = keep else { continue };
            let is_fine = format!("seconds = {fine}");
            // Bills are made from the accounts' minutes, which only their own table has.
            let expires =
                if fine == MINUTE { is_fine } else { format!("{is_fine} AND view_key != 'account'") };
            let days = format!(
                "SELECT intDiv(toUInt32(minute), {DAY}) * {DAY} AS day FROM {PARTS}
                 WHERE {expires} AND minute < {}
                 GROUP BY day ORDER BY day DESC LIMIT {MOST_DAYS}",
                first_kept_day(keep)
            );
            for day in select(server, &days, |cells| cells.plain::<i64>())? {
                let mut held = RowSet::default();
                let of_day = format!("{FIRST_VIEW} AND {}", during(&(day..day + DAY)));
                for (sender, parts) in sent(server, coarse, SENDER, &of_day)? {
                    parts.into_iter().for_each(|part| held.add_held(&sender, part, coarse));
                }
                let held = held.condition(SENDER);
                let any = format!("SELECT 1 FROM {PARTS} WHERE {expires} AND {held} LIMIT 1");
                if select(server, &any, |_| Some(()))?.is_empty() {
                    continue;
                }
                if fine == MINUTE {
                    server.execute(&format!(
                        "ALTER TABLE {TABLE} DELETE WHERE view_key != 'account' AND {held}"
                    ))?;
                }
                server.execute(&format!("ALTER TABLE {PARTS} DELETE WHERE {expires} AND {held}"))?;
            }
        }
        Ok(())
    }
}

/// As SQL.
fn first_kept_day(keep: Duration) -> String {
    let seconds = keep.as_secs().min(u32::MAX.into());
    format!("toDateTime(intDiv(greatest(toInt64(toUInt32(now())) - {seconds}, 0), {DAY}) * {DAY})")
}

fn delete_old(server: &Server, table: &str, column: &str, keep: Option<Duration>) -> Result<()> {
    let Some(keep) = keep else { return Ok(()) };
    if !server.has(table)? {
        return Ok(());
    }
    // A deletion must name its day: replicas refuse one that reads the clock.
    let due = format!(
        "SELECT toUInt32({day}) FROM {table} WHERE {column} < {day} LIMIT 1",
        day = first_kept_day(keep)
    );
    for day in select(server, &due, |cells| cells.plain::<u32>())? {
        server.execute(&format!("ALTER TABLE {table} DELETE WHERE {column} < toDateTime({day})"))?;
    }
    Ok(())
}
