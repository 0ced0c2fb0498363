//! The file and the minutes that have not reached it, as one collection of parts.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use freqmon_common::Key;
use freqmon_summary::stored::codec::Head;
use freqmon_summary::stored::{Coverage, TimedSample, read_as};
use freqmon_summary::{Summary, View};
use jiff::Timestamp;
use rusqlite::Connection;

use super::parts::{self, Known, Loader, Part, Period};
use super::points::Series;
use super::{DAY, FIVE_MINUTES, HOUR, MINUTE, Minute, store};
use crate::model::time::at;

/// An interval is stored under the minute that holds its middle, so it reaches out of that by half its length. With
/// the longest `--interval` and a late flip, that is this many seconds. Only a paused daemon has longer ones.
const USUAL_REACH: u64 = 31;
/// How far from a span its intervals are looked for, in seconds.
const LONGEST_REACH: i64 = 7 * DAY;

pub(super) struct PartReader<'a> {
    loader: Option<Loader<'a>>,
    /// The latest counted first.
    pub catalog: Vec<Known>,
    /// Whatever is only in memory has a negative id; that of a part is its place here, complemented.
    recent: Vec<(Part, Cow<'a, Summary>, &'a Minute)>,
    met_long_interval: bool,
}

impl<'a> PartReader<'a> {
    /// `db` must be in a transaction that began after `recent` was taken, so that no minute falls between the two.
    pub fn new(db: Option<&'a Connection>, recent: &'a [Arc<Minute>]) -> Result<Self> {
        let catalog = db.map(parts::catalog).transpose()?.unwrap_or_default();
        let mut loader = db.map(Loader::new).transpose()?;
        loader.as_mut().map(|loader| loader.check_roots(&catalog)).transpose()?;
        let mut reader = Self { loader, catalog, recent: Vec::new(), met_long_interval: false };
        for minute in recent {
            if db.map(|db| store::holds(db, minute)).transpose()? == Some(true) {
                continue;
            }
            let period = Period { start: minute.start, grain: MINUTE };
            for (rank, (series, coverage, summary)) in (0..).zip(minute.parts()) {
                let (id, series) = (!(reader.recent.len() as i64), reader.touch(series, rank));
                let (head, coverage) = (Head::of(&summary), coverage.clone());
                let part = Part { id, series, period, head, coverage, tag: 0, children: None };
                reader.recent.push((part, summary, minute));
            }
        }
        reader.catalog.sort_by_key(|known| known.order);
        Ok(reader)
    }

    fn touch(&mut self, series: Series, rank: i64) -> i64 {
        let order = (Reverse(i64::MAX), rank);
        if let Some(known) = self.catalog.iter_mut().find(|known| known.series == series) {
            known.order = order;
            return known.id;
        }
        let id = !(self.catalog.len() as i64);
        self.catalog.push(Known { id, series, order });
        id
    }

    /// About what was read so far.
    pub fn warnings(&self) -> Vec<String> {
        let damage =
            self.loader.as_ref().is_some_and(|loader| loader.damaged > 0).then_some(
                "some stored parts are damaged, and their traffic may be missing from this answer",
            );
        let pause = self.met_long_interval.then_some(
            "the daemon was paused at an end of the span. The traffic of a pause cannot be divided, so the answer \
             has all of it or none: its start and end show which",
        );
        damage.into_iter().chain(pause).map(str::to_owned).collect()
    }

    /// The fewest parts that hold a series' traffic in `span`, each packet once. Where finer ones are left, none
    /// reaches out of the span or is coarser than `grain`.
    pub fn cover(&mut self, series: i64, span: &Range<i64>, grain: i64) -> Result<Vec<Part>> {
        let (mut cover, mut nearby) = self.find(series, span, grain)?;
        nearby.retain(|part| seconds_within(part, span) > USUAL_REACH);
        let around =
            span.start.saturating_sub(USUAL_REACH as i64)..span.end.saturating_add(USUAL_REACH as i64);
        let reaches_out = |part: &Part| {
            let ends = part.coverage.ends().filter(|_| part.period.is_within(span));
            ends.is_some_and(|ends| {
                ends.start.as_second() < around.start || ends.end.as_second() > around.end
            })
        };
        self.met_long_interval |= !nearby.is_empty() || cover.iter().any(reaches_out);
        // The span lies within a pause. No traffic at all would be a false figure.
        if cover.is_empty() {
            cover = nearby;
        }
        cover.sort_by_key(|part| part.period);
        Ok(cover)
    }

