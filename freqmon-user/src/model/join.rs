//! The answers of several locations as one, whose rows name their locations.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use freqmon_summary::answer::{Amount, AnswerRow, Bounds, Covered, Direction, Directions, Drawn};
use freqmon_summary::query::{DEFAULT_ROWS, Limit};
use freqmon_summary::summary::Row;
use freqmon_summary::view::Fields;
use freqmon_summary::{Answer, KeySpec, Metric, Query, Span, Summary, View};

use super::location::{Location, Split};

pub(crate) const MIXED_DIRECTIONS: &str = "the summaries are of different directions, so a forwarded packet may count \
                                           twice: save all with the same --direction";

/// All of a location's traffic, as one row.
fn row_of_total(part: &Answer) -> AnswerRow {
    let bounds = |total: Amount| {
        if part.is_unknown() { Bounds::UNKNOWN } else { Bounds::exact(total.of(part.metric)) }
    };
    let directions =
        part.directions.map(|it| Directions { incoming: bounds(it.incoming), outgoing: bounds(it.outgoing) });
    let Amount { packets, bytes } = part.total;
    let blank = AnswerRow::new(
        &Summary::empty(View { key: KeySpec::SRC, metric: part.metric }, 0),
        &Row::default(),
        true,
    );
    AnswerRow { fields: Fields::default(), bounds: bounds(part.total), packets, bytes, directions, ..blank }
}

fn add(sum: &mut Amount, more: Amount) {
    *sum = Amount {
        packets: sum.packets.saturating_add(more.packets),
        bytes: sum.bytes.saturating_add(more.bytes),
    };
}

fn sum(one: Option<Bounds>, other: Option<Bounds>) -> Option<Bounds> {
    let (one, other) = one.zip(other)?;
    let add = |one: Option<u64>, other| Some(one?.saturating_add(other?));
    Some(Bounds {
        estimate: add(one.estimate, other.estimate),
        lower: add(one.lower, other.lower),
        upper: add(one.upper, other.upper),
    })
}

/// Adds everything of another location's answer but its rows.
fn add_totals(all: &mut Answer, part: Answer) {
    if all.direction.zip(part.direction).is_some_and(|(one, other)| one != other) {
        all.direction = Some(Direction::Both);
        all.warnings.push(MIXED_DIRECTIONS.into());
    }
    add(&mut all.total, part.total);
    add(&mut all.keyed, part.keyed);
    part.skipped.into_iter().for_each(|(reason, amount)| add(all.skipped.entry(reason).or_default(), amount));
    all.directions = all.directions.zip(part.directions).map(|(mut sum, more)| {
        add(&mut sum.incoming, more.incoming);
        add(&mut sum.outgoing, more.outgoing);
        sum
    });
    all.window = Covered {
        start: all.window.start.into_iter().chain(part.window.start).min(),
        end: all.window.end.max(part.window.end),
        seconds: all.window.seconds.max(part.window.seconds),
    };
    // The locations were asked with a part of the risk each.
    all.confidence = all.confidence.min(part.confidence);
    all.sample = all.sample.into_iter().chain(part.sample).reduce(|one, other| Drawn {
        records: one.records + other.records,
        flows: sum(one.flows, other.flows),
        matched_packets: sum(one.matched_packets, other.matched_packets),
        matched_bytes: sum(one.matched_bytes, other.matched_bytes),
    });
    all.counters_needed = all.counters_needed.max(part.counters_needed);
    all.interfaces.extend(part.interfaces);
    all.left_out.extend(part.left_out);
    all.routers.extend(part.routers);
    all.warnings.extend(part.warnings);
    all.gaps.iter_mut().zip(part.gaps).for_each(|(gaps, more)| gaps.extend(more));
}

