//! Alerts and their events, for people and for programs.

use freqmon_summary::alerts::{Alert, Change, Event};
use serde_json::{Value, json};

use super::columns;
use super::units::{list, percent, printable, range_of_rates, rate};
use crate::alerts::Report;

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

fn key(alert: &Alert) -> String {
    let key = alert.key.as_deref().unwrap_or("(not listed)");
    alert.label.as_ref().map_or_else(|| key.to_owned(), |label| format!("{key} ({label})"))
}

fn figure(alert: &Alert) -> String {
    range_of_rates(alert.bounds, alert.metric, alert.window.seconds)
}

fn threshold(alert: &Alert) -> String {
    let as_rate = rate(alert.threshold, alert.metric, alert.window.seconds);
    match alert.threshold <= alert.total && alert.total > 0 {
        true => format!("{as_rate} ({} of the total)", percent(alert.threshold, alert.total)),
        false => as_rate,
    }
}

pub fn render(report: &Report) -> String {
    let row = |alert: &Alert| {
        vec![
            alert.rule.clone(),
            format!("{}{}", alert.level, if alert.over { "" } else { ", clearing" }),
            alert.by.clone(),
            key(alert),
            alert.since.map(|since| format!("{since:.0}")).unwrap_or_default(),
            figure(alert),
            rate(alert.threshold, alert.metric, alert.window.seconds),
        ]
    };
    let header = ["RULE", "LEVEL", "BY", "KEY", "SINCE", "RATE", "THRESHOLD"].map(String::from).into();
    let names = list(report.rules.iter().map(|rule| rule.name.as_str()), 8);
    let alerts = match (&report.alerts[..], &report.rules[..]) {
        ([], []) => "no alerts, and no rules: add a [[rule]] to the daemon's --config\n".into(),
        ([], _) => printable(&format!("no alerts; the rules are {names}")) + "\n",
        (alerts, _) => columns(header, alerts.iter().map(row).collect(), |index| index < 5),
    };

    let blind = report.rules.iter().filter_map(|it| {
        Some(format!("the rule {} does not see everything: {}", it.name, it.error.as_ref()?))
    });
    let actions = report.actions.iter().map(|it| {
        let error = it.last_error.as_ref().map(|error| format!("; last error: {error}")).unwrap_or_default();
        format!(
            "{}: {} delivered, {} waiting, {} failed, {} dropped{error}",
            it.action, it.delivered, it.waiting, it.failed, it.dropped
        )
    });
    let notes = super::lines(blind.chain(actions));
    if notes.is_empty() { alerts } else { format!("{alerts}\n{notes}") }
}
