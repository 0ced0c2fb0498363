//! Answering from stored parts.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use freqmon_summary::answer::{Bounds, Direction};
use freqmon_summary::stored::{Bundle, Coverage, Samples, SidedMerger, Timeline, Usage, kept_as};
use freqmon_summary::summary::Merger;
use freqmon_summary::{Answer, Invalid, Metric, Span, Summary, View, refuse};
use jiff::Timestamp;
use rusqlite::Connection;

use super::lanes::{Choice, Lane, Series, views_for};
use super::parts::Part;
use super::shelf::Shelf;
use super::time::{Asked, at};
use super::{DAY, FIVE_MINUTES, HOUR, MINUTE, Minute, file};
use crate::daemon::{Request, Selected};

/// Finer parts give tighter bounds, so a question takes the finest whose rows it can merge in a moment.
const ROW_BUDGET: u64 = 750 * LEAST_PART_ROWS;
const LEAST_PART_ROWS: u64 = 1024;

/// Answers from a history with no daemon, or beside one.
pub fn answer_from_file(path: &Path, request: &Request) -> Result<Answer> {
    let answer = file::open_to_read(path).and_then(|db| {
        Question::ask(Some(&db), &[], &[], request, |question| question.answer(Timestamp::now()))
    });
    answer.map_err(|error| match error.is::<Invalid>() {
        true => error,
        false => anyhow!("cannot read the history {}: {}", path.display(), file::explain(&error)),
    })
}

pub(super) struct Question<'a> {
    shelf: Shelf<'a>,
    request: &'a Request,
    asked: Asked,
    choice: Choice,
    /// One for each part of the query.
    views: Vec<View>,
    warnings: Vec<String>,
}

