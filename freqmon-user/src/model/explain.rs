//! Asking any source to explain its traffic.

use std::time::Duration;

use anyhow::Result;
use freqmon_summary::explain::{Explanation, Prefix, Slot, explain};
use freqmon_summary::{Window, refuse};
use ipnet::IpNet;
use jiff::Timestamp;

use super::question::Question;
use super::source::Source;

/// Where a daemon looks for a rise.
pub(crate) const USUAL_WINDOW: Window = Window::Last(Duration::from_secs(5 * 60));
/// How much of the time before a span is read as its baseline.
pub(crate) const BASELINE: Duration = Duration::from_secs(15 * 60);

/// The samples of a span and of its baseline.
pub(crate) struct Slots {
    pub slots: Vec<Slot>,
    /// Where the span starts.
    pub from: Option<Timestamp>,
    pub warnings: Vec<String>,
}

pub(crate) fn baseline_start(from: Timestamp) -> Timestamp {
    from.checked_sub(BASELINE).unwrap_or(from)
}

impl dyn Source + '_ {
    /// Explains the greatest rise in the question's span.
    pub fn explain(&self, question: &Question, target: Option<IpNet>) -> Result<Explanation> {
        if question.peak {
            refuse!("explain finds the peak by itself: leave out --peak");
        }
        let Slots { slots, from, warnings } = self.slots(question)?;
        let target = target.map(|network| Prefix(network.trunc()));
        let mut explanation = explain(&slots, from, target, &self.labels());
        explanation.warnings.extend(warnings);
        Ok(explanation)
    }
}
