//! The answer to a query: the JSON document that every command, route and screen shows.

mod bill;
mod method;
mod past;
mod sampled;

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use freqmon_common::Count;
use jiff::{Timestamp, Unit};
use serde::{Deserialize, Serialize};

use crate::prefixes::End;
use crate::summary::Row;
use crate::view::Fields;
use crate::{Invalid, Metric, Span, Summary, refuse};
pub use bill::{AccountUsage, Bill, Line, LinePoint, Link};
pub use method::{BasicWindows, Method, RoundsRun, RowMethod, Shares};
pub use past::{Gap, Percentile, Usage};
pub use sampled::{Drawn, Estimates};

pub const SCHEMA: u32 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(remote = "Self")]
pub struct Answer {
    // The first four are written in `sampled.rs`.
    #[serde(skip_serializing)]
    pub schema: u32,
    #[serde(skip_serializing)]
    pub by: String,
    /// Tunnelled packets are keyed by their inner header. Bytes are still those of the whole frame.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub inside: bool,
    /// With `--prefixes`: each row is a prefix without the listed prefixes inside it.
    #[serde(default, skip_serializing)]
    pub prefixes: Option<End>,
    /// See also [`Answer::unit`].
    #[serde(skip_serializing, deserialize_with = "sampled::read_metric")]
    pub metric: Metric,
    pub algorithm: String,
    pub interfaces: Vec<String>,
    pub direction: Option<Direction>,
    pub window: Covered,
    pub total: Amount,
    pub keyed: Amount,
    /// By reason; only the reasons that occurred.
    pub skipped: BTreeMap<String, Amount>,
    /// Absent figures, here and in rows, are those that a statistical algorithm cannot give.
    pub unlisted_max: Option<u64>,
    pub complete: bool,
    pub confidence: f64,
    /// Only in an answer from samples.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sample: Option<Drawn>,
    #[serde(flatten)]
    pub method: Method,
    /// With `--over`: the amount that a key must exceed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub threshold: Option<u64>,
    /// With `--over`, when unlisted keys may be over: the counters that settle it for any traffic this size.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub counters_needed: Option<u64>,
    /// The totals apart, when the answer adds both directions.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub directions: Option<Directions<Amount>>,
    /// Interfaces that are watched but not in the answer, because they are stacked on others that are.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub left_out: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// From stored summaries: when nothing was counted. `window.seconds` then leaves out what all interfaces missed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gaps: Option<Vec<Gap>>,
    /// With `--peak`: the start of the busiest minute, which the answer is about.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peak: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub routers: Vec<String>,
    /// From history: the figures of the one key that was asked for, and those of the whole link.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub usage: BTreeMap<Direction, Usage>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub link_usage: BTreeMap<Direction, Usage>,
    /// From history, for one account: the figures of its bill.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub account_usage: Option<AccountUsage>,
    pub rows: Vec<AnswerRow>,
    /// The keyed traffic that is in no row. Accounts, single keys and statistical algorithms have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub remainder: Option<Bounds>,
    /// On request: the file that `--save` writes, in hexadecimal.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub summary: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AnswerRow {
    pub key: String,
    pub fields: Fields,
    #[serde(flatten)]
    pub bounds: Bounds,
    pub packets: u64,
    pub bytes: u64,
    pub certain: bool,
    #[serde(flatten)]
    pub method: RowMethod,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub directions: Option<Directions<Bounds>>,
    /// The row's labels as one text to show beside its key. It is the user's text: escape it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub labels: Option<RowLabels>,
    /// For an account or a host: what was surely sent to it, and from it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub to: Option<Amount>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub from: Option<Amount>,
    /// For a host: the bounds on those two, in the answer's metric.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sides: Option<Sides>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sides {
    pub to: Bounds,
    pub from: Bounds,
}

/// The label of each of a row's addresses. That of a host is `src`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RowLabels {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub src: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dst: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bounds {
    pub estimate: Option<u64>,
    pub lower: Option<u64>,
    pub upper: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Directions<T> {
    #[serde(rename = "in")]
    pub incoming: T,
    #[serde(rename = "out")]
    pub outgoing: T,
}

/// A [`Count`] in JSON.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Amount {
    pub packets: u64,
    pub bytes: u64,
}

impl Amount {
    pub fn of(self, metric: Metric) -> u64 {
        metric.of(Count { packets: self.packets, bytes: self.bytes })
    }
}

