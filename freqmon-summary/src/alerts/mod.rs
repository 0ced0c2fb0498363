//! Alerts: what a rule asks, and the events that follow from its answers as time passes.

mod scope;
#[cfg(test)]
mod tests;
mod tracker;

use std::fmt;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::answer::{Bounds, Covered, Direction};
use crate::prefixes::End;
use crate::query::{Limit, Share};
use crate::rate::Rate;
use crate::view::Fields;
use crate::{KeySpec, Metric, Query, View};
pub use scope::{Group, RuleScope, ScopedView};
pub use tracker::Tracker;

/// The most keys that one rule follows. Any more are covered by its alert for unlisted keys.
pub const MAX_KEYS: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    Keys(KeySpec),
    Prefixes(End),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    pub name: String,
    pub subject: Subject,
    pub metric: Metric,
    /// A rule has a rate, a share or both, and a key must be over all that it has.
    pub rate: Option<Rate>,
    pub share: Option<Share>,
    /// What the rate and the share are taken over.
    pub window: Duration,
    /// How long a key must stay over before its alert fires.
    pub hold: Duration,
    /// How long it must stay under before its alert ends.
    pub clear: Duration,
}

impl Rule {
    /// The views that must be counted.
    pub fn views(&self) -> Vec<View> {
        let keys = match self.subject {
            Subject::Keys(key) => vec![key],
            Subject::Prefixes(end) => end.keys().into(),
        };
        keys.into_iter().flat_map(|key| View { key, metric: self.metric }.counted_as()).collect()
    }

    /// The query whose answers, over the rule's window, go to its [`Tracker`].
    pub fn query(&self) -> Query {
        let query = Query {
            metric: Some(self.metric),
            limit: Some(Limit::Rows(MAX_KEYS)),
            over: self.share,
            rate: self.rate,
            ..Query::default()
        };
        match self.subject {
            Subject::Keys(key) => Query { by: Some(key.into()), ..query },
            Subject::Prefixes(end) => Query { prefixes: Some(end), ..query },
        }
    }

    /// A query that rules with other thresholds have too, so that one answer serves them all: see
    /// [`Tracker::observe_shared`]. Heavy prefixes depend on the threshold, so those rules keep theirs.
    pub fn shared_query(&self) -> Query {
        match self.subject {
            Subject::Keys(_) => Query { over: None, rate: None, ..self.query() },
            Subject::Prefixes(_) => self.query(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    /// Only the upper bound is over, or the bound on unlisted keys.
    Possible,
    /// The lower bound is over.
    Certain,
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Level::Possible => "possible",
            Level::Certain => "certain",
        })
    }
}

/// An alert with its latest figures, which are amounts in `metric` over `window`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    pub rule: String,
    /// The highest that it has reached.
    pub level: Level,
    pub since: Option<Timestamp>,
    /// False while it waits out the rule's `clear`.
    pub over: bool,
    pub by: String,
    pub metric: Metric,
    /// None for the alert about keys that are not listed.
    pub key: Option<String>,
    pub fields: Fields,
    pub label: Option<String>,
    #[serde(flatten)]
    pub bounds: Bounds,
    pub threshold: u64,
    pub total: u64,
    pub window: Covered,
    pub interfaces: Vec<String>,
    pub direction: Option<Direction>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Change {
    Fired,
    /// A possible alert became certain.
    Confirmed,
    Cleared,
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Change::Fired => "fired",
            Change::Confirmed => "confirmed",
            Change::Cleared => "cleared",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub schema: u32,
    pub event: Change,
    #[serde(flatten)]
    pub alert: Alert,
}

impl Event {
    fn new(event: Change, alert: &Alert) -> Self {
        Self { schema: crate::answer::SCHEMA, event, alert: alert.clone() }
    }
}
