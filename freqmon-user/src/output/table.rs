//! An answer as a table for people.

use freqmon_summary::answer::{Amount, AnswerRow, Bounds, Direction};
use freqmon_summary::selection::protocol_name;
use freqmon_summary::{Algorithm, Answer, KeySpec, Metric};

use super::{columns, lines, sampled, stored};
use crate::model::units::{self, amount, list, percent, rate, rounded_up};

pub(super) fn render(answer: &Answer) -> String {
    if answer.is_unknown() {
        return lines(heading(answer))
            + "\nnothing is known of this span: nothing was counted, or it is no longer stored\n";
    }
    let table = if answer.rows.is_empty() { String::new() } else { rows(answer) + "\n" };
    format!("{}\n{table}{}{}", lines(heading(answer)), stored::usage(answer), lines(footnotes(answer)))
}

fn heading(answer: &Answer) -> Vec<String> {
    let seconds = answer.window.seconds;
    let mut title =
        format!("{}{} by {}", answer.by, answer.prefixes.map_or("", |_| " prefixes"), answer.unit());
    if answer.inside {
        title += " of whole frames, inside tunnels";
    }
    if !answer.interfaces.is_empty() {
        title += &format!(" on {}", list(answer.interfaces.iter().map(String::as_str), 4));
    }
    if !answer.routers.is_empty() {
        title += &format!(" of {}", list(answer.routers.iter().map(String::as_str), 3));
    }
    title += match answer.direction {
        Some(Direction::In) => ", in",
        Some(Direction::Out) => ", out",
        Some(Direction::Both) => ", in and out",
        None => "",
    };
    if let Some(start) = answer.window.start {
        title += &format!(", {} from {start:.0}", units::duration(seconds));
    }
    title.extend(answer.window.end.filter(|_| answer.gaps.is_some()).map(|end| format!(" to {end:.0}")));
    title.extend(answer.peak.map(|_| ", the busiest minute"));
    title.extend(answer.sample.map(|_| ", sampled"));

    let traffic = |total: Amount| {
        let volume = format!("{} in {}", amount(total.bytes, Metric::Bytes), packets(total.packets));
        match seconds > 0.0 {
            true => format!(
                "{volume}, {}, {}",
                rate(total.bytes, Metric::Bytes, seconds),
                rate(total.packets, Metric::Packets, seconds)
            ),
            false => volume,
        }
    };
    let total = if answer.is_unknown() { "unknown".into() } else { traffic(answer.total) };
    let mut lines = vec![title, format!("total    {total}")];
    if let Some(directions) = answer.directions.filter(|_| !answer.is_unknown()) {
        lines.push(format!("  in     {}", traffic(directions.incoming)));
        lines.push(format!("  out    {}", traffic(directions.outgoing)));
    }
    if !answer.skipped.is_empty() {
        let reasons =
            answer.skipped.iter().map(|(reason, skipped)| format!("{} {reason}", packets(skipped.packets)));
        lines.push(format!("skipped  {}", reasons.collect::<Vec<_>>().join(", ")));
    }
    lines.extend(sampled::heading(answer));
    lines.extend(stored::heading(answer));
    lines
}

fn packets(count: u64) -> String {
    format!("{count} packet{}", if count == 1 { "" } else { "s" })
}

fn rows(answer: &Answer) -> String {
    let (metric, seconds) = (answer.metric, answer.window.seconds);
    let other = metric.other();
    let figure =
        |bounds: Bounds, show: &dyn Fn(u64) -> String| bounds.estimate.map_or_else(|| "-".into(), show);
    let rate_of = |bounds: Bounds| figure(bounds, &|value| rate(value, metric, seconds));
    let other_rate = |row: &AnswerRow| {
        let seen = Amount { packets: row.packets, bytes: row.bytes }.of(other);
        // Only the view's own metric has an upper bound.
        match row.bounds.is_exact() {
            true => rate(seen, other, seconds),
            false => format!("≥ {}", units::least_rate(seen, other, seconds)),
        }
    };
    let mut table: Vec<(String, Vec<String>)> = Vec::new();
    let remainder = remainder_row(answer);
    let all_rows = || answer.rows.iter().chain(&remainder);
    let mut column = |title: &str, cell: &dyn Fn(&AnswerRow) -> String| {
        table.push((title.to_uppercase(), all_rows().map(cell).collect()));
    };
    let names: Vec<&str> = answer.rows[0].fields.entries().map(|(name, _)| name).collect();
    for (index, &name) in names.iter().enumerate() {
        column(name, &|row| match row.fields.proto.and_then(protocol_name).filter(|_| name == "proto") {
            Some(protocol) => protocol.to_owned(),
            None => row.fields.entries().nth(index).map(|(_, value)| value).unwrap_or_default(),
        });
    }
    if answer.rows.iter().any(|row| row.method.wins.is_some()) {
        column("wins", &|row| row.method.wins.unwrap_or(0).to_string());
    }
    let labelled = answer.rows.iter().any(|row| row.label.is_some());
    if labelled {
        column("label", &|row| row.label.clone().unwrap_or_default());
    }
    column(answer.unit(), &|row| figure(row.bounds, &|value| amount(value, metric)));
    if all_rows().any(|row| row.bounds.margin().is_some()) {
        column("", &|row| {
            row.bounds.margin().map(|it| format!("±{}", bound(it, metric))).unwrap_or_default()
        });
    }
    let is_of_hosts = answer.rows.iter().any(|row| row.sides.is_some());
    if is_of_hosts {
        let side = |bounds: Bounds| {
            let mark = if bounds.is_exact() { "" } else { "~" };
            figure(bounds, &|value| format!("{mark}{}", amount(value, metric)))
        };
        column("to", &|row| row.sides.map(|it| side(it.to)).unwrap_or_default());
        column("from", &|row| row.sides.map(|it| side(it.from)).unwrap_or_default());
    } else if answer.rows.iter().any(|row| row.to.is_some()) {
        let side = |side: Option<Amount>| side.map(|it| amount(it.of(metric), metric)).unwrap_or_default();
        column("to", &|row| side(row.to));
        column("from", &|row| side(row.from));
    }
    let whole = answer.flows().and_then(|flows| flows.estimate).unwrap_or(answer.total.of(metric));
    column("share", &|row| figure(row.bounds, &|value| percent(value, whole)));
    if seconds > 0.0 && answer.flows().is_none() {
        match answer.directions {
            _ if is_of_hosts => {
                column("download", &|row| row.sides.map(|it| rate_of(it.to)).unwrap_or_default());
                column("upload", &|row| row.sides.map(|it| rate_of(it.from)).unwrap_or_default());
            }
            Some(_) => {
                column("in", &|row| row.directions.map(|it| rate_of(it.incoming)).unwrap_or_default());
                column("out", &|row| row.directions.map(|it| rate_of(it.outgoing)).unwrap_or_default());
            }
            None => column("rate", &|row| rate_of(row.bounds)),
        }
        column(&other.to_string(), &|row| if row.key.is_empty() { String::new() } else { other_rate(row) });
    }
    if answer.rows.iter().any(|row| !row.certain) {
        column("", &|row| if row.certain { String::new() } else { "?".into() });
    }

    if remainder.is_some() {
        table[0].1[answer.rows.len()] = "(others)".into();
    }
    let rows = (0..all_rows().count())
        .map(|row| table.iter().map(|(_, cells)| cells[row].clone()).collect())
        .collect();
    columns(table.into_iter().map(|(title, _)| title).collect(), rows, |index| {
        index < names.len() + usize::from(labelled)
    })
}

