//! The thread that looks after the configuration: it follows the rules after each interval, and reads the
//! file again on SIGHUP.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use freqmon_summary::labels::Labels;
use jiff::Timestamp;
use nix::sys::signal::{SigSet, Signal};
use parking_lot::Mutex;
use tokio::signal::unix::{SignalKind, signal};

use super::follower;
use super::status::ConfigStatus;
use super::{Reading, Sink, State, Worker};
use crate::alerts::{Report, RuleEngine, RuleFigures};
use crate::config::{Config, Flag};
use crate::kernel::attach::HookChoice;

/// Enough for a reload that is under way, and for the last deliveries.
const PATIENCE_AT_STOP: Duration = Duration::from_secs(30);

/// What the steward has published.
#[derive(Default)]
pub struct Board(Mutex<Posted>);

#[derive(Default)]
struct Posted {
    labels: Arc<Labels>,
    alerts: Arc<Report>,
    /// One for each rule in `alerts`.
    figures: Arc<[RuleFigures]>,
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

    pub(crate) fn rules(&self) -> (Arc<Report>, Arc<[RuleFigures]>) {
        let posted = self.0.lock();
        (posted.alerts.clone(), posted.figures.clone())
    }

    pub(super) fn rules_keep_up(&self) -> bool {
        !self.0.lock().figures.iter().any(|rule| rule.is_behind)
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
    path: Option<PathBuf>,
    /// Those of the start. A reload changes only `hook`.
    flags: Vec<Flag>,
    watcher: RuleEngine,
    /// None where the command line has named the hook, since that wins over the file.
    follower: Option<Arc<follower::Requests>>,
}

/// The collector's end of the steward.
struct Alarm {
    requests: Arc<Requests>,
    worker: Worker,
}

/// Starts the steward. It must be called in the runtime, before other threads start.
pub(super) fn spawn(
    state: Arc<State>,
    config: Config,
    follower: Option<Arc<follower::Requests>>,
) -> Result<Box<dyn Sink>> {
    let mut hangups = signal(SignalKind::hangup())?;
    SigSet::from(Signal::SIGHUP).thread_unblock()?;

    let (path, flags) = (config.path.clone(), config.flags.clone());
    let mut steward = Steward { state, path, flags, watcher: RuleEngine::new(&config.rules)?, follower };
    steward.post(&config);
    let requests = Arc::<Requests>::default();
    let (for_steward, for_signals) = (requests.clone(), requests.clone());
    let worker = Worker::spawn("steward", move |is_last| {
        if is_last {
            steward.watcher.finish()
        } else {
            steward.serve(&for_steward)
        }
        Duration::MAX
    })?;
    let sleeper = worker.thread();
    tokio::spawn(async move {
        while hangups.recv().await.is_some() {
            for_signals.reload.store(true, Ordering::Release);
            sleeper.unpark();
        }
    });
    Ok(Box::new(Alarm { requests, worker }))
}

impl Sink for Alarm {
    fn flipped(&mut self, _: &[Reading]) {
        self.requests.look.store(true, Ordering::Release);
        self.worker.wake();
    }

    fn finish(&mut self) {
        self.requests.stop.store(true, Ordering::Release);
        if !self.worker.finish(PATIENCE_AT_STOP) {
            log::warn!("the rules' actions did not end in time");
        }
    }
}

impl Steward {
    fn serve(&mut self, requests: &Requests) {
        let [look, reload] = [&requests.look, &requests.reload].map(|it| it.swap(false, Ordering::Acquire));
        if reload && let Err(error) = self.reload() {
            log::error!("{error:#}\nthe old labels and rules stay in force");
            if let Some(status) = &mut self.state.board.0.lock().config {
                status.error = Some(format!("{error:#}"));
            }
        }
        if look {
            self.watcher.start_interval(&self.state);
        }
        // The rules that are still due go on in the next turn, which any new request starts at once.
        let is_set = |flag: &AtomicBool| flag.load(Ordering::Acquire);
        while self.watcher.step(&self.state, &|| is_set(&requests.stop))
            && ![&requests.look, &requests.reload, &requests.stop].into_iter().any(is_set)
        {}
        let (mut alerts, figures) = (Arc::new(self.watcher.report()), self.watcher.figures().into());
        let mut posted = self.state.board.0.lock();
        // The old report is freed after the lock, since it can be large.
        std::mem::swap(&mut posted.alerts, &mut alerts);
        posted.figures = figures;
    }

    fn reload(&mut self) -> Result<()> {
        let Some(path) = &self.path else {
            log::warn!("SIGHUP: there is nothing to reload without --config");
            return Ok(());
        };
        let config = Config::load_again(path)?;
        config.check(&self.state.settings)?;
        self.watcher.replace_rules(&config.rules)?;
        self.post(&config);
        log::info!("reloaded {}: {}", path.display(), config.inventory());

        if let Some(follower) = &self.follower {
            follower.move_to(hook_among(&config.flags));
        }
        let [old, new] = [&self.flags, &config.flags]
            .map(|flags| flags.iter().map(|flag| (&flag.name, &flag.words)).collect::<BTreeSet<_>>());
        for name in old.symmetric_difference(&new).map(|(name, _)| name).collect::<BTreeSet<_>>() {
            if *name != "hook" {
                log::warn!("{name} has changed in the file; that takes a restart");
            } else if self.follower.is_none() {
                log::warn!("hook has changed in the file, but --hook on the command line wins");
            }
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
        let (alerts, figures) = (Arc::new(self.watcher.report()), self.watcher.figures().into());
        *self.state.board.0.lock() =
            Posted { labels: config.labels.clone(), alerts, figures, config: status };
    }
}

fn hook_among(flags: &[Flag]) -> HookChoice {
    let mut values =
        flags.iter().flat_map(|flag| &flag.words).filter_map(|word| word.strip_prefix("--hook="));
    values.find_map(|value| HookChoice::from_str(value, false).ok()).unwrap_or_default()
}
