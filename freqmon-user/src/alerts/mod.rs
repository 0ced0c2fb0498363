//! Following the rules, live or over a capture, and acting on their events. See docs/alerts.md.

mod action;
mod body;
mod dispatch;
mod engine;
mod explainer;
mod incidents;
mod meter;
mod queue;
mod schedule;
mod test_event;
mod trial;
mod webhook;

#[doc(hidden)]
pub use crate::compat::alerts::*;
pub use engine::RuleEngine;
pub(crate) use incidents::Incidents;
pub(crate) use test_event::send_test;
pub use trial::Trial;
pub(crate) use webhook::trust;
