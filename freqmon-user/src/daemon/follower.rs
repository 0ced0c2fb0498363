//! The thread that follows the interfaces. Nearly all that it asks of the kernel waits for the lock on network
//! configuration, which others can hold for many seconds, so the flips have a thread of their own.

use std::collections::{BTreeMap, BTreeSet};
use std::io::PipeReader;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixDatagram;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use freqmon_common::exception::NEVER_AT_TC;
use freqmon_common::plan::MAX_MEMBERS;
use freqmon_summary::answer::Direction;
use nix::poll::{PollFd, PollFlags, ppoll};
use parking_lot::Mutex;

use super::attachments::Attachments;
use super::hotplug::Hotplug;
use super::source::{Shared, Source, Wanted};
use super::{State, assignment};
use crate::kernel::links::{Changes, Details, Kind, Link, LinkWatcher, Links};
use crate::kernel::promiscuous::Promiscuous;
use crate::kernel::unseen::{self, Unseen};
use crate::kernel::{addresses, redirects};
use crate::model::HookChoice;

/// Attaching to many interfaces pauses this often, to look for changes and requests.
const ATTACHING_TURN: Duration = Duration::from_millis(250);
/// Reading every interface's own counters may take one part in this many of the time.
const LINK_SAMPLING_DIVISOR: u32 = 200;
const LINK_SAMPLING_PAUSE_LIMIT: Duration = Duration::from_secs(10);
/// Later than this after a flip, those counters no longer compare with freqmon's.
const LINK_SAMPLING_DELAY_LIMIT: Duration = Duration::from_millis(100);

/// What other threads ask of the follower.
pub(crate) struct Requests {
    pending: Mutex<Pending>,
    sender: UnixDatagram,
    receiver: UnixDatagram,
}

#[derive(Default)]
struct Pending {
    stop: bool,
    hook: Option<HookChoice>,
    /// A flip's number and time.
    flip: Option<(u64, Instant)>,
}

impl Requests {
    fn new() -> Result<Self> {
        let (sender, receiver) = UnixDatagram::pair()?;
        sender.set_nonblocking(true)?;
        receiver.set_nonblocking(true)?;
        Ok(Self { pending: Mutex::default(), sender, receiver })
    }

    pub fn move_to(&self, hook: HookChoice) {
        self.post(|pending| pending.hook = Some(hook));
    }

    /// Has the interfaces' own counters read, to compare with the totals as of flip `number`.
    pub fn sample_links(&self, number: u64) {
        self.post(|pending| pending.flip = Some((number, Instant::now())));
    }

    fn post(&self, change: impl FnOnce(&mut Pending)) {
        change(&mut self.pending.lock());
        // A full socket wakes the follower as well.
        let _ = self.sender.send(&[0]);
    }

    fn take(&self) -> Pending {
        while self.receiver.recv(&mut [0]).is_ok() {}
        std::mem::take(&mut self.pending.lock())
    }
}

pub(super) struct Follower {
    state: Arc<State>,
    shared: Arc<Mutex<Shared>>,
    pub requests: Arc<Requests>,
    watcher: LinkWatcher,
    attachments: Attachments,
    hotplug: Hotplug,
    promiscuous: Option<Promiscuous>,
    /// The interfaces that have an address.
    addressed: BTreeSet<u32>,
    /// Where watched interfaces redirect outgoing packets, as far as that has been read.
    redirects: BTreeMap<u32, BTreeSet<u32>>,
    sample_links_at: Instant,
    /// When to look at the interfaces again, even if none changes.
    follow_at: Option<Instant>,
    /// The problems that are in the log already.
    reported: BTreeSet<String>,
}

impl Follower {
    pub fn new(
        state: Arc<State>,
        shared: Arc<Mutex<Shared>>,
        watcher: LinkWatcher,
        promiscuous: Option<Promiscuous>,
    ) -> Result<Self> {
        state.hosts.publish(addresses::read(&watcher.links)?);
        Ok(Self {
            attachments: Attachments::new(shared.clone(), state.settings.owner, state.settings.hook),
            hotplug: Hotplug::new(),
            state,
            shared,
            requests: Arc::new(Requests::new()?),
            watcher,
            promiscuous,
            addressed: unseen::addressed()?,
            redirects: BTreeMap::new(),
            sample_links_at: Instant::now(),
            follow_at: None,
            reported: BTreeSet::new(),
        })
    }

    pub fn spawn(self) -> Result<Following> {
        let (requests, (ended, alive)) = (self.requests.clone(), std::io::pipe()?);
        let thread = std::thread::Builder::new().name("links".into()).spawn(move || {
            let _alive = alive;
            self.run()
        })?;
        Ok(Following { requests, thread: Some(thread), ended })
    }

