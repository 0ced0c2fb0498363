//! The history as a queue of minutes to send elsewhere.

use anyhow::Result;
use freqmon_summary::Summary;
use freqmon_summary::stored::Coverage;

use super::Store;
use super::lanes::Lane;
use super::parts::{self, Loader};

/// One stored minute, as it is sent.
pub(crate) struct Batch {
    pub token: i64,
    pub start: i64,
    pub router: String,
    /// Each lane's views, in their order.
    pub parts: Vec<(Lane, Coverage, Summary)>,
}

impl Store {
    /// How many minutes wait to be sent, and how many went without.
    pub(crate) fn backlog(&self) -> Result<(u64, u64)> {
        let waiting: u32 =
            self.read().query_row("SELECT count(*) FROM minutes WHERE NOT sent", [], |it| it.get(0))?;
        Ok((waiting.into(), self.expired_unsent))
    }

    /// The oldest unsent minutes, up to about `most_rows`. Each keeps the `router` of its first attempt, or a
    /// retry after a change of name would count twice.
    pub(crate) fn unsent(&self, router: &str, most_rows: usize) -> Result<Vec<Batch>> {
        self.write(|db| {
            db.execute("UPDATE minutes SET router = ? WHERE router IS NULL", [router])?;
            let (catalog, mut loader) = (parts::catalog(db)?, Loader::new(db)?);
            let mut select = db.prepare(
                "SELECT token, start, router, first_part, last_part FROM minutes WHERE NOT sent ORDER BY id",
            )?;
            let (mut minutes, mut batches, mut rows) = (select.query([])?, Vec::new(), 0);
            while rows < most_rows
                && let Some(minute) = minutes.next()?
            {
                let mut parts = Vec::new();
                for part in loader.select("id BETWEEN ? AND ?", [minute.get::<_, i64>(3)?, minute.get(4)?])? {
                    let series =
                        catalog.iter().find(|known| known.id == part.series).map(|known| &known.series);
                    if let Some((lane, view)) = series.and_then(|series| Some((&series.lane, series.view?)))
                        && let Some(summary) = loader.summary(&part, view)?
                    {
                        rows += summary.rows.len() + 1;
                        parts.push((lane.clone(), part.coverage, summary));
                    }
                }
                batches.push(Batch {
                    token: minute.get(0)?,
                    start: minute.get(1)?,
                    router: minute.get(2)?,
                    parts,
                });
            }
            Ok(batches)
        })
    }

    pub(crate) fn mark_sent(&self, batches: &[Batch]) -> Result<()> {
        self.write(|db| {
            let mut mark = db.prepare_cached("UPDATE minutes SET sent = 1 WHERE token = ?")?;
            Ok(batches.iter().try_for_each(|batch| mark.execute([batch.token]).map(drop))?)
        })
    }
}
