//! The history as a queue of minutes to send elsewhere.

use std::ops::Range;

use anyhow::Result;
use freqmon_summary::Summary;
use freqmon_summary::stored::{Coverage, TimedSample};
use rusqlite::{Connection, Params, params};

use super::checksum::OF_MINUTE;
use super::parts::{self, Loader};
use super::points::ObservationPoint;
use super::{Store, migrate};

/// The condition on a row of `minutes`.
pub(super) const IS_UNSENT: &str = "sent != token | 1";

/// One stored minute, as it is sent.
pub(crate) struct Batch {
    pub token: i64,
    pub start: i64,
    pub router: String,
    /// Each observation point's views, in their order.
    pub parts: Vec<(ObservationPoint, Coverage, Summary)>,
    pub samples: Vec<(ObservationPoint, TimedSample)>,
}

impl Store {
    /// How many minutes wait to be sent, and how many expired unsent or are too damaged to send.
    pub(crate) fn backlog(&self) -> Result<(u64, u64)> {
        // A file is converted by its first write.
        if migrate::version(self.read())? < migrate::LATEST {
            self.write(|_| Ok(()))?;
        }
        let select = format!(
            "SELECT count(*) FILTER (WHERE checksum = {OF_MINUTE}), count(*) FROM minutes WHERE {IS_UNSENT}"
        );
        let (sound, all): (u32, u32) = self.read().query_row(&select, [], |row| row.try_into())?;
        Ok((sound.into(), self.expired_unsent + u64::from(all - sound)))
    }

    /// The oldest unsent minutes, up to about `most_rows`. Each keeps the `router` of its first attempt, or a
    /// retry after a change of name would count twice.
    pub(crate) fn unsent(&self, router: &str, most_rows: usize) -> Result<Vec<Batch>> {
        self.write(|db| {
            let name = format!(
                "UPDATE minutes SET router = ?1, checksum = crc(token, start, first_part, last_part, ?1)
                 WHERE router IS NULL AND checksum = {OF_MINUTE}"
            );
            db.execute(&name, [router])?;
            load(db, IS_UNSENT, [], most_rows, true)
        })
    }

    /// The minutes in these seconds that are sent under this name.
    pub(crate) fn minutes_of(&self, router: &str, seconds: Range<i64>) -> Result<Vec<Batch>> {
        let values = params![router, seconds.start, seconds.end];
        load(self.read(), "router = ? AND start >= ? AND start < ?", values, usize::MAX, false)
    }

    pub(crate) fn mark_sent(&self, batches: &[Batch]) -> Result<()> {
        self.write(|db| {
            let mut mark = db.prepare_cached("UPDATE minutes SET sent = token | 1 WHERE token = ?")?;
            Ok(batches.iter().try_for_each(|batch| mark.execute([batch.token]).map(drop))?)
        })
    }
}

fn load(
    db: &Connection,
    condition: &str,
    values: impl Params,
    most_rows: usize,
    with_samples: bool,
) -> Result<Vec<Batch>> {
    let (catalog, mut loader) = (parts::catalog(db)?, Loader::new(db)?);
    let mut select = db.prepare(&format!(
        "SELECT token, start, router, first_part, last_part FROM minutes
                 WHERE {condition} AND checksum = {OF_MINUTE} ORDER BY id"
    ))?;
    let (mut minutes, mut batches, mut rows) = (select.query(values)?, Vec::new(), 0);
    while rows < most_rows
        && let Some(minute) = minutes.next()?
    {
        let (mut parts, mut samples) = (Vec::new(), Vec::new());
        for part in loader.select("id BETWEEN ? AND ?", [minute.get::<_, i64>(3)?, minute.get(4)?])? {
            let series = catalog.iter().find(|known| known.id == part.series).map(|known| &known.series);
            if let Some(series) = series.filter(|series| series.has_samples && with_samples) {
                for sample in loader.samples(&part)?.unwrap_or_default() {
                    rows += sample.sample.packets.packets.len();
                    samples.push((series.point.clone(), sample));
                }
            }
            if let Some((point, view)) = series.and_then(|series| Some((&series.point, series.view?)))
                && let Some(summary) = loader.summary(&part, view)?
            {
                rows += summary.rows.len() + 1;
                parts.push((point.clone(), part.coverage, summary));
            }
        }
        batches.push(Batch {
            token: minute.get(0)?,
            start: minute.get(1)?,
            router: minute.get(2)?,
            parts,
            samples,
        });
    }
    Ok(batches)
}
