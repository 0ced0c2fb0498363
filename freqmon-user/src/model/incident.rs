//! An alert from its start to its end, and choosing among stored ones.

use std::time::Duration;

use anyhow::Result;
use freqmon_summary::alerts::{Change, Event, Level};
use freqmon_summary::answer::{Bounds, Direction, SCHEMA};
use freqmon_summary::explain::{Explanation, Prefix};
use freqmon_summary::view::Fields;
use freqmon_summary::{Invalid, Metric, refuse};
use ipnet::IpNet;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::alerts::{document, labelled_key, sentence};
use super::question::Question;
use super::units::{amount, duration, printable, range_of_amounts, range_of_rates};

/// Limits on one list, which is held in memory whole.
pub(crate) const MAX_LISTED: usize = 10_000;
const MAX_LISTED_RATES: usize = 2_000_000;

/// The usual reason to close one.
pub(crate) const CLEARED: &str = "it fell under the threshold";

/// Its JSON is also its stored form, so a new field needs a default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Incident {
    pub id: IncidentId,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub router: Option<String>,
    pub rule: String,
    pub level: Level,
    pub by: String,
    pub metric: Metric,
    pub key: Option<String>,
    pub fields: Fields,
    pub label: Option<String>,
    pub interfaces: Vec<String>,
    pub direction: Option<Direction>,
    /// The start of the first interval over the threshold, and the end of the last. It has no end while it is open.
    pub start: Timestamp,
    pub end: Option<Timestamp>,
    /// In seconds.
    pub duration: f64,
    /// Why it ended.
    pub closed: Option<String>,
    pub peak: Option<Peak>,
    pub volume: Bounds,
    /// In bit/s or packet/s, for each `step` seconds from the start. None where it is not known.
    pub rates: Vec<Option<f32>>,
    pub step: u32,
    pub explanation: Option<Explanation>,
}

/// The busiest interval, with its amount.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Peak {
    pub start: Timestamp,
    pub seconds: f64,
    #[serde(flatten)]
    pub bounds: Bounds,
    /// The estimate in bit/s or packet/s.
    pub rate: Option<f64>,
}

/// 48 random bits, written as 12 hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct IncidentId(pub i64);

impl IncidentId {
    pub fn random() -> Self {
        Self(rand::random_range(0..1 << 48))
    }
}

impl From<IncidentId> for String {
    fn from(id: IncidentId) -> Self {
        format!("{:012x}", id.0)
    }
}

impl TryFrom<String> for IncidentId {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        text.parse()
    }
}

impl std::str::FromStr for IncidentId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match i64::from_str_radix(text, 16) {
            Ok(number @ 0..) if text.len() == 12 => Ok(Self(number)),
            _ => refuse!(
                "{text:?} is not an incident's ID of 12 digits: `freqmon alerts --from -7d` lists them"
            ),
        }
    }
}

impl Incident {
    /// The end of the latest interval that was over.
    pub fn until(&self) -> Timestamp {
        let length = Duration::try_from_secs_f64(self.duration).unwrap_or_default();
        self.end.or(self.start.checked_add(length).ok()).unwrap_or(self.start)
    }

    pub fn close(&mut self, reason: &str) {
        (self.end, self.closed) = (Some(self.until()), Some(reason.into()));
    }

    /// The addresses that its traffic goes to, if its key names them.
    pub fn target(&self) -> Option<IpNet> {
        Some(self.fields.dst.as_ref()?.parse::<Prefix>().ok()?.0)
    }

    pub fn subject(&self) -> String {
        format!("{} {}", self.by, labelled_key(self.key.as_deref(), self.label.as_deref()))
    }

    pub fn peak_text(&self) -> String {
        self.peak.map_or("unknown".into(), |peak| range_of_rates(peak.bounds, self.metric, peak.seconds))
    }

    pub fn volume_text(&self) -> String {
        let unit = if self.metric == Metric::Packets { " packets" } else { "" };
        match (self.volume.lower.unwrap_or(0), self.volume.upper) {
            (lower, Some(upper)) => range_of_amounts(lower, upper, self.metric) + unit,
            (0, None) => "unknown".into(),
            (lower, None) => format!("at least {}{unit}", amount(lower, self.metric)),
        }
    }

    pub fn cause(&self) -> String {
        self.explanation.as_ref().map_or("not explained".into(), |it| it.headline())
    }
}

