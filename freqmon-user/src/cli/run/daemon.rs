//! Starts the daemon's parts in order, and stops them.

use std::path::PathBuf;

use anyhow::Result;
use nix::unistd::{Gid, User};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use super::{reload, until};
use crate::api;
use crate::config::Config;
use crate::daemon::{Collector, Outlet, failure};
use crate::kernel::privileges;
use crate::kernel::promiscuous::Promiscuous;
use crate::model::{LinkOptions, Settings};

/// Who may reach the daemon, and whom it runs as.
pub struct Access {
    pub socket: PathBuf,
    pub socket_group: Option<Gid>,
    pub user: Option<User>,
}

/// Counts and answers until SIGINT or SIGTERM.
pub(crate) fn run(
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
    let collector = Collector::start_with(settings, promiscuous, links.samples)?;
    privileges::reduce(access.user.as_ref())?;

    let state = collector.state();
    let mut sinks =
        vec![reload::spawn(state.clone(), config, (!links.is_hook_fixed).then(|| collector.requests()))?];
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
