//! The thread that sends a daemon's history to ClickHouse, through any outage.
//!
//! A minute is marked as sent only after the server has said so. One whose confirmation is lost is sent again, and
//! the table's sorting key makes the two one row.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use jiff::Timestamp;

use super::fold::Spool;
use super::insert::{self, MOST_ROWS};
use super::upkeep::Upkeep;
use super::{Expiry, Server};
use crate::daemon::{State, Worker};
use crate::history::{History, Store};
use crate::model::status::ClickhouseStatus;
use crate::model::{Reading, Sink};

const PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// What is not sent by then stays in the history, for the next start.
const PATIENCE_AT_STOP: Duration = Duration::from_secs(5);

pub struct Uploader {
    server: Server,
    history: Arc<History>,
    status: ClickhouseStatus,
    has_table: bool,
    pause: Duration,
    upkeep: Upkeep,
    /// Since when a minute has waited for this router's turn.
    waiting_since: Option<Instant>,
    /// Whether hours and days may be due: after a minute was sent, and at the start.
    has_new_minutes: bool,
}

impl Uploader {
    pub fn new(server: Server, router: String, history: Arc<History>) -> Self {
        let status = ClickhouseStatus { url: server.url.to_string(), router, ..ClickhouseStatus::default() };
        let (upkeep, waiting_since, has_new_minutes) = (Upkeep::new(), None, true);
        Self {
            server,
            history,
            status,
            has_table: false,
            pause: PAUSE,
            upkeep,
            waiting_since,
            has_new_minutes,
        }
    }

    pub(crate) fn with_expiry(mut self, expiry: Expiry) -> Self {
        self.upkeep.expiry = expiry;
        self
    }

    /// The sink must finish after the history's own, so that it finds the last minute.
    pub fn start(mut self, state: &Arc<State>) -> Result<impl Sink + use<>> {
        state.publish_shipping(&self.status);
        let state = state.clone();
        Ok(UploaderSink(Worker::spawn("clickhouse", move |is_last| {
            let error = self.catch_up(&state, is_last).err().map(|error| format!("{error:#}"));
            match (&self.status.error, &error) {
                (None, Some(error)) => log::warn!("{error}. The minutes wait in the history"),
                (Some(_), None) => log::info!("{} has caught up", self.status.url),
                _ => {}
            }
            self.has_table &= error.is_none();
            self.pause = if error.is_some() { LONGEST_PAUSE.min(2 * self.pause) } else { PAUSE };
            self.status.error = error;
            state.publish_shipping(&self.status);
            // Jitter spreads the routers' retries after an outage of the server.
            self.pause.mul_f64(rand::random_range(0.5..1.0))
        })?))
    }

    fn catch_up(&mut self, state: &State, is_last: bool) -> Result<()> {
        loop {
            (self.status.unsent_minutes, self.status.lost_minutes) =
                self.history.with_store(Store::backlog)?;
            state.publish_shipping(&self.status);
            if !self.has_table {
                self.server.ensure_table()?;
                self.has_table = true;
            }
            if self.status.unsent_minutes == 0 {
                self.waiting_since = None;
                // A stop does not wait for them. They are due again at the next start.
                if !is_last && std::mem::take(&mut self.has_new_minutes) {
                    self.upkeep.send_parts(&self.server, &*self.history);
                    self.upkeep.look_at_fleet(&self.server, &self.status.router);
                }
                return super::incidents::send_unsent(&self.server, &self.history, &self.status.router);
            }
            if !is_last && self.waiting_since.get_or_insert_with(Instant::now).elapsed() < self.upkeep.delay()
            {
                return Ok(());
            }
            self.has_new_minutes = true;
            let batches = self.history.with_store(|store| store.unsent(&self.status.router, MOST_ROWS))?;
            insert::send(&self.server, &batches)?;
            self.history.with_store(|store| store.mark_sent(&batches))?;
            self.status.last_sent = Some(Timestamp::now());
        }
    }
}

/// Sends all that a history has not sent yet, as the daemon does in the background.
pub fn send_unsent(server: &Server, store: &Store, router: &str) -> Result<()> {
    while let batches @ [_, ..] = store.unsent(router, MOST_ROWS)?.as_slice() {
        insert::send(server, batches)?;
        store.mark_sent(batches)?;
    }
    Upkeep::new().send_parts(server, store);
    Ok(())
}

impl Spool for History {
    fn with<T>(&self, work: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
        self.with_store(work)
    }
}

struct UploaderSink(Worker);

impl Sink for UploaderSink {
    fn flipped(&mut self, _: &[Reading]) {}

    fn finish(&mut self) {
        if !self.0.finish(PATIENCE_AT_STOP) {
            log::warn!(
                "ClickHouse has not taken the last minutes: they stay in the history, for the next start"
            );
        }
    }
}
