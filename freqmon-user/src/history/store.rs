//! The one writer of a history.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use jiff::Timestamp;
use rusqlite::{Connection, InterruptHandle, Transaction, TransactionBehavior, params};

use super::checksum::{OF_MINUTE, OF_PART};
use super::fold::{self, Compaction};
use super::parts::{self, Loader, Period};
use super::spool::IS_UNSENT;
use super::{MINUTE, Minute, Retention, file, migrate, samples, wal_index};
use crate::model::time::at;

pub struct Store {
    db: Connection,
    /// The database, its journal and the journal's index, each with the device and inode that were opened.
    files: Vec<(PathBuf, (u64, u64))>,
    retention: Retention,
    /// What [`Store::verify`] found. Writing could make it worse.
    damage: Option<String>,
    /// Parts that could not be folded.
    pub(super) damaged_parts: usize,
    /// Whether [`Store::verify`] found parts missing.
    pub(super) lacks_parts: bool,
    /// Minutes that expired before they were sent.
    pub(super) expired_unsent: u64,
    /// Minutes that the size cap deleted before they were folded. The caller takes them.
    pub(super) lost_to_cap: u64,
    /// The file's `clock` after the latest write.
    clock: Option<i64>,
}

/// What became of an open history's files.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Displaced {
    /// It was deleted, moved, emptied or replaced.
    Database,
    Journal,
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
        let db = file::open_to_write(path)?;
        // The first read in WAL mode makes the journal and its index.
        file::is_new(&db)?;
        let paths = [path.to_owned(), file::beside(path, "-wal"), file::beside(path, "-shm")];
        let identify = |path: PathBuf| path.metadata().map(|facts| (path, file::identity(&facts)));
        Ok(Self {
            db,
            files: paths.into_iter().map(identify).collect::<Result<_, _>>()?,
            retention,
            damage: None,
            damaged_parts: 0,
            lacks_parts: false,
            expired_unsent: 0,
            lost_to_cap: 0,
            clock: None,
        })
    }

    /// Whether a path no longer leads to the open file.
    pub(super) fn displaced(&self) -> Option<Displaced> {
        let is_lost = |place: usize| match self.files[place].0.metadata() {
            Ok(facts) => file::identity(&facts) != self.files[place].1 || (place == 0 && facts.len() == 0),
            Err(error) => error.kind() == ErrorKind::NotFound,
        };
        match (0..self.files.len()).find(|&place| is_lost(place))? {
            0 => Some(Displaced::Database),
            _ => Some(Displaced::Journal),
        }
    }

    /// Whether another history was copied over this one since the last call or write.
    pub(super) fn was_overwritten(&mut self) -> Result<bool> {
        let now = self.write(read_clock)?;
        Ok(self.clock.replace(now).is_some_and(|written| written != now))
    }

    pub(super) fn interrupter(&self) -> InterruptHandle {
        self.db.get_interrupt_handle()
    }

    /// Reads the whole file, and refuses all later writes if its structure is damaged.
    pub(super) fn verify(&mut self) -> Result<()> {
        let verdict: String = self.db.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
        self.damage = (verdict != "ok").then(|| verdict.lines().last().unwrap_or_default().to_owned());
        if self.damage.is_none() {
            let mut loader = Loader::new(&self.db)?;
            loader.check_roots(&parts::catalog(&self.db)?)?;
            self.lacks_parts = loader.damaged > 0;
        }
        Ok(())
    }

    /// Runs `work` as one transaction, if the file is still a sound history. An older format is converted first.
    pub(super) fn write<T>(&self, work: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        if let Some(damage) = &self.damage {
            anyhow::bail!("it is damaged ({damage}). {}", file::DAMAGE_ADVICE);
        }
        // The cache would hide changes that were not made through SQLite.
        self.db.release_memory()?;
        let transaction = Transaction::new_unchecked(&self.db, TransactionBehavior::Immediate)?;
        let repairs = wal_index::repairs();
        ensure!(!file::is_new(&transaction)?, "it was emptied: delete it to start a new one");
        migrate::to_latest(&transaction)?;
        let result = work(&transaction)?;
        ensure!(
            wal_index::repairs() == repairs,
            "its -shm file was truncated during a write, which is repeated"
        );
        transaction.commit()?;
        Ok(result)
    }

    /// Stores minutes, all or none, then folds and deletes what is due. Doing it twice adds nothing.
    pub fn add(&mut self, minutes: &[Arc<Minute>]) -> Result<()> {
        let Some(latest) = minutes.last() else { return self.write(|_| Ok(())) };
        let (clock, damaged, lost, expired) = self.write(|db| {
            minutes.iter().try_for_each(|minute| insert(db, minute))?;
            let clock = read_clock(db)?;
            let compaction = Compaction { db, series: parts::catalog(db)?, retention: self.retention, clock };
            let damaged = compaction.fold(latest.start)?;
            Ok((clock, damaged, compaction.expire()?, forget_empty_minutes(db)?))
        })?;
        (self.clock, self.damaged_parts) = (Some(clock), damaged);
        self.lost_to_cap += lost;
        self.expired_unsent += expired;
        self.checkpoint();
        Ok(())
    }

    /// Moves the journal into the file. What is committed is safe in either, so a failure only delays this.
    pub(super) fn checkpoint(&self) {
        let _ = self.db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(()));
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

/// A damaged clock would expire every part, so that of the newest part then takes its place.
fn read_clock(db: &Connection) -> Result<i64> {
    let mut select = db.prepare_cached(&format!(
        "SELECT coalesce((SELECT now FROM clock WHERE checksum = crc(now)),
                         (SELECT max(clock) FROM parts WHERE checksum = {OF_PART}), 0)"
    ))?;
    Ok(select.query_row([], |row| row.get(0))?)
}

fn insert(db: &Connection, minute: &Minute) -> Result<()> {
    if holds(db, minute)? {
        return Ok(());
    }
    let clock = read_clock(db)?.saturating_add(minute.duration.as_millis() as i64);
    db.prepare_cached("UPDATE clock SET now = ?1, checksum = crc(?1)")?.execute([clock])?;
    let period = Period { start: minute.start, grain: MINUTE };
    let mut ids = Vec::new();
    for (rank, (series, coverage, summary)) in (0..).zip(minute.parts()) {
        let series_id = parts::touch(db, &series, clock, rank)?;
        let id = parts::insert(db, series_id, period, clock, coverage, &summary, &[])?;
        if let Some(sample) = minute.sample(&series) {
            samples::insert(db, id, &[sample])?;
        }
        ids.push(id);
    }
    if let Some((first, last)) = ids.first().zip(ids.last()) {
        let mut insert = db.prepare_cached(
            "INSERT INTO minutes (token, start, first_part, last_part) VALUES (?, ?, ?, ?)",
        )?;
        let id = insert.insert(params![minute.token, minute.start, first, last])?;
        db.prepare_cached(&format!("UPDATE minutes SET checksum = {OF_MINUTE} WHERE id = ?"))?
            .execute([id])?;
    }
    Ok(())
}

/// Returns how many of them were not sent.
fn forget_empty_minutes(db: &Connection) -> Result<u64> {
    let mut delete = db.prepare_cached(&format!(
        "DELETE FROM minutes WHERE NOT EXISTS (SELECT * FROM parts WHERE id BETWEEN first_part AND last_part)
         RETURNING {IS_UNSENT}"
    ))?;
    let unsent = delete.query_map([], |row| row.get::<_, bool>(0).map(u64::from))?;
    Ok(unsent.sum::<Result<_, _>>()?)
}
