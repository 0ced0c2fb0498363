//! The daemon. The [`Collector`] follows the interfaces on one thread and flips the banks on another; it
//! publishes to a [`State`] that queries read, and hands each interval to the [`Sink`]s.

mod accounts;
mod attachments;
mod collector;
pub(crate) mod failure;
mod follower;
mod landmark;
mod live;
mod member;
mod request;
mod schedule;
mod scope;
mod selected;
mod source;
mod state;
pub mod status;
mod steward;
mod trackers;
mod until;
mod worker;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::algorithms::Evidence;
use freqmon_summary::answer::Direction;
use freqmon_summary::labels::Labels;
use freqmon_summary::{Counting, Slot};
use nix::unistd::{Gid, User};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use crate::api;
use crate::config::Config;
use crate::kernel::attach::HookChoice;
use crate::kernel::privileges;
use crate::kernel::promiscuous::Promiscuous;
pub use collector::{Collector, Running};
pub use request::Request;
pub(crate) use request::USUAL_DRILL;
pub use scope::{Scope, SourceFacts};
pub use selected::Selected;
pub use source::InterfaceName;
pub use state::State;
pub use steward::defer_hangups;
pub(crate) use worker::Worker;

/// What a collector watches, and how.
#[derive(Clone, Debug)]
pub struct Settings {
    pub interfaces: Vec<InterfaceName>,
    pub direction: Direction,
    pub hook: HookChoice,
    pub interval: Duration,
    /// Start even if an interface is missing.
    pub wait: bool,
    pub counting: Counting,
    /// For the start. The [`State`] takes them out and has the current ones on its board.
    pub labels: Arc<Labels>,
    /// Tells this collector's tc filters from those of others. A restarted daemon has the same one.
    pub owner: u32,
}

/// How the daemon treats its links, besides the [`Settings`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LinkOptions {
    pub promiscuous: bool,
    /// The command line names the hook, so no reload moves it.
    pub is_hook_fixed: bool,
}

/// Who may reach the daemon, and whom it runs as.
pub struct Access {
    pub socket: PathBuf,
    pub socket_group: Option<Gid>,
    pub user: Option<User>,
}

/// What one `--iface` carried in one direction during one interval.
#[derive(Clone, Debug)]
pub struct Reading {
    /// The interface's name, or the pattern.
    pub source: String,
    /// The interface's index; none for a pattern, or while the interface is missing.
    pub index: Option<u32>,
    pub direction: Direction,
    /// False when nothing was attached as the interval ended, so that an empty slot says nothing of the link.
    pub attached: bool,
    pub slot: Slot,
    pub evidence: Evidence,
}

/// A consumer of intervals. It runs on the collector's thread, so it hands anything slow to one of its own.
pub trait Sink: Send {
    fn flipped(&mut self, readings: &[Reading]);

    /// Called after the last flip. It may wait, for a bounded time.
    fn finish(&mut self) {}
}

/// A way out for the counts, besides the socket. It is opened while the daemon still has its privileges.
pub trait Outlet {
    /// Runs in the runtime, with privileges reduced. No thread may start before this: it would keep them.
    fn start(self: Box<Self>, state: &Arc<State>) -> Result<Option<Box<dyn Sink>>>;
}

/// Counts and answers until SIGINT or SIGTERM.
pub fn run(
    settings: Settings,
    access: Access,
    config: Config,
    open_outlets: impl FnOnce(&Settings) -> Result<Vec<Box<dyn Outlet>>>,
) -> Result<()> {
    run_with(settings, LinkOptions::default(), access, config, open_outlets)
}

pub(crate) fn run_with(
    settings: Settings,
    links: LinkOptions,
    access: Access,
    config: Config,
    open_outlets: impl FnOnce(&Settings) -> Result<Vec<Box<dyn Outlet>>>,
) -> Result<()> {
    crate::heap::keep_little();
    failure::report_panics();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .max_blocking_threads(api::ALL_THREADS)
        .thread_name(failure::QUERY_THREAD)
        .enable_all()
        .build()?;
    let context = runtime.enter();
    // Caught from here on, so that a signal during a long start still detaches.
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);

    Collector::check(&settings)?;
    let promiscuous = links.promiscuous.then(Promiscuous::new).transpose()?;
    let socket = api::socket::Socket::bind(&access.socket, access.socket_group)?;
    let outlets = open_outlets(&settings)?;
    let collector = Collector::start_with(settings, promiscuous)?;
    privileges::reduce(access.user.as_ref())?;

    let state = collector.state();
    let mut sinks =
        vec![steward::spawn(state.clone(), config, (!links.is_hook_fixed).then(|| collector.requests()))?];
    for outlet in outlets {
        sinks.extend(outlet.start(&state)?);
    }
    let mut collector = collector.spawn(sinks)?;
    log::info!("answering on {}", access.socket.display());
    // It fails only where no service manager listens.
    let _ = sd_notify::notify(&[NotifyState::Ready]);

    let routes = api::routes(state.clone()).merge(api::reset::route(state.clone()));
    runtime.block_on(async {
        tokio::select! {
            _ = api::server::serve(socket.listener()?, routes) => {}
            printed = until::confident(state) => printed?,
            () = collector.failed() => {}
            () = failure::reported() => {}
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        anyhow::Ok(())
    })?;
    let _ = sd_notify::notify(&[NotifyState::Stopping]);
    let stopped = collector.stop();
    // Dropping the runtime would wait for the queries that are under way.
    drop(context);
    runtime.shutdown_background();
    failure::check().and(stopped)
}
