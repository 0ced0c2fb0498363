//! The fields that only an answer about the past has.

use std::ops::Range;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Bounds, shown};

/// A time of which an answer knows nothing, on these interfaces.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Gap {
    pub start: Timestamp,
    pub end: Timestamp,
    pub interfaces: Vec<String>,
}

impl Gap {
    pub(crate) fn new(hole: Range<Timestamp>, interfaces: Vec<String>) -> Self {
        Self { start: shown(hole.start), end: shown(hole.end), interfaces }
    }
}

/// What a key, or the whole link, carried in one direction.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    pub volume: Bounds,
    /// The periods that the percentile is over.
    pub samples: usize,
    pub p95: Option<Percentile>,
    /// Why there is no percentile.
    pub refused: Option<String>,
}

/// Bounds on the amount in one period.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Percentile {
    pub lower: u64,
    pub upper: u64,
    pub lower_per_second: f64,
    pub upper_per_second: f64,
}
