//! What the collector hands on after each interval.

use freqmon_summary::Slot;
use freqmon_summary::answer::Direction;
use freqmon_summary::evidence::Evidence;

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
