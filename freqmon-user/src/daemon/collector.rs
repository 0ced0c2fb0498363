//! The thread that flips the banks on time. It starts and stops the [`Follower`], which attaches them.

use std::collections::BTreeSet;
use std::io::{PipeReader, PipeWriter};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use freqmon_summary::sample::SampleSettings;
use nix::poll::{PollFd, PollFlags, ppoll};
use parking_lot::Mutex;
use sd_notify::NotifyState;
use tokio::sync::oneshot;

use super::follower::{Follower, Following, Requests};
use super::schedule::{Moment, Schedule};
use super::source::Shared;
use super::trackers::Trackers;
use super::{State, loading};
use crate::kernel::Tables;
use crate::kernel::links::{Inventory, LinkWatcher};
use crate::kernel::promiscuous::Promiscuous;
use crate::kernel::{Counters, privileges};
use crate::model::status::Flips;
use crate::model::{InterfaceName, Reading, Settings, Sink};

/// This many flips in a row must overrun the interval before the daemon says that it cannot keep up.
const OVERRUNS_TOLERATED: u32 = 3;
/// Limits the warnings of a daemon that keeps up only some of the time.
const OVERRUN_WARNING_PAUSE: Duration = Duration::from_secs(600);

pub struct Collector {
    flipper: Flipper,
    follower: Follower,
}

struct Flipper {
    state: Arc<State>,
    shared: Arc<Mutex<Shared>>,
    follower: Arc<Requests>,
    schedule: Schedule,
    overruns: u32,
    warned_of_overruns: Option<Instant>,
}

impl Collector {
    /// Refuses what could not start, and changes nothing.
    pub fn check(settings: &Settings) -> Result<()> {
        settings.counting.layout()?;
        Trackers::new(settings)?;
        let inventory = Inventory::read()?;
        if let Some(name) = absent(settings, &inventory).next().filter(|_| !settings.wait) {
            let known = inventory.links.names();
            bail!(
                "there is no interface {name}. The interfaces are: {known}. `run --wait` starts before it exists"
            );
        }
        if let Some(problem) = settings.repeated_interface(&inventory) {
            bail!(problem);
        }
        privileges::check()
    }

    /// Loads and attaches. Counting starts here; flipping starts with [`Collector::spawn`].
    pub fn start(settings: Settings) -> Result<Self> {
        Self::start_with(settings, None, None)
    }

    /// With `promiscuous`, it keeps the watched interfaces in that mode.
    pub(crate) fn start_with(
        mut settings: Settings,
        promiscuous: Option<Promiscuous>,
        samples: Option<SampleSettings>,
    ) -> Result<Self> {
        let mut seen = BTreeSet::new();
        settings.interfaces.retain(|name| seen.insert(name.to_string()));
        settings.labels.networks().require(settings.counting.layout()?.plan.fields)?;
        Self::check(&settings)?;
        let trackers = Trackers::new(&settings)?;
        let watcher = LinkWatcher::new()?;
        let inventory = Inventory::read()?;
        absent(&settings, &inventory).for_each(|name| log::info!("waiting for {name}"));

        privileges::allow_many_descriptors()?;
        let tables = Tables::new(&settings.counting.layout()?.plan)?;
        tables.networks.replace(settings.labels.networks())?;
        let sources = loading::sources(&settings, samples, &inventory, &tables)?;
        let state = Arc::new(State::new(settings, samples, trackers, tables.networks));
        let mut shared = Shared { sources, flips: Flips { keeping_up: true, ..Flips::default() } };
        follow_accounts(&mut shared, &state)?;
        let shared = Arc::new(Mutex::new(shared));
        let mut follower = Follower::new(state.clone(), shared.clone(), watcher, promiscuous)?;
        let flipper = Flipper {
            schedule: Schedule::new(state.settings.interval, Moment::now()),
            state,
            shared,
            follower: follower.requests.clone(),
            overruns: 0,
            warned_of_overruns: None,
        };

        follower.follow(None)?;
        for source in &flipper.shared.lock().sources {
            // A pattern's members come and go, so one that works is enough.
            let works = source.name.is_pattern() && source.members().any(|member| member.index().is_some());
            if let Some(failure) = source.members().find_map(|member| member.failure()).filter(|_| !works) {
                bail!("{failure}");
            }
        }
        follower.report_problems();
        Ok(Self { flipper, follower })
    }

    /// Drops what was counted while attaching, so that the first slot's rates are true.
    pub fn begin_afresh(&mut self) -> Result<()> {
        self.flipper.flip()?;
        self.flipper.state.forget();
        Ok(())
    }

    pub fn state(&self) -> Arc<State> {
        self.flipper.state.clone()
    }

    pub(crate) fn requests(&self) -> Arc<Requests> {
        self.follower.requests.clone()
    }

    pub fn spawn(self, sinks: Vec<Box<dyn Sink>>) -> Result<Running> {
        let (stop_reader, stop_writer) = std::io::pipe()?;
        let (alive, ended) = oneshot::channel();
        let (flipper, following) = (self.flipper, self.follower.spawn()?);
        let thread = std::thread::Builder::new().name("collector".into()).spawn(move || {
            let _alive: oneshot::Sender<()> = alive;
            flipper.run(&stop_reader, following, sinks)
        })?;
        Ok(Running { stop_writer: Some(stop_writer), thread: Some(thread), ended })
    }
}

