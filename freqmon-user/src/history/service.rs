//! A daemon's history. The collector only ever touches memory; a thread of its own deals with the disk, so that
//! no fault there can stop the counting.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use freqmon_summary::labels::Labels;
use freqmon_summary::{Invalid, View};
use jiff::{SignedDuration, Timestamp};
use nix::sys::statvfs::fstatvfs;
use nix::unistd::User;
use parking_lot::Mutex;
use rusqlite::{Connection, ErrorCode, InterruptHandle};

use super::lock::{InUse, WriterLock};
use super::source::{self, Recent};
use super::store::{Displaced, Extent};
use super::{Minute, MinuteBuilder, Retention, Store, accounts, file, incidents, wal_index};
use crate::daemon::{IncidentLog, Past, State, Worker, failure};
use crate::model::incident::Listing;
use crate::model::question::Question;
use crate::model::source::Work;
use crate::model::status::HistoryStatus;
use crate::model::units::duration;
use crate::model::{Reading, Sink};

/// Minutes wait in memory while the file cannot take them. Past this, the oldest are dropped.
const MAX_WAITING_BYTES: usize = 64 << 20;
/// A turn with nothing to store writes nothing, and shows a fault long before the next minute would.
const TURN: Duration = Duration::from_secs(2);
/// Each waits a second for a lock.
const ATTEMPTS_AT_STOP: usize = 5;
const PATIENCE_AT_STOP: Duration = Duration::from_secs(30);
const NEARLY_FULL_BYTES: u64 = 1 << 20;
/// How long the status tells of a step of the clock, or of a file that was replaced.
const EVENT_SHOWN: SignedDuration = SignedDuration::from_hours(24);
/// How long a starting daemon waits for one that is storing its last minute.
const PATIENCE_AT_START: Duration = Duration::from_secs(1);

pub struct History {
    path: PathBuf,
    retention: Retention,
    memory: Mutex<InMemory>,
    /// Opened beside the store, since the daemon's user may be unable to reach the file later.
    reader: Mutex<Option<Connection>>,
    /// Dropped after `reader`, since its lock must outlive every connection.
    disk: Mutex<Disk>,
}

/// Held only for moments.
#[derive(Default)]
struct InMemory {
    builder: MinuteBuilder,
    waiting: VecDeque<Arc<Minute>>,
    lost: u64,
    /// The part of `lost` that the size cap deleted.
    lost_to_cap: u64,
    /// When the file was last found deleted or replaced.
    replaced: Option<Timestamp>,
    extent: Extent,
    problems: Vec<String>,
    /// The labels whose accounts are counted, and since when.
    accounts: Option<(Arc<Labels>, Timestamp)>,
    incidents: Arc<IncidentLog>,
    stopping: bool,
    /// Interrupts the check of the whole file.
    verifying: Option<InterruptHandle>,
}

#[derive(Default)]
struct Disk {
    store: Option<Store>,
    index_guard: Option<wal_index::Guard>,
    lock: WriterLock,
    is_verified: bool,
    /// The time of the accounts that the open file has been told of.
    accounts_since: Option<Timestamp>,
    /// Whether the latest turn succeeded.
    works: bool,
    /// Whether another daemon had the file at the latest attempt to open it.
    is_in_use: bool,
}

impl History {
    /// A file that cannot be used is no error: the status tells of it, and it is tried again.
    pub fn open(path: &Path, retention: Retention, owner: Option<&User>) -> Arc<Self> {
        let history = Self {
            path: std::path::absolute(path).unwrap_or_else(|_| path.to_owned()),
            retention,
            memory: Mutex::default(),
            disk: Mutex::default(),
            reader: Mutex::default(),
        };
        let (mut disk, start) = (history.disk.lock(), Instant::now());
        let mut opened = history.connect(&mut disk, owner);
        while disk.is_in_use && start.elapsed() < PATIENCE_AT_START {
            std::thread::sleep(PATIENCE_AT_START / 20);
            opened = history.connect(&mut disk, owner);
        }
        if !disk.is_in_use {
            history.report(&disk, &opened, true);
        }
        drop(disk);
        Arc::new(history)
    }

