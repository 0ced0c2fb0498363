//! Reading the chosen observation points by period: which rows, their sums, and when they were counted.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use freqmon_common::Count;
use freqmon_summary::answer::Direction;
use freqmon_summary::evaluate::{Billing, Catalog, Cut, Frame, Period, Read, Rows};
use freqmon_summary::stored::{Bundle, SAMPLE_SECONDS};
use freqmon_summary::{Metric, View};

use super::accounts::{AccountParts, OF_ACCOUNTS};
use super::catalog::{SentView, roughly};
use super::chosen::Chosen;
use super::cost::Cost;
use super::plan::{Need, Plan, RowSet, Tier};
use super::sql::select;
use super::statements::{Depth, Selection, middle};
use super::sums::{Merger, finish};
use super::timelines::Timelines;
use super::{DAY, HOUR, MINUTE, Server};
use crate::model::location::{Location, Split};
use crate::model::question::Question;
use crate::model::time::{at, floor};

/// Periods with all their rows are fetched this many at a time, which bounds the size of a reply.
const PERIODS_PER_STATEMENT: usize = 60;

const WIDER_BOUNDS: &str = "only the largest rows of each part were read, which widens the bounds: for tighter \
                            ones, ask for fewer routers, one direction or whole hours";
const EXPIRED: &str =
    "the finer parts of some of this span have expired, so the answer covers whole hours or days";
const PAUSED: &str = "a daemon was paused, and the traffic of a pause lies in the minute at its middle: some of it is \
                      outside this answer";

pub(super) struct Reader<'a> {
    pub server: &'a Server,
    question: &'a Question,
    pub chosen: Chosen<'a>,
    seconds: Range<i64>,
    /// Nothing is missing after this second.
    expected_until: i64,
    /// The condition on the chosen routers, interfaces and directions.
    pub points: String,
    has_parts: bool,
    plans: Vec<(Need, Arc<Plan>)>,
    pub warnings: BTreeSet<String>,
}

impl<'a> Reader<'a> {
    pub fn new(
        server: &'a Server,
        question: &'a Question,
        chosen: Chosen<'a>,
        catalog: &Catalog,
        has_parts: bool,
        (need, plan): (Need, Plan),
    ) -> Self {
        Self {
            points: chosen.condition(chosen.direction),
            seconds: need.seconds.clone(),
            expected_until: catalog
                .expected
                .and_then(|it| it.to)
                .map_or(need.seconds.end, |it| it.as_second()),
            plans: vec![(need, narrowed(plan, chosen.sent))],
            warnings: BTreeSet::new(),
            server,
            question,
            chosen,
            has_parts,
        }
    }

    /// The seconds that a read is about.
    pub fn seconds(&self, within: Option<&Range<jiff::Timestamp>>) -> Range<i64> {
        within.map_or(self.seconds.clone(), |within| within.start.as_second()..within.end.as_second())
    }

