//! The thread that owns everything in the kernel: it follows the interfaces, and flips the banks on time.

use std::collections::BTreeSet;
use std::io::{PipeReader, PipeWriter};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use freqmon_common::plan::MAX_MEMBERS;
use nix::poll::{PollFd, PollFlags, ppoll};
use sd_notify::NotifyState;
use tokio::sync::oneshot;

use super::schedule::{Moment, Schedule};
use super::source::Source;
use super::status::Flips;
use super::trackers::Trackers;
use super::{InterfaceName, Reading, Settings, Sink, State, scope};
use crate::kernel::links::{LinkWatcher, Links};
use crate::kernel::{Counters, privileges};

/// This many flips in a row must overrun the interval before the daemon says that it cannot keep up.
const OVERRUNS_TOLERATED: u32 = 3;
/// A daemon at the edge of keeping up crosses it all the time.
const OVERRUN_WARNING_PAUSE: Duration = Duration::from_secs(600);
/// Reading every interface's own counters may take one part in this many of the time.
const LINK_SAMPLING_DIVISOR: u32 = 200;
const LINK_SAMPLING_PAUSE_LIMIT: Duration = Duration::from_secs(10);

pub struct Collector {
    state: Arc<State>,
    sources: Vec<Source>,
    watcher: LinkWatcher,
    schedule: Schedule,
    flips: Flips,
    overruns: u32,
    warned_of_overruns: Option<Instant>,
    sample_links_at: Instant,
    /// When to look at the interfaces again, even if none changes.
    follow_at: Option<Instant>,
    /// The problems that are in the log already.
    reported: BTreeSet<String>,
}

impl Collector {
    /// Refuses what could not start, and changes nothing.
    pub fn check(settings: &Settings) -> Result<()> {
        settings.counting.layout()?;
        Trackers::new(settings)?;
        let links = Links::read()?;
        if let Some(name) = absent(settings, &links).next().filter(|_| !settings.wait) {
            let known = links.names();
            bail!(
                "there is no interface {name}. The interfaces are: {known}. `run --wait` starts before it exists"
            );
        }
        privileges::check()
    }

    /// Loads and attaches. Counting starts here; flipping starts with [`Collector::spawn`].
    pub fn start(mut settings: Settings) -> Result<Self> {
        let mut seen = BTreeSet::new();
        settings.interfaces.retain(|name| seen.insert(name.to_string()));
        Self::check(&settings)?;
        let trackers = Trackers::new(&settings)?;
        let watcher = LinkWatcher::new()?;
        absent(&settings, &watcher.links).for_each(|name| log::info!("waiting for {name}"));

        privileges::allow_many_descriptors()?;
        let sources: Vec<Source> = settings
            .interfaces
            .iter()
            .map(|name| Source::new(name.clone(), &settings))
            .collect::<Result<_>>()?;
        let counters = || sources.iter().flat_map(|source| &source.counters);
        let cpus = counters().next().map_or(0, |counters| counters.layout().plan.cpus);
        let mapped_bytes = counters().map(|counters| 2 * cpus * counters.layout().bank_bytes as u64).sum();
        let interval = settings.interval;
        let mut collector = Self {
            state: Arc::new(State::new(
                settings,
                trackers,
                counters().map(Counters::kernel_bytes).sum(),
                mapped_bytes,
                cpus,
            )),
            sources,
            watcher,
            schedule: Schedule::new(interval, Moment::now()),
            flips: Flips { keeping_up: true, ..Flips::default() },
            overruns: 0,
            warned_of_overruns: None,
            sample_links_at: Instant::now(),
            follow_at: None,
            reported: BTreeSet::new(),
        };

        collector.follow_accounts()?;
        collector.follow_links(None)?;
        for source in &collector.sources {
            // A pattern's members come and go, so one that works is enough.
            let works = source.name.is_pattern() && source.members().any(|member| member.index().is_some());
            if let Some(failure) = source.members().find_map(|member| member.failure()).filter(|_| !works) {
                bail!("{failure}");
            }
        }
        collector.report_problems();
        Ok(collector)
    }

    /// Drops what was counted while attaching, so that the first slot's rates are true.
    pub fn begin_afresh(&mut self) -> Result<()> {
        self.flip()?;
        self.state.forget();
        Ok(())
    }

    pub fn state(&self) -> Arc<State> {
        self.state.clone()
    }

    pub fn spawn(self, sinks: Vec<Box<dyn Sink>>) -> Result<Running> {
        let (stop_reader, stop_writer) = std::io::pipe()?;
        let (alive, ended) = oneshot::channel();
        let thread = std::thread::Builder::new().name("collector".into()).spawn(move || {
            let _alive: oneshot::Sender<()> = alive;
            self.run(&stop_reader, sinks)
        })?;
        Ok(Running { stop_writer: Some(stop_writer), thread: Some(thread), ended })
    }

