//! A request with the options that came after it.

use std::ops::Deref;
use std::time::Duration;

use freqmon_summary::Window;
use freqmon_summary::query::Split;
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
