//! Giving banks to CPUs that come online. Until it has one, a CPU adds only to the totals, which widens the bounds.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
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
}

impl Hotplug {
    pub fn new() -> Self {
        Self { look_at: Instant::now(), has_warned: false }
    }

    /// Replaces the counters that lack a bank. A CPU that goes offline keeps its banks, for when it returns.
    /// Returns whether attachments may have changed.
    pub fn follow(&mut self, state: &State, shared: &Mutex<Shared>, attachments: &mut Attachments) -> bool {
        if Instant::now() < self.look_at {
            return false;
        }
        let outcome = cpus::with_banks().and_then(|cpus| grow(cpus, state, shared, attachments));
        self.look_at = Instant::now() + if outcome.is_ok() { LOOK_EVERY } else { RETRY_AFTER };
        if let (Err(error), false) = (&outcome, self.has_warned) {
            log::warn!(
                "a CPU that came online has no counters ({error:#}). Its packets reach the totals and widen \
                 every bound; freqmon tries again each minute"
            );
        }
        self.has_warned = outcome.is_err();
        outcome.unwrap_or(true)
    }
}

fn grow(cpus: u64, state: &State, shared: &Mutex<Shared>, attachments: &mut Attachments) -> Result<bool> {
    let mut has_grown = false;
    for (source, name) in state.settings.interfaces.iter().enumerate() {
        for &direction in state.settings.direction.each() {
            let tables = match shared.lock().sources[source].counters_of(direction) {
                old if old.layout().plan.cpus < cpus => old.tables().clone(),
                _ => continue,
            };
            let layout = name.layout(&state.settings.counting)?;
            let needed = cpus::kernel_bytes(&layout)?;
            if let Some(Limit { left, source }) = Limit::tightest() {
                let [needed_text, left_text] = [needed, left].map(|bytes| with_unit(bytes as f64, "B"));
                ensure!(
                    needed <= left,
                    "those of {name} need {needed_text}, and {source} leaves {left_text}"
                );
            }
            attachments.replace_counters(source, direction, Counters::with_tables(layout, &tables)?)?;
            has_grown = true;
        }
    }
    if has_grown {
        log::info!("counting on {cpus} CPUs");
    }
    Ok(has_grown)
}