    fn run(mut self, stop: &PipeReader, mut sinks: Vec<Box<dyn Sink>>) -> Result<()> {
        let has_watchdog = sd_notify::watchdog_enabled().is_some();
        loop {
            let due = self.schedule.due();
            let wait = self.follow_at.map_or(due, |at| at.min(due)).saturating_duration_since(Instant::now());
            let mut polled =
                [stop.as_fd(), self.watcher.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
            match ppoll(&mut polled, Some(wait.into()), None) {
                Ok(_) | Err(nix::Error::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
            let [stopping, links_changed] = polled.map(|fd| fd.any().unwrap_or(true));

            if stopping || Instant::now() >= due {
                let readings = self.flip()?;
                sinks.iter_mut().for_each(|sink| sink.flipped(&readings));
                if has_watchdog {
                    let _ = sd_notify::notify(&[NotifyState::Watchdog]);
                }
            }
            if stopping {
                sinks.iter_mut().for_each(|sink| sink.finish());
                return Ok(());
            }
            if links_changed || self.follow_at.is_some_and(|at| Instant::now() >= at) {
                self.follow_links(Some(self.schedule.due()))?;
                self.report_problems();
            }
        }
    }

    /// Attaching takes milliseconds an interface, so with many it pauses at `deadline` to let a flip through.
    fn follow_links(&mut self, deadline: Option<Instant>) -> Result<()> {
        let deleted = self.watcher.catch_up()?;
        let settings = &self.state.settings;
        let (wanted, mut facts): (Vec<_>, Vec<_>) =
            scope::assign(&settings.interfaces, &self.watcher.links).into_iter().unzip();
        // A renamed interface may move from one source to another, so all let go before any takes hold.
        for (source, wanted) in self.sources.iter_mut().zip(&wanted) {
            source.release(wanted, &deleted);
        }
        let mut finished = true;
        for ((source, wanted), facts) in self.sources.iter_mut().zip(&wanted).zip(&mut facts) {
            finished &= source.acquire(wanted, settings, deadline);
            facts.members = source.member_names();
            facts.members.retain(|name| wanted.get(name.as_str()) != Some(&None));
        }
        let retry_at =
            self.sources.iter().flat_map(Source::members).filter_map(|member| member.retry_at()).min();
        self.follow_at = if finished { retry_at } else { Some(Instant::now()) };
        self.state.publish_sources(facts);
        self.publish(&[]);
        Ok(())
    }

    fn follow_accounts(&mut self) -> Result<()> {
        let labels = self.state.board.labels();
        let mut counters = self.sources.iter_mut().flat_map(|source| &mut source.counters);
        counters
            .try_for_each(|it| it.follow_accounts(&labels))
            .context("the kernel did not take all accounts")
    }

    fn report_problems(&mut self) {
        let failures =
            self.sources.iter().flat_map(Source::members).filter_map(|it| it.failure().map(str::to_owned));
        let full = self.sources.iter().filter(|source| source.full).map(|source| {
            format!(
                "{} matches over {MAX_MEMBERS} interfaces, and the rest are not counted: split the pattern",
                source.name
            )
        });
        let problems: BTreeSet<String> = failures.chain(full).collect();
        problems.difference(&self.reported).for_each(|problem| log::warn!("{problem}"));
        self.reported = problems;
    }

    fn flip(&mut self) -> Result<Vec<Reading>> {
        let landmark = self.state.landmark.wanted();
        if landmark.is_some() {
            self.restart_idle_banks();
        }
        let counters = self.sources.iter_mut().flat_map(|source| &mut source.counters);
        let sample_links_at = &mut self.sample_links_at;
        let (now, links) = Counters::flip(counters, || (Moment::now(), sample_links(sample_links_at)))?;
        self.flips.flips += 1;
        self.flips.late_flips += u64::from(self.schedule.is_late(now));
        let span = self.schedule.flipped(now);

        let settings = &self.state.settings;
        let faults = &mut self.flips.faults;
        let readings: Vec<Reading> = self
            .sources
            .iter_mut()
            .flat_map(|source| source.harvest(span, links.as_ref(), settings, faults))
            .collect();
        self.publish(&readings);
        if let Err(error) = self.follow_accounts() {
            log::error!("{error:#}");
        }
        if let Some(request) = landmark {
            self.restart_idle_banks();
            self.state.forget();
            self.state.landmark.set(request, span.end);
        }
        self.note_duration(now.instant.elapsed());
        Ok(readings)
    }

    /// Before and after a flip, this reaches every bank.
    fn restart_idle_banks(&mut self) {
        self.sources
            .iter_mut()
            .flat_map(|source| &mut source.counters)
            .for_each(Counters::restart_idle_banks);
    }

    fn note_duration(&mut self, took: Duration) {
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
        (self.flips.flip_seconds, self.flips.keeping_up) =
            (took.as_secs_f64(), self.overruns < OVERRUNS_TOLERATED);
    }

    fn publish(&self, readings: &[Reading]) {
        self.state.publish(readings, self.flips, self.sources.iter().flat_map(Source::status).collect());
    }
}

fn absent<'a>(settings: &'a Settings, links: &Links) -> impl Iterator<Item = &'a InterfaceName> {
    settings.interfaces.iter().filter(|name| !links.0.values().any(|link| name.matches(&link.name)))
}

/// The interfaces' own counters, unless reading them would take too large a part of the time.
fn sample_links(not_before: &mut Instant) -> Option<Links> {
    let start = Instant::now();
    if start < *not_before {
        return None;
    }
    let links = Links::read().ok();
    *not_before = start + (start.elapsed() * LINK_SAMPLING_DIVISOR).min(LINK_SAMPLING_PAUSE_LIMIT);
    links
}

/// A collector at work. Stopping or dropping it flips one last time, and detaches.
pub struct Running {
    /// Closing it is the signal to stop.
    stop_writer: Option<PipeWriter>,
    thread: Option<JoinHandle<Result<()>>>,
    ended: oneshot::Receiver<()>,
}

impl Running {
    /// Completes if the collector gives up. [`Running::stop`] then says why.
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
