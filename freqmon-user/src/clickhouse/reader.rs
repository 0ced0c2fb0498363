//! Reading the chosen observation points by period. The server merges; this decides how much it has to read.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use freqmon_common::{Count, Key};
use freqmon_summary::answer::Direction;
use freqmon_summary::evaluate::{Catalog, Cut, Frame, Period, Place, Read, Rows};
use freqmon_summary::query::{DEFAULT_ROWS, Limit};
use freqmon_summary::stored::codec::read_key;
use freqmon_summary::stored::{Bundle, SAMPLE_SECONDS, Sided, kept_as, read_as};
use freqmon_summary::summary::Row;
use freqmon_summary::{Answer, Summary, View, merge};

use super::catalog::{Routers, SentView, roughly};
use super::fold::LARGEST_ROWS;
use super::plan::{Need, Plan, Tier};
use super::sql::{any_of, during, quoted, select};
use super::statements::{self, Depth, Selection, TOTALS_MARK, middle};
use super::timelines::Timelines;
use super::{DAY, HOUR, MINUTE, Server};
use crate::history::points::StoredInterface;
use crate::model::location::{Location, Split};
use crate::model::question::Question;
use crate::model::time::{at, floor};

/// Periods with all their rows are fetched this many at a time, which bounds the size of a reply.
const PERIODS_PER_STATEMENT: usize = 60;
/// The rows of summaries that the server groups in one pass, and that it searches for known keys. Each is a few
/// seconds of one core.
const ROWS_TO_GROUP: usize = 6_000_000;
const ROWS_TO_SEARCH: usize = 30_000_000;
const FEWEST_ROWS_OF_A_PART: usize = 16;
/// A chart or a percentile that would read more parts than this takes longer ones.
const MOST_PARTS: usize = 150_000;
const MOST_CANDIDATES: usize = 256;

const WIDER_BOUNDS: &str = "only the largest rows of each part were read, which widens the bounds: for tighter \
                            ones, ask for fewer routers, one direction or whole hours";
const EXPIRED: &str =
    "the finer parts of some of this span have expired, so the answer covers whole hours or days";
const PAUSED: &str = "a daemon was paused, and the traffic of a pause lies in the minute at its middle: some of it is \
                      outside this answer";

/// For each view: the sum of the asked direction, and then of each of its two halves.
type Sums = Vec<(Direction, Summary)>;
pub(super) type PeriodKey = (i64, Location);

