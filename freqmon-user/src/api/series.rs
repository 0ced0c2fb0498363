//! `/v1/series`: the top keys of a span, with their bounds in each part of it.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::Result;
use freqmon_common::Key;
use freqmon_summary::answer::{Amount, Bounds, Covered, Direction, SCHEMA};
use freqmon_summary::query::{DEFAULT_ROWS, Limit};
use freqmon_summary::windows::Part;
use freqmon_summary::{Algorithm, Answer, Span, Summary, Window, merge, refuse};
use serde::Serialize;

use crate::daemon::{Request, Selected, State};

const MAX_KEYS: usize = 100;
/// More parts than this are merged with their neighbours.
const MAX_POINTS: u32 = 400;

#[derive(Serialize)]
pub(super) struct Series {
    schema: u32,
    /// Over all the points together.
    answer: Answer,
    /// Oldest first.
    points: Vec<Point>,
}

#[derive(Debug, Serialize)]
struct Point {
    #[serde(flatten)]
    window: Covered,
    total: Amount,
    /// One for each of the answer's rows.
    values: Vec<Bounds>,
    /// The total less the estimates.
    remainder: u64,
}

pub(super) fn answer(state: &State, mut request: Request) -> Result<Series> {
    let algorithm = state.settings.counting.algorithm;
    if algorithm != Algorithm::Frequent {
        refuse!(
            "{algorithm} has no bounds for each interval, so it cannot be charted: use --algorithm frequent"
        );
    }
    if request.query.prefixes.is_some() {
        refuse!("a series follows one view: in place of prefixes, use by=src/24 or by=dst/24");
    }
    if request.peak || request.summary {
        refuse!("a series takes neither peak nor summary: ask /v1/top for those");
    }
    if !matches!(request.query.limit.get_or_insert(Limit::Rows(DEFAULT_ROWS)), Limit::Rows(..=MAX_KEYS)) {
        refuse!("k: a series follows at most {MAX_KEYS} keys");
    }

    let selected = finest_parts(state, &request)?;
    let whole = selected.merged(Direction::Both);
    let mut answer = Answer::new(&whole, selected.span(), &request.query)?;
    let keys = answer.rows.iter().map(|row| whole.view.key.parse_key(&row.key));
    let keys: Vec<Key> = keys.collect::<Result<_, _>>()?;
    let wanted: HashSet<&Key> = keys.iter().collect();
    let excerpt = |(span, part): (Span, Part)| {
        let mut part = part.into_summary();
        part.rows.retain(|row| wanted.contains(&row.key));
        part.rows.shrink_to_fit();
        (span, part)
    };
    let lanes: Vec<Vec<_>> =
        selected.lanes.into_iter().map(|(_, parts)| parts.into_iter().map(excerpt).collect()).collect();
    let lanes: Vec<_> = lanes.iter().map(Vec::as_slice).collect();
    let points: Vec<Point> =
        stretches(&lanes).iter().map(|stretch| stretch.point(&selected.empty, &keys)).collect();
    // Stored parts may have gaps between them, so they can reach back further than they last.
    answer.window.start = points.first().and_then(|point| point.window.start);
    selected.scope.describe(&mut answer);
    state.board.labels().apply(&mut answer);
    Ok(Series { schema: SCHEMA, answer, points })
}

/// A window that reaches the daemon's start is answered from one running sum. Just short of that, it is
/// answered from intervals or minutes, as far back as they are kept.
fn finest_parts(state: &State, request: &Request) -> Result<Selected> {
    if request.is_stored() {
        return Ok(state.select(request)?);
    }
    let everything = state.select(&Request { window: Window::All, ..request.clone() })?;
    let lifetime = everything.span().map_or(Duration::ZERO, |span| span.duration);
    let reach = match request.window {
        Window::Last(duration) => duration.min(lifetime),
        Window::All => lifetime,
    };
    Ok(state.select(&Request { window: Window::Last(reach), ..request.clone() })?)
}

/// The parts that make one point.
struct Stretch<'a> {
    span: Span,
    /// How long each lane was counted, which a gap or a step of the clock makes differ from the span.
    counted: Vec<Duration>,
    parts: Vec<&'a Summary>,
}

