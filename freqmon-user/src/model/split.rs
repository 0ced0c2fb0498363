//! `--by router` and `--by iface`. No packet holds these, so each location is asked alone and the answers are joined.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::answer::{Amount, AnswerRow, Bounds, Covered, Direction, Directions, Drawn, SCHEMA};
use freqmon_summary::evaluate::{Place, Point, Series};
use freqmon_summary::field::{NONE, Name, Value};
pub(crate) use freqmon_summary::query::Split;
use freqmon_summary::query::{DEFAULT_ROWS, Limit};
use freqmon_summary::summary::Row;
use freqmon_summary::view::Fields;
use freqmon_summary::{Answer, KeySpec, Metric, Query, Span, Summary, View, Window, refuse};

use super::question::Question;
use super::source::Source;

pub(crate) const MIXED_DIRECTIONS: &str = "the summaries are of different directions, so a forwarded packet may count \
                                           twice: save all with the same --direction";

/// In seconds: the lengths of a chart's points.
const STEPS: [u64; 9] = [1, 10, 60, 300, 900, 3600, 21_600, 86_400, 604_800];
const MAX_POINTS: f64 = 120.0;

/// Where traffic was counted, as far as the question tells places apart.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Location {
    pub router: Option<String>,
    pub iface: Option<String>,
}

/// Gets each location with the source and the question that give its traffic alone.
pub(crate) type WorkAt<'a> = dyn FnMut(&Location, &dyn Source, &Question) -> Result<()> + 'a;

impl Location {
    /// A name that is empty is not known.
    pub fn new(split: Split, router: &str, iface: &str) -> Self {
        let name =
            |is_used: bool, name: &str| is_used.then(|| if name.is_empty() { NONE } else { name }.to_owned());
        Self { router: name(split.router, router), iface: name(split.iface, iface) }
    }

    fn add_to(&self, mut fields: Fields) -> Fields {
        let names = [(Name::Router, &self.router), (Name::Iface, &self.iface)];
        fields
            .others
            .extend(names.into_iter().filter_map(|(name, value)| Some((name, Value::Text(value.clone()?)))));
        fields
    }

    /// What to look up here, for a value that may end in a location's names. None if it names another location.
    fn own_part(&self, value: &str, query: &Query, split: Split) -> Option<Option<String>> {
        let names = self.add_to(Fields::default()).joined();
        if split.is_alone {
            return (value == names).then_some(None);
        }
        let is_key = |text: &&str| query.by.as_ref().is_some_and(|by| by.spec.parse_key(text).is_ok());
        let shortened = value.strip_suffix(&names).and_then(|rest| rest.strip_suffix(','));
        shortened.or(Some(value).filter(is_key)).map(|key| Some(key.to_owned()))
    }
}

/// For a source of one router: narrows the question to each interface that it adds.
fn each_interface(source: &dyn Source, question: &Question, split: Split, work: &mut WorkAt) -> Result<()> {
    let router = source.router().unwrap_or_default();
    if !split.iface {
        return work(&Location::new(split, &router, ""), source, question);
    }
    let mut place = Place::default();
    source.open(question, &mut |snapshot| {
        place = snapshot.catalog().place.clone();
        Ok(())
    })?;
    let mut names = source.describe(question)?.sources;
    names.retain(|name| {
        let is_asked =
            question.interfaces.is_empty() || question.interfaces.iter().any(|it| it.matches(name));
        is_asked && !place.left_out.contains(name)
    });
    if names.len() <= 1 {
        return work(&Location::new(split, &router, &names.concat()), source, question);
    }
    for name in names {
        let mut narrowed = question.clone();
        (narrowed.request.interfaces, narrowed.request.direction) = (vec![name.parse()?], place.direction);
        work(&Location::new(split, &router, &name), source, &narrowed)?;
    }
    Ok(())
}

