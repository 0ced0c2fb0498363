//! Which minutes, hours and days have changed since their summaries were last sent.

use anyhow::Result;
use rusqlite::params;

use super::checksum::OF_MINUTE;
use super::spool::IS_UNSENT;
use super::{DAY, HOUR, MINUTE, Store, migrate};

/// A period of the minutes that were sent under one name.
pub(crate) struct DuePeriod {
    pub router: String,
    pub start: i64,
    pub seconds: i64,
    /// Whether the history has no minute before it. Earlier ones may have been sent from another history.
    pub is_first: bool,
    /// The start of its first minute.
    pub first_minute: i64,
    /// The id of its latest minute, which changes when a late one is added.
    last_id: i64,
}

impl Store {
    /// Minutes first, then hours, then days. An hour or a day is due when counting has moved on to another.
    pub(crate) fn due_periods(&self) -> Result<Vec<DuePeriod>> {
        if migrate::version(self.read())? < migrate::LATEST {
            self.write(|_| Ok(()))?;
        }
        let mut select = self.read().prepare_cached(&format!(
            "SELECT router, period, first_minute, last_id, period = min_period FROM (
                 SELECT router, start / ?1 * ?1 AS period, min(start) AS first_minute, max(id) AS last_id,
                        max({IS_UNSENT}) AS waits, min(start / ?1 * ?1) OVER (PARTITION BY router) AS min_period
                 FROM minutes WHERE router IS NOT NULL AND start >= 0 AND checksum = {OF_MINUTE} GROUP BY router, period
             ) AS periods
             WHERE NOT waits
               AND (?1 = {MINUTE} OR period != (SELECT start / ?1 * ?1 FROM minutes ORDER BY id DESC LIMIT 1))
               AND NOT EXISTS (SELECT * FROM sent_periods AS sent WHERE sent.seconds = ?1 AND sent.start = period
                               AND sent.router = periods.router AND sent.last_id = periods.last_id)
             ORDER BY period"
        ))?;
        let mut due = Vec::new();
        for seconds in [MINUTE, HOUR, DAY] {
            for period in select.query_map([seconds], |row| row.try_into())? {
                let (router, start, first_minute, last_id, is_first) = period?;
                due.push(DuePeriod { router, start, seconds, is_first, first_minute, last_id });
            }
        }
        Ok(due)
    }

    pub(crate) fn mark_periods_sent(&self, periods: &[DuePeriod]) -> Result<()> {
        self.write(|db| {
            let mut mark = db.prepare_cached("REPLACE INTO sent_periods VALUES (?, ?, ?, ?)")?;
            for DuePeriod { seconds, start, router, last_id, .. } in periods {
                mark.execute(params![seconds, start, router, last_id])?;
            }
            db.execute(
                "DELETE FROM sent_periods WHERE start + seconds <= (SELECT min(start) FROM minutes)",
                [],
            )?;
            Ok(())
        })
    }

    /// A random number that stays with the file, so that a period sent again replaces its earlier version.
    pub(crate) fn sender_token(&self) -> Result<i64> {
        Ok(self.read().query_row("SELECT token FROM sender", [], |row| row.get(0))?)
    }
}
