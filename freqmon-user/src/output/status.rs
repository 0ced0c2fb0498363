//! The daemon's status as a table for people.

use std::collections::BTreeMap;

use freqmon_summary::Metric;

use super::{columns, lines};
use crate::model::status::{ClickhouseStatus, ConfigStatus, HistoryStatus, InterfaceStatus, Status};
use crate::model::units::{amount, duration, list, with_unit};

pub fn render(status: &Status) -> String {
    let header =
        ["INTERFACE", "DIR", "HOOK", "STATE", "PACKETS", "BYTES", "LINK PACKETS", "COVERAGE", "GAPS"];
    let rows = status.interfaces.iter().map(row).collect();
    let table = columns(header.map(String::from).into(), rows, |index| index < 4);
    let remarks = lines(remarks(&status.interfaces));
    format!("{}\n{table}{}{remarks}", lines(overview(status)), if remarks.is_empty() { "" } else { "\n" })
}

fn overview(status: &Status) -> Vec<String> {
    let Status { flips, memory, .. } = status;
    let views: Vec<String> =
        status.views.iter().map(|view| format!("{} by {}", view.by, view.metric)).collect();
    let bytes = |bytes: u64| with_unit(bytes as f64, "B");
    let mut lines = vec![
        format!("freqmon {}, running since {:.0}", status.version, status.started),
        format!("views    {}", views.join(", ")),
        format!("counting {}, {} counters a view and CPU", status.algorithm, status.counters),
        format!(
            "flips    {}, one every {} s; {} late; the last took {:.0} ms{}",
            flips.flips,
            status.interval_seconds,
            flips.late_flips,
            flips.flip_seconds * 1e3,
            if flips.keeping_up {
                ""
            } else {
                ". It cannot keep up: raise --interval, or have fewer views or rules"
            }
        ),
        format!(
            "memory   {} in the kernel for {} CPUs, {} in the daemon",
            bytes(memory.kernel_bytes),
            memory.cpus,
            bytes(memory.resident_bytes)
        ),
    ];
    for (name, conditions) in [("only", &status.only), ("except", &status.except)] {
        lines.extend((!conditions.is_empty()).then(|| format!("{name:9}{}", conditions.join(", "))));
    }
    if let Some(ConfigStatus { path, loaded, labels, accounts, rules, error }) = &status.config {
        lines.push(format!(
            "config   {path}, read {loaded:.0}; labels {labels}, accounts {accounts}, rules {rules}"
        ));
        lines.extend(error.iter().map(|error| format!("         a later reload was refused: {error}")));
    }
    lines.extend(
        (flips.faults > 0).then(|| format!("faults   {} keys refused by the hash map", flips.faults)),
    );
    lines.extend(status.history.iter().flat_map(history));
    lines.extend(status.clickhouse.iter().flat_map(shipping));
    lines
}

fn history(history: &HistoryStatus) -> Vec<String> {
    let bytes = |bytes: u64| with_unit(bytes as f64, "B");
    let mut line = format!("history  {}, {}", history.path, bytes(history.bytes));
    line.extend(history.max_bytes.map(|max| format!(" of {}", bytes(max))));
    line.extend(history.oldest.map(|oldest| format!(", back to {oldest}")));
    line.extend(minutes(history.waiting_minutes, "waiting in memory"));
    line.extend(minutes(history.lost_minutes, "lost"));
    [line].into_iter().chain(history.problems.iter().map(|problem| format!("         {problem}"))).collect()
}

fn shipping(shipping: &ClickhouseStatus) -> Vec<String> {
    let mut line = format!("sending  to {} as {}", shipping.url, shipping.router);
    line.extend(shipping.last_sent.map(|time| format!(", last at {time:.0}")));
    line.extend(minutes(shipping.unsent_minutes, "waiting in the history"));
    line.extend(minutes(shipping.lost_minutes, "never sent"));
    [line].into_iter().chain(shipping.error.iter().map(|error| format!("         {error}"))).collect()
}

fn minutes(count: u64, fate: &str) -> Option<String> {
    (count > 0).then(|| format!("; {count} min {fate}"))
}

fn row(interface: &InterfaceStatus) -> Vec<String> {
    vec![
        interface.name.clone(),
        interface.direction.to_string(),
        interface.hook.map_or_else(|| "-".into(), |hook| hook.to_string()),
        interface.state.name().into(),
        interface.total.packets.to_string(),
        amount(interface.total.bytes, Metric::Bytes),
        interface.link.packets.to_string(),
        interface.coverage.map_or_else(|| "-".into(), |coverage| format!("{:.1}%", coverage * 100.0)),
        interface.gap_count.to_string(),
    ]
}

/// Reasons, notes and latest gaps. The members of a pattern mostly share them, so each is said once.
fn remarks(interfaces: &[InterfaceStatus]) -> Vec<String> {
    let mut remarks: BTreeMap<String, Vec<String>> = BTreeMap::new();
    for interface in interfaces {
        let reason = interface.reason.as_ref().map(|reason| match interface.hook {
            Some(hook) => format!("on {hook}, because {reason}"),
            None => reason.clone(),
        });
        let gap = interface.gaps.last().map(|gap| match gap.end {
            Some(end) => {
                let length = duration(end.duration_since(gap.start).as_secs_f64().max(0.0));
                format!("latest gap: {} for {length} from {:.0}", gap.reason.name(), gap.start)
            }
            None => format!("{} since {:.0}", gap.reason.name(), gap.start),
        });
        for remark in reason.into_iter().chain(interface.notes.iter().cloned()).chain(gap) {
            remarks.entry(remark).or_default().push(format!("{} {}", interface.name, interface.direction));
        }
    }
    remarks
        .iter()
        .map(|(remark, names)| format!("{}: {remark}", list(names.iter().map(String::as_str), 4)))
        .collect()
}
