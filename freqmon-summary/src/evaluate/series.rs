//! The top keys of a span, with their bounds in each part of it.

use std::time::Duration;

use freqmon_common::Key;
use serde::Serialize;

use super::{Cut, Evaluator, Period, Ranking, Rows};
use crate::answer::{Amount, Bounds, Covered, SCHEMA, shown};
use crate::{Answer, Invalid, refuse};

const MAX_KEYS: usize = 100;
/// For the time that was counted. Gaps can add some.
const MAX_POINTS: u32 = 400;
/// In milliseconds: the lengths of a point, below whole days. Each divides a day, and the grains of a history.
const STEPS: [u64; 22] = [
    1, 10, 100, 200, 500, 1000, 2000, 5000, 10_000, 15_000, 30_000, 60_000, 120_000, 300_000, 600_000,
    900_000, 1_800_000, 3_600_000, 7_200_000, 10_800_000, 21_600_000, 43_200_000,
];

#[derive(Debug, Serialize)]
pub struct Series {
    pub schema: u32,
    /// Over all the points together.
    pub answer: Answer,
    /// Oldest first.
    pub points: Vec<Point>,
}

#[derive(Debug, Serialize)]
pub struct Point {
    #[serde(flatten)]
    pub window: Covered,
    pub total: Amount,
    /// One for each of the answer's rows.
    pub values: Vec<Bounds>,
    /// The total less the estimates. With a filter on samples, what it matches less the estimates.
    pub remainder: u64,
}

impl<E: From<Invalid>> Evaluator<'_, E> {
    /// Each point lasts `least` or longer.
    pub fn series(&mut self, least: Duration) -> Result<Series, E> {
        if self.query.limit.is_some_and(|limit| limit.rows() > MAX_KEYS) {
            refuse!("k: a series follows at most {MAX_KEYS} keys");
        }
        let (Ranking { mut answer, keys }, whole) = self.rank_whole(self.rows())?;
        let keys: Vec<Key> = keys.into_iter().map(|(_, key)| key).collect();
        let needed = whole.bundle.duration / MAX_POINTS;
        let step = if least >= needed && !least.is_zero() { least } else { step(needed) };
        let mut points = Vec::new();
        self.read(Cut::Chart(step), Rows::Only(&keys), &mut |period| {
            points.push(point(&period, &keys));
            Ok(())
        })?;
        points.sort_by_key(|point| point.window.start);
        answer.warnings.extend(self.take_warnings());
        Ok(Series { schema: SCHEMA, answer, points })
    }
}

pub(super) fn step(needed: Duration) -> Duration {
    const DAY: u64 = 86_400;
    let step = STEPS.map(Duration::from_millis).into_iter().find(|&step| step >= needed);
    step.unwrap_or(Duration::from_secs(needed.as_secs().div_ceil(DAY).saturating_mul(DAY)))
}

fn point(Period { bundle, estimates, .. }: &Period, keys: &[Key]) -> Point {
    let (sum, ends) = (&bundle.views[0].whole, bundle.coverage.ends());
    let values: Vec<Bounds> = keys.iter().map(|key| Bounds::new(sum, &sum.row(key))).collect();
    let total = Amount::from(sum.totals.total());
    let matched = estimates.as_ref().and_then(|it| it.matched);
    let whole =
        matched.map_or(total, |[packets, bytes]| Amount { packets: packets.estimate, bytes: bytes.estimate });
    let estimates = values.iter().filter_map(|bounds| bounds.estimate);
    Point {
        window: Covered {
            start: ends.as_ref().map(|ends| shown(ends.start)),
            end: ends.map(|ends| shown(ends.end)),
            seconds: bundle.duration.as_secs_f64(),
        },
        total,
        remainder: estimates.fold(whole.of(sum.view.metric), u64::saturating_sub),
        values,
    }
}
