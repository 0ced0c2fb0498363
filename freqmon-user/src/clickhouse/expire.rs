//! Deleting old minutes and hours, where a longer part holds their packets.

use std::str::FromStr;
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::query::parse_duration;
use freqmon_summary::{Invalid, refuse};

use super::plan::{RowSet, sent};
use super::sql::{during, select};
use super::{DAY, HOUR, MINUTE, PARTS, Server, TABLE};

/// Going by the interface too keeps the rows of a second daemon with the same name.
const SENDER: &str = r"concat(router, '\t', interface)";
/// A day on which a router went silent keeps that router's last rows for ever, so only the latest days are looked at.
const MOST_DAYS: usize = 60;

/// `--clickhouse-keep`: how long minutes and hours stay. None is for ever.
#[derive(Clone, Copy, Debug)]
pub struct Expiry {
    minutes: Option<Duration>,
    hours: Option<Duration>,
}

impl Default for Expiry {
    fn default() -> Self {
        let days = |count: u64| Some(Duration::from_secs(count * DAY as u64));
        Self { minutes: days(2), hours: days(90) }
    }
}

impl FromStr for Expiry {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let mut expiry = Self::default();
        for item in text.split(',') {
            let (tier, time) = match item.trim().split_once('=') {
                Some(("minutes", time)) => (&mut expiry.minutes, time),
                Some(("hours", time)) => (&mut expiry.hours, time),
                _ => {
                    refuse!("{item:?} is not minutes=TIME or hours=TIME, such as minutes=7d or hours=forever")
                }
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
        for (fine, coarse, keep) in [(MINUTE, HOUR, self.minutes), (HOUR, DAY, self.hours)] {
            let Some(keep) = keep else { continue };
            let is_fine = format!("seconds = {fine}");
            // Bills are made from the accounts' minutes, which only their own table has.
            let expires =
                if fine == MINUTE { is_fine } else { format!("{is_fine} AND view_key != 'account'") };
            let days = format!(
                "SELECT intDiv(toUInt32(minute), {DAY}) * {DAY} AS day FROM {PARTS}
                 WHERE {expires} AND minute < toDateTime(intDiv(greatest(toInt64(toUInt32(now())) - {}, 0), {DAY}) * {DAY})
                 GROUP BY day ORDER BY day DESC LIMIT {MOST_DAYS}",
                keep.as_secs().min(u32::MAX.into())
            );
            for day in select(server, &days, |cells| cells.plain::<i64>())? {
                let mut held = RowSet::default();
                for (sender, parts) in sent(server, coarse, SENDER, &during(&(day..day + DAY)))? {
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