pub(super) fn join(mut parts: Vec<(Location, Answer)>, query: &Query, split: Split) -> Option<Answer> {
    let is_any_known = parts.iter().any(|(_, part)| !part.is_unknown());
    let (mut rows, mut unlisted) = (Vec::new(), Some(0));
    for (location, part) in &mut parts {
        if split.is_alone {
            let mut row = row_of_total(part);
            match part.sample.and_then(|it| it.matched_packets.zip(it.matched_bytes)) {
                _ if part.is_unknown() => {}
                Some((packets, bytes)) => {
                    row.bounds = if part.metric == Metric::Bytes { bytes } else { packets };
                    (row.packets, row.bytes) = (packets.lower.unwrap_or(0), bytes.lower.unwrap_or(0));
                    row.directions = None;
                }
                None if part.flows().is_some() => {}
                None => (part.confidence, part.sample) = (1.0, None),
            }
            if let Some(flows) = part.flows().filter(|_| !part.is_unknown()) {
                (row.bounds, row.directions) = (flows, None);
            }
            (part.rows, part.unlisted_max) = (vec![row], Some(0));
            part.usage = if query.key.is_some() { part.link_usage.clone() } else { BTreeMap::new() };
        }
        // A silent location is a gap in an answer that knows the others.
        if part.is_unknown() && is_any_known {
            part.warnings.retain(|warning| !warning.starts_with("nothing is stored for this span"));
        } else {
            unlisted = unlisted.zip(part.unlisted_max).map(|(one, other)| one.max(other));
        }
        rows.extend(part.rows.drain(..).filter(|_| *location != Location::default()).map(|row| {
            let fields = location.add_to(row.fields.clone());
            AnswerRow { key: fields.joined(), fields, ..row }
        }));
    }
    let mut parts = parts.into_iter().map(|(_, part)| part);
    let mut all = parts.next()?;
    for part in parts {
        // Percentiles do not add up.
        (all.usage, all.link_usage) = Default::default();
        add_totals(&mut all, part);
    }
    all.gaps.iter_mut().for_each(|gaps| {
        gaps.sort_by_key(|gap| (gap.start, gap.end));
        gaps.dedup_by(|later, earlier| {
            let is_same = (later.start, later.end) == (earlier.start, earlier.end);
            if is_same {
                earlier.interfaces.append(&mut later.interfaces);
            }
            is_same
        });
    });
    for names in [&mut all.interfaces, &mut all.left_out, &mut all.routers, &mut all.warnings] {
        names.sort();
        names.dedup();
    }
    all.by = query.by.as_ref()?.to_string();
    rank(&mut all, rows, unlisted, query);
    // Rows of hosts share packets, and those of whole locations hold what has no key too.
    let adds_up = !split.is_alone && query.by.as_ref().is_some_and(|by| !by.spec.host);
    all.remainder = all.remainder.filter(|_| adds_up).and_then(|_| all.remainder_of_rows());
    Some(all)
}

/// `unlisted` bounds every key that no location listed.
fn rank(all: &mut Answer, mut rows: Vec<AnswerRow>, unlisted: Option<u64>, query: &Query) {
    let span = all.window.end.map(|end| Span { end, duration: Duration::from_secs_f64(all.window.seconds) });
    let whole = all.flows().and_then(|flows| flows.estimate).unwrap_or(all.total.of(all.metric));
    let threshold = query.threshold(whole, span);
    rows.sort_by_cached_key(|row| (Reverse((row.bounds.estimate, row.bounds.lower)), row.key.clone()));
    let is_over =
        |row: &AnswerRow| row.bounds.upper.zip(threshold).is_none_or(|(upper, threshold)| upper > threshold);
    let (mut listed, mut left): (Vec<_>, Vec<_>) =
        rows.into_iter().partition(|row| query.key.is_some() || is_over(row));
    let limit = match query.limit {
        Some(Limit::Rows(rows)) => rows,
        None if threshold.is_none() && query.key.is_none() => DEFAULT_ROWS,
        _ => usize::MAX,
    };
    left.extend(listed.drain(limit.min(listed.len())..));
    all.unlisted_max =
        unlisted.map(|most| left.iter().filter_map(|row| row.bounds.upper).fold(most, u64::max));
    for row in listed.iter_mut() {
        let lower = row.bounds.lower.filter(|_| row.bounds.upper.is_some());
        row.certain = match threshold {
            Some(threshold) => lower.is_some_and(|lower| lower > threshold),
            None => lower.zip(all.unlisted_max).is_some_and(|(lower, most)| lower >= most),
        };
    }
    all.complete = match threshold {
        Some(threshold) => all.unlisted_max.is_some_and(|most| most <= threshold),
        None => listed.iter().all(|row| row.certain),
    };
    all.counters_needed = all.counters_needed.filter(|_| !all.complete);
    (all.threshold, all.rows) = (threshold, listed);
}
