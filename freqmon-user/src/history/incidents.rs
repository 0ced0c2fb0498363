//! Incidents in a history: a row each, which is written again as the incident goes on.

use anyhow::Result;
use rusqlite::{Connection, Row, params};

use super::{Store, migrate};
use crate::daemon::IncidentLog;
use crate::model::incident::{Incident, IncidentId, Listing};

const SINCE_VERSION: i32 = 3;
/// For one request to ClickHouse.
const MOST_SENT: u32 = 200;
const SOUND_BODY: &str = "CASE checksum WHEN crc(id, body) THEN body END";

/// The first column is a [`SOUND_BODY`]. None if it is damaged.
fn parse(row: &Row) -> Option<Incident> {
    serde_json::from_str(row.get_ref(0).ok()?.as_str().ok()?).ok()
}

fn write(db: &Connection, incident: &Incident) -> Result<()> {
    let mut upsert = db.prepare_cached(
        "INSERT OR REPLACE INTO incidents (id, start, finish, clock, revision, sent, body, checksum)
         VALUES (?1, ?2, ?3, coalesce((SELECT now FROM clock), 0),
                 1 + coalesce((SELECT revision FROM incidents WHERE id = ?1), 0), 0, ?4, crc(?1, ?4))",
    )?;
    let (start, finish) = (incident.start.as_second(), incident.end.map(|end| end.as_second()));
    upsert.execute(params![incident.id.0, start, finish, serde_json::to_string(incident)?])?;
    Ok(())
}

/// Offers the stored incidents of the listing's span.
pub(super) fn list(db: &Connection, listing: &mut Listing) -> Result<()> {
    if migrate::version(db)? < SINCE_VERSION {
        return Ok(());
    }
    let mut select = db.prepare(&format!(
        "SELECT {SOUND_BODY} FROM incidents
         WHERE start <= ?1 AND coalesce(finish >= ?2, 1) AND coalesce(id = ?3, 1) ORDER BY start DESC"
    ))?;
    let mut rows =
        select.query(params![listing.to.as_second(), listing.from.as_second(), listing.id.map(|id| id.0)])?;
    while let Some(row) = rows.next()? {
        match parse(row) {
            Some(incident) if !listing.offer(&incident) => break,
            Some(_) => {}
            None => listing.warn("the history has damaged incidents, which the list leaves out".into()),
        }
    }
    Ok(())
}

impl Store {
    pub(super) fn add_incidents(&self, log: &IncidentLog) -> Result<()> {
        let incidents = log.unstored();
        if !incidents.is_empty() {
            self.write(|db| incidents.iter().try_for_each(|incident| write(db, incident)))?;
            log.mark_stored(&incidents);
        }
        Ok(())
    }

    /// Closes those that an earlier daemon left open.
    pub(super) fn close_abandoned_incidents(&self, log: &IncidentLog) -> Result<()> {
        self.write(|db| {
            let mut select =
                db.prepare(&format!("SELECT {SOUND_BODY} FROM incidents WHERE finish IS NULL"))?;
            let open: Vec<_> = select.query_map([], |row| Ok(parse(row)))?.collect::<Result<_, _>>()?;
            open.into_iter().flatten().filter(|it| !log.holds(it.id)).try_for_each(|mut incident| {
                incident.close("the daemon was killed or crashed, so it may have lasted longer");
                write(db, &incident)
            })
        })
    }

    /// Some that ClickHouse lacks, each with its revision.
    pub(crate) fn unsent_incidents(&self) -> Result<Vec<(Incident, i64)>> {
        if migrate::version(self.read())? < SINCE_VERSION {
            return Ok(Vec::new());
        }
        let mut select = self.read().prepare_cached(
            "SELECT body, revision FROM incidents WHERE NOT sent AND checksum = crc(id, body) LIMIT ?",
        )?;
        let rows = select.query_map([MOST_SENT], |row| Ok(parse(row).zip(row.get(1).ok())))?;
        Ok(rows.filter_map(Result::transpose).collect::<Result<_, _>>()?)
    }

    pub(crate) fn mark_incidents_sent(
        &self,
        mut sent: impl Iterator<Item = (IncidentId, i64)>,
    ) -> Result<()> {
        self.write(|db| {
            let mut update =
                db.prepare_cached("UPDATE incidents SET sent = 1 WHERE id = ? AND revision = ?")?;
            sent.try_for_each(|(id, revision)| update.execute([id.0, revision]).map(drop).map_err(Into::into))
        })
    }
}
