//! What needs a value for each period, and not their merge: the busiest minute, and percentiles.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use freqmon_common::Key;
use jiff::Timestamp;

use super::{Cut, Evaluator, Period, Rows, accounts};
use crate::answer::{Bounds, Direction, Usage};
use crate::stored::{SAMPLE_SECONDS, Samples};
use crate::{Answer, Invalid, Summary, refuse};

const MINUTE: Duration = Duration::from_secs(60);
pub(super) const SAMPLE: Duration = Duration::from_secs(SAMPLE_SECONDS as u64);

/// The five-minute values of a key or of the link.
#[derive(Default)]
struct Values {
    /// With the sum of the lower bounds, coarse parts included.
    samples: BTreeMap<Direction, (Samples, u64)>,
    coarse_until: Option<Timestamp>,
    /// The start of the first period in which there surely was traffic.
    first_traffic: Option<Timestamp>,
}

impl<E: From<Invalid>> Evaluator<'_, E> {
    /// Makes the question one about the minute in which the link was busiest, in the query's metric.
    pub fn narrow_to_peak(&mut self) -> Result<(), E> {
        let (metric, mut coarse_until) = (self.views[0].metric, None);
        let mut totals: BTreeMap<Timestamp, u64> = BTreeMap::new();
        self.read(Cut::Pieces(MINUTE), Rows::None, &mut |Period { frame, bundle, .. }| {
            coarse_until = coarse_until.max(frame.coarse_until);
            if let (Some(bounds), None) = (frame.bounds, frame.coarse_until) {
                let total = totals.entry(bounds.start).or_default();
                *total = total.saturating_add(metric.of(bundle.views[0].whole.totals.total()));
            }
            Ok(())
        })?;
        let Some((&start, _)) = totals.iter().rev().max_by_key(|&(_, total)| total) else {
            refuse!(
                "--peak needs minutes, and none of this span is stored: leave it out or ask for another span. A \
                 history keeps them longer with `freqmon run --history-keep minutes=TIME`"
            );
        };
        let warning =
            |until| format!("no minutes are left before {until}, so a busier one may have been there");
        self.warnings.extend(coarse_until.map(warning));
        self.peak = Some(start..start.checked_add(MINUTE).unwrap_or(start));
        Ok(())
    }

    pub(super) fn add_usage(&mut self, answer: &mut Answer, whole: &Period) -> Result<(), E> {
        let sum = &whole.bundle.views[0];
        let both = sum.apart.as_ref().map(|_| Direction::Both.each().to_vec());
        let directions = both.unwrap_or_else(|| vec![answer.direction.unwrap_or(Direction::Both)]);
        let is_unknown = answer.is_unknown();
        let link = self.values(&directions, None, &[], whole)?;
        answer.link_usage = link.usage(|_, total| match total == 0 && is_unknown {
            true => Bounds::UNKNOWN,
            false => Bounds::exact(total),
        });

        let Some(key) = self.key else { return Ok(()) };
        let changes = self.changes_of_key()?;
        let absences = changes.as_ref().map(|(_, changes)| accounts::absences(changes));
        let absences = absences.unwrap_or_default();
        let values = self.values(&directions, Some(key), &absences, whole)?;
        if let (Some(name), None, Some(first)) = (self.account(), changes, values.first_traffic)
            && answer.window.start.is_some_and(|start| start < first)
        {
            self.warnings.push(format!(
                "{name} had no traffic before {first}. When it became an account is not recorded here: if that \
                 was then, its earlier traffic is missing"
            ));
        }
        answer.usage = values.usage(|direction, _| match is_unknown {
            true => Bounds::UNKNOWN,
            false => bounds(sum.side(direction), Some(key)),
        });
        self.add_account_usage(answer, whole, &absences)
    }

    /// A period that lies within one of the `absences` is no sample.
    fn values(
        &mut self,
        directions: &[Direction],
        key: Option<Key>,
        absences: &[Range<Timestamp>],
        whole: &Period,
    ) -> Result<Values, E> {
        let ends = whole.bundle.coverage.ends();
        let samples = directions.iter().map(|&direction| (direction, Default::default())).collect();
        let mut values = Values { samples, ..Values::default() };
        let rows = if key.is_some() { Rows::Only(key.as_slice()) } else { Rows::None };
        self.read(Cut::Pieces(SAMPLE), rows, &mut |Period { frame, bundle, timeline, .. }| {
            let (Some(period), Some(counted)) = (frame.bounds, bundle.coverage.ends()) else { return Ok(()) };
            if absences.iter().any(|it| it.start <= counted.start && counted.end <= it.end) {
                return Ok(());
            }
            values.coarse_until = values.coarse_until.max(frame.coarse_until);
            let sum = &bundle.views[0];
            for (&direction, (samples, total)) in &mut values.samples {
                let summary = match directions.len() {
                    1 => &sum.whole,
                    _ if timeline.has(direction) => sum.side(direction),
                    _ => continue,
                };
                let Bounds { lower: Some(lower), upper: Some(upper), .. } = bounds(summary, key) else {
                    continue;
                };
                samples.add(period.start.as_second(), lower, upper);
                samples.add_time(period.start.as_second(), &bundle, ends.as_ref());
                *total = total.saturating_add(lower);
                if lower > 0 && values.first_traffic.is_none_or(|first| period.start < first) {
                    values.first_traffic = Some(period.start);
                }
            }
            Ok(())
        })?;
        Ok(values)
    }
}

impl Values {
    fn usage(self, volume: impl Fn(Direction, u64) -> Bounds) -> BTreeMap<Direction, Usage> {
        let refusal = self.coarse_until.map(only_coarser_before);
        let usage = |(direction, (samples, total))| {
            let volume = volume(direction, total);
            (direction, Usage::new(volume, refusal.clone().map_or(Ok(samples), Err)))
        };
        self.samples.into_iter().map(usage).collect()
    }
}

pub(super) fn only_coarser_before(until: Timestamp) -> String {
    format!("a percentile needs five-minute values, and only coarser ones are left before {until}")
}

/// Of `key`, or of all traffic.
fn bounds(summary: &Summary, key: Option<Key>) -> Bounds {
    match key {
        Some(key) => Bounds::new(summary, &summary.row(&key)),
        None => Bounds::exact(summary.view.metric.of(summary.totals.total())),
    }
}
