//! When each account was counted. A stored part has no row for an idle account, so it cannot tell.

use std::collections::HashSet;

use anyhow::{Result, ensure};
use freqmon_summary::evaluate::AccountChange;
use freqmon_summary::labels::Labels;
use jiff::Timestamp;
use rusqlite::{Connection, params};

use super::migrate;

/// No account has this name. Its row says since when changes are recorded.
const START_OF_RECORD: &str = "";

/// Notes that from `time` on, just the accounts of `labels` are counted.
pub(super) fn record(db: &Connection, labels: &Labels, time: Timestamp) -> Result<()> {
    let mut insert = db.prepare("INSERT INTO account_changes VALUES (?1, ?2, ?3, crc(?1, ?2, ?3))")?;
    let mut time = time.as_millisecond();
    if history_of(db, START_OF_RECORD)?.is_empty() {
        insert.execute(params![START_OF_RECORD, time, false])?;
        // The first accounts may be as old as the file.
        time = 0;
    }
    let mut select = db.prepare(
        "SELECT name FROM account_changes WHERE counted AND rowid IN (SELECT max(rowid) FROM account_changes GROUP BY name)",
    )?;
    let before: HashSet<String> = select.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?;
    let now: HashSet<String> = labels.accounts().map(|label| label.name.clone()).collect();
    for name in before.symmetric_difference(&now) {
        insert.execute(params![name, time, now.contains(name)])?;
    }
    Ok(())
}

/// None for a file that no daemon with this record has written to.
pub(super) fn changes(db: &Connection, name: &str) -> Result<Option<Vec<AccountChange>>> {
    let start = if is_recorded(db)? { history_of(db, START_OF_RECORD)? } else { Vec::new() };
    if start.is_empty() {
        return Ok(None);
    }
    // A name without changes has been no account since the record began.
    Ok(Some(history_of(db, name)?).filter(|changes| !changes.is_empty()).or(Some(start)))
}

pub(super) fn names(db: &Connection) -> Result<Vec<String>> {
    if !is_recorded(db)? {
        return Ok(Vec::new());
    }
    let mut select = db.prepare("SELECT DISTINCT name FROM account_changes WHERE name != ?")?;
    Ok(select.query_map([START_OF_RECORD], |row| row.get(0))?.collect::<Result<_, _>>()?)
}

fn is_recorded(db: &Connection) -> Result<bool> {
    Ok(migrate::version(db)? >= 2)
}

fn history_of(db: &Connection, name: &str) -> Result<Vec<AccountChange>> {
    let mut select = db.prepare_cached("SELECT time, counted, checksum = crc(name, time, counted) FROM account_changes WHERE name = ? ORDER BY rowid")?;
    let changes = select.query_and_then([name], |row| {
        ensure!(row.get::<_, bool>(2)?, "its record of the account {name:?} is damaged");
        Ok(AccountChange { time: Timestamp::from_millisecond(row.get(0)?)?, is_counted: row.get(1)? })
    })?;
    changes.collect()
}
