//! What is explained: samples of packets, in slots of time.

use freqmon_common::Count;
use freqmon_common::record::Record;

use crate::Span;

/// A packet that was drawn at random, with the traffic that it stands for.
#[derive(Clone, Copy, Debug)]
pub struct Sampled {
    pub record: Record,
    pub packets: f64,
    pub bytes: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Slot {
    /// A capture may have no times.
    pub span: Option<Span>,
    /// All that the samples were drawn from.
    pub total: Count,
    pub samples: Vec<Sampled>,
}

impl Slot {
    pub(super) fn seconds(&self) -> f64 {
        self.span.map_or(0.0, |span| span.duration.as_secs_f64())
    }
}