pub(super) struct Reader<'a> {
    pub server: &'a Server,
    question: &'a Question,
    sent: &'a [SentView],
    routers: Routers<'a>,
    direction: Direction,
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
        sent: &'a [SentView],
        routers: Routers<'a>,
        catalog: &Catalog,
        has_parts: bool,
        (need, plan): (Need, Plan),
    ) -> Self {
        let direction = catalog.place.direction.unwrap_or(Direction::In);
        Self {
            points: points(&routers, direction),
            seconds: need.seconds.clone(),
            expected_until: catalog
                .expected
                .and_then(|it| it.to)
                .map_or(need.seconds.end, |it| it.as_second()),
            plans: vec![(need, narrowed(plan, sent))],
            warnings: BTreeSet::new(),
            server,
            question,
            sent,
            routers,
            direction,
            has_parts,
        }
    }

    /// Each with its part of `all`.
    pub fn locations(&self, split: Split, all: &Place) -> BTreeMap<Location, Place> {
        let mut places: BTreeMap<Location, Place> = BTreeMap::new();
        for (router, choice) in &self.routers {
            for source in &choice.sources {
                let place =
                    places.entry(Location::new(split, router, &source.name)).or_insert_with(|| Place {
                        direction: all.direction,
                        left_out: all.left_out.clone(),
                        warnings: all.warnings.clone(),
                        ..Place::default()
                    });
                place.routers.push(router.to_string());
                place.interfaces.push(source.name.clone());
            }
        }
        places
    }

    /// The condition on the span's minutes of the chosen routers and interfaces, in this direction.
    pub fn minutes_in(&self, direction: Direction) -> String {
        format!("{} AND {}", during(&self.seconds), points(&self.routers, direction))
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
        let step = asked_step.map(|step| self.affordable_step(read, step, &seconds));
        // A split by location alone needs no keys.
        let read = &Read { rows: if split.is_alone { Rows::None } else { read.rows }, ..read.clone() };
        let wants_fives =
            matches!((read.cut, read.rows, step), (Cut::Pieces(_), Rows::None, Some(SAMPLE_SECONDS)));
        let fits = |&grain: &i64| wants_fives || step.is_none_or(|step| step % grain == 0);
        let grain = [DAY, HOUR].into_iter().find(fits).unwrap_or(MINUTE);
        let may_have_expired = read.views.iter().any(|view| !view.key.is_account());
        let plan = self.plan(Need { seconds: seconds.clone(), grain, may_have_expired })?;
        let (points, depth) = (self.points.clone(), self.depth(&plan, read));
        let selection = Selection { plan: &plan, depth, points: &points, step, periods: None, split };
        if wants_fives && !plan.coarse.is_empty() {
            return self.read_fives(&selection, read, visit);
        }

        let lanes = Timelines {
            server: self.server,
            routers: &self.routers,
            selection: &selection,
            view: read.views[0],
        };
        let mut timelines =
            if matches!(read.cut, Cut::Pieces(_)) { lanes.of_fleet()? } else { lanes.of_points()? };
        let pauses = match read.cut {
            Cut::Whole | Cut::Every(_) => {
                lanes.pauses(&timelines, seconds.start..self.expected_until.min(seconds.end))?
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
            let mut all = self.merged(&selection, read)?;
            if has_all_rows && step.is_none() && split == Split::default() && depth != Depth::All {
                all.values_mut().try_for_each(|sums| self.second_pass(&selection, read, sums))?;
            }
            while let Some(entry) = timelines.first_entry().filter(|it| it.key().0 <= last) {
                let (key, mut timeline) = entry.remove_entry();
                let sums = all.remove(&key).unwrap_or_else(|| self.empty_sums(read.views));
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

    fn plan(&mut self, need: Need) -> Result<Arc<Plan>> {
        if let Some((_, plan)) = self.plans.iter().find(|(known, _)| *known == need) {
            return Ok(plan.clone());
        }
        let plan = match self.has_parts {
            true => Plan::new(self.server, &need, &roughly(&self.question.routers))?,
            false => Plan::of_minutes(need.seconds.clone()),
        };
        let plan = narrowed(plan, self.sent);
        self.plans.push((need, plan.clone()));
        Ok(plan)
    }

    /// How many rows of a table one period of a router has, for one view.
    fn points_of(&self, router: &str) -> usize {
        self.routers.get(router).map_or(0, |choice| choice.sources.len() * self.direction.each().len())
    }

    fn affordable_step(&self, read: &Read, step: i64, seconds: &Range<i64>) -> i64 {
        let may_lengthen = match (read.cut, read.rows) {
            (Cut::Chart(_), _) => true,
            (Cut::Pieces(_), Rows::Only(_)) => !read.views[0].key.is_account(),
            _ => false,
        };
        if !may_lengthen || self.plans[0].1.coarse.is_empty() {
            return step;
        }
        let [first, last] =
            [self.sent.iter().map(|it| it.first).min(), self.sent.iter().map(|it| it.last).max()];
        let length = seconds.end.min(last.unwrap_or(0) + DAY) - seconds.start.max(first.unwrap_or(0));
        let points: usize = self.routers.keys().map(|router| self.points_of(router)).sum();
        let is_affordable = |&grain: &i64| (length / grain).max(0) as usize * points <= MOST_PARTS;
        let grain = [MINUTE, HOUR].into_iter().find(is_affordable).unwrap_or(DAY);
        if grain == MINUTE { step } else { floor(step + grain - 1, grain) }
    }

    /// The rows of a table that these tiers have, for one view.
    fn parts<'t>(&self, tiers: impl IntoIterator<Item = &'t Tier>) -> usize {
        tiers
            .into_iter()
            .flat_map(|tier| &tier.counts)
            .map(|(router, count)| count * self.points_of(router))
            .sum()
    }

    fn can_search(&self, plan: &Plan, read: &Read) -> bool {
        let rows: usize = read.views.iter().map(|&view| self.counters(view) as usize).sum();
        self.parts(&plan.coarse).saturating_mul(rows) <= ROWS_TO_SEARCH
    }

    fn depth(&self, plan: &Plan, read: &Read) -> Depth {
        // With both directions, each row is grouped twice.
        let parts = self.parts(plan.coarse.iter().chain([&plan.largest])) * self.direction.each().len();
        let rows: usize = read.views.iter().map(|&view| self.counters(view) as usize).sum();
        if parts.saturating_mul(rows) <= ROWS_TO_GROUP || read.views.iter().any(|view| view.key.is_account())
        {
            return Depth::All;
        }
        match (read.cut, read.rows) {
            (Cut::Pieces(_), Rows::Only(_)) if self.can_search(plan, read) => Depth::AllOfCoarse,
            (_, Rows::Only(_)) => Depth::Largest(LARGEST_ROWS - 1),
            _ => Depth::Largest(
                (ROWS_TO_GROUP / parts / read.views.len()).clamp(FEWEST_ROWS_OF_A_PART, LARGEST_ROWS - 1),
            ),
        }
    }

    /// If the largest rows leave the answer in doubt, looks its candidates up in the other rows too.
    fn second_pass(&mut self, first: &Selection, read: &Read, sums: &mut Sums) -> Result<()> {
        let query = &self.question.query;
        let is_settled = |sums: &Sums| {
            let whole = &finish(sums.clone(), read)[0].whole;
            query.key.is_none() && Answer::new(whole, None, query).is_ok_and(|answer| answer.complete)
        };
        if is_settled(sums) {
            return Ok(());
        }
        if read.views.len() == 1 {
            let keys: Vec<Key> = match read.rows {
                Rows::AllWith(key) => vec![key],
                _ => sums[0]
                    .1
                    .rows
                    .iter()
                    .take(self.wanted_rows().min(MOST_CANDIDATES))
                    .map(|row| row.key)
                    .collect(),
            };
            let depth = if self.can_search(first.plan, read) {
                Depth::AllOfCoarse
            } else {
                Depth::Largest(LARGEST_ROWS - 1)
            };
            let of_keys = Read { rows: Rows::Only(&keys), ..read.clone() };
            let found = match depth == first.depth {
                true => None,
                false => self.merged(&Selection { depth, ..first.clone() }, &of_keys)?.into_values().next(),
            };
            // Other totals mean that a minute has arrived since the first pass.
            let pairs = sums.iter_mut().zip(found.iter().flatten());
            for ((_, sum), (_, better)) in pairs.filter(|((_, sum), (_, better))| sum.totals == better.totals)
            {
                sum.rows.retain(|row| !keys.contains(&row.key));
                sum.rows.extend(keys.iter().map(|key| better.row(key)));
            }
        }
        if !is_settled(sums) {
            self.warnings.insert(WIDER_BOUNDS.into());
        }
        Ok(())
    }

    /// The rows that the answer lists, and some that may turn out to belong in it.
    fn wanted_rows(&self) -> usize {
        let query = &self.question.query;
        let is_by_size = query.over.is_some() || query.rate.is_some() || query.prefixes.is_some();
        match query.limit {
            Some(Limit::Rows(rows)) if !is_by_size => rows.saturating_mul(2).saturating_add(16),
            None if !is_by_size => 2 * DEFAULT_ROWS + 16,
            _ => usize::MAX,
        }
    }

    /// The link's five-minute totals, which days and hours carry beside their rows.
    fn read_fives(
        &mut self,
        selection: &Selection,
        read: &Read,
        visit: &mut dyn FnMut(&Location, Period) -> Result<()>,
    ) -> Result<()> {
        let of_minutes = Plan { coarse: Vec::new(), ..selection.plan.clone() };
        let of_minutes = Selection { plan: &of_minutes, ..selection.clone() };
        let lanes = Timelines {
            server: self.server,
            routers: &self.routers,
            selection: &of_minutes,
            view: read.views[0],
        };
        let (mut timelines, mut all) = (lanes.of_fleet()?, self.merged(&of_minutes, read)?);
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
                    let sums = all.entry(key.clone()).or_insert_with(|| self.empty_sums(read.views));
                    for (_, sum) in sums.iter_mut().filter(|(side, _)| side.each().contains(&direction)) {
                        sum.totals.keyed += Count { packets, bytes };
                    }
                    let end = at(start).checked_add(Duration::from_nanos(counted)).ok()?;
                    // A lane for each part, since stretches that overlap in one lane count twice.
                    timelines
                        .entry(key)
                        .or_default()
                        .lane(&format!("{first} {counted}"), direction)
                        .add(at(start)..end);
                }
                Some(())
            })?;
        }
        for (key, timeline) in timelines {
            let sums = all.remove(&key).unwrap_or_else(|| self.empty_sums(read.views));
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

    fn counters(&self, view: View) -> u32 {
        self.sent.iter().filter(|it| it.view == kept_as(view)).map(|it| it.counters).max().unwrap_or(1)
    }

    fn empty_sums(&self, views: &[View]) -> Sums {
        let halves = self.direction.each().iter().copied().filter(|&it| it != self.direction);
        let sides = [self.direction].into_iter().chain(halves);
        let sums = |&view| sides.clone().map(move |side| (side, Summary::empty(kept_as(view), u32::MAX)));
        views.iter().flat_map(sums).collect()
    }

    fn merged(&self, selection: &Selection, read: &Read) -> Result<BTreeMap<PeriodKey, Sums>> {
        let mut periods: BTreeMap<PeriodKey, Sums> = BTreeMap::new();
        let mut counters = read.views.iter().map(|&view| self.counters(view)).max().unwrap_or(1);
        // A thousand locations with all their rows would be most of the time.
        if selection.split != Split::default() && !read.views[0].key.is_account() {
            counters = counters.min(self.wanted_rows().try_into().unwrap_or(u32::MAX));
        }
        // Each summary's totals come before its rows.
        select(self.server, &statements::merged(selection, read, self.direction, counters), |cells| {
            let period = (cells.plain()?, Location::new(selection.split, &cells.text()?, &cells.text()?));
            let sums = periods.entry(period).or_insert_with(|| self.empty_sums(read.views));
            let view = View { key: cells.plain()?, metric: cells.plain()? };
            let (side, key): (Direction, _) = (cells.plain()?, cells.bytes()?);
            let (_, sum) = sums.iter_mut().find(|(known, sum)| *known == side && sum.view == view)?;
            let seen = Count { packets: cells.plain()?, bytes: cells.plain()? };
            let (estimate, above, least_counters) = (cells.plain()?, cells.plain()?, cells.plain()?);
            match key[..] {
                [TOTALS_MARK, 0] => (sum.totals.keyed, sum.unlisted) = (seen, estimate),
                [TOTALS_MARK, reason] => *sum.totals.skipped.get_mut(usize::from(reason) - 1)? = seen,
                _ => {
                    let (key, upper) =
                        (read_key(&view.key, &key).ok()?, sum.unlisted.saturating_add_signed(above));
                    sum.rows.push(Row { key, seen, estimate, upper });
                }
            }
            sum.counters = sum.counters.min(least_counters).min(counters);
            Some(())
        })?;
        Ok(periods)
    }
}

