//! A request with the options that came after it.

use std::ops::Deref;
use std::str::FromStr;
use std::time::Duration;

use freqmon_summary::filter::PacketFilter;
use freqmon_summary::query::Split;
use freqmon_summary::{Invalid, Metric, Window, refuse};
use glob::Pattern;
use ipnet::IpNet;
use jiff::Timestamp;

use super::Request;
use crate::names::Names;

/// What is asked of a source. [`Request`] is released and cannot gain a field, so new options go here.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Question {
    pub request: Request,
    /// Where stored traffic is asked for by a window: how far back from its end.
    pub look_back: Option<Duration>,
    /// An answer for each period of this length. For a series, the least length of a point.
    pub every: Option<Duration>,
    /// With [`Request::summary`]: it holds every view that is counted.
    pub all_views: bool,
    /// Empty for all.
    pub routers: Vec<Pattern>,
    /// The networks of `--by host`. Empty for the source's own.
    pub local: Vec<IpNet>,
    /// The asker's, which are added to those of the source.
    pub names: Names,
    /// The packets that it is about, for a source that was counted already.
    pub filter: PacketFilter,
    /// Refuses an answer from samples.
    pub certain: bool,
    /// Ranks by distinct flows. The query's metric is then packets.
    pub flows: bool,
    /// For one location of a split answer: the fraction of the risk that its sampled bounds take. 0 for all of it.
    pub risk_divisor: u32,
    /// Saves no samples with the summary.
    pub no_samples: bool,
    /// Lets a daemon answer for a span from its windows, where they are finer than its history or it has none.
    pub recent: bool,
    /// The user's, for the samples of a capture.
    pub seed: Option<u64>,
}

impl Question {
    /// The start of the span in stored traffic that goes on until `end`.
    pub fn start(&self, end: Timestamp) -> Option<Timestamp> {
        let before_end = |time| end.checked_sub(time).unwrap_or_default().max(Timestamp::UNIX_EPOCH);
        self.from.or(self.look_back.map(before_end))
    }

    pub fn takes_router(&self, name: &str) -> bool {
        self.routers.is_empty() || self.routers.iter().any(|it| it.as_str() == name || it.matches(name))
    }

    pub fn split(&self) -> Option<Split> {
        self.query.by.as_ref()?.split()
    }

    /// Whether it is about a part of a file's time, or about one key's course.
    pub fn looks_at_time(&self) -> bool {
        self.is_stored() || self.look_back.is_some() || self.query.key.is_some()
    }
}

impl From<Request> for Question {
    fn from(request: Request) -> Self {
        let look_back = match request.window {
            Window::Last(time) if !request.is_stored() => Some(time),
            _ => None,
        };
        Self { request, look_back, ..Self::default() }
    }
}

impl Deref for Question {
    type Target = Request;

    fn deref(&self) -> &Request {
        &self.request
    }
}

/// What `--metric` takes in a question.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RankedBy {
    Counted(Metric),
    Flows,
}

impl RankedBy {
    /// That of the query.
    pub fn metric(self) -> Metric {
        if let Self::Counted(metric) = self { metric } else { Metric::Packets }
    }
}

impl FromStr for RankedBy {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.parse() {
            Ok(metric) => Ok(Self::Counted(metric)),
            Err(_) if text.eq_ignore_ascii_case("flows") => Ok(Self::Flows),
            Err(_) => refuse!("unknown metric {text:?}: use bytes or packets, or flows"),
        }
    }
}
