//! A plan as JSON, and in words.

use std::time::Duration;

use freqmon_summary::Metric;
use serde::Serialize;

use crate::model::units::{self, amount, rounded_up};

#[derive(Serialize)]
pub(super) struct PlanReport {
    pub schema: u32,
    pub window_seconds: f64,
    /// In one window, with the link full.
    pub packets: u64,
    pub heaviest: f64,
    pub counters: u64,
    /// Whether `run` accepts that many.
    pub supported: bool,
    /// Every key over this is listed.
    pub held_over: Part,
    pub largest_error: Part,
    /// The same in a view by bytes.
    pub largest_error_bytes: u64,
    pub memory: PlannedMemory,
    pub limits: Limits,
    pub warnings: Vec<String>,
}

/// What the papers prove of any algorithm that stores only as many keys as there are counters.
#[derive(Serialize)]
pub(super) struct Limits {
    /// Theorem 3: in the worst order, a deterministic algorithm misses a key just under this.
    pub missed_in_any_order: Part,
    /// Theorem 6: in random order, any algorithm misses a key of this size about half the time.
    pub missed_in_random_order: Part,
    /// Bose: two counts this far apart look the same to a deterministic algorithm.
    pub deterministic_error: Part,
    /// Bose: the mean error of a randomized one.
    pub randomized_error: Part,
}

#[derive(Serialize)]
pub(super) struct PlannedMemory {
    pub views: usize,
    pub interfaces: u16,
    pub directions: usize,
    pub cpus: u64,
    pub kernel_bytes: u64,
    pub window_bytes: u64,
}

/// A share of a window's packets.
#[derive(Clone, Copy, Serialize)]
pub(super) struct Part {
    pub share: f64,
    pub packets: u64,
}

impl PlanReport {
    pub fn render(&self) -> String {
        let Self { packets, counters, held_over, largest_error, memory, limits, .. } = self;
        let PlannedMemory { views, interfaces, directions, cpus, .. } = memory;
        let bytes = |value: u64| amount(value, Metric::Bytes);
        let mut lines = vec![
            format!(
                "traffic   {packets} packets in {}, {}",
                crate::model::units::whole_duration(Duration::from_secs_f64(self.window_seconds)),
                units::rate(*packets, Metric::Packets, self.window_seconds)
            ),
            format!("counters  {counters}"),
            format!(
                "memory    {} in the kernel, at most {} for windows",
                bytes(memory.kernel_bytes),
                bytes(memory.window_bytes)
            ),
            format!(
                "          views: {views}, interfaces: {interfaces}, directions: {directions}, CPUs: {cpus}"
            ),
            String::new(),
        ];
        if counters >= packets {
            lines.push("There is a counter for every packet, so every answer is exact.".into());
        } else {
            lines.extend([
                "With them, whatever the traffic:".into(),
                format!("  every key over {held_over} is listed"),
                format!("  no count is off by more than {largest_error}"),
                format!(
                    "  by bytes, none is off by more than {}",
                    bytes(rounded_up(self.largest_error_bytes))
                ),
                String::new(),
                format!("No algorithm that stores {counters} keys, and nothing of the others, can:"),
                format!("  surely find every key just under {}", limits.missed_in_any_order),
                format!(
                    "  find one of {} much more than half the time, even in random order",
                    limits.missed_in_random_order
                ),
                format!("  surely tell apart two counts within {}", limits.deterministic_error),
                format!("  by using chance, bring its mean error under {}", limits.randomized_error),
            ]);
        }
        if self.supported {
            lines.extend([String::new(), format!("To use them, give `freqmon run` --counters {counters}")]);
        }
        lines.join("\n") + "\n"
    }
}

impl std::fmt::Display for Part {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        // Three significant digits, with no zeros at the end.
        let percent: f64 = format!("{:.2e}", 100.0 * self.share).parse().unwrap_or_default();
        write!(f, "{percent}% ({} packets)", self.packets)
    }
}
