//! Following the rules, live or over a capture, and acting on their events. See docs/alerts.md.

mod action;
mod engine;
mod queue;
mod schedule;
mod trial;
mod webhook;

use std::time::Duration;

use freqmon_summary::alerts::Alert;
use serde::{Deserialize, Serialize};

#[doc(hidden)]
pub use crate::compat::Watcher;
pub use action::{Action, Target};
pub use engine::RuleEngine;
pub use trial::Trial;
pub(crate) use webhook::trust;

/// The document of `freqmon alerts`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    pub schema: u32,
    /// Those that stand now, certain ones first.
    pub alerts: Vec<Alert>,
    pub rules: Vec<RuleStatus>,
    pub actions: Vec<ActionStatus>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RuleStatus {
    pub name: String,
    /// Alerts since the rule was first loaded.
    pub fired: u64,
    /// Why its query has no answer, or how far behind it is.
    pub error: Option<String>,
}

/// What the metrics and the status tell of a rule, beside its [`RuleStatus`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct RuleFigures {
    /// The alerts that stand, by level.
    pub possible: usize,
    pub certain: usize,
    /// From the end of an interval to the end of the rule's evaluation.
    pub lag: Duration,
    pub is_behind: bool,
}

/// What became of the events for one action.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ActionStatus {
    pub action: String,
    pub waiting: u64,
    pub delivered: u64,
    pub failed: u64,
    /// The queue was full.
    pub dropped: u64,
    pub last_error: Option<String>,
}
