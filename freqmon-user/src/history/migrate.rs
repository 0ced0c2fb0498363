//! The formats of a history, each as the step from the one before.
//!
//! A new file takes every step, so it equals a converted one. To add a format, append a step and add a fixture.
//! Released steps never change. A reader does not convert, so it must ask [`version`] before it uses a later table.

use anyhow::Result;
use rusqlite::Connection;

const STEPS: [&str; 3] =
    [include_str!("schema/1.sql"), include_str!("schema/2.sql"), include_str!("schema/3.sql")];
pub(super) const LATEST: i32 = STEPS.len() as i32;

pub(super) fn version(db: &Connection) -> Result<i32> {
    Ok(db.pragma_query_value(None, "user_version", |row| row.get(0))?)
}

/// Takes the steps that the file lacks. The caller holds a write transaction, so all are taken or none.
pub(super) fn to_latest(db: &Connection) -> Result<()> {
    for (reached, step) in (1..).zip(STEPS).skip(version(db)?.try_into()?) {
        db.execute_batch(step)?;
        db.pragma_update(None, "user_version", reached)?;
    }
    Ok(())
}
