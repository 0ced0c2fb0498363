//! Bounds on what a filter matches.
//!
//! A filter that was fitted to some samples looks better on them than it is. So the search sees one random half of
//! the samples, and the bounds come from the other. A sample that stands only for itself is in both.

use std::ops::Range;

use freqmon_common::key::split_mix;

use super::CONFIDENCE;
use super::row::Row;
use super::slot::Slot;
use crate::Metric;
use crate::answer::Bounds;

/// The rows to search, and the rows to measure on.
pub(super) fn halves(slots: &[Slot]) -> [Vec<Row>; 2] {
    let (mut halves, mut random) = ([Vec::new(), Vec::new()], 1);
    for (number, slot) in slots.iter().enumerate() {
        for sampled in &slot.samples {
            if sampled.packets <= 1.0 {
                halves.iter_mut().for_each(|half| half.push(Row::new(sampled, number, 1.0)));
            } else {
                halves[(split_mix(&mut random) & 1) as usize].push(Row::new(sampled, number, 2.0));
            }
        }
    }
    halves
}

/// The rows to measure on, in some slots.
pub(super) struct Measure<'a> {
    slots: &'a [Slot],
    rows: &'a [Row],
}

impl<'a> Measure<'a> {
    /// `rows` are in the order of their slots.
    pub fn new(slots: &'a [Slot], rows: &'a [Row], range: Range<usize>) -> Self {
        let [start, end] = [range.start, range.end].map(|slot| rows.partition_point(|row| row.slot < slot));
        Self { slots: &slots[range], rows: &rows[start..end] }
    }

    pub fn bounds(&self, metric: Metric, test: impl Fn(&Row) -> bool) -> Bounds {
        let pick = |packets, bytes| if metric == Metric::Packets { packets } else { bytes };
        // Each is of what fails the test, and of what passes.
        let (mut certain, mut drawn) = ([0.0; 2], [0.0; 2]);
        for row in self.rows {
            let sums = if row.packets <= 1.0 { &mut certain } else { &mut drawn };
            sums[usize::from(test(row))] += pick(row.packets, row.bytes);
        }
        let total: f64 = self.slots.iter().map(|slot| metric.of(slot.total) as f64).sum();
        let uncertain = (total - certain[0] - certain[1]).max(0.0);
        // No draw adds more than this. An unseen packet may be longer than any that was seen.
        let samples = self.slots.iter().flat_map(|slot| &slot.samples).filter(|it| it.packets > 1.0);
        let unsampled =
            self.slots.iter().filter(|slot| slot.samples.is_empty()).map(|it| metric.of(it.total) as f64);
        let step =
            samples.map(|it| 2.0 * pick(it.packets, it.bytes.max(1518.0 * it.packets))).fold(1.0, f64::max);
        let [failed, passed] = drawn.map(|sum| poisson_bounds(sum / step).map(|bound| bound * step));
        let unsampled: f64 = unsampled.sum();

        let upper = (passed[1] + unsampled).min(uncertain - failed[0]).max(0.0);
        let lower = passed[0].max(uncertain - unsampled - failed[1]).min(upper);
        let estimate = (uncertain * drawn[1] / (drawn[0] + drawn[1]).max(1.0)).clamp(lower, upper);
        let [estimate, lower, upper] =
            [estimate.round(), lower.floor(), upper.ceil()].map(|it| Some((certain[1] + it) as u64));
        Bounds { estimate, lower, upper }
    }
}

/// Chernoff's bounds on the mean of a sum of independent terms between 0 and 1. A figure rests on four of them.
fn poisson_bounds(sum: f64) -> [f64; 2] {
    let limit = (4.0 / (1.0 - CONFIDENCE)).ln();
    let surprise = |mean: f64| mean - sum + if sum > 0.0 { sum * (sum / mean).ln() } else { 0.0 };
    [0.0, 2.0 * sum + 4.0 * limit].map(|mut outside| {
        let mut inside = sum;
        for _ in 0..60 {
            let middle = f64::midpoint(inside, outside);
            *(if surprise(middle) > limit { &mut outside } else { &mut inside }) = middle;
        }
        outside
    })
}