    /// As [`History::open`], but it fails if another daemon writes to the file.
    pub(crate) fn open_exclusive(
        path: &Path,
        retention: Retention,
        owner: Option<&User>,
    ) -> Result<Arc<Self>> {
        let history = Self::open(path, retention, owner);
        if history.disk.lock().is_in_use {
            bail!("cannot keep the history {}: {InUse}", history.path.display());
        }
        Ok(history)
    }

    /// Starts the thread that stores.
    pub fn start(self: Arc<Self>, state: &Arc<State>) -> Result<impl Sink + use<>> {
        state.remember(self.clone());
        self.memory.lock().accounts = Some(state.counted_accounts());
        self.memory.lock().incidents = state.incidents.clone();
        let history = self.clone();
        let worker = Worker::spawn("history", move |is_last| {
            let may_pass = |error: &anyhow::Error| {
                matches!(file::code(error), Some(ErrorCode::DatabaseBusy | ErrorCode::OperationInterrupted))
            };
            let attempts = if is_last { ATTEMPTS_AT_STOP } else { 1 };
            (0..attempts).find(|_| !history.turn().is_err_and(|error| may_pass(&error)));
            TURN
        })?;
        Ok(HistorySink { history: self, state: state.clone(), worker })
    }

    /// Opens the store, unless it is open and its files are still in place.
    fn connect(&self, disk: &mut Disk, owner: Option<&User>) -> Result<()> {
        if let Some(store) = &disk.store {
            let Some(displaced) = store.displaced() else { return Ok(()) };
            if disk.works && displaced == Displaced::Journal {
                store.checkpoint();
            }
            // Moving a damaged file away is what the operator was told to do.
            if disk.works && displaced == Displaced::Database {
                self.note_replaced();
            }
        }
        let mut reader = self.reader.lock();
        (*reader, disk.store) = (None, None);
        (disk.index_guard, disk.is_verified) = (None, false);
        file::prepare(&self.path, owner)?;
        let locked = disk.lock.take(&self.path);
        // The other daemon may have stored the same packets.
        if std::mem::replace(&mut disk.is_in_use, locked.is_err()) || locked.is_err() {
            self.memory.lock().discard();
        }
        locked?;
        let store = Store::open(&self.path, self.retention)?;
        disk.index_guard = Some(wal_index::Guard::new(&file::beside(&self.path, "-shm"))?);
        *reader = Some(file::open_to_read(&self.path)?);
        (disk.store, disk.accounts_since) = (Some(store), None);
        Ok(())
    }

    fn note_replaced(&self) {
        let now = Timestamp::now();
        log::warn!("{}", self.replacement(now));
        self.memory.lock().replaced = Some(now);
    }

    fn replacement(&self, when: Timestamp) -> String {
        format!(
            "the history {} was deleted, emptied or replaced at {when:.0}: answers lack what it held, and new \
             minutes go to the file that is there now",
            self.path.display()
        )
    }

    fn turn(&self) -> Result<()> {
        let mut disk = self.disk.lock();
        let stored = self.store_waiting(&mut disk);
        let is_new = !matches!(stored, Ok(0)) || !self.memory.lock().problems.is_empty();
        let stored = stored.map(drop);
        disk.works = stored.is_ok();
        self.report(&disk, &stored, is_new);
        // A connection that has fallen back to reading never writes again.
        if stored.as_ref().is_err_and(|error| file::code(error) == Some(ErrorCode::ReadOnly)) {
            disk.store = None;
        }
        stored
    }