impl Question<'_> {
    /// Everything that `work` reads is of one instant. `counted` are the views that a daemon counts now.
    pub fn ask<T>(
        db: Option<&Connection>,
        recent: &[Arc<Minute>],
        counted: &[View],
        request: &Request,
        work: impl FnOnce(Question) -> Result<T>,
    ) -> Result<T> {
        let asked = Asked::new(request.from, request.to)?;
        let snapshot = db.map(Connection::unchecked_transaction).transpose()?;
        db.map(file::is_new).transpose()?;
        let mut shelf = Shelf::new(db, recent)?;

        let known: Vec<_> = shelf.catalog.iter().map(|known| (known.id, known.series.clone())).collect();
        let (mut present, mut absent) = (Vec::new(), Vec::new());
        for (id, series) in &known {
            let is_absent = shelf.cover(*id, &asked.seconds(), DAY)?.is_empty();
            if is_absent { &mut absent } else { &mut present }.push(series);
        }
        // An interface that is asked for by name, and had nothing in the span, is a gap and no mistake.
        let is_missed = |lane: &&Lane| {
            let has_twin = present.iter().any(|series| series.lane.source.name == lane.source.name);
            present.is_empty()
                || (!request.interfaces.is_empty() && lane.is_asked(&request.interfaces) && !has_twin)
        };
        let missed = absent.iter().map(|series| &series.lane).filter(is_missed);
        let lanes: Vec<&Lane> = present.iter().map(|series| &series.lane).chain(missed).collect();
        let choice = Choice::new(&lanes, &request.interfaces, request.direction)?;

        let stored = |all: &[&Series]| all.iter().filter_map(|series| series.view).collect::<Vec<_>>();
        let views =
            views_for(&request.query, [stored(&present), counted.to_vec(), stored(&absent)].concat())?;
        let nothing = "nothing is stored yet: a minute is stored when it ends, or when the daemon stops";
        let warnings = known.is_empty().then(|| nothing.to_owned()).into_iter().collect();

        let mut question = Question { shelf, request, asked, choice, views, warnings };
        if request.peak {
            question.narrow_to_peak()?;
        }
        let result = work(question);
        drop(snapshot);
        result
    }

    /// The chosen lanes' parts of a view, or of the link's totals, by their start.
    fn parts(&mut self, view: Option<View>, grain: i64) -> Result<Vec<(Lane, Part)>> {
        let chosen = (self.shelf.catalog.iter())
            .filter(|known| known.series.view == view.map(kept_as) && self.choice.has(&known.series.lane));
        let chosen: Vec<(i64, Lane)> = chosen.map(|known| (known.id, known.series.lane.clone())).collect();
        let mut parts = Vec::new();
        for (id, lane) in chosen {
            parts.extend(
                self.shelf.cover(id, &self.asked.seconds(), grain)?.into_iter().map(|it| (lane.clone(), it)),
            );
        }
        parts.sort_by_key(|(_, part)| part.period);
        Ok(parts)
    }

    fn finest_affordable(&mut self, view: View) -> Result<Vec<(Lane, Part)>> {
        let fewest = self.parts(Some(view), DAY)?;
        let rows_at = |grain: i64| {
            let rows = |part: &Part| {
                let pieces = part.coverage.duration().as_secs_f64().round() / grain as f64;
                (pieces.ceil() as u64).saturating_mul(LEAST_PART_ROWS.max(part.head.rows as u64))
            };
            fewest.iter().map(|(_, part)| rows(part)).fold(0, u64::saturating_add)
        };
        match [MINUTE, FIVE_MINUTES, HOUR]
            .into_iter()
            .find(|&grain| (grain != FIVE_MINUTES || view.key.is_account()) && rows_at(grain) <= ROW_BUDGET)
        {
            Some(grain) => self.parts(Some(view), grain),
            None => Ok(fewest),
        }
    }

    fn narrow_to_peak(&mut self) -> Result<()> {
        let (metric, parts) = (self.views[0].metric, self.parts(None, MINUTE)?);
        let mut totals: BTreeMap<i64, u64> = BTreeMap::new();
        for (_, part) in parts.iter().filter(|(_, part)| part.period.grain == MINUTE) {
            let total = totals.entry(part.period.start).or_default();
            *total = total.saturating_add(metric.of(part.head.totals.total()));
        }
        let Some((&start, _)) = totals.iter().rev().max_by_key(|&(_, total)| total) else {
            refuse!(
                "--peak needs minutes, and none of this span is stored: leave it out, or keep minutes longer with \
                 `freqmon run --history-keep minutes=TIME`"
            );
        };
        if let Some(until) = coarser_until(&parts, MINUTE) {
            self.warnings
                .push(format!("no minutes are left before {until}, so a busier one may have been there"));
        }
        self.asked = Asked::minute(start);
        Ok(())
    }

    /// Nothing is missing after `horizon`: it has not been counted yet.
    pub fn answer(mut self, horizon: Timestamp) -> Result<Answer> {
        let (mut sums, mut timelines) = (Vec::new(), Vec::new());
        for view in self.views.clone() {
            let (sum, timeline) = self.merge(view)?;
            sums.push(sum.finish());
            timelines.push(timeline);
        }
        let timeline = &timelines[0];
        let bundle = Bundle::along(timeline, sums);
        let mut answer = bundle.answer(&self.request.query)?;
        self.choice.describe(&mut answer);
        answer.gaps = Some(timeline.gaps(self.asked.from, self.asked.to.min(horizon)));
        answer.peak = self.asked.from.filter(|_| self.request.peak);
        if !self.request.peak {
            answer.link_usage = self.link_usage(answer.metric)?;
            answer.usage = self.key_usage(&bundle)?;
        }
        if self.shelf.damaged() > 0 {
            self.warnings
                .push("some stored parts are damaged, and their time is missing from this answer".into());
        }
        self.warnings.dedup();
        answer.warnings.extend(self.warnings);
        self.request.attach_summary(bundle, &mut answer);
        Ok(answer)
    }

    fn merge(&mut self, view: View) -> Result<(SidedMerger, Timeline)> {
        let (direction, span) = (self.choice.scope.direction, self.asked.seconds());
        let (mut sum, mut timeline) = (SidedMerger::new(view, u32::MAX, direction), Timeline::default());
        self.choice.open_lanes(&mut timeline, "");
        let mut overreach = 0;
        for (lane, part) in self.finest_affordable(view)? {
            let Some(mut summary) = self.shelf.summary(&part, view, None)? else { continue };
            // The cut would only lose what the parts know of the one key.
            if self.request.query.key.is_some() && !self.request.summary {
                summary.counters = u32::MAX;
            }
            sum.add(lane.direction, &summary);
            timeline.lane(&lane.source.name, lane.direction).extend(&part.coverage);
            if !part.period.is_within(&span) {
                overreach = part.period.grain.max(overreach);
            }
        }
        if overreach > 0 {
            self.warnings.push(format!(
                "only whole {} are left at an end of the span, so the answer covers more than was asked",
                match overreach {
                    DAY => "UTC days",
                    HOUR => "hours",
                    _ => "five-minute periods",
                }
            ));
        }
        Ok((sum, timeline))
    }

    fn link_usage(&mut self, metric: Metric) -> Result<BTreeMap<Direction, Usage>> {
        let parts = self.parts(None, FIVE_MINUTES)?;
        let usage = |&direction: &Direction| {
            let (mut volume, mut samples) = (0u64, Samples::default());
            for (_, part) in parts.iter().filter(|(lane, _)| lane.direction == direction) {
                let total = metric.of(part.head.totals.total());
                volume = volume.saturating_add(total);
                samples.add(part.period.start, total, total);
            }
            (direction, Usage::new(Bounds::exact(volume), too_coarse(&parts).map_or(Ok(samples), Err)))
        };
        Ok(self.choice.scope.direction.each().iter().map(usage).collect())
    }

    fn key_usage(&mut self, bundle: &Bundle) -> Result<BTreeMap<Direction, Usage>> {
        let (view, mut usage) = (self.views[0], BTreeMap::new());
        let Some(text) = &self.request.query.key else { return Ok(usage) };
        let key = view.key.parse_key(text)?;
        let bounds = |summary: &Summary| Bounds::new(summary, &summary.row(&key));
        let parts = self.parts(Some(view), FIVE_MINUTES)?;
        for &direction in self.choice.scope.direction.each() {
            let (mut samples, mut refused) = (Samples::default(), too_coarse(&parts));
            let is_possible = refused.is_none();
            for (_, part) in parts.iter().filter(|(lane, _)| is_possible && lane.direction == direction) {
                match self.shelf.summary(part, view, Some(&key))?.as_ref().map(bounds) {
                    Some(Bounds { lower: Some(lower), upper: Some(upper), .. }) => {
                        samples.add(part.period.start, lower, upper);
                    }
                    _ => refused = Some(format!("the values of {} are damaged", at(part.period.start))),
                }
            }
            let volume = bounds(bundle.views[0].side(direction));
            usage.insert(direction, Usage::new(volume, refused.map_or(Ok(samples), Err)));
        }
        Ok(usage)
    }

    /// For a chart: one lane for each direction, with the same spans in each.
    pub fn select(mut self) -> Result<Selected> {
        let (view, directions) = (self.views[0], self.choice.scope.direction.each());
        let mut lanes: Vec<_> = directions.iter().map(|&direction| (direction, Vec::new())).collect();
        for parts in self.finest_affordable(view)?.chunk_by(|one, other| one.1.period == other.1.period).rev()
        {
            let coverage = Coverage::union(parts.iter().map(|(_, part)| &part.coverage));
            let Some(ends) = coverage.ends() else { continue };
            for (direction, spans) in &mut lanes {
                let mut merger = Merger::new(view, u32::MAX);
                for (_, part) in parts.iter().filter(|(lane, _)| lane.direction == *direction) {
                    self.shelf.summary(part, view, None)?.iter().for_each(|summary| merger.add(summary));
                }
                spans.push((Span { end: ends.end, duration: coverage.duration() }, merger.finish()));
            }
        }
        Ok(Selected { scope: self.choice.scope, empty: Summary::empty(view, u32::MAX), lanes })
    }
}

/// The end of the latest part that is coarser than `grain`.
fn coarser_until(parts: &[(Lane, Part)], grain: i64) -> Option<Timestamp> {
    let periods = parts.iter().map(|(_, part)| part.period).filter(|period| period.grain > grain);
    periods.map(|period| period.start.saturating_add(period.grain)).max().map(at)
}

fn too_coarse(parts: &[(Lane, Part)]) -> Option<String> {
    coarser_until(parts, FIVE_MINUTES).map(|until| {
        format!("a percentile needs five-minute values, and only coarser ones are left before {until}")
    })
}