fn narrowed(mut plan: Plan, sent: &[SentView]) -> Arc<Plan> {
    plan.unfolded.keep_only(sent.iter().filter(|it| it.is_unfolded).map(|it| it.router.as_str()));
    Arc::new(plan)
}

fn points(routers: &Routers, direction: Direction) -> String {
    let mut by_source: BTreeMap<&StoredInterface, Vec<String>> = BTreeMap::new();
    for (router, choice) in routers {
        choice.sources.iter().for_each(|source| by_source.entry(source).or_default().push(quoted(router)));
    }
    let sources = by_source.iter().map(|(source, routers)| {
        let (name, stacking) = (quoted(&source.name), quoted(&source.stacking.to_json()));
        format!("interface = {name} AND stacking = {stacking} AND router IN ({})", routers.join(", "))
    });
    let directions = direction.each().iter().map(|direction| format!("direction = '{direction}'"));
    let sources = if by_source.is_empty() { "router = ''".into() } else { any_of(sources) };
    format!("{} AND {sources}", any_of(directions))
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

/// Cuts the server's sums to the size of a summary.
fn finish(sums: Sums, read: &Read) -> Vec<Sided> {
    let sided = |view: View, sums: &[(Direction, Summary)], cut: bool| {
        let each = |(_, sum): &(Direction, Summary)| {
            read_as(view, if cut { merge(sum.view, sum.counters, [sum]) } else { sum.clone() })
        };
        Sided { whole: each(&sums[0]), apart: sums[1..].iter().map(each).collect::<Vec<_>>().try_into().ok() }
    };
    let finish = |(&view, sums): (&View, &[(Direction, Summary)])| {
        let mut sum = sided(view, sums, matches!(read.rows, Rows::All | Rows::AllWith(_) | Rows::Local(_)));
        if let Rows::AllWith(key) = read.rows {
            sum.take_row(&key, &sided(view, sums, false));
        }
        sum
    };
    // Accounts are kept once for both metrics, and only the first of the two is filled.
    let own =
        |view: &View| sums.chunks(sums.len() / read.views.len()).find(|it| it[0].1.view == kept_as(*view));
    read.views.iter().filter_map(|view| Some((view, own(view)?))).map(finish).collect()
}