impl From<Count> for Amount {
    fn from(Count { packets, bytes }: Count) -> Self {
        Self { packets, bytes }
    }
}

/// The span that an answer really covers. It has no ends before the first flip or for an empty capture.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Covered {
    pub start: Option<Timestamp>,
    pub end: Option<Timestamp>,
    pub seconds: f64,
}

/// A time as answers give it.
pub(crate) fn shown(time: Timestamp) -> Timestamp {
    time.round(Unit::Microsecond).unwrap_or(time)
}

impl From<Option<Span>> for Covered {
    fn from(span: Option<Span>) -> Self {
        Self {
            start: span.map(|span| shown(span.start())),
            end: span.map(|span| shown(span.end)),
            seconds: span.map_or(0.0, |span| span.duration.as_secs_f64()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    In,
    Out,
    Both,
}

impl Direction {
    /// The one or two single directions that this stands for.
    pub fn each(self) -> &'static [Direction] {
        match self {
            Direction::In => &[Direction::In],
            Direction::Out => &[Direction::Out],
            Direction::Both => &[Direction::In, Direction::Out],
        }
    }
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Direction::In => "in",
            Direction::Out => "out",
            Direction::Both => "both",
        })
    }
}

impl FromStr for Direction {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.to_ascii_lowercase().as_str() {
            "in" => Ok(Direction::In),
            "out" => Ok(Direction::Out),
            "both" => Ok(Direction::Both),
            _ => refuse!("unknown direction {text:?}: use in, out or both"),
        }
    }
}

impl Answer {
    /// Whether it is about a span of which nothing is stored. Its totals of zero then mean nothing.
    pub fn is_unknown(&self) -> bool {
        self.gaps.is_some() && self.window.start.is_none() && self.total.packets == 0
    }
}

impl AnswerRow {
    pub fn new(summary: &Summary, row: &Row, certain: bool) -> Self {
        let fields = summary.view.key.fields(&row.key);
        Self {
            key: fields.joined(),
            fields,
            bounds: Bounds::new(summary, row),
            packets: row.seen.packets,
            bytes: row.seen.bytes,
            certain,
            method: RowMethod::default(),
            directions: None,
            label: None,
            labels: None,
            to: None,
            from: None,
            sides: None,
        }
    }

    /// Replaces the labels of its addresses, and keeps the rest of its label.
    pub fn set_labels(&mut self, labels: RowLabels) {
        let rest = self.label_beyond_addresses().map(str::to_owned);
        self.labels = Some(labels).filter(|it| *it != RowLabels::default());
        self.label = self.label_of_addresses();
        rest.iter().for_each(|rest| self.add_to_label(rest));
    }

    pub fn add_to_label(&mut self, text: &str) {
        self.label =
            Some(self.label.take().map_or_else(|| text.to_owned(), |label| format!("{label}, {text}")));
    }

    /// Such as the name of a service.
    pub fn label_beyond_addresses(&self) -> Option<&str> {
        let label = self.label.as_deref()?;
        self.label_of_addresses().map_or(Some(label), |start| label.strip_prefix(&start)?.strip_prefix(", "))
    }

    fn label_of_addresses(&self) -> Option<String> {
        let RowLabels { src, dst } = self.labels.clone()?;
        match self.fields.addresses() {
            [Some(_), Some(_)] => Some([src, dst].map(|it| it.unwrap_or_else(|| "?".into())).join(" → ")),
            _ => src.or(dst),
        }
    }
}

impl Bounds {
    pub const UNKNOWN: Self = Self { estimate: None, lower: Some(0), upper: None };

    pub fn exact(amount: u64) -> Self {
        Self { estimate: Some(amount), lower: Some(amount), upper: Some(amount) }
    }

    pub fn is_exact(self) -> bool {
        self.lower.is_some() && self.lower == self.upper
    }

    /// How far the truth can be from the estimate, if all three are known and it can be at all.
    pub fn margin(self) -> Option<u64> {
        let estimate = self.estimate?;
        Some(estimate.abs_diff(self.lower?).max(estimate.abs_diff(self.upper?))).filter(|&margin| margin > 0)
    }

    pub fn new(summary: &Summary, row: &Row) -> Self {
        let metric = summary.view.metric;
        let upper = row.upper.min(summary.ceiling());
        Self { estimate: Some(row.estimate.min(upper)), lower: Some(metric.of(row.seen)), upper: Some(upper) }
    }
}