impl Flipper {
    /// It also ends if the follower does.
    fn run(
        mut self,
        stop: &PipeReader,
        mut following: Following,
        mut sinks: Vec<Box<dyn Sink>>,
    ) -> Result<()> {
        let has_watchdog = sd_notify::watchdog_enabled().is_some();
        loop {
            let due = self.schedule.due();
            let mut polled = [stop.as_fd(), following.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
            match ppoll(&mut polled, Some(due.saturating_duration_since(Instant::now()).into()), None) {
                Ok(_) | Err(nix::Error::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
            let stopping = polled.iter().any(|fd| fd.any().unwrap_or(true));

            if stopping || Instant::now() >= due {
                let readings = self.flip()?;
                sinks.iter_mut().for_each(|sink| sink.flipped(&readings));
                if has_watchdog {
                    let _ = sd_notify::notify(&[NotifyState::Watchdog]);
                }
            }
            if stopping {
                following.begin_to_stop();
                sinks.iter_mut().for_each(|sink| sink.finish());
                return following.stop();
            }
        }
    }

    fn flip(&mut self) -> Result<Vec<Reading>> {
        let shared = self.shared.clone();
        let mut guard = shared.lock();
        let shared = &mut *guard;
        let landmark = self.state.landmark.wanted();
        // Before and after a flip, this reaches every bank.
        if landmark.is_some() {
            shared.counters().for_each(Counters::restart_idle_banks);
        }
        let number = shared.flips.flips + 1;
        let now = Counters::flip(shared.counters(), || {
            self.follower.sample_links(number);
            Moment::now()
        })?;
        shared.flips.flips = number;
        shared.flips.late_flips += u64::from(self.schedule.is_late(now));
        let span = self.schedule.flipped(now);

        let (settings, faults) = (&self.state.settings, &mut shared.flips.faults);
        let mut samples = Vec::new();
        let (mut readings, rule_views): (Vec<Reading>, Vec<_>) = shared
            .sources
            .iter_mut()
            .flat_map(|source| source.harvest(span, settings, faults, &mut samples))
            .collect();
        let added = self.state.rule_views.push(span, settings.interval, rule_views);
        shared.publish(&self.state, &readings, samples);
        // The views that a reload has added have their own windows, so only the sinks get them this way.
        readings.iter_mut().zip(added).for_each(|(reading, added)| reading.slot.summaries.extend(added));
        if let Err(error) = follow_accounts(shared, &self.state) {
            log::error!("{error:#}");
        }
        if let Some(request) = landmark {
            shared.counters().for_each(Counters::restart_idle_banks);
            self.state.forget();
            self.state.landmark.set(request, span.end);
        }
        self.note_duration(&mut shared.flips, now.instant.elapsed());
        // Even where flips follow each other with no pause, the follower gets the lock.
        parking_lot::MutexGuard::unlock_fair(guard);
        Ok(readings)
    }

    fn note_duration(&mut self, flips: &mut Flips, took: Duration) {
        let interval = self.state.settings.interval;
        self.overruns = if took > interval { self.overruns.saturating_add(1) } else { 0 };
        if self.overruns == OVERRUNS_TOLERATED
            && self.warned_of_overruns.is_none_or(|at| at.elapsed() > OVERRUN_WARNING_PAUSE)
        {
            self.warned_of_overruns = Some(Instant::now());
            log::warn!(
                "cannot keep up: a flip takes {took:.0?} of a {interval:?} interval. Nothing is lost, but slots grow \
                 longer; raise --interval, or count fewer views"
            );
        }
        (flips.flip_seconds, flips.keeping_up) = (took.as_secs_f64(), self.overruns < OVERRUNS_TOLERATED);
    }
}

fn follow_accounts(shared: &mut Shared, state: &State) -> Result<()> {
    let labels = state.board.labels();
    // All counters have the same accounts.
    let followed = shared.counters().next().map_or(Ok(()), |any| any.follow_accounts(&labels));
    followed.context("the kernel did not take the new accounts")
}

fn absent<'a>(settings: &'a Settings, all: &Inventory) -> impl Iterator<Item = &'a InterfaceName> {
    settings.interfaces.iter().filter(|name| name.links_among(all).next().is_none())
}

/// A running collector. Stopping or dropping it flips one last time, and detaches.
pub struct Running {
    /// Closing it is the signal to stop.
    stop_writer: Option<PipeWriter>,
    thread: Option<JoinHandle<Result<()>>>,
    ended: oneshot::Receiver<()>,
}

impl Running {
    /// Completes if the collector fails. [`Running::stop`] then says why.
    pub async fn failed(&mut self) {
        let _ = (&mut self.ended).await;
    }

    pub fn stop(&mut self) -> Result<()> {
        self.stop_writer = None;
        let Some(thread) = self.thread.take() else { return Ok(()) };
        thread.join().map_err(|_| anyhow!("the collector thread panicked"))?
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Err(error) = self.stop() {
            log::error!("{error:#}");
        }
    }
}