/// An event, with its incident as that stood then.
#[derive(Clone)]
pub(crate) struct Notice {
    pub event: Event,
    pub incident: Incident,
}

impl Notice {
    pub fn sentence(&self) -> String {
        let (incident, mut text) = (&self.incident, sentence(&self.event));
        if self.event.event == Change::Cleared {
            let (peak, volume) = (incident.peak_text(), incident.volume_text());
            text += &format!("; lasted {}, peak {peak}, volume {volume}", duration(incident.duration));
        }
        if incident.explanation.as_ref().is_some_and(|it| it.filter.is_some()) {
            text += &printable(&format!("; {}", incident.cause()));
        }
        text
    }

    /// What actions get.
    pub fn document(&self) -> Value {
        let (incident, mut document) = (&self.incident, document(&self.event));
        document["text"] = self.sentence().into();
        document["incident"] = json!(incident.id);
        document["start"] = json!(incident.start);
        if let Some(explanation) = &incident.explanation {
            document["explanation"] = json!(explanation);
        }
        if self.event.event == Change::Cleared {
            document["end"] = json!(incident.end);
            document["closed"] = json!(incident.closed);
            document["duration"] = json!(incident.duration);
            document["peak"] = json!(incident.peak);
            document["volume"] = json!(incident.volume);
        }
        document
    }
}

/// The document of `freqmon alerts --from`.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct IncidentList {
    pub schema: u32,
    /// Oldest first.
    pub incidents: Vec<Incident>,
    pub warnings: Vec<String>,
}

/// Gathers the incidents that a question is about. A source offers its newest first.
pub(crate) struct Listing<'a> {
    question: &'a Question,
    pub id: Option<IncidentId>,
    pub from: Timestamp,
    pub to: Timestamp,
    pub warnings: Vec<String>,
    found: std::collections::HashMap<IncidentId, Incident>,
    rates: usize,
}

impl<'a> Listing<'a> {
    pub(super) fn new(question: &'a Question, id: Option<IncidentId>) -> Result<Self> {
        if question.peak {
            refuse!("each incident has its own peak: leave out --peak");
        }
        let from = question.start(Timestamp::now()).filter(|_| id.is_none()).unwrap_or(Timestamp::MIN);
        let to = question.to.filter(|_| id.is_none()).unwrap_or(Timestamp::MAX);
        if from >= to {
            refuse!("the span from {from:.0} to {to:.0} is empty: --from must be before --to");
        }
        Ok(Self { question, id, from, to, warnings: Vec::new(), found: Default::default(), rates: 0 })
    }

    pub(super) fn finish(self) -> IncidentList {
        let mut incidents: Vec<_> = self.found.into_values().collect();
        incidents.sort_by_key(|incident| (incident.start, incident.id.0));
        IncidentList { schema: SCHEMA, incidents, warnings: self.warnings }
    }

    /// Returns whether there is room for more. Of two versions of an incident, the first stays.
    pub fn offer(&mut self, incident: &Incident) -> bool {
        if self.wants(incident) && !self.found.contains_key(&incident.id) {
            if self.found.len() == MAX_LISTED || self.rates > MAX_LISTED_RATES {
                self.warn("only the newest incidents fit in one list: ask for a shorter span".into());
                return false;
            }
            self.rates += incident.rates.len();
            self.found.insert(incident.id, incident.clone());
        }
        true
    }

    pub fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    pub fn wants_router(&self, router: &str) -> bool {
        let patterns = &self.question.routers;
        patterns.is_empty() || patterns.iter().any(|it| it.as_str() == router || it.matches(router))
    }

    fn wants(&self, incident: &Incident) -> bool {
        let (interfaces, direction) = (&self.question.interfaces, self.question.direction);
        let is_asked = |name: &String| interfaces.iter().any(|it| it.as_str() == name || it.matches(name));
        let shares =
            |(one, other): (Direction, Direction)| one.each().iter().any(|it| other.each().contains(it));
        self.id.is_none_or(|id| id == incident.id)
            && incident.start < self.to
            && (incident.end.is_none() || incident.until() > self.from)
            && (interfaces.is_empty() || incident.interfaces.iter().any(is_asked))
            && direction.zip(incident.direction).is_none_or(shares)
    }
}
