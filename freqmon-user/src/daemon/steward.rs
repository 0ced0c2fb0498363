//! The thread that looks after the configuration: it follows the rules after each interval, and reads the
//! file again on SIGHUP.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;

use anyhow::Result;
use freqmon_summary::labels::Labels;
use jiff::Timestamp;
use nix::sys::signal::{SigSet, Signal};
use parking_lot::Mutex;
use tokio::signal::unix::{SignalKind, signal};

use super::status::ConfigStatus;
use super::{Reading, Sink, State};
use crate::alerts::{Report, Watcher};
use crate::config::Config;

/// What the steward has published.
#[derive(Default)]
pub struct Board(Mutex<Posted>);

#[derive(Default)]
struct Posted {
    labels: Arc<Labels>,
    alerts: Arc<Report>,
    config: Option<ConfigStatus>,
}

impl Board {
    pub(super) fn new(labels: Arc<Labels>) -> Self {
        Self(Mutex::new(Posted { labels, ..Posted::default() }))
    }

    pub fn labels(&self) -> Arc<Labels> {
        self.0.lock().labels.clone()
    }

    pub fn alerts(&self) -> Arc<Report> {
        self.0.lock().alerts.clone()
    }

    pub(super) fn config(&self) -> Option<ConfigStatus> {
        self.0.lock().config.clone()
    }
}

/// Keeps SIGHUP waiting until a steward takes it, so that one sent during the start does not end the process.
pub fn defer_hangups() -> Result<()> {
    Ok(SigSet::from(Signal::SIGHUP).thread_block()?)
}

/// Requests are flags, so any number of them made while the steward is busy cost one turn.
#[derive(Default)]
struct Requests {
    look: AtomicBool,
    reload: AtomicBool,
    stop: AtomicBool,
}

struct Steward {
    state: Arc<State>,
    /// As it was at the start.
    first: Config,
    watcher: Watcher,
}

/// The collector's end of the steward.
struct Alarm {
    requests: Arc<Requests>,
    thread: Option<JoinHandle<()>>,
}

/// Starts the steward. It must be called in the runtime, before other threads start.
pub(super) fn spawn(state: Arc<State>, config: Config) -> Result<Box<dyn Sink>> {
    let mut hangups = signal(SignalKind::hangup())?;
    SigSet::from(Signal::SIGHUP).thread_unblock()?;

    let steward = Steward { state, watcher: Watcher::new(&config.rules)?, first: config };
    steward.post(&steward.first);
    let requests = Arc::<Requests>::default();
    let (for_steward, for_signals) = (requests.clone(), requests.clone());
    let thread =
        std::thread::Builder::new().name("steward".into()).spawn(move || steward.run(&for_steward))?;
    let sleeper = thread.thread().clone();
    tokio::spawn(async move {
        while hangups.recv().await.is_some() {
            for_signals.reload.store(true, Ordering::Release);
            sleeper.unpark();
        }
    });
    Ok(Box::new(Alarm { requests, thread: Some(thread) }))
}

impl Alarm {
    fn ring(&self, request: &AtomicBool) {
        request.store(true, Ordering::Release);
        self.thread.iter().for_each(|thread| thread.thread().unpark());
    }
}

impl Sink for Alarm {
    fn flipped(&mut self, _: &[Reading]) {
        self.ring(&self.requests.look);
    }

    fn finish(&mut self) {
        self.ring(&self.requests.stop);
        if self.thread.take().is_some_and(|thread| thread.join().is_err()) {
            log::error!("the thread that follows the rules had failed");
        }
    }
}

impl Steward {
    fn run(mut self, requests: &Requests) {
        loop {
            let [look, reload, stop] = [&requests.look, &requests.reload, &requests.stop]
                .map(|it| it.swap(false, Ordering::Acquire));
            if stop {
                return self.watcher.finish();
            }
            if reload && let Err(error) = self.reload() {
                log::error!("{error:#}\nthe old labels and rules stay in force");
                if let Some(status) = &mut self.state.board.0.lock().config {
                    status.error = Some(format!("{error:#}"));
                }
            }
            if look {
                self.watcher.look(&self.state);
                self.state.board.0.lock().alerts = Arc::new(self.watcher.report());
            }
            std::thread::park();
        }
    }

    fn reload(&mut self) -> Result<()> {
        let Some(path) = &self.first.path else {
            log::warn!("SIGHUP: there is nothing to reload without --config");
            return Ok(());
        };
        let config = Config::load_again(path)?;
        config.check(&self.state.settings)?;
        self.watcher.replace_rules(&config.rules)?;
        self.post(&config);
        log::info!("reloaded {}: {}", path.display(), config.inventory());

        let [old, new] = [&self.first, &config]
            .map(|it| it.flags.iter().map(|flag| (&flag.name, &flag.words)).collect::<BTreeSet<_>>());
        for name in old.symmetric_difference(&new).map(|(name, _)| name).collect::<BTreeSet<_>>() {
            log::warn!("{name} has changed in the file; that takes a restart");
        }
        Ok(())
    }

    fn post(&self, config: &Config) {
        let status = config.path.as_ref().map(|path| ConfigStatus {
            path: std::path::absolute(path).as_ref().unwrap_or(path).display().to_string(),
            loaded: Timestamp::now(),
            labels: config.labels.all().len(),
            accounts: config.labels.accounts().count(),
            rules: config.rules.len(),
            error: None,
        });
        let alerts = Arc::new(self.watcher.report());
        *self.state.board.0.lock() = Posted { labels: config.labels.clone(), alerts, config: status };
    }
}
