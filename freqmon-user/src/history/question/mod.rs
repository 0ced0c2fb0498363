//! Answering from stored parts.

mod periods;

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use freqmon_summary::stored::{Bundle, Coverage, Sided, SidedMerger, Timeline, kept_as};
use freqmon_summary::summary::Merger;
use freqmon_summary::{Answer, Invalid, Span, Summary, View};
use jiff::Timestamp;
use rusqlite::Connection;

use super::lanes::{Choice, Lane, Series, views_for};
use super::parts::Part;
use super::reader::PartReader;
use super::time::Asked;
use super::{DAY, FIVE_MINUTES, HOUR, MINUTE, Minute, file};
use crate::daemon::{Request, Selected};

/// Finer parts give tighter bounds, so a question takes the finest whose rows it can merge in a moment.
const ROW_BUDGET: u64 = 300 * LEAST_PART_ROWS;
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
    reader: PartReader<'a>,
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
        let mut reader = PartReader::new(db, recent)?;

        let known: Vec<_> = reader.catalog.iter().map(|known| (known.id, known.series.clone())).collect();
        let (mut present, mut absent) = (Vec::new(), Vec::new());
        for (id, series) in &known {
            let is_absent = reader.cover(*id, &asked.seconds(), DAY)?.is_empty();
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

        let mut question = Question { reader, request, asked, choice, views, warnings };
        if request.peak {
            question.narrow_to_peak()?;
        }
        let result = work(question);
        drop(snapshot);
        result
    }

    fn chosen(&self, view: Option<View>) -> Vec<(i64, Lane)> {
        let chosen = (self.reader.catalog.iter())
            .filter(|known| known.series.view == view.map(kept_as) && self.choice.has(&known.series.lane));
        chosen.map(|known| (known.id, known.series.lane.clone())).collect()
    }

    /// Visits the chosen lanes' parts of a view, or of the link's totals, with one lane's in memory at a time.
    fn visit(
        &mut self,
        view: Option<View>,
        grain: i64,
        mut visit: impl FnMut(&mut PartReader, &Lane, Part) -> Result<()>,
    ) -> Result<()> {
        for (id, lane) in self.chosen(view) {
            for part in self.reader.cover(id, &self.asked.seconds(), grain)? {
                visit(&mut self.reader, &lane, part)?;
            }
        }
        Ok(())
    }

    /// By their start.
    fn parts(&mut self, view: View, grain: i64) -> Result<Vec<(Lane, Part)>> {
        let mut parts = Vec::new();
        self.visit(Some(view), grain, |_, lane, part| {
            parts.push((lane.clone(), part));
            Ok(())
        })?;
        parts.sort_by(|(one, a), (other, b)| (a.period, one).cmp(&(b.period, other)));
        Ok(parts)
    }

    fn finest_affordable(&mut self, view: View) -> Result<Vec<(Lane, Part)>> {
        let fewest = self.parts(view, DAY)?;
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
            Some(grain) => self.parts(view, grain),
            None => Ok(fewest),
        }
    }

    /// Nothing is missing after `horizon`: it has not been counted yet.
    pub fn answer(mut self, horizon: Timestamp) -> Result<Answer> {
        let (mut sums, mut timelines) = (Vec::new(), Vec::new());
        for view in self.views.clone() {
            let (sum, timeline) = self.merge(view)?;
            sums.push(sum);
            timelines.push(timeline);
        }
        let timeline = &mut timelines[0];
        let bundle = Bundle::along(timeline, sums);
        for (id, lane) in self.chosen(Some(self.views[0])) {
            let nearby = self.reader.counted_nearby(id, &self.asked.seconds())?;
            timeline.lane(&lane.source.name, lane.direction).extend(&nearby);
        }
        let mut answer = bundle.answer(&self.request.query)?;
        self.choice.describe(&mut answer);
        answer.gaps = Some(timeline.gaps(self.asked.from, self.asked.to.min(horizon)));
        answer.peak = self.asked.from.filter(|_| self.request.peak);
        if !self.request.peak {
            answer.link_usage = self.link_usage(answer.metric)?;
            answer.usage = self.key_usage(&bundle)?;
        }
        self.warnings.extend(self.reader.warnings());
        self.warnings.dedup();
        answer.warnings.extend(self.warnings);
        self.request.attach_summary(bundle, &mut answer);
        Ok(answer)
    }

    fn merge(&mut self, view: View) -> Result<(Sided, Timeline)> {
        let (direction, span) = (self.choice.scope.direction, self.asked.seconds());
        let key = self.request.query.key.as_ref().map(|text| view.key.parse_key(text)).transpose()?;
        let [mut sum, mut of_key] = [(); 2].map(|()| SidedMerger::new(view, u32::MAX, direction));
        let (mut timeline, mut overreach, mut rows) = (Timeline::default(), 0, 0);
        self.choice.open_lanes(&mut timeline, "");
        for (lane, part) in self.finest_affordable(view)? {
            let Some(mut summary) = self.reader.summary(&part, view, None)? else { continue };
            rows += summary.rows.len() as u64;
            // Flows seldom repeat, so years of them would fill a router's memory. Accounts do repeat.
            if rows > ROW_BUDGET && !view.key.is_account() {
                (sum, rows) = (sum.cut(), summary.rows.len() as u64);
            }
            sum.add(lane.direction, &summary);
            summary.rows.retain(|row| Some(row.key) == key);
            of_key.add(lane.direction, &summary);
            timeline.lane(&lane.source.name, lane.direction).extend(&part.coverage);
            if !part.period.is_within(&span) {
                overreach = part.period.grain.max(overreach);
            }
        }
        let mut sum = sum.finish();
        // A saved summary may hold no more rows than it has counters.
        if let Some(key) = key.filter(|_| !self.request.summary) {
            sum.take_row(&key, &of_key.finish());
        }
        if overreach > MINUTE {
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
                    self.reader.summary(part, view, None)?.iter().for_each(|summary| merger.add(summary));
                }
                spans.push((Span { end: ends.end, duration: coverage.duration() }, merger.finish().into()));
            }
        }
        Ok(Selected { scope: self.choice.scope, empty: Summary::empty(view, u32::MAX), lanes })
    }
}
