//! `--by router` and `--by iface`. No packet holds these, so each location is asked alone and the answers are joined.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::answer::{Bounds, SCHEMA};
use freqmon_summary::evaluate::{Place, Point, Series};
use freqmon_summary::query::Limit;
use freqmon_summary::{Answer, Query, Window, refuse};

use super::join::join;
use super::location::{Location, Split};
use super::question::Question;
use super::source::{Source, WorkAt};

/// In seconds: the lengths of a chart's points.
const STEPS: [u64; 9] = [1, 10, 60, 300, 900, 3600, 21_600, 86_400, 604_800];
const MAX_POINTS: f64 = 120.0;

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
    let names = source.added_interfaces(question, &place.left_out)?;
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
    let mut each = question.clone();
    each.request.query.by = question.query.by.as_ref().and_then(|by| by.without_split());
    each.request.query.key = None;
    if split.is_alone {
        each.request.query =
            Query { metric: question.query.metric, limit: Some(Limit::Rows(1)), ..Query::default() };
    }
    let peak =
        if question.peak && question.every.is_none() { source.unsplit_answer(&each)?.peak } else { None };
    if let Some(start) = peak {
        (each.request.peak, each.look_back, each.request.window) = (false, None, Window::All);
        (each.request.from, each.request.to) =
            (Some(start), Some(start.checked_add(Duration::from_secs(60))?));
    }
    // Every view has the totals in both metrics. A percentile is in the metric of its view.
    let needs_only_totals =
        split.is_alone && !question.flows && question.filter.is_empty() && question.query.key.is_none();
    let metric_of_totals = each.request.query.metric.take_if(|_| needs_only_totals);

    let mut asked = 0_u32;
    let mut periods: BTreeMap<Option<i128>, Vec<(Location, Answer)>> = BTreeMap::new();
    let mut warnings = Vec::new();
    let mut work = |location: &Location, source: &dyn Source, own: &Question| {
        let mut own = own.clone();
        if let Some(value) = &question.query.key {
            let Some(key) = location.own_part(value, &own.query, split) else { return Ok(()) };
            own.request.query.key = key;
        }
        // 1/2 + 1/6 + 1/12 + ... stays under 1, so the bounds hold together however many locations follow.
        asked += 1;
        own.risk_divisor = asked.saturating_mul(asked + 1);
        warnings.extend(source.unsplit_answers(&own, |mut answer| {
            answer.metric = metric_of_totals.unwrap_or(answer.metric);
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
        each.request.query.metric = question.query.metric;
        periods.insert(None, vec![(Location::default(), source.unsplit_answer(&each)?)]);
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
        let whole =
            if period.sample.is_some() && !question.filter.is_empty() { period.keyed } else { period.total };
        let remainder =
            values.iter().filter_map(|it| it.estimate).fold(whole.of(period.metric), u64::saturating_sub);
        Point { window: period.window, total: period.total, values, remainder }
    };
    let periods = answers(source, &each, split)?.0.into_iter().filter(|period| period.window.start.is_some());
    let points = periods.map(point).collect();
    Ok(Series { schema: SCHEMA, answer, points })
}
