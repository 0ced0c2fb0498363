//! Replacing the counters, for a CPU that comes online and for the views that a reload adds or drops.
//!
//! Until it has a bank, a CPU adds only to the totals, which widens the bounds.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use freqmon_summary::Counting;
use freqmon_summary::counting::RuleView;
use parking_lot::Mutex;

use super::State;
use super::attachments::Attachments;
use super::source::Shared;
use crate::kernel::memory_limit::Limit;
use crate::kernel::{Counters, cpus};
use crate::model::units::with_unit;

const LOOK_EVERY: Duration = Duration::from_millis(500);
const RETRY_AFTER: Duration = Duration::from_secs(60);

pub(super) struct Hotplug {
    look_at: Instant,
    has_warned: bool,
    rule_views: Vec<RuleView>,
}

impl Hotplug {
    pub fn new() -> Self {
        Self { look_at: Instant::now(), has_warned: false, rule_views: Vec::new() }
    }

    /// Replaces the counters that lack a bank or a view. A CPU that goes offline keeps its banks, for when it returns.
    /// Returns whether attachments may have changed.
    pub fn follow(&mut self, state: &State, shared: &Mutex<Shared>, attachments: &mut Attachments) -> bool {
        let wanted = state.rule_views.wanted();
        if Instant::now() < self.look_at && wanted == self.rule_views {
            return false;
        }
        self.rule_views = wanted.clone();
        let counting = Counting { rule_views: wanted, ..state.settings.counting.clone() };
        let outcome = cpus::with_banks().and_then(|cpus| grow(cpus, &counting, state, shared, attachments));
        state.rule_views.set_failure(outcome.as_ref().err().map(|error| format!("{error:#}")));
        self.look_at = Instant::now() + if outcome.is_ok() { LOOK_EVERY } else { RETRY_AFTER };
        if let (Err(error), false) = (&outcome, self.has_warned) {
            log::warn!(
                "there are no counters for a new CPU or view ({error:#}). Such a CPU's packets reach the totals \
                 and widen every bound; freqmon tries again each minute"
            );
        }
        self.has_warned = outcome.is_err();
        outcome.unwrap_or(true)
    }
}

fn grow(
    cpus: u64,
    counting: &Counting,
    state: &State,
    shared: &Mutex<Shared>,
    attachments: &mut Attachments,
) -> Result<bool> {
    let (mut has_grown, mut has_changed) = (false, false);
    for (source, name) in state.settings.interfaces.iter().enumerate() {
        for &direction in state.settings.direction.each() {
            let tables = match shared.lock().sources[source].counters_of(direction) {
                old if old.layout().plan.cpus < cpus
                    || old.layout().counting.rule_views != counting.rule_views =>
                {
                    has_grown |= old.layout().plan.cpus < cpus;
                    old.tables().clone()
                }
                _ => continue,
            };
            let layout = name.layout(counting, state.samples)?;
            let needed = cpus::kernel_bytes(&layout)?;
            if let Some(Limit { left, source }) = Limit::tightest() {
                let [needed_text, left_text] = [needed, left].map(|bytes| with_unit(bytes as f64, "B"));
                ensure!(
                    needed <= left,
                    "those of {name} need {needed_text}, and {source} leaves {left_text}"
                );
            }
            attachments.replace_counters(source, direction, Counters::with_tables(layout, &tables)?)?;
            has_changed = true;
        }
    }
    if has_grown {
        log::info!("counting on {cpus} CPUs");
    }
    Ok(has_changed)
}
