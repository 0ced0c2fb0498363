//! What needs a value for each period, and not their merge: the busiest minute, and percentiles.

use std::collections::BTreeMap;

use anyhow::Result;
use freqmon_summary::answer::{Bounds, Direction};
use freqmon_summary::stored::{Bundle, Samples, Usage};
use freqmon_summary::{Metric, Summary, refuse};
use jiff::Timestamp;

use super::Question;
use crate::history::parts::Period;
use crate::history::time::{Asked, at};
use crate::history::{FIVE_MINUTES, MINUTE};

/// The end of the latest part that was too coarse.
#[derive(Clone, Copy, Default)]
struct CoarseUntil(Option<Timestamp>);

impl CoarseUntil {
    /// Notes the period if it is coarser than `grain`.
    fn admits(&mut self, period: Period, grain: i64) -> bool {
        if period.grain > grain {
            self.0 = self.0.max(Some(at(period.start.saturating_add(period.grain))));
        }
        period.grain <= grain
    }

    fn refusal(self) -> Option<String> {
        let until = self.0?;
        Some(format!("a percentile needs five-minute values, and only coarser ones are left before {until}"))
    }
}

impl Question<'_> {
    pub(super) fn narrow_to_peak(&mut self) -> Result<()> {
        let (metric, mut coarse) = (self.views[0].metric, CoarseUntil::default());
        let mut totals: BTreeMap<i64, u64> = BTreeMap::new();
        self.visit(None, MINUTE, |_, _, part| {
            if coarse.admits(part.period, MINUTE) {
                let total = totals.entry(part.period.start).or_default();
                *total = total.saturating_add(metric.of(part.head.totals.total()));
            }
            Ok(())
        })?;
        let Some((&start, _)) = totals.iter().rev().max_by_key(|&(_, total)| total) else {
            refuse!(
                "--peak needs minutes, and none of this span is stored: leave it out, or keep minutes longer with \
                 `freqmon run --history-keep minutes=TIME`"
            );
        };
        let warning =
            |until| format!("no minutes are left before {until}, so a busier one may have been there");
        self.warnings.extend(coarse.0.map(warning));
        self.asked = Asked::minute(start);
        Ok(())
    }

    pub(super) fn link_usage(&mut self, metric: Metric) -> Result<BTreeMap<Direction, Usage>> {
        let (mut sums, mut coarse) = (self.each_direction::<(u64, Samples)>(), CoarseUntil::default());
        self.visit(None, FIVE_MINUTES, |_, lane, part| {
            let (volume, samples) = sums.entry(lane.direction).or_default();
            let total = metric.of(part.head.totals.total());
            *volume = volume.saturating_add(total);
            if coarse.admits(part.period, FIVE_MINUTES) {
                samples.add(part.period.start, total, total);
            }
            Ok(())
        })?;
        let usage =
            |(volume, samples)| Usage::new(Bounds::exact(volume), coarse.refusal().map_or(Ok(samples), Err));
        Ok(sums.into_iter().map(|(direction, sum)| (direction, usage(sum))).collect())
    }

    pub(super) fn key_usage(&mut self, bundle: &Bundle) -> Result<BTreeMap<Direction, Usage>> {
        let (view, Some(text)) = (self.views[0], &self.request.query.key) else { return Ok(BTreeMap::new()) };
        let key = view.key.parse_key(text)?;
        let bounds = |summary: &Summary| Bounds::new(summary, &summary.row(&key));
        let (mut sums, mut coarse, mut damage) =
            (self.each_direction::<Samples>(), CoarseUntil::default(), None);
        self.visit(Some(view), FIVE_MINUTES, |reader, lane, part| {
            if coarse.admits(part.period, FIVE_MINUTES) && coarse.0.is_none() {
                match reader.summary(&part, view, Some(&key))?.as_ref().map(bounds) {
                    Some(Bounds { lower: Some(lower), upper: Some(upper), .. }) => {
                        sums.entry(lane.direction).or_default().add(part.period.start, lower, upper);
                    }
                    _ => damage = Some(format!("the values of {} are damaged", at(part.period.start))),
                }
            }
            Ok(())
        })?;
        let refusal = coarse.refusal().or(damage);
        let usage = |(direction, samples)| {
            let volume = bounds(bundle.views[0].side(direction));
            (direction, Usage::new(volume, refusal.clone().map_or(Ok(samples), Err)))
        };
        Ok(sums.into_iter().map(usage).collect())
    }

    fn each_direction<T: Default>(&self) -> BTreeMap<Direction, T> {
        self.choice.scope.direction.each().iter().map(|&direction| (direction, T::default())).collect()
    }
}