    /// Returns how many minutes that were.
    fn store_waiting(&self, disk: &mut Disk) -> Result<usize> {
        self.connect(disk, None)?;
        let Disk { store: Some(store), is_verified, accounts_since, .. } = disk else { return Ok(0) };
        let incidents = self.memory.lock().incidents.clone();
        if !*is_verified && !self.memory.lock().stopping {
            self.memory.lock().verifying = Some(store.interrupter());
            let verified = store.verify();
            self.memory.lock().verifying = None;
            verified?;
            store.close_abandoned_incidents(&incidents)?;
            *is_verified = true;
        }
        if store.was_overwritten()? {
            self.note_replaced();
            *is_verified = false;
        }
        let counted = self.memory.lock().accounts.clone();
        if let Some((labels, since)) = counted.filter(|(_, since)| Some(*since) != *accounts_since) {
            store.write(|db| accounts::record(db, &labels, since))?;
            *accounts_since = Some(since);
        }
        let mut count = 0;
        // One at a time: a disk with little room then takes what it can.
        loop {
            let Some(oldest) = self.memory.lock().waiting.front().cloned() else {
                return store.add_incidents(&incidents).map(|()| count);
            };
            store.add(std::slice::from_ref(&oldest))?;
            let (mut memory, lost) = (self.memory.lock(), std::mem::take(&mut store.lost_to_cap));
            memory.waiting.retain(|minute| minute.token != oldest.token);
            memory.lost += lost;
            memory.lost_to_cap += lost;
            count += 1;
        }
    }

    fn report(&self, disk: &Disk, outcome: &Result<()>, has_changed: bool) {
        let error =
            outcome.as_ref().err().filter(|it| file::code(it) != Some(ErrorCode::OperationInterrupted));
        let mut problems =
            Vec::from_iter(error.map(|error| format!("cannot be written: {}", file::explain(error))));
        let room = disk.lock.file().and_then(|file| fstatvfs(file).ok()).filter(|room| room.blocks() > 0);
        if room.is_some_and(|it| {
            u128::from(it.blocks_available()) * u128::from(it.fragment_size()) < NEARLY_FULL_BYTES.into()
        }) {
            problems.push("is on a disk that is full, or within 1 MB of it".into());
        }
        if disk.store.as_ref().is_some_and(|store| store.damaged_parts > 0 || store.lacks_parts) {
            problems.push("has damaged parts, which answers leave out".into());
        }
        if self.memory.lock().lost_to_cap > 0 {
            problems.push(
                "loses minutes, because --history-max is too small for an hour of them: raise it".into(),
            );
        }
        let problems =
            Vec::from_iter(problems.iter().map(|it| format!("the history {} {it}", self.path.display())));
        let extent = disk.store.as_ref().filter(|_| has_changed).and_then(|store| store.extent().ok());

        let mut memory = self.memory.lock();
        memory.extent = extent.unwrap_or(memory.extent);
        let before = std::mem::replace(&mut memory.problems, problems.clone());
        drop(memory);
        problems.iter().filter(|it| !before.contains(it)).for_each(|problem| log::warn!("{problem}"));
        if problems.is_empty() && !before.is_empty() {
            log::info!("the history {} is in order again", self.path.display());
        }
    }

    /// Gives `work` the store, if the file is open.
    pub(crate) fn with_store<T>(&self, work: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
        let result =
            self.disk.lock().store.as_ref().map_or_else(|| Err(anyhow::anyhow!("it is not open")), work);
        result.map_err(|error| {
            anyhow::anyhow!("the history {}: {}", self.path.display(), file::explain(&error))
        })
    }

    pub fn status(&self) -> HistoryStatus {
        let (memory, now) = (self.memory.lock(), Timestamp::now());
        let Extent { bytes, oldest, newest } = memory.extent;
        let mut problems = memory.problems.clone();
        let is_recent = |time: &Timestamp| now.duration_since(*time) < EVENT_SHOWN;
        problems.extend(memory.replaced.filter(is_recent).map(|when| self.replacement(when)));
        if let Some((step, to)) = memory.builder.step.filter(|(_, to)| is_recent(to)) {
            let (way, far) = (if step.is_negative() { "back" } else { "forward" }, step.abs().as_secs_f64());
            problems.push(format!(
                "the clock was stepped {way} by {}, to {to:.0}. Nothing is lost, but history goes by the clock",
                duration(far)
            ));
        }
        if let Some(newest) = newest.filter(|&newest| newest > now) {
            problems.push(format!(
                "the clock is behind the history, which reaches {newest}: one of the two is wrong"
            ));
        }
        HistoryStatus {
            path: self.path.display().to_string(),
            bytes,
            max_bytes: self.retention.max_bytes,
            oldest,
            newest,
            waiting_minutes: memory.waiting.len() as u64,
            lost_minutes: memory.lost,
            problems,
        }
    }
}

