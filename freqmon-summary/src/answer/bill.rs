//! What a report has beside answers: the accounts' bills, and traffic over time.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Amount, Covered, Direction, Gap, Usage};
use crate::Metric;

/// One account over a span. A figure that is not known is None.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Bill {
    pub account: String,
    pub to_bytes: Option<u64>,
    pub from_bytes: Option<u64>,
    pub to_p95_bps: Option<f64>,
    pub from_p95_bps: Option<f64>,
    /// The larger of the two.
    pub billable_p95_bps: Option<f64>,
    /// The five-minute periods that the percentiles are over.
    pub samples: usize,
    /// The span's other periods.
    pub missing_samples: usize,
    /// Those of `samples` that one of the account's routers counted in part, or not at all.
    pub partial_samples: usize,
    /// How many routers had traffic of the account.
    pub routers: usize,
}

/// What was sent to an account, and from it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AccountUsage {
    pub to: Usage,
    pub from: Usage,
}

/// All traffic on the chosen interfaces.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Link {
    pub interfaces: Vec<String>,
    pub routers: Vec<String>,
    pub window: Covered,
    pub total: Amount,
    /// Of `usage`.
    pub metric: Metric,
    pub usage: BTreeMap<Direction, Usage>,
    pub gaps: Vec<Gap>,
}

/// One line of a chart.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Line {
    /// A direction of the link, or a side of an account.
    pub name: String,
    /// Oldest first.
    pub points: Vec<LinePoint>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinePoint {
    #[serde(flatten)]
    pub window: Covered,
    pub bytes: u64,
}