    /// The time in `span` that was counted, but whose interval is stored outside it. That time is no gap.
    pub fn counted_nearby(&mut self, series: i64, span: &Range<i64>) -> Result<Coverage> {
        let mut counted = Coverage::default();
        let (_, nearby) = self.find(series, span, DAY)?;
        nearby.iter().flat_map(|part| stretches_within(part, span)).for_each(|stretch| counted.add(stretch));
        Ok(counted)
    }

    /// The parts whose period overlaps `span`, and the others whose coverage does.
    fn find(&mut self, series: i64, span: &Range<i64>, grain: i64) -> Result<(Vec<Part>, Vec<Part>)> {
        let matters = |part: &Part| part.period.overlaps(span) || seconds_within(part, span) > 0;
        let recent = self.recent.iter().map(|(part, ..)| part);
        let mut found: Vec<Part> =
            recent.filter(|part| part.series == series && matters(part)).cloned().collect();
        if let Some(loader) = &mut self.loader {
            let around = span.start.saturating_sub(LONGEST_REACH)..span.end.saturating_add(LONGEST_REACH);
            let mut open = loader.roots(series, &[MINUTE, FIVE_MINUTES, HOUR, DAY], &around)?;
            while let Some(part) = open.pop() {
                if !matters(&part) {
                    continue;
                }
                let suits = part.period.is_within(span) && part.period.grain <= grain;
                let mut children = if suits { Vec::new() } else { loader.children(&part)? };
                // Only a damaged file has a part among its own descendants.
                children.retain(|child| child.period.grain < part.period.grain);
                if children.is_empty() {
                    found.push(part);
                }
                open.extend(children);
            }
        }
        Ok(found.into_iter().partition(|part| part.period.overlaps(span)))
    }

    /// Of a part of accounts in the file. None if it is damaged.
    pub fn pages(&mut self, part: &Part) -> Result<Option<Vec<Vec<u8>>>> {
        self.loader.as_mut().map_or(Ok(None), |loader| loader.pages(part))
    }

    /// For damage that shows only when the caller decodes [`Self::pages`].
    pub fn count_damaged(&mut self, parts: usize) {
        self.loader.iter_mut().for_each(|loader| loader.damaged += parts);
    }

    /// None if it is damaged. With a `key`, the summary may be true of that key alone.
    pub fn summary(&mut self, part: &Part, view: View, key: Option<&Key>) -> Result<Option<Summary>> {
        match (&mut self.loader, key) {
            (Some(loader), Some(key)) if !part.is_in_memory() => loader.excerpt(part, view, key),
            (Some(loader), None) if !part.is_in_memory() => loader.summary(part, view),
            _ => Ok(self.recent.get(!part.id as usize).map(|(_, it, _)| read_as(view, Summary::clone(it)))),
        }
    }

    /// Of a part in a series of samples. None if it is damaged.
    pub fn samples(&mut self, part: &Part) -> Result<Option<Vec<TimedSample>>> {
        if let Some(loader) = self.loader.as_mut().filter(|_| !part.is_in_memory()) {
            return loader.samples(part);
        }
        let known = self.catalog.iter().find(|known| known.id == part.series);
        let minute = self.recent.get(!part.id as usize).map(|(.., minute)| minute);
        Ok(minute.zip(known).and_then(|(minute, known)| Some(vec![minute.sample(&known.series)?])))
    }
}

fn stretches_within(part: &Part, span: &Range<i64>) -> impl Iterator<Item = Range<Timestamp>> {
    let (start, end) = (at(span.start), at(span.end));
    let clipped = part.coverage.stretches().iter().map(move |it| it.start.max(start)..it.end.min(end));
    clipped.filter(|stretch| !stretch.is_empty())
}

/// Whole seconds, since every flip comes a little after its time.
fn seconds_within(part: &Part, span: &Range<i64>) -> u64 {
    stretches_within(part, span).map(|it| it.end.duration_since(it.start).unsigned_abs().as_secs()).sum()
}