impl Past for History {
    fn status(&self) -> HistoryStatus {
        History::status(self)
    }

    fn list_incidents(&self, listing: &mut Listing) -> Result<()> {
        let listed = match &*self.reader.lock() {
            Some(db) => incidents::list(db, listing),
            None => file::open_to_read(&self.path).and_then(|db| incidents::list(&db, listing)),
        };
        listed.map_err(|error| source::unreadable(&self.path, &error))
    }

    /// Where the file fails, the minutes in memory answer alone, with the reason.
    fn read(&self, question: &Question, views: &[View], work: &mut Work) -> Result<()> {
        let reader = self.reader.lock();
        let memory = self.memory.lock();
        let minutes: Vec<_> = memory.waiting.iter().chain(&memory.builder.open).cloned().collect();
        let recent = Recent { minutes: &minutes, views, last_flip: memory.builder.last_flip, warning: None };
        drop(memory);
        let mut open = |db: &Connection| source::open(Some(db), recent.clone(), question, work);
        let from_file = match &*reader {
            Some(db) => open(db).inspect(|_| drop(db.release_memory())),
            None => file::open_to_read(&self.path).and_then(|db| open(&db)),
        };
        let Some(error) = from_file.as_ref().err().filter(|error| !error.is::<Invalid>()) else {
            return from_file;
        };
        let (path, cause) = (self.path.display(), file::explain(error));
        let trouble = format!("only the latest minutes are known, for {path} cannot be read: {cause}");
        source::open(None, Recent { warning: Some(trouble.clone()), ..recent }, question, work)
            .map_err(|error| Invalid(format!("{error:#}; {trouble}")).into())
    }
}

impl InMemory {
    fn discard(&mut self) {
        self.builder.close();
        self.lost += std::mem::take(&mut self.waiting).len() as u64;
    }

    fn queue(&mut self, minutes: impl IntoIterator<Item = Arc<Minute>>) {
        self.waiting.extend(minutes);
        let mut bytes: usize = self.waiting.iter().map(|minute| minute.bytes()).sum();
        while bytes > MAX_WAITING_BYTES && self.waiting.len() > 2 {
            bytes -= self.waiting.pop_front().map_or(0, |minute| minute.bytes());
            self.lost += 1;
        }
    }
}

/// Takes the collector's intervals, and wakes the thread that stores.
struct HistorySink {
    history: Arc<History>,
    state: Arc<State>,
    worker: Worker,
}

impl Sink for HistorySink {
    fn flipped(&mut self, readings: &[Reading]) {
        let mut memory = self.history.memory.lock();
        let (samples, interval) = (self.state.latest_samples(), self.state.settings.interval);
        let over = memory.builder.add_sampled(readings, &samples, interval, || self.state.sources());
        let (labels, since) = self.state.counted_accounts();
        let was_reloaded = memory.accounts.replace((labels, since)).is_none_or(|(_, before)| before != since);
        if was_reloaded || !over.is_empty() {
            memory.queue(over);
            self.worker.wake();
        }
    }

    fn finish(&mut self) {
        let mut memory = self.history.memory.lock();
        let (unfinished, lost_before) = (memory.builder.close(), memory.lost);
        memory.queue(unfinished);
        memory.stopping = true;
        memory.verifying.iter().for_each(InterruptHandle::interrupt);
        drop(memory);
        self.worker.finish(PATIENCE_AT_STOP);
        let memory = self.history.memory.lock();
        if let lost @ 1.. = memory.waiting.len() as u64 + memory.lost - lost_before {
            let causes: String = memory.problems.iter().map(|problem| format!("; {problem}")).collect();
            let path = self.history.path.display();
            failure::report(format!("{path} did not take the last {lost} min of history{causes}"));
        }
    }
}
