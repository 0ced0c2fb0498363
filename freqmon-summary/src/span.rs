//! Stretches of time.

use std::time::Duration;

use jiff::Timestamp;

/// A stretch of time. Its length is measured by a monotonic clock, so a step of the wall clock moves a span
/// and never stretches it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    pub end: Timestamp,
    pub duration: Duration,
}

impl Span {
    pub fn between(start: Timestamp, end: Timestamp) -> Self {
        Self { end, duration: end.duration_since(start).try_into().unwrap_or_default() }
    }

    /// From nanoseconds since 1970, which a capture may put outside the calendar.
    pub fn between_nanoseconds(start: i128, end: i128) -> Self {
        let (earliest, latest) = (Timestamp::MIN.as_nanosecond(), Timestamp::MAX.as_nanosecond());
        let timestamp =
            |time: i128| Timestamp::from_nanosecond(time.clamp(earliest, latest)).unwrap_or_default();
        Self::between(timestamp(start), timestamp(end))
    }

    pub fn start(&self) -> Timestamp {
        self.end.checked_sub(self.duration).unwrap_or(Timestamp::MIN)
    }

    /// This span and the one that follows it.
    pub fn then(self, later: Span) -> Span {
        Span { end: later.end, duration: self.duration + later.duration }
    }
}