    fn run(mut self) -> Result<()> {
        loop {
            let wait = self.follow_at.map(|at| at.saturating_duration_since(Instant::now()).into());
            let mut polled = [self.watcher.as_fd(), self.requests.receiver.as_fd()]
                .map(|fd| PollFd::new(fd, PollFlags::POLLIN));
            match ppoll(&mut polled, wait, None) {
                Ok(_) | Err(nix::Error::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
            let links_changed = polled[0].any().unwrap_or(true);

            let Pending { stop, hook, flip } = self.requests.take();
            if stop {
                return Ok(());
            }
            if let Some((number, time)) = flip {
                self.sample_links(number, time);
                if self.hotplug.follow(&self.state, &self.shared, &mut self.attachments) {
                    self.follow_at = Some(Instant::now());
                }
            }
            if let Some(hook) = hook {
                self.attachments.choose(hook);
            }
            if links_changed || hook.is_some() || self.follow_at.is_some_and(|at| Instant::now() >= at) {
                self.follow(Some(ATTACHING_TURN))?;
                self.report_problems();
            }
        }
    }

    /// Brings the attachments in line with the interfaces, or as many of them as `turn` allows.
    pub fn follow(&mut self, turn: Option<Duration>) -> Result<()> {
        let changes = self.watcher.changes()?;
        if changes.addresses {
            self.addressed = unseen::addressed()?;
            self.state.hosts.publish(addresses::read(&self.watcher.links)?);
        }
        let (settings, LinkWatcher { links, details, .. }) = (&self.state.settings, &self.watcher);
        let (wanted, mut facts): (Vec<_>, Vec<_>) =
            assignment::assign(&settings.interfaces, links, details).into_iter().unzip();

        // A renamed interface may move from one source to another, so all let go before any takes hold.
        self.attachments.detach(|place, index, _| {
            let link = wanted[place.source].get(place.name.as_str()).copied().flatten();
            link.is_none_or(|link| link.index != index) || changes.deleted.contains(&index)
        });
        let lost =
            self.attachments.detach(|_, index, it| it.is_filter() && changes.lost_filters.contains(&index));
        if let Some(promiscuous) = self.promiscuous.as_mut().filter(|_| settings.direction != Direction::Out)
        {
            make_promiscuous(promiscuous, &wanted, &changes.deleted);
        }
        let counts_outgoing = settings.direction != Direction::In;
        if counts_outgoing {
            read_redirects(&mut self.redirects, &wanted, details, &changes);
        }

        let mut shared = self.shared.lock();
        for (place, index) in lost {
            // Whoever deleted it may be about to add a qdisc of their own, so this waits like any failure.
            let (member, counters) = shared.at(&place);
            member.failed(counters, index, &anyhow!("its clsact qdisc was deleted, and the filter with it"));
        }
        let mut unattached = Vec::new();
        for (number, (source, wanted)) in shared.sources.iter_mut().zip(&wanted).enumerate() {
            source.release(wanted, &changes.deleted);
            unattached.extend(source.admit(number, wanted, settings));
            facts[number].members = source.member_names();
            facts[number].members.retain(|name| wanted.get(name.as_str()) != Some(&None));
            if let Some(outgoing) = source.counters.last_mut().filter(|_| counts_outgoing) {
                outgoing
                    .replace_exceptions(returns_from_ifb(&self.redirects, wanted, details), NEVER_AT_TC)?;
            }
        }
        self.state.publish_sources(facts);
        drop(shared);

        let (start, mut unattached) = (Instant::now(), unattached.into_iter());
        for (place, link) in unattached.by_ref() {
            self.attachments.attach(place, link);
            if turn.is_some_and(|turn| start.elapsed() >= turn) {
                break;
            }
        }
        self.attachments.warn_if_many();
        let is_unfinished = self.attachments.follow_choice(links)? || unattached.len() > 0;

        let unseen = match self.promiscuous {
            Some(_) => BTreeMap::new(),
            None => Unseen::of_all(links, details, &self.addressed),
        };
        let mut shared = self.shared.lock();
        shared.sources.iter_mut().zip(&wanted).for_each(|(source, wanted)| source.observe(wanted, &unseen));
        let retry_at = shared.sources.iter().flat_map(Source::members).filter_map(|it| it.retry_at()).min();
        self.follow_at = if is_unfinished { Some(Instant::now()) } else { retry_at };
        shared.publish(&self.state, &[], Vec::new());
        Ok(())
    }

    pub fn report_problems(&mut self) {
        let shared = self.shared.lock();
        let failures =
            shared.sources.iter().flat_map(Source::members).filter_map(|it| it.failure().map(str::to_owned));
        let full = shared.sources.iter().filter(|source| source.full).map(|source| {
            format!(
                "{} matches over {MAX_MEMBERS} interfaces, and the rest are not counted: split the pattern",
                source.name
            )
        });
        let problems: BTreeSet<String> = failures.chain(full).collect();
        problems.difference(&self.reported).for_each(|problem| log::warn!("{problem}"));
        self.reported = problems;
    }

    fn sample_links(&mut self, flip: u64, flipped_at: Instant) {
        let start = Instant::now();
        if start < self.sample_links_at || start > flipped_at + LINK_SAMPLING_DELAY_LIMIT {
            return;
        }
        let links = Links::read();
        self.sample_links_at =
            start + (start.elapsed() * LINK_SAMPLING_DIVISOR).min(LINK_SAMPLING_PAUSE_LIMIT);
        let mut shared = self.shared.lock();
        if let Some(links) = links.ok().filter(|_| shared.flips.flips == flip) {
            shared.sources.iter_mut().flat_map(Source::members_mut).for_each(|member| member.compare(&links));
            shared.publish(&self.state, &[], Vec::new());
        }
    }
}

fn links_of<'a>(wanted: &'a [Wanted]) -> impl Iterator<Item = &'a Link> {
    wanted.iter().flat_map(BTreeMap::values).flatten().copied()
}

