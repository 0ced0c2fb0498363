//! Following the rules, live or over a capture, and acting on their events. See docs/alerts.md.

mod action;
mod engine;
mod queue;
mod schedule;
mod trial;
mod webhook;

#[doc(hidden)]
pub use crate::compat::alerts::*;
pub use engine::RuleEngine;
pub use trial::Trial;
pub(crate) use webhook::trust;
