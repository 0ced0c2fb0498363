//! The daemon. The [`Collector`] follows the interfaces on one thread and flips the banks on another; it
//! publishes to a [`State`] that queries read, and hands each interval to the [`Sink`](crate::model::Sink)s.

mod accounts;
mod assignment;
mod attachments;
mod collector;
mod config_state;
pub(crate) mod failure;
pub(crate) mod follower;
mod hosts;
mod hotplug;
mod incidents;
mod landmark;
mod live;
mod loading;
mod member;
mod rule_views;
mod schedule;
mod selected;
mod source;
mod state;
mod trackers;
mod worker;

use std::sync::Arc;

use anyhow::Result;

pub use collector::{Collector, Running};
pub use config_state::ConfigState;
pub(crate) use incidents::IncidentLog;
pub use selected::Selected;
pub(crate) use state::Past;
pub use state::State;
pub(crate) use worker::Worker;

#[doc(hidden)]
pub use crate::compat::daemon::*;

/// A way out for the counts, besides the socket. It is opened while the daemon still has its privileges.
pub trait Outlet {
    /// Runs in the runtime, with privileges reduced. No thread may start before this: it would keep them.
    fn start(self: Box<Self>, state: &Arc<State>) -> Result<Option<Box<dyn crate::model::Sink>>>;
}
