//! The one writer of a history.

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use jiff::Timestamp;
use rusqlite::{Connection, InterruptHandle, Transaction, TransactionBehavior, params};

use super::fold::{self, Upkeep};
use super::parts::{self, Period};
use super::time::at;
use super::{MINUTE, Minute, Retention, file};

pub struct Store {
    db: Connection,
    path: PathBuf,
    /// Device and inode.
    identity: (u64, u64),
    retention: Retention,
    /// What [`Store::verify`] found. Writing could make it worse.
    damage: Option<String>,
    /// Parts that could not be folded.
    pub(super) damaged_parts: usize,
    /// Minutes that went before they were sent.
    pub(super) expired_unsent: u64,
}

/// What a history holds.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Extent {
    pub bytes: u64,
    pub oldest: Option<Timestamp>,
    pub newest: Option<Timestamp>,
}

impl Store {
    /// Opens a history, or makes one. The process must not have the file open already.
    pub fn open(path: &Path, retention: Retention) -> Result<Self> {
        file::prepare(path, None)?;
        let (db, facts) = (file::open_to_write(path)?, path.metadata()?);
        let identity = (facts.dev(), facts.ino());
        Ok(Self {
            db,
            path: path.into(),
            identity,
            retention,
            damage: None,
            damaged_parts: 0,
            expired_unsent: 0,
        })
    }

    /// Whether the path no longer leads to the open file.
    pub(super) fn has_moved(&self) -> bool {
        match self.path.metadata() {
            Ok(facts) => (facts.dev(), facts.ino()) != self.identity,
            Err(error) => error.kind() == ErrorKind::NotFound,
        }
    }

    pub(super) fn interrupter(&self) -> InterruptHandle {
        self.db.get_interrupt_handle()
    }

    /// Reads the whole file, and refuses all later writes if its structure is damaged.
    pub(super) fn verify(&mut self) -> Result<()> {
        let verdict: String = self.db.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
        self.damage = (verdict != "ok").then(|| verdict.lines().last().unwrap_or_default().to_owned());
        Ok(())
    }

    /// Runs `work` as one transaction, if the file is still a sound history of this format.
    pub(super) fn write<T>(&self, work: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        if let Some(damage) = &self.damage {
            anyhow::bail!("it is damaged ({damage}). {}", file::DAMAGE_ADVICE);
        }
        // The cache would hide what was done to the file behind SQLite's back.
        self.db.release_memory()?;
        let transaction = Transaction::new_unchecked(&self.db, TransactionBehavior::Immediate)?;
        ensure!(!file::is_new(&transaction)?, "it was emptied: delete it to start a new one");
        let result = work(&transaction)?;
        transaction.commit()?;
        Ok(result)
    }

    /// Stores minutes, all or none, and folds and deletes what their coming makes due. Doing it twice adds nothing.
    pub fn add(&mut self, minutes: &[Arc<Minute>]) -> Result<()> {
        let Some(latest) = minutes.last() else { return self.write(|_| Ok(())) };
        let (damaged, expired) = self.write(|db| {
            minutes.iter().try_for_each(|minute| insert(db, minute))?;
            let clock = db.query_row("SELECT now FROM clock", [], |row| row.get(0))?;
            let upkeep = Upkeep { db, series: parts::catalog(db)?, retention: self.retention, clock };
            let damaged = upkeep.fold(latest.start)?;
            upkeep.expire()?;
            Ok((damaged, forget_empty_minutes(db)?))
        })?;
        (self.damaged_parts, self.expired_unsent) = (damaged, self.expired_unsent + expired);
        // The minutes are safe in the journal, so this may wait for a later turn.
        let _ = self.db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(()));
        Ok(())
    }

    pub(super) fn read(&self) -> &Connection {
        &self.db
    }

    pub(super) fn extent(&self) -> Result<Extent> {
        let time = |select| self.db.query_row(select, [], |row| row.get(0)).map(|it: Option<i64>| it.map(at));
        Ok(Extent {
            bytes: fold::bytes(&self.db, "page_count")?,
            oldest: time("SELECT min(start) FROM parts WHERE parent = 0")?,
            newest: time("SELECT max(start) FROM minutes")?,
        })
    }
}

pub(super) fn holds(db: &Connection, minute: &Minute) -> Result<bool> {
    Ok(db.prepare_cached("SELECT 1 FROM minutes WHERE token = ?")?.exists([minute.token])?)
}

fn insert(db: &Connection, minute: &Minute) -> Result<()> {
    if holds(db, minute)? {
        return Ok(());
    }
    let mut tick = db.prepare_cached("UPDATE clock SET now = now + ? RETURNING now")?;
    let clock = tick.query_row([minute.duration.as_millis() as i64], |row| row.get(0))?;
    let period = Period { start: minute.start, grain: MINUTE };
    let mut ids = Vec::new();
    for (rank, (series, coverage, summary)) in (0..).zip(minute.parts()) {
        ids.push(parts::insert(
            db,
            parts::touch(db, &series, clock, rank)?,
            period,
            clock,
            coverage,
            &summary,
        )?);
    }
    if let Some((first, last)) = ids.first().zip(ids.last()) {
        let mut insert = db.prepare_cached(
            "INSERT INTO minutes (token, start, first_part, last_part) VALUES (?, ?, ?, ?)",
        )?;
        insert.execute(params![minute.token, minute.start, first, last])?;
    }
    Ok(())
}

/// Returns how many of them were not sent.
fn forget_empty_minutes(db: &Connection) -> Result<u64> {
    let mut delete = db.prepare_cached(
        "DELETE FROM minutes WHERE NOT EXISTS (SELECT * FROM parts WHERE id BETWEEN first_part AND last_part)
         RETURNING NOT sent",
    )?;
    let unsent = delete.query_map([], |row| row.get::<_, bool>(0).map(u64::from))?;
    Ok(unsent.sum::<Result<_, _>>()?)
}
