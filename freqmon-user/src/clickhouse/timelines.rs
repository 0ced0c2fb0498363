//! When the routers counted, in each period.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use anyhow::Result;
use freqmon_summary::View;
use freqmon_summary::answer::{Direction, Gap};
use freqmon_summary::stored::Timeline;
use jiff::Timestamp;

use super::catalog::Routers;
use super::sql::{any_of, during, quoted, select};
use super::statements::{PeriodKey, Selection, long_minutes, of_views};
use super::{HOUR, MINUTE, Server};
use crate::history::points::Choice;
use crate::model::location::{Location, Split};
use crate::model::time::at;

/// How far outside a span the middle of a pause is looked for.
const LONGEST_HALF_PAUSE: i64 = 6 * HOUR;

pub(super) struct Timelines<'a> {
    pub server: &'a Server,
    pub routers: &'a Routers<'a>,
    pub selection: &'a Selection<'a>,
    pub view: View,
}

/// A stretch that reaches out of the minute that it is filed under.
pub(super) struct Pause {
    minute: i64,
    router: String,
    interface: String,
    direction: Direction,
    counted: Range<Timestamp>,
}

fn time(nanoseconds: i128) -> Option<Timestamp> {
    Timestamp::from_nanosecond(nanoseconds).ok()
}

fn point_name(router: &str, interface: &str) -> String {
    format!("{router}:{interface}")
}

impl Timelines<'_> {
    /// Every chosen point has an entry in each period of its location, so that one with no parts shows as a gap.
    pub fn of_points(&self) -> Result<BTreeMap<PeriodKey, Timeline>> {
        let mut points: BTreeMap<Location, Vec<(String, Direction)>> = BTreeMap::new();
        let split = self.selection.split;
        for (router, choice) in self.routers {
            for source in &choice.sources {
                let each =
                    choice.scope.direction.each().iter().map(|&it| (point_name(router, &source.name), it));
                points.entry(Location::new(split, router, &source.name)).or_default().extend(each);
            }
        }
        let empty = |(_, location): &PeriodKey| {
            let mut timeline = Timeline::default();
            points.get(location).into_iter().flatten().for_each(|(name, it)| _ = timeline.at(name, *it));
            timeline
        };
        let mut timelines = BTreeMap::new();
        if self.selection.step.is_none() {
            let whole = (split == Split::default()).then(Location::default);
            timelines.extend(
                points.keys().cloned().chain(whole).map(|it| (0, it)).map(|key| (key.clone(), empty(&key))),
            );
        }
        let mut begun: BTreeMap<(i64, String, Direction), Vec<Timestamp>> = BTreeMap::new();
        for branch in self.selection.branches(&[self.view]) {
            select(self.server, &branch.edges(), |cells| {
                let (period, router, interface) = (cells.plain()?, cells.text()?, cells.text()?);
                let (name, direction) = (point_name(&router, &interface), cells.plain()?);
                let (edge, steps): (_, i16) = (time(cells.plain()?)?, cells.plain()?);
                let timeline = timelines
                    .entry((period, Location::new(split, &router, &interface)))
                    .or_insert_with_key(empty);
                let coverage = timeline.at(&name, direction);
                let starts = begun.entry((period, name, direction)).or_default();
                (0..steps).for_each(|_| starts.push(edge));
                (steps..0).try_for_each(|_| starts.pop().map(|start| coverage.add(start..edge)))
            })?;
        }
        Ok(timelines)
    }

    /// How much of each period was counted, without saying by whom.
    pub fn of_fleet(&self) -> Result<BTreeMap<PeriodKey, Timeline>> {
        let mut timelines: BTreeMap<PeriodKey, Timeline> = BTreeMap::new();
        for (number, branch) in self.selection.branches(&[self.view]).iter().enumerate() {
            select(self.server, &branch.ends(), |cells| {
                let timeline = timelines.entry((cells.plain()?, Location::default())).or_default();
                let coverage = timeline.at(&number.to_string(), cells.plain()?);
                let [first, last, counted]: [i128; 3] = [cells.plain()?, cells.plain()?, cells.plain()?];
                // Where the hole lies is not known, so it is put in the middle.
                let half = counted.min(last - first) / 2;
                coverage.add(time(first)?..time(first + half)?);
                coverage.add(time(last - (counted.min(last - first) - half))?..time(last)?);
                Some(())
            })?;
        }
        Ok(timelines)
    }

    /// Those of the routers that have a gap at an end of a period.
    pub fn pauses(&self, timelines: &BTreeMap<PeriodKey, Timeline>, span: Range<i64>) -> Result<Vec<Pause>> {
        let mut suspects = BTreeSet::new();
        for ((start, _), timeline) in timelines {
            let bounds = self
                .selection
                .step
                .map_or(span.clone(), |step| span.start.max(*start)..span.end.min(start + step));
            let (from, to) = ((bounds.start > 0).then(|| at(bounds.start)), at(bounds.end));
            let is_at_an_end = |gap: &Gap| Some(gap.start) == from || gap.end == to;
            suspects.extend(
                timeline.gaps(from, to).into_iter().filter(is_at_an_end).flat_map(|gap| gap.interfaces),
            );
        }
        let is_suspect = |(router, choice): &(&&str, &Choice)| {
            choice.sources.iter().any(|source| suspects.contains(&point_name(router, &source.name)))
        };
        let routers: Vec<String> =
            self.routers.iter().filter(is_suspect).map(|(router, _)| quoted(router)).collect();
        if routers.is_empty() {
            return Ok(Vec::new());
        }
        let (start, end) = ((span.start - LONGEST_HALF_PAUSE).max(0), span.end + LONGEST_HALF_PAUSE);
        let times = match self.selection.step {
            Some(_) => during(&(start..end)),
            None => any_of([during(&(start..span.start)), during(&(span.end..end))]),
        };
        let (views, points) = (of_views(&[self.view]), self.selection.points);
        let condition = format!("{views} AND {points} AND {times} AND router IN ({})", routers.join(", "));
        select(self.server, &long_minutes(&condition), |cells| {
            let (minute, router, interface, direction) =
                (cells.plain()?, cells.text()?, cells.text()?, cells.plain()?);
            Some(Pause {
                minute,
                router,
                interface,
                direction,
                counted: time(cells.plain()?)?..time(cells.plain()?)?,
            })
        })
    }
}

impl Pause {
    /// If it is filed outside these seconds and reaches into them, takes that time out of the gaps. Returns whether
    /// that was enough to warn of.
    pub fn cover(
        &self,
        timeline: &mut Timeline,
        seconds: &Range<i64>,
        location: &Location,
        split: Split,
    ) -> bool {
        let inside = self.counted.start.max(at(seconds.start))..self.counted.end.min(at(seconds.end));
        let inside_seconds = inside.end.duration_since(inside.start).as_secs();
        let reaches_in = inside_seconds >= 1
            && !seconds.contains(&(self.minute + MINUTE / 2))
            && Location::new(split, &self.router, &self.interface) == *location;
        if reaches_in {
            timeline.at(&point_name(&self.router, &self.interface), self.direction).add(inside);
        }
        reaches_in && inside_seconds >= MINUTE / 2
    }
}
