//! The thread that evaluates the rules after each interval, and reads the configuration again on SIGHUP.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use jiff::Timestamp;
use nix::sys::signal::{SigSet, Signal};
use tokio::signal::unix::{SignalKind, signal};

use crate::alerts::RuleEngine;
use crate::config::{Config, Flag};
use crate::daemon::{State, Worker, follower};
use crate::model::status::ConfigStatus;
use crate::model::{HookChoice, Reading, Sink};

/// Enough for a reload that is under way, and for the last deliveries.
const PATIENCE_AT_STOP: Duration = Duration::from_secs(30);

/// Keeps SIGHUP waiting until [`spawn`] takes it, so that one sent during the start does not end the process.
pub fn defer_hangups() -> Result<()> {
    Ok(SigSet::from(Signal::SIGHUP).thread_block()?)
}

/// Requests are flags, so any number of them made while the thread is busy cost one turn.
#[derive(Default)]
struct Requests {
    look: AtomicBool,
    reload: AtomicBool,
    stop: AtomicBool,
}

struct RulesThread {
    state: Arc<State>,
    path: Option<PathBuf>,
    /// Those of the start. A reload changes only `hook` and `networks`, and adds views.
    flags: Vec<Flag>,
    /// The tables that the command line names, which win over those of the file.
    networks: Vec<PathBuf>,
    engine: RuleEngine,
    /// None where the command line has named the hook, since that wins over the file.
    follower: Option<Arc<follower::Requests>>,
}

/// Wakes the thread after each interval.
struct RulesSink {
    requests: Arc<Requests>,
    worker: Worker,
}

/// Starts the thread. It must be called in the runtime, before other threads start.
pub(super) fn spawn(
    state: Arc<State>,
    config: Config,
    follower: Option<Arc<follower::Requests>>,
) -> Result<Box<dyn Sink>> {
    let mut hangups = signal(SignalKind::hangup())?;
    SigSet::from(Signal::SIGHUP).thread_unblock()?;

    let (path, flags) = (config.path.clone(), config.flags.clone());
    let loaded = config.labels.networks().files();
    let networks = if loaded == config.network_files() { Vec::new() } else { loaded.to_vec() };
    let engine = RuleEngine::of_daemon(&config.rules, state.clone())?;
    let mut thread = RulesThread { state, path, flags, networks, engine, follower };
    thread.publish(&config);
    let requests = Arc::<Requests>::default();
    let (for_worker, for_signals) = (requests.clone(), requests.clone());
    let worker = Worker::spawn("rules", move |is_last| {
        if is_last {
            thread.engine.stop()
        } else {
            thread.serve(&for_worker)
        }
        thread.engine.idle_time()
    })?;
    let sleeper = worker.thread();
    tokio::spawn(async move {
        while hangups.recv().await.is_some() {
            for_signals.reload.store(true, Ordering::Release);
            sleeper.unpark();
        }
    });
    Ok(Box::new(RulesSink { requests, worker }))
}

impl Sink for RulesSink {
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

impl RulesThread {
    fn serve(&mut self, requests: &Requests) {
        let [look, reload] = [&requests.look, &requests.reload].map(|it| it.swap(false, Ordering::Acquire));
        if reload && let Err(error) = self.reload() {
            log::error!("{error:#}\nthe old labels, tables and rules stay in force");
            self.state.board.set_reload_error(format!("{error:#}"));
        }
        if look {
            self.engine.start_interval(&self.state);
        }
        // The rules that are still due go on in the next turn, which any new request starts at once.
        let is_set = |flag: &AtomicBool| flag.load(Ordering::Acquire);
        while self.engine.step(&self.state, &|| is_set(&requests.stop))
            && ![&requests.look, &requests.reload, &requests.stop].into_iter().any(is_set)
        {}
        self.publish_alerts();
    }

    fn publish_alerts(&self) {
        self.state.board.set_alerts(self.engine.report(), self.engine.figures().into());
    }

    fn reload(&mut self) -> Result<()> {
        if self.path.is_none() && self.networks.is_empty() {
            log::warn!(
                "SIGHUP: there is nothing to reload of labels and rules without --config or --networks"
            );
            return Ok(());
        }
        let config = self.path.as_deref().map(Config::load_again).transpose()?.unwrap_or_default();
        let tables = if self.networks.is_empty() { config.network_files() } else { self.networks.clone() };
        let config = config.with_networks_again(&tables)?;
        config.check(&self.state.settings)?;
        let counting = config.counting_after_reload(&self.state.settings.counting, &self.flags)?;
        self.state.network_table.replace(config.labels.networks())?;
        self.engine.replace_rules(&config.rules)?;
        self.state.rule_views.want(counting.rule_views);
        self.publish(&config);
        let files: Vec<_> = self.path.iter().chain(&tables).map(|path| path.display().to_string()).collect();
        log::info!("reloaded {}: {}", files.join(", "), config.inventory());

        if let Some(follower) = &self.follower {
            follower.move_to(hook_among(&config.flags));
        }
        let [old, new] = [&self.flags, &config.flags]
            .map(|flags| flags.iter().map(|flag| (&flag.name, &flag.words)).collect::<BTreeSet<_>>());
        for name in old.symmetric_difference(&new).map(|(name, _)| name).collect::<BTreeSet<_>>() {
            let is_fixed = match name.as_str() {
                "hook" => self.follower.is_none(),
                "networks" => !self.networks.is_empty(),
                "by" | "prefixes" => {
                    log::warn!(
                        "{name} has changed in the file. New views are counted and stored from now on; to drop a \
                         view of the start takes a restart"
                    );
                    continue;
                }
                _ => {
                    log::warn!("{name} has changed in the file; that takes a restart");
                    continue;
                }
            };
            if is_fixed {
                log::warn!("{name} has changed in the file, but --{name} on the command line wins");
            }
        }
        Ok(())
    }

    fn publish(&self, config: &Config) {
        let status = config.path.as_ref().map(|path| ConfigStatus {
            path: std::path::absolute(path).as_ref().unwrap_or(path).display().to_string(),
            loaded: Timestamp::now(),
            labels: config.labels.all().len(),
            accounts: config.labels.accounts().count(),
            rules: config.rules.len(),
            error: None,
        });
        self.publish_alerts();
        self.state.board.set(config.labels.clone(), status);
    }
}

fn hook_among(flags: &[Flag]) -> HookChoice {
    let mut values =
        flags.iter().flat_map(|flag| &flag.words).filter_map(|word| word.strip_prefix("--hook="));
    values.find_map(|value| HookChoice::from_str(value, false).ok()).unwrap_or_default()
}