    pub fn read(
        &mut self,
        read: &Read,
        split: Split,
        visit: &mut dyn FnMut(&Location, Period) -> Result<()>,
    ) -> Result<()> {
        let seconds = self.seconds(read.within.as_ref());
        let asked_step = read.cut.length().map(|length| (length.as_secs() as i64).max(MINUTE));
        let step = asked_step.map(|step| match self.plans[0].1.coarse.is_empty() {
            true => step,
            false => Cost(&self.chosen).affordable_step(read, step, &seconds),
        });
        // A split by location alone needs no keys.
        let read = &Read { rows: if split.is_alone { Rows::None } else { read.rows }, ..read.clone() };
        let wants_fives =
            matches!((read.cut, read.rows, step), (Cut::Pieces(_), Rows::None, Some(SAMPLE_SECONDS)));
        let fits = |&grain: &i64| wants_fives || step.is_none_or(|step| step % grain == 0);
        let grain = [DAY, HOUR].into_iter().find(fits).unwrap_or(MINUTE);
        let may_have_expired = read.views.iter().any(|view| !view.key.is_account());
        let plan = self.plan(Need { seconds: seconds.clone(), grain, may_have_expired })?;
        let (points, depth) = (self.points.clone(), Cost(&self.chosen).depth(&plan, read));
        let selection = Selection { plan: &plan, depth, points: &points, step, periods: None, split };
        if wants_fives && !plan.coarse.is_empty() {
            return self.read_fives(&selection, read, visit);
        }

        let coverages = self.timelines(&selection, read.views[0]);
        let mut timelines =
            if matches!(read.cut, Cut::Pieces(_)) { coverages.of_fleet()? } else { coverages.of_points()? };
        let pauses = match read.cut {
            Cut::Whole | Cut::Every(_) => {
                coverages.pauses(&timelines, seconds.start..self.expected_until.min(seconds.end))?
            }
            _ => Vec::new(),
        };
        let coarse_until = misfits(&plan, step);
        self.warnings.extend((step.is_none() && !coarse_until.is_empty()).then(|| EXPIRED.into()));

        let mut starts: Vec<i64> = timelines.keys().map(|(start, _)| *start).collect();
        starts.dedup();
        let has_all_rows = matches!(read.rows, Rows::All | Rows::AllWith(_) | Rows::Local(_));
        for starts in starts.chunks(if has_all_rows { PERIODS_PER_STATEMENT } else { usize::MAX }) {
            let last = starts[starts.len() - 1];
            let selection =
                Selection { periods: step.map(|step| starts[0]..last + step), ..selection.clone() };
            let mut all = self.merger().merged(&selection, read)?;
            if has_all_rows && step.is_none() && split == Split::default() && depth != Depth::All {
                for sums in all.values_mut() {
                    if !self.merger().second_pass(&selection, read, sums)? {
                        self.warnings.insert(WIDER_BOUNDS.into());
                    }
                }
            }
            while let Some(entry) = timelines.first_entry().filter(|it| it.key().0 <= last) {
                let (key, mut timeline) = entry.remove_entry();
                let sums = all.remove(&key).unwrap_or_else(|| self.merger().empty(read.views));
                let bundle = Bundle::along(&timeline, finish(sums, read));
                let bounds = step.map_or(seconds.clone(), |step| key.0..key.0 + step);
                if pauses
                    .iter()
                    .fold(false, |any, pause| pause.cover(&mut timeline, &bounds, &key.1, split) | any)
                {
                    self.warnings.insert(PAUSED.into());
                }
                let mut frame = frame(read.cut, step.map(|_| bounds));
                let is_lengthened = step != asked_step && matches!(read.cut, Cut::Pieces(_));
                let end = frame.bounds.as_ref().filter(|_| is_lengthened).map(|bounds| bounds.end);
                let until = coarse_until.get(&key.0).filter(|_| step.is_some()).map(|&second| at(second));
                frame.coarse_until = frame.coarse_until.max(until).max(end);
                visit(&key.1, Period { frame, bundle, timeline, estimates: None })?;
            }
        }
        Ok(())
    }

    pub fn read_accounts(&self, billing: &mut Billing) -> Result<()> {
        let (server, metric) = (self.server, billing.view().metric);
        let points = &self.chosen.condition(billing.direction());
        let (mut hours, mut minutes) = (RowSet::default(), RowSet::all(self.seconds.clone()));
        // An hour has only the bytes of its periods.
        if self.has_parts && metric == Metric::Bytes {
            hours = minutes.take_hours(server, &self.seconds, &format!("{OF_ACCOUNTS} AND {points}"))?;
            minutes.keep_only(self.chosen.routers.keys().copied());
        }
        AccountParts { server, points, hours, minutes, metric, keys: billing.keys() }.read(billing)
    }

