//! From intervals to minutes of the wall clock.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use freqmon_summary::sample::{Sample, Sizes};
use freqmon_summary::stored::{Coverage, TimedSample, kept_as};
use freqmon_summary::summary::Row;
use freqmon_summary::{Slot, Span, Summary};
use jiff::{SignedDuration, Timestamp};

use super::MINUTE;
use super::points::{ObservationPoint, Series, StoredInterface};
use crate::model::time::floor;
use crate::model::{Reading, SourceFacts};

/// The two clocks are not read in the same instant. A greater difference between them is a step.
const DRIFT: SignedDuration = SignedDuration::from_secs(1);

/// What one run counted in one minute. A restart, a change of views or a clock set back makes another with the same start.
#[derive(Clone, Debug)]
pub struct Minute {
    /// A random id, by which the file and ClickHouse recognise a minute that they are given again.
    pub(super) token: i64,
    pub(super) start: i64,
    /// By the monotonic clock.
    pub(super) duration: Duration,
    points: Vec<(ObservationPoint, Coverage, Slot)>,
    /// For each of `points`.
    samples: Vec<Option<Sample>>,
}

impl Minute {
    /// For each observation point the link's totals, its views in their order, and the totals of its sample.
    pub(super) fn parts(&self) -> impl Iterator<Item = (Series, &Coverage, Cow<'_, Summary>)> {
        self.points.iter().zip(&self.samples).flat_map(|((point, coverage, slot), sample)| {
            let link = Summary { totals: slot.summaries[0].totals, ..Summary::empty(Series::LINK, 0) };
            let is_duplicate = move |summary: &Summary| {
                kept_as(summary.view) != summary.view
                    && slot.summaries.iter().any(|it| it.view == kept_as(summary.view))
            };
            let views = slot.summaries.iter().filter(move |summary| !is_duplicate(summary));
            let views = views.map(|summary| (Some(kept_as(summary.view)), false, Cow::Borrowed(summary)));
            let sampled = sample.as_ref().map(|_| (None, true, Cow::Owned(link.clone())));
            let parts = [(None, false, Cow::Owned(link))].into_iter().chain(views).chain(sampled);
            parts.map(move |(view, has_samples, summary)| {
                (Series { point: point.clone(), view, has_samples }, coverage, summary)
            })
        })
    }

    /// All views of a point share its coverage, so a minute cannot take a reading that has others.
    fn has_views_of(&self, reading: &Reading) -> bool {
        let views = |slot: &Slot| slot.summaries.iter().map(|summary| summary.view).collect::<Vec<_>>();
        self.points.first().is_none_or(|(.., slot)| views(slot) == views(&reading.slot))
    }

    /// None unless it is a series of samples.
    pub(super) fn sample(&self, series: &Series) -> Option<TimedSample> {
        let place =
            self.points.iter().position(|(point, ..)| series.has_samples && *point == series.point)?;
        let (direction, coverage) = (series.point.direction, self.points[place].1.clone());
        Some(TimedSample { direction, coverage, sample: self.samples[place].clone()? })
    }

    pub(super) fn bytes(&self) -> usize {
        let summaries = self.points.iter().flat_map(|(_, _, slot)| &slot.summaries);
        let rows = summaries.map(|summary| size_of::<Summary>() + summary.rows.capacity() * size_of::<Row>());
        rows.chain(self.samples.iter().flatten().map(Sample::bytes)).sum()
    }
}

#[derive(Debug, Default)]
pub struct MinuteBuilder {
    /// Shared, so that a question takes no copy.
    pub(super) open: Option<Arc<Minute>>,
    pub(super) last_flip: Option<Timestamp>,
    /// The wall clock's latest step, and the time after it.
    pub(super) step: Option<(SignedDuration, Timestamp)>,
}

impl MinuteBuilder {
    /// Adds one flip, and returns the minutes that are now over.
    ///
    /// Counts cannot be split, so an interval belongs to the minute that holds its middle.
    pub fn add(
        &mut self,
        readings: &[Reading],
        interval: Duration,
        sources: impl Fn() -> Vec<SourceFacts>,
    ) -> Vec<Arc<Minute>> {
        self.add_sampled(readings, &[], interval, sources)
    }

    /// The same with `samples`: one for each reading, or none.
    pub fn add_sampled(
        &mut self,
        readings: &[Reading],
        samples: &[Sample],
        interval: Duration,
        sources: impl Fn() -> Vec<SourceFacts>,
    ) -> Vec<Arc<Minute>> {
        let Some(span) = readings.first().map(|reading| reading.slot.span) else { return Vec::new() };
        let minute_of = |time: Result<Timestamp, _>| floor(time.unwrap_or(span.end).as_second(), MINUTE);
        let start = minute_of(span.end.checked_sub(span.duration / 2));
        let stretch = self.start_of(span)..span.end;

        let earlier = self.open.take_if(|open| open.start != start || !open.has_views_of(&readings[0]));
        let new = || Minute {
            token: rand::random(),
            start,
            duration: Duration::ZERO,
            points: Vec::new(),
            samples: Vec::new(),
        };
        let open = Arc::make_mut(self.open.get_or_insert_with(|| Arc::new(new())));
        open.duration += span.duration;
        let facts = std::cell::LazyCell::new(sources);
        for (number, Reading { source, direction, attached, slot, .. }) in readings.iter().enumerate() {
            if !attached && slot.summaries[0].totals.total().packets == 0 {
                continue;
            }
            let is_same =
                |point: &ObservationPoint| point.source.name == *source && point.direction == *direction;
            if let Some(place) = open.points.iter().position(|(point, ..)| is_same(point)) {
                let (_, coverage, sum) = &mut open.points[place];
                coverage.add(stretch.clone());
                sum.absorb(slot);
                if let (Some(sum), Some(sample)) = (&mut open.samples[place], samples.get(number)) {
                    sum.absorb(sample, Sizes::USUAL);
                }
            } else {
                let point =
                    ObservationPoint { source: StoredInterface::now(source, &facts), direction: *direction };
                let mut coverage = Coverage::default();
                coverage.add(stretch.clone());
                open.points.push((point, coverage, slot.clone()));
                open.samples.push(samples.get(number).cloned());
            }
        }
        let is_over = minute_of(span.end.checked_add(interval / 2)) != start;
        earlier.into_iter().chain(self.open.take_if(|_| is_over)).collect()
    }

    /// Ends the unfinished minute.
    pub fn close(&mut self) -> Option<Arc<Minute>> {
        self.open.take()
    }

    /// The end of the span before, so that the two leave no gap, unless the clock was stepped.
    fn start_of(&mut self, span: Span) -> Timestamp {
        let Some(before) = self.last_flip.replace(span.end) else { return span.start() };
        let step = span.start().duration_since(before);
        if step.abs() > DRIFT {
            self.step = Some((step, span.end));
        }
        if step.abs() <= DRIFT && before < span.end { before } else { span.start() }
    }
}
