//! The tables of `freqmon alerts`.

use freqmon_summary::alerts::Alert;

use super::columns;
use crate::model::alerts::{AlertReport, figure, key};
use crate::model::incident::{CLEARED, Incident, IncidentList};
use crate::model::units::{duration, list, printable, rate};

#[doc(hidden)]
pub use crate::compat::alert_output::*;

pub fn render(report: &AlertReport) -> String {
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

pub(crate) fn render_incidents(list: &IncidentList) -> String {
    if list.incidents.is_empty() {
        return "no incidents in this span\n".into();
    }
    let has_routers = list.incidents.iter().any(|incident| incident.router.is_some());
    let row = |it: &Incident| {
        let lasted = duration(it.duration) + if it.end.is_none() { " so far" } else { "" };
        let first = [it.id.into(), format!("{:.0}", it.start), lasted, it.peak_text(), it.volume_text()];
        first
            .into_iter()
            .chain(it.router.clone())
            .chain([it.rule.clone(), it.subject(), it.cause()])
            .collect()
    };
    let header = ["ID", "START", "LASTED", "PEAK", "VOLUME", "ROUTER", "RULE", "KEY", "CAUSE"];
    let header =
        header.into_iter().filter(|&name| name != "ROUTER" || has_routers).map(String::from).collect();
    let table = columns(header, list.incidents.iter().map(row).collect(), |index| !(2..5).contains(&index));
    let unusual = list.incidents.iter().filter_map(|it| {
        let reason = it.closed.as_ref().filter(|&reason| reason != CLEARED)?;
        Some(format!("{} was closed because {reason}", String::from(it.id)))
    });
    let advice = "`freqmon explain --incident ID` gives the filter".to_owned();
    format!("{table}\n{}", super::lines(unusual.chain([advice])))
}