    fn merger(&self) -> Merger<'_> {
        Merger { server: self.server, chosen: &self.chosen, query: &self.question.query }
    }

    fn timelines<'s>(&'s self, selection: &'s Selection, view: View) -> Timelines<'s> {
        Timelines { server: self.server, routers: &self.chosen.routers, selection, view }
    }

    fn plan(&mut self, need: Need) -> Result<Arc<Plan>> {
        if let Some((_, plan)) = self.plans.iter().find(|(known, _)| *known == need) {
            return Ok(plan.clone());
        }
        let plan = match self.has_parts {
            true => Plan::new(self.server, &need, &roughly(&self.question.routers))?,
            false => Plan::of_minutes(need.seconds.clone()),
        };
        let plan = narrowed(plan, self.chosen.sent);
        self.plans.push((need, plan.clone()));
        Ok(plan)
    }

    /// The link's five-minute totals, which days and hours carry beside their rows.
    fn read_fives(
        &self,
        selection: &Selection,
        read: &Read,
        visit: &mut dyn FnMut(&Location, Period) -> Result<()>,
    ) -> Result<()> {
        let of_minutes = Plan { coarse: Vec::new(), ..selection.plan.clone() };
        let of_minutes = Selection { plan: &of_minutes, ..selection.clone() };
        let (coverages, merger) = (self.timelines(&of_minutes, read.views[0]), self.merger());
        let (mut timelines, mut all) = (coverages.of_fleet()?, merger.merged(&of_minutes, read)?);
        let branches = Selection { depth: Depth::All, ..selection.clone() }.branches(&read.views[..1]);
        for statement in branches.iter().filter_map(|branch| branch.five_minute_totals()) {
            select(self.server, &statement, |cells| {
                let (first, direction): (i64, Direction) = (cells.plain()?, cells.plain()?);
                let [packets, bytes, counted] = [cells.numbers()?, cells.numbers()?, cells.numbers()?];
                let starts = (first..).step_by(SAMPLE_SECONDS as usize);
                for (start, ((packets, bytes), counted)) in
                    starts.zip(packets.into_iter().zip(bytes).zip(counted))
                {
                    if counted == 0 {
                        continue;
                    }
                    let key = (start, Location::default());
                    let sums = all.entry(key.clone()).or_insert_with(|| merger.empty(read.views));
                    for (_, sum) in sums.iter_mut().filter(|(side, _)| side.each().contains(&direction)) {
                        sum.totals.keyed += Count { packets, bytes };
                    }
                    let end = at(start).checked_add(Duration::from_nanos(counted)).ok()?;
                    // A name for each part, since stretches that overlap under one name count twice.
                    timelines
                        .entry(key)
                        .or_default()
                        .at(&format!("{first} {counted}"), direction)
                        .add(at(start)..end);
                }
                Some(())
            })?;
        }
        for (key, timeline) in timelines {
            let sums = all.remove(&key).unwrap_or_else(|| merger.empty(read.views));
            let bundle = Bundle::along(&timeline, finish(sums, read));
            visit(
                &key.1,
                Period {
                    frame: frame(read.cut, Some(key.0..key.0 + SAMPLE_SECONDS)),
                    bundle,
                    timeline,
                    estimates: None,
                },
            )?;
        }
        Ok(())
    }
}

fn narrowed(mut plan: Plan, sent: &[SentView]) -> Arc<Plan> {
    plan.unfolded.keep_only(sent.iter().filter(|it| it.is_unfolded).map(|it| it.router.as_str()));
    Arc::new(plan)
}

/// For each period that holds a part which reaches out of it: where such parts end.
fn misfits(plan: &Plan, step: Option<i64>) -> BTreeMap<i64, i64> {
    let mut ends = BTreeMap::new();
    for Tier { seconds, misfits, .. } in &plan.coarse {
        for start in misfits {
            let period = step.map_or(0, |step| floor(start + middle(*seconds, step), step));
            let end: &mut i64 = ends.entry(period).or_default();
            *end = (start + seconds).max(*end);
        }
    }
    ends
}

fn frame(cut: Cut, seconds: Option<Range<i64>>) -> Frame {
    match (cut, seconds.map(|it| at(it.start)..at(it.end))) {
        (Cut::Every(length), Some(minute)) if length.as_secs() < MINUTE as u64 => Frame::of(&minute, length),
        (_, bounds) => Frame { bounds, coarse_until: None },
    }
}
