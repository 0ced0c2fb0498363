//! The state of the rules, and alerts in words.

use std::time::Duration;

use freqmon_summary::alerts::{Alert, Change, Event};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::units::{list, percent, printable, range_of_rates, rate};

/// The document of `freqmon alerts`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AlertReport {
    pub schema: u32,
    /// Those that stand now, certain ones first.
    pub alerts: Vec<Alert>,
    pub rules: Vec<RuleStatus>,
    pub actions: Vec<ActionStatus>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RuleStatus {
    pub name: String,
    /// Alerts since the rule was first loaded.
    pub fired: u64,
    /// Why its query has no answer, or how far behind it is.
    pub error: Option<String>,
}

/// What the metrics and the status tell of a rule, beside its [`RuleStatus`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct RuleFigures {
    /// The alerts that stand, by level.
    pub possible: usize,
    pub certain: usize,
    /// From the end of an interval to the end of the rule's evaluation.
    pub lag: Duration,
    pub is_behind: bool,
}

/// What became of the events for one action.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ActionStatus {
    pub action: String,
    pub waiting: u64,
    pub delivered: u64,
    pub failed: u64,
    /// The queue was full.
    pub dropped: u64,
    pub last_error: Option<String>,
}

/// An event as actions get it. Chat services show its `text`.
pub fn document(event: &Event) -> Value {
    let mut document = json!(event);
    document["text"] = sentence(event).into();
    document
}

/// An event in one line.
pub fn sentence(event: &Event) -> String {
    let alert = &event.alert;
    let mut subject = format!("{} {}", alert.by, key(alert));
    if !alert.interfaces.is_empty() {
        subject += &format!(" on {}", list(alert.interfaces.iter().map(String::as_str), 4));
    }
    let Alert { rule, level, .. } = alert;
    printable(&match event.event {
        Change::Cleared => format!("alert {rule} cleared: {subject}"),
        change => format!(
            "alert {rule} {change} ({level}): {subject} at {}, over {}",
            figure(alert),
            threshold(alert)
        ),
    })
}

/// A standing alert in few words.
pub fn headline(alert: &Alert) -> String {
    let state = if alert.over { alert.level.to_string() } else { "clearing".into() };
    format!("{} ({state}): {} at {}", alert.rule, key(alert), figure(alert))
}

pub(crate) fn key(alert: &Alert) -> String {
    labelled_key(alert.key.as_deref(), alert.label.as_deref())
}

pub(super) fn labelled_key(key: Option<&str>, label: Option<&str>) -> String {
    let key = key.unwrap_or("(not listed)");
    label.map_or_else(|| key.to_owned(), |label| format!("{key} ({label})"))
}

pub(crate) fn figure(alert: &Alert) -> String {
    range_of_rates(alert.bounds, alert.metric, alert.window.seconds)
}

fn threshold(alert: &Alert) -> String {
    let as_rate = rate(alert.threshold, alert.metric, alert.window.seconds);
    match alert.threshold <= alert.total && alert.total > 0 {
        true => format!("{as_rate} ({} of the total)", percent(alert.threshold, alert.total)),
        false => as_rate,
    }
}