/// Groups parts by time. Stored lanes may differ in their grain and in their gaps.
fn stretches<'a>(lanes: &[&'a [(Span, Summary)]]) -> Vec<Stretch<'a>> {
    let length = |parts: &&[(Span, Summary)]| parts.iter().map(|(span, _)| span.duration).sum::<Duration>();
    let least = lanes.iter().map(length).max().unwrap_or_default() / MAX_POINTS;
    let numbered = lanes.iter().enumerate().flat_map(|(lane, parts)| parts.iter().map(move |it| (lane, it)));
    let mut parts: Vec<_> = numbered.collect();
    parts.sort_by_key(|(_, (span, _))| span.start());

    let mut stretches: Vec<Stretch> = Vec::new();
    for (lane, (span, summary)) in parts {
        // Neighbours overlap a little, as their ends and their lengths come from different clocks.
        let middle = Span { duration: span.duration / 2, ..*span }.start();
        let takes_it = |last: &Stretch| {
            Span::between(last.span.start(), middle).duration <= last.span.duration.max(least)
        };
        if !stretches.last().is_some_and(takes_it) {
            stretches.push(Stretch {
                span: *span,
                counted: vec![Duration::ZERO; lanes.len()],
                parts: vec![],
            });
        }
        if let Some(last) = stretches.last_mut() {
            last.span = Span::between(last.span.start(), last.span.end.max(span.end));
            last.counted[lane] += span.duration;
            last.parts.push(summary);
        }
    }
    stretches
}

impl Stretch<'_> {
    fn point(&self, empty: &Summary, keys: &[Key]) -> Point {
        let merged = merge(empty.view, empty.counters, self.parts.iter().copied());
        let values: Vec<Bounds> = keys.iter().map(|key| Bounds::new(&merged, &merged.row(key))).collect();
        let total = Amount::from(merged.totals.total());
        let estimates = values.iter().filter_map(|bounds| bounds.estimate);
        let seconds = self.counted.iter().max().map_or(0.0, Duration::as_secs_f64);
        Point {
            window: Covered { seconds, ..Some(self.span).into() },
            total,
            remainder: estimates.fold(total.of(empty.view.metric), u64::saturating_sub),
            values,
        }
    }
}

#[cfg(test)]
mod tests {
    use freqmon_summary::{KeySpec, Metric, View};
    use jiff::Timestamp;

    use super::*;

    fn lane(spans: impl IntoIterator<Item = (i64, i64)>) -> Vec<(Span, Summary)> {
        let time = |second| Timestamp::from_second(second).unwrap();
        let empty = Summary::empty(View { key: KeySpec::SRC, metric: Metric::Bytes }, 8);
        spans.into_iter().map(|(start, end)| (Span::between(time(start), time(end)), empty.clone())).collect()
    }

    /// The start, end, counted seconds and number of parts of each point.
    fn shape(lanes: &[&[(Span, Summary)]]) -> Vec<(i64, i64, f64, usize)> {
        let describe = |it: &Stretch| {
            let seconds = it.point(it.parts[0], &[]).window.seconds;
            (it.span.start().as_second(), it.span.end.as_second(), seconds, it.parts.len())
        };
        stretches(lanes).iter().map(describe).collect()
    }

    #[test]
    fn lanes_of_different_grain_meet_in_the_coarser_and_a_gap_stays_open() {
        let fine = lane([(600, 660), (60, 120), (0, 60)]);
        let coarse = lane([(600, 660), (0, 120)]);
        assert_eq!(shape(&[&fine, &coarse]), [(0, 120, 120.0, 3), (600, 660, 60.0, 2)]);
    }

    #[test]
    fn a_clock_that_steps_back_does_not_double_a_rate() {
        assert_eq!(shape(&[&lane([(0, 1), (1, 2), (0, 1)])]), [(0, 1, 2.0, 2), (1, 2, 1.0, 1)]);
    }

    #[test]
    fn many_parts_are_merged_into_few_points_and_none_is_lost() {
        let points = shape(&[&lane((0..2000).map(|minute| (60 * minute, 60 * minute + 60)))]);
        assert_eq!(points.len(), MAX_POINTS as usize);
        assert_eq!(points.iter().map(|point| point.3).sum::<usize>(), 2000);
    }
}
