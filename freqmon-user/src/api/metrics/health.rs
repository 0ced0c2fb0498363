//! The metrics of the daemon itself: the figures of `freqmon status` and `freqmon alerts`.

use std::fmt::Display;

use freqmon_summary::alerts::Level;

use super::exposition::Exposition;
use crate::model::alerts::{AlertReport, RuleFigures};
use crate::model::status::{Condition, InterfaceStatus, Status};

pub(super) fn add_for(
    interface: &InterfaceStatus,
    out: &mut Exposition,
    name: &str,
    help: &str,
    value: impl Display,
) {
    let (direction, pattern) = (interface.direction.to_string(), interface.pattern.as_deref());
    let labels = [
        ("interface", &*interface.name),
        ("direction", &direction),
        ("pattern", pattern.unwrap_or_default()),
    ];
    out.add(name, help, &labels, value);
}

pub(super) fn interfaces(out: &mut Exposition, status: &Status) {
    // The packets of a stacked interface are counted on the one under it, so it is not a failure.
    for interface in status.interfaces.iter().filter(|it| it.state != Condition::Stacked) {
        let counting = u8::from(interface.state == Condition::Counting);
        add_for(interface, out, "interface_counting", "1 while the interface is attached and up.", counting);
        // A pattern may have thousands of members, and each metric would be a series for each.
        if interface.pattern.is_some() {
            continue;
        }
        let help = "The times that counting on the interface stopped.";
        add_for(interface, out, "interface_gaps_total", help, interface.gap_count);
        if let Some(coverage) = interface.coverage {
            let help = "The packets counted since attaching, over those in the interface's own counters.";
            add_for(interface, out, "interface_coverage_ratio", help, coverage);
        }
    }
}

pub(super) fn daemon(out: &mut Exposition, status: &Status) {
    let Status { flips, memory, .. } = status;
    let build = [("version", &*status.version), ("algorithm", &status.algorithm)];
    out.add("build_info", "The daemon's version and algorithm.", &build, 1);

    let mut add = |name: &str, help: &str, value: &dyn Display| out.add(name, help, &[], value);
    add("start_time_seconds", "When the daemon started, in Unix time.", &status.started.as_second());
    add("ready", "1 once an interface has been attached.", &u8::from(status.ready));
    add("interval_seconds", "How often the kernel's counters are read.", &status.interval_seconds);
    add("flips_total", "The times that the kernel's counters were read.", &flips.flips);
    add("late_flips_total", "The flips that came over half an interval late.", &flips.late_flips);
    add("flip_duration_seconds", "How long the last flip took.", &flips.flip_seconds);
    add(
        "keeping_up",
        "0 while flips take longer than the interval, or a rule is behind.",
        &u8::from(flips.keeping_up),
    );
    add("faults_total", "The keys that the kernel's hash map refused.", &flips.faults);
    add("kernel_memory_bytes", "The size of the counters in the kernel.", &memory.kernel_bytes);
    add("resident_memory_bytes", "The daemon's own memory.", &memory.resident_bytes);
    if let Some(config) = &status.config {
        add("config_ok", "0 if the last reload was refused.", &u8::from(config.error.is_none()));
    }
}

pub(super) fn storage(out: &mut Exposition, status: &Status) {
    let mut add = |name: &str, help: &str, value: u64| out.add(name, help, &[], value);
    if let Some(history) = &status.history {
        add("history_ok", "0 while the history has a problem.", history.problems.is_empty().into());
        add("history_size_bytes", "The size of the history's file.", history.bytes);
        let [waiting, lost] = [history.waiting_minutes, history.lost_minutes].map(|minutes| 60 * minutes);
        add("history_waiting_seconds", "The span of traffic that the file has not taken yet.", waiting);
        add("history_lost_seconds_total", "The span of traffic that never reached the file.", lost);
    }
    if let Some(clickhouse) = &status.clickhouse {
        add("clickhouse_ok", "0 if the latest attempt to send failed.", clickhouse.error.is_none().into());
        let [waiting, lost] =
            [clickhouse.unsent_minutes, clickhouse.lost_minutes].map(|minutes| 60 * minutes);
        add("clickhouse_waiting_seconds", "The span of traffic that is not sent yet.", waiting);
        add("clickhouse_lost_seconds_total", "The span of traffic that left the history unsent.", lost);
    }
}

pub(super) fn alerts(out: &mut Exposition, report: &AlertReport, figures: &[RuleFigures]) {
    for (rule, figures) in report.rules.iter().zip(figures) {
        let name = ("rule", &*rule.name);
        out.add(
            "rule_ok",
            "0 while the rule's query has no answer, or the rule is behind.",
            &[name],
            u8::from(rule.error.is_none()),
        );
        out.add("alerts_fired_total", "The alerts that the rule has raised.", &[name], rule.fired);
        let help = "From the end of an interval to the end of the rule's evaluation.";
        out.add("rule_lag_seconds", help, &[name], figures.lag.as_secs_f64());
        for (level, standing) in [(Level::Possible, figures.possible), (Level::Certain, figures.certain)] {
            out.add("alerts", "The alerts that stand now.", &[name, ("level", &level.to_string())], standing);
        }
    }
    for it in &report.actions {
        for (outcome, count) in [("delivered", it.delivered), ("failed", it.failed), ("dropped", it.dropped)]
        {
            let labels = [("action", &*it.action), ("outcome", outcome)];
            out.add("action_events_total", "What became of the events for an action.", &labels, count);
        }
    }
}
