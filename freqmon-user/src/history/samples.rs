//! The samples of a part, into their table and out again.

use anyhow::Result;
use freqmon_summary::stored::TimedSample;
use rusqlite::{Connection, OptionalExtension, params};

use crate::model::summary_file::{pack_samples, unpack_samples};

pub(super) fn insert(db: &Connection, part: i64, samples: &[TimedSample]) -> Result<()> {
    db.prepare_cached("INSERT INTO samples VALUES (?1, ?2, crc(?1, ?2))")?
        .execute(params![part, pack_samples(samples)])?;
    Ok(())
}

/// None if they are damaged or missing.
pub(super) fn select(db: &Connection, part: i64) -> Result<Option<Vec<TimedSample>>> {
    let mut select =
        db.prepare_cached("SELECT body FROM samples WHERE part = ? AND checksum = crc(part, body)")?;
    let packed = select.query_row([part], |row| Ok(row.get::<_, Vec<u8>>(0).ok())).optional()?.flatten();
    Ok(packed.as_deref().and_then(unpack_samples))
}