/// One answer for each period, or one for all, and the warnings about them all.
pub(super) fn answers(
    source: &dyn Source,
    question: &Question,
    split: Split,
) -> Result<(Vec<Answer>, Vec<String>)> {
    if question.summary || question.query.prefixes.is_some() {
        refuse!(
            "--by router and --by iface do not go with --save or --prefixes: choose with --router or --iface"
        );
    }
    if question.flows {
        refuse!("--by router and --by iface do not go with --metric flows: choose with --router or --iface");
    }
    let mut each = question.clone();
    each.request.query.by = question.query.by.as_ref().and_then(|by| by.without_split());
    each.request.query.key = None;
    if split.is_alone {
        each.request.query =
            Query { metric: question.query.metric, limit: Some(Limit::Rows(1)), ..Query::default() };
    }
    let peak = if question.peak && question.every.is_none() { source.answer(&each)?.peak } else { None };
    if let Some(start) = peak {
        (each.request.peak, each.look_back, each.request.window) = (false, None, Window::All);
        (each.request.from, each.request.to) =
            (Some(start), Some(start.checked_add(Duration::from_secs(60))?));
    }

    let mut periods: BTreeMap<Option<i128>, Vec<(Location, Answer)>> = BTreeMap::new();
    let mut warnings = Vec::new();
    let mut work = |location: &Location, source: &dyn Source, own: &Question| {
        let mut own = own.clone();
        if let Some(value) = &question.query.key {
            let Some(key) = location.own_part(value, &own.query, split) else { return Ok(()) };
            own.request.query.key = key;
        }
        warnings.extend(source.answers(&own, |answer| {
            let times = question.every.zip(answer.window.start.zip(answer.window.end));
            let period = times.map(|(length, (start, end))| {
                (start.as_nanosecond() + end.as_nanosecond()).div_euclid(2 * length.as_nanos().max(1) as i128)
            });
            periods.entry(period).or_default().push((location.clone(), answer));
            Ok(())
        })?);
        Ok(())
    };
    match source.each_location(&each, split, &mut work) {
        Some(done) => done?,
        None => each_interface(source, &each, split, &mut work)?,
    }
    if let Some(value) = question.query.key.as_ref().filter(|_| periods.is_empty()) {
        refuse!(
            "{value:?} names no router or interface of this span: `freqmon top` with the same --by lists the keys"
        );
    }
    if periods.is_empty() {
        each.every = None;
        periods.insert(None, vec![(Location::default(), source.answer(&each)?)]);
    }
    // These are of locations that have nothing in any period.
    if periods.len() > 1 {
        periods.remove(&None);
    }
    warnings.sort();
    warnings.dedup();
    let joined = periods.into_values().filter_map(|parts| join(parts, &question.query, split));
    Ok((joined.map(|answer| Answer { peak, ..answer }).collect(), warnings))
}

pub(super) fn answer(source: &dyn Source, question: &Question, split: Split) -> Result<Answer> {
    let whole = Question { every: None, ..question.clone() };
    answers(source, &whole, split)?.0.pop().ok_or_else(|| anyhow::anyhow!("the source gave nothing to read"))
}

pub(super) fn series(source: &dyn Source, question: &Question, split: Split) -> Result<Series> {
    let answer = answer(source, question, split)?;
    let least = question.every.unwrap_or_default().as_secs_f64().max(answer.window.seconds / MAX_POINTS);
    let step = STEPS.into_iter().find(|&step| step as f64 >= least).unwrap_or(least as u64);
    let mut each = Question { every: Some(Duration::from_secs(step)), ..question.clone() };
    let query = &mut each.request.query;
    (query.over, query.rate, query.limit) = (None, None, Some(Limit::Rows(4 * answer.rows.len() + 1)));
    let point = |period: Answer| {
        let unlisted = Bounds { estimate: Some(0), lower: Some(0), upper: period.unlisted_max };
        let bounds =
            |key: &String| period.rows.iter().find(|row| row.key == *key).map_or(unlisted, |row| row.bounds);
        let values: Vec<Bounds> = answer.rows.iter().map(|row| bounds(&row.key)).collect();
        let remainder = values
            .iter()
            .filter_map(|it| it.estimate)
            .fold(period.total.of(period.metric), u64::saturating_sub);
        Point { window: period.window, total: period.total, values, remainder }
    };
    let periods = answers(source, &each, split)?.0.into_iter().filter(|period| period.window.start.is_some());
    let points = periods.map(point).collect();
    Ok(Series { schema: SCHEMA, answer, points })
}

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
    // It fails if the bounds of any location do.
    all.confidence = (all.confidence + part.confidence - 1.0).max(0.0);
    all.sample = all.sample.into_iter().chain(part.sample).reduce(|one, other| Drawn {
        records: one.records + other.records,
        flows: None,
        matched_packets: None,
        matched_bytes: None,
    });
    all.counters_needed = all.counters_needed.max(part.counters_needed);
    all.interfaces.extend(part.interfaces);
    all.left_out.extend(part.left_out);
    all.routers.extend(part.routers);
    all.warnings.extend(part.warnings);
    all.gaps.iter_mut().zip(part.gaps).for_each(|(gaps, more)| gaps.extend(more));
}

fn join(mut parts: Vec<(Location, Answer)>, query: &Query, split: Split) -> Option<Answer> {
    let is_any_known = parts.iter().any(|(_, part)| !part.is_unknown());
    let (mut rows, mut unlisted) = (Vec::new(), Some(0));
    for (location, part) in &mut parts {
        if split.is_alone {
            let mut row = row_of_total(part);
            match part.sample.and_then(|it| it.matched_packets.zip(it.matched_bytes)) {
                Some((packets, bytes)) => {
                    row.bounds = if part.metric == Metric::Bytes { bytes } else { packets };
                    (row.packets, row.bytes) = (packets.lower.unwrap_or(0), bytes.lower.unwrap_or(0));
                    row.directions = None;
                }
                None => part.confidence = 1.0,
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
    let threshold = query.threshold(all.total.of(all.metric), span);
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