fn make_promiscuous(promiscuous: &mut Promiscuous, wanted: &[Wanted], deleted: &[u32]) {
    let links: BTreeMap<u32, &Link> =
        links_of(wanted).filter(|link| link.ethernet).map(|link| (link.index, link)).collect();
    promiscuous.retain(|index| links.contains_key(&index) && !deleted.contains(&index));
    for link in links.values() {
        if let Err(error) = promiscuous.hold(link.index) {
            log::warn!("cannot make {} promiscuous: {error}", link.name);
        }
    }
}

/// Reads the filters that are new or have changed, and none at all where there is no ifb.
fn read_redirects(
    known: &mut BTreeMap<u32, BTreeSet<u32>>,
    wanted: &[Wanted],
    details: &BTreeMap<u32, Details>,
    changes: &Changes,
) {
    let has_ifb = details.values().any(|it| it.kind == Kind::Ifb);
    let watched: BTreeSet<u32> = links_of(wanted).filter(|_| has_ifb).map(|link| link.index).collect();
    known.retain(|index, _| watched.contains(index) && !changes.deleted.contains(index));
    let is_stale = |index: &u32| changes.any_tc || changes.tc.contains(index) || !known.contains_key(index);
    let stale: BTreeSet<u32> = watched.into_iter().filter(is_stale).collect();
    if stale.is_empty() {
        return;
    }
    match redirects::of(&stale) {
        Ok(read) => known.extend(read),
        Err(error) => {
            log::warn!("cannot read the tc filters ({error}), so what an ifb shapes may count twice")
        }
    }
}

/// Each interface of a source, with each ifb that hands packets back to it.
fn returns_from_ifb(
    redirects: &BTreeMap<u32, BTreeSet<u32>>,
    wanted: &Wanted,
    details: &BTreeMap<u32, Details>,
) -> Vec<[u32; 2]> {
    let targets = wanted.values().flatten().filter_map(|link| redirects.get_key_value(&link.index));
    let paths = targets.flat_map(|(&index, targets)| targets.iter().map(move |&target| [index, target]));
    paths.filter(|[_, target]| details.get(target).is_some_and(|it| it.kind == Kind::Ifb)).collect()
}

/// A follower at work. Stopping or dropping it detaches. Its descriptor turns readable if it gives up.
pub(super) struct Following {
    requests: Arc<Requests>,
    thread: Option<JoinHandle<Result<()>>>,
    ended: PipeReader,
}

impl Following {
    /// Starts to detach, without waiting for that.
    pub fn begin_to_stop(&self) {
        self.requests.post(|pending| pending.stop = true);
    }

    pub fn stop(&mut self) -> Result<()> {
        self.begin_to_stop();
        let Some(thread) = self.thread.take() else { return Ok(()) };
        thread.join().map_err(|_| anyhow!("the thread that follows the interfaces panicked"))?
    }
}

impl AsFd for Following {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.ended.as_fd()
    }
}

impl Drop for Following {
    fn drop(&mut self) {
        if let Err(error) = self.stop() {
            log::error!("{error:#}");
        }
    }
}
