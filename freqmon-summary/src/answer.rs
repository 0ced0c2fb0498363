//! The answer to a query: the JSON document that every command, route and screen shows.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use freqmon_common::Count;
use freqmon_common::frequent::BYTE_LEVEL_SHIFT;
use freqmon_common::packet::Skip;
use jiff::{Timestamp, Unit};
use serde::{Deserialize, Serialize};

use crate::algorithms::{Method, RowMethod};
use crate::prefixes::End;
use crate::query::{DEFAULT_ROWS, Limit};
use crate::stored::{Gap, Usage};
use crate::summary::Row;
use crate::view::Fields;
use crate::{Algorithm, Invalid, Metric, Query, Span, Summary, refuse};

pub const SCHEMA: u32 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Answer {
    pub schema: u32,
    pub by: String,
    /// With `--prefixes`: each row is a prefix without the listed prefixes inside it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prefixes: Option<End>,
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
    pub rows: Vec<AnswerRow>,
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
    /// For an account: what was sent to it, and from it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub to: Option<Amount>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub from: Option<Amount>,
}

/// The label of each of a row's addresses.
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
        match text {
            "in" => Ok(Direction::In),
            "out" => Ok(Direction::Out),
            "both" => Ok(Direction::Both),
            _ => refuse!("unknown direction {text:?}: use in, out or both"),
        }
    }
}

impl Answer {
    /// Answers `query` from a summary of its view. The caller adds where the traffic was seen.
    pub fn new(summary: &Summary, span: Option<Span>, query: &Query) -> Result<Self, Invalid> {
        if query.prefixes.is_some() {
            refuse!("--prefixes needs three views, and this answer has only {}", summary.view);
        }
        let metric = summary.view.metric;
        let (total, keyed) = (summary.totals.total(), summary.totals.keyed);
        let threshold = query.threshold(metric.of(total), span);
        let is_over = |amount: u64| threshold.is_some_and(|threshold| amount > threshold);

        let (listed, left) = match &query.key {
            Some(text) => {
                let key = summary.view.key.parse_key(text)?;
                (
                    vec![summary.row(&key)],
                    summary.ranked_rows().filter(|row| row.key != key).copied().collect(),
                )
            }
            None => largest(summary, query.limit, threshold),
        };
        let unlisted_max =
            left.iter().map(|row| row.upper).fold(summary.unlisted, u64::max).min(metric.of(keyed));
        let mut rows: Vec<AnswerRow> = listed
            .iter()
            .map(|row| {
                let lower = metric.of(row.seen);
                AnswerRow::new(
                    summary,
                    row,
                    if threshold.is_some() { is_over(lower) } else { lower >= unlisted_max },
                )
            })
            .collect();
        if summary.view.key.is_account() {
            crate::account::show_sides(summary, &mut rows);
        }

        let skipped = Skip::ALL.iter().zip(summary.totals.skipped).filter(|(_, count)| count.packets > 0);
        Ok(Self {
            schema: SCHEMA,
            by: query.by.as_ref().map_or_else(|| summary.view.key.to_string(), ToString::to_string),
            prefixes: None,
            metric,
            algorithm: Algorithm::Frequent.to_string(),
            interfaces: Vec::new(),
            direction: None,
            window: span.into(),
            total: total.into(),
            keyed: keyed.into(),
            skipped: skipped.map(|(reason, count)| (reason.name().to_owned(), count.into())).collect(),
            unlisted_max: Some(unlisted_max),
            complete: if threshold.is_some() {
                !is_over(unlisted_max)
            } else {
                rows.iter().all(|row| row.certain)
            },
            confidence: 1.0,
            method: Algorithm::Frequent.into(),
            threshold,
            counters_needed: threshold
                .filter(|_| is_over(summary.unlisted.min(unlisted_max)))
                .map(|threshold| counters_needed(metric, keyed, threshold)),
            directions: None,
            left_out: Vec::new(),
            warnings: Vec::new(),
            gaps: None,
            peak: None,
            routers: Vec::new(),
            usage: BTreeMap::new(),
            link_usage: BTreeMap::new(),
            rows,
            summary: None,
        })
    }

    /// Adds each direction's own figures to an answer over both.
    pub fn show_apart(&mut self, incoming: &Summary, outgoing: &Summary) {
        let total = |summary: &Summary| summary.totals.total().into();
        self.directions = Some(Directions { incoming: total(incoming), outgoing: total(outgoing) });
        let [incoming_bounds, outgoing_bounds] = [incoming, outgoing].map(|summary| {
            let rows: hashbrown::HashMap<_, _> = summary.rows.iter().map(|row| (row.key, *row)).collect();
            let unlisted = Row { upper: summary.unlisted, ..Row::default() };
            move |key| Bounds::new(summary, rows.get(&key).unwrap_or(&unlisted))
        });
        for row in &mut self.rows {
            let key = incoming.view.key.parse_key(&row.key).ok();
            row.directions =
                key.map(|key| Directions { incoming: incoming_bounds(key), outgoing: outgoing_bounds(key) });
        }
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
        }
    }
}

impl Bounds {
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
        let upper = row.upper.min(metric.of(summary.totals.keyed));
        Self { estimate: Some(row.estimate.min(upper)), lower: Some(metric.of(row.seen)), upper: Some(upper) }
    }
}

/// The rows to list, in order, and the others.
fn largest(summary: &Summary, limit: Option<Limit>, threshold: Option<u64>) -> (Vec<Row>, Vec<Row>) {
    let over =
        |row: &Row| threshold.is_none_or(|threshold| Bounds::new(summary, row).upper > Some(threshold));
    let (mut listed, mut left): (Vec<Row>, Vec<Row>) = summary.ranked_rows().copied().partition(over);
    listed.sort_by_cached_key(|row| {
        let Bounds { estimate, lower, .. } = Bounds::new(summary, row);
        (Reverse((estimate, lower)), summary.view.key.fields(&row.key).joined())
    });
    let limit = match limit {
        Some(Limit::Rows(rows)) => rows,
        None if threshold.is_none() => DEFAULT_ROWS,
        None | Some(Limit::All) => usize::MAX,
    };
    left.extend(listed.drain(limit.min(listed.len())..));
    (listed, left)
}

/// The least m at which the ceiling on unlisted keys, weight / (m + 1), is not over `threshold`.
fn counters_needed(metric: Metric, keyed: Count, threshold: u64) -> u64 {
    let weight = match metric {
        Metric::Packets => keyed.packets,
        // Each packet may be rounded up to a whole level.
        Metric::Bytes => keyed.bytes.saturating_add(keyed.packets.saturating_mul(1 << BYTE_LEVEL_SHIFT)),
    };
    // With a counter for every packet, the answer is exact.
    (weight / threshold.saturating_add(1)).min(keyed.packets)
}