/// A row without a key, if anything may be left over.
fn remainder_row(answer: &Answer) -> Option<AnswerRow> {
    let bounds = answer.remainder.filter(|it| it.upper != Some(0))?;
    let (key, fields, method) = Default::default();
    let (directions, label, labels, to, from, sides) = Default::default();
    let first = answer.rows.first()?.clone();
    Some(AnswerRow {
        key,
        fields,
        bounds,
        certain: true,
        method,
        directions,
        label,
        labels,
        to,
        from,
        sides,
        ..first
    })
}

fn bound(value: u64, metric: Metric) -> String {
    amount(if metric == Metric::Bytes { rounded_up(value) } else { value }, metric)
}

fn footnotes(answer: &Answer) -> Vec<String> {
    let (noun, verb) = match answer.by.parse::<KeySpec>().unwrap_or_default() {
        _ if answer.by.contains("router") || answer.by.contains("iface") => ("key", "had"),
        _ if answer.prefixes.is_some() => ("prefix", "had"),
        spec if !spec.details.is_empty() => ("key", "had"),
        KeySpec::ACCOUNT => ("account", "had"),
        KeySpec { host: true, .. } if answer.by == "host" => ("host", "had"),
        KeySpec { host: true, .. } => ("key", "had"),
        KeySpec { src: Some(_), dst: None, sport: false, dport: false, proto: false, .. } => {
            ("source", "sent")
        }
        KeySpec { src: None, dst: Some(_), sport: false, dport: false, proto: false, .. } => {
            ("destination", "received")
        }
        KeySpec::PAIR => ("pair", "carried"),
        KeySpec::FLOW => ("flow", "carried"),
        _ => ("key", "had"),
    };
    let quantity = |value: u64| match answer.metric {
        _ if answer.flows().is_some() => format!("{value} flow{}", if value == 1 { "" } else { "s" }),
        Metric::Bytes => bound(value, Metric::Bytes),
        Metric::Packets => packets(value),
    };

    let mut lines = Vec::new();
    if answer.prefixes.is_some() {
        lines.push("each prefix is counted without the listed prefixes inside it".into());
    }
    if !answer.left_out.is_empty() {
        let names = list(answer.left_out.iter().map(String::as_str), 8);
        lines.push(format!("left out, as stacked on other watched interfaces: {names}"));
    }
    if answer.rows.iter().any(|row| !row.certain) {
        lines.push(match answer.threshold {
            Some(threshold) => format!("? may not be over {}", quantity(threshold)),
            None => format!("? uncertain: a {noun} that is not listed may have {} more", verb),
        });
    }
    if answer.threshold.is_some() && !answer.complete {
        lines.push(match answer.counters_needed {
            Some(counters) => format!("the list may be incomplete: --counters {counters} would settle it"),
            None => "the list may be incomplete".into(),
        });
    }
    let other = if answer.rows.is_empty() { "" } else { " other" };
    match answer.unlisted_max {
        Some(0) => lines.push(format!("no{other} {noun} {verb} anything")),
        Some(most) => lines.push(format!("no{other} {noun} {verb} more than {}", quantity(most))),
        None => {}
    }
    if let Some(note) = sampled::footnote(answer) {
        lines.push(note);
    } else if let Some(assumes) =
        answer.method.assumes.as_ref().filter(|_| answer.algorithm != Algorithm::Frequent.name())
    {
        lines.push(format!("confidence {}; {} assumes {assumes}", answer.confidence, answer.algorithm));
    }
    lines
}
