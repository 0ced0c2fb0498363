//! The evaluator: every answer from summaries is made here, whatever their source.
//!
//! A source gives a [`Snapshot`], whose one job is to merge its traffic by period. The [`Evaluator`] chooses the
//! views, ranks, and adds gaps, labels, volumes, percentiles and refusals.

mod account_rows;
mod accounts;
mod all_views;
mod billing;
mod hosts;
mod local;
mod periods;
mod prefixes;
mod ranking;
mod remainder;
mod report;
mod sampled;
mod series;
mod several;
mod snapshot;
mod tunnels;
mod usage;

use std::ops::Range;
use std::sync::LazyLock;
use std::time::Duration;

use freqmon_common::Key;
use jiff::Timestamp;

use crate::answer::{Bounds, Direction, Gap};
use crate::labels::Labels;
use crate::query::MissingView;
use crate::stored::{Bundle, Sided, TimedSample};
use crate::{Answer, Invalid, KeySpec, Metric, Query, Summary, View, refuse};
pub use account_rows::{AccountReader, AccountRows};
pub use billing::{Billing, Origin};
pub use local::Local;
pub use periods::{PeriodMerger, ROWS_PER_STAGE, Times, group};
pub use ranking::Ranking;
pub use report::Bills;
pub use sampled::SampleOptions;
use sampled::Sampled;
pub use series::{Point, Series};
pub use several::answer_together;
pub use snapshot::{
    AccountChange, Catalog, Cut, Expected, Frame, Period, Place, Read, Rows, SamplePart, Snapshot, Visit,
    VisitSample,
};
pub use tunnels::tunnel_advice;

const NOTHING_KNOWN: &str = "nothing is stored for this span, so nothing is known of its traffic";

static PRIVATE: LazyLock<Local> = LazyLock::new(Local::default);

/// One query over one snapshot.
pub struct Evaluator<'a, E> {
    snapshot: &'a mut dyn Snapshot<Error = E>,
    catalog: Catalog,
    labels: &'a Labels,
    query: &'a Query,
    local: &'a Local,
    /// One for each of [`Query::parts`].
    views: Vec<View>,
    key: Option<Key>,
    sampled: Option<Sampled<'a>>,
    /// The busiest minute, once the question is narrowed to it.
    peak: Option<Range<Timestamp>>,
    named_direction: Option<Direction>,
    warnings: Vec<String>,
}

impl<'a, E: From<Invalid>> Evaluator<'a, E> {
    pub fn new(
        snapshot: &'a mut dyn Snapshot<Error = E>,
        labels: &'a Labels,
        query: &'a Query,
    ) -> Result<Self, Invalid> {
        Self::with_samples(snapshot, labels, query, None)
    }

    /// With `options`, it answers from samples what the counted views cannot.
    pub fn with_samples(
        snapshot: &'a mut dyn Snapshot<Error = E>,
        labels: &'a Labels,
        query: &'a Query,
        options: Option<SampleOptions<'a>>,
    ) -> Result<Self, Invalid> {
        let catalog = snapshot.catalog().clone();
        let counted = &catalog.views;
        let choose = |part: Query| match part.find_view_or_hosts(counted) {
            Some(view) => Ok(view),
            None if counted.is_empty() => Ok(View {
                key: part.by.map_or(KeySpec::SRC, |by| by.spec),
                metric: part.metric.unwrap_or(Metric::Bytes),
            }),
            None => Err(snapshot.refuse_view(MissingView { query, counted })),
        };
        let chosen: Result<Vec<View>, Invalid> = query.parts()?.into_iter().map(choose).collect();
        let (views, sampled) = match options {
            Some(options) => Sampled::choose(options, labels.networks(), query, counted, chosen)?,
            None => (chosen?, None),
        };
        let has_accounts = labels.accounts().next().is_some() || counted.iter().any(|it| it.key.is_account());
        let key = match query.key.as_ref().map(|text| views[0].key.parse_key(text)).transpose() {
            Err(problem) if has_accounts && query.by.is_none() && !views[0].key.is_account() => {
                refuse!("{problem}. For an account, add --by account")
            }
            key => key?,
        };
        Ok(Self {
            snapshot,
            catalog,
            labels,
            query,
            local: &PRIVATE,
            views,
            key,
            sampled,
            peak: None,
            named_direction: None,
            warnings: Vec::new(),
        })
    }

    /// Says which addresses are hosts, in place of the private ranges.
    pub fn set_local(&mut self, local: &'a Local) -> Result<(), Invalid> {
        self.local = local;
        hosts::require_local(self.views[0], self.key, local)
    }

    /// The answer for the whole span.
    pub fn answer(&mut self) -> Result<Answer, E> {
        Ok(self.answer_from(self.rows())?.0)
    }

    /// The same with the summaries behind it, to be saved. Those hold no more rows than they have counters.
    pub fn answer_and_bundle(&mut self) -> Result<(Answer, Bundle), E> {
        if self.sampled.is_some() {
            refuse!(
                "--save needs a counted view, and saves the samples with it: put this question to the saved file"
            );
        }
        let (answer, mut bundle) = self.answer_from(Rows::All)?;
        bundle.remove_hosts();
        let bundle = Bundle { interfaces: answer.interfaces.clone(), direction: answer.direction, ..bundle };
        Ok((answer, bundle))
    }

    /// The samples of the span, folded to be saved.
    pub fn samples_to_save(&mut self) -> Result<Vec<TimedSample>, E> {
        sampled::to_save(self.snapshot, self.peak.clone())
    }

    fn answer_from(&mut self, rows: Rows) -> Result<(Answer, Bundle), E> {
        let (Ranking { mut answer, .. }, period) = self.rank_whole(rows)?;
        if self.catalog.has_usage && self.peak.is_none() && self.sampled.is_none() {
            self.add_usage(&mut answer, &period)?;
        }
        self.advise_on_tunnels(&mut answer)?;
        answer.warnings.extend(self.take_warnings());
        Ok((answer, period.bundle))
    }

    /// An answer for each period in which anything was counted. Returns the warnings that are about them all.
    pub fn each_period(
        &mut self,
        length: Duration,
        visit: &mut dyn FnMut(Answer) -> Result<(), E>,
    ) -> Result<Vec<String>, E> {
        if self.unconfigured_account().is_some() {
            let whole = self.read_whole(self.rows())?;
            self.require_account(&whole)?;
        }
        let changes = self.changes_of_key()?;
        let read = Read { views: &self.views, within: None, cut: Cut::Every(length), rows: self.rows() };
        let context = Context { catalog: &self.catalog, labels: self.labels, query: self.query };
        let (mut is_empty, mut is_coarse) = (true, false);
        read_from(self.snapshot, &self.sampled, &read, self.local, &mut |period| {
            (is_empty, is_coarse) = (false, is_coarse || period.frame.coarse_until.is_some());
            let mut answer = context.rank(&period, period.frame.bounds.as_ref())?.answer;
            changes
                .iter()
                .for_each(|(name, changes)| accounts::show_absence(&mut answer, name, changes, true));
            visit(answer)
        })?;
        if is_empty {
            let empty = |&view| Sided { whole: Summary::empty(view, 0), apart: None };
            let bundle = Bundle::over(None, self.views.iter().map(empty).collect());
            visit(context.rank(&Period { bundle, ..Period::default() }, None)?.answer)?;
        }
        self.warnings.extend(is_coarse.then(|| {
            "some of this span is kept in parts that do not fit the periods of --every: each answer says what it \
             covers"
                .into()
        }));
        Ok(self.take_warnings())
    }

    fn rows(&self) -> Rows<'a> {
        if self.views[0].key.host {
            Rows::Local(self.local)
        } else {
            self.key.map_or(Rows::All, Rows::AllWith)
        }
    }

    fn read(&mut self, cut: Cut, rows: Rows, visit: &mut Visit<E>) -> Result<(), E> {
        let read = Read { views: &self.views, within: self.peak.clone(), cut, rows };
        read_from(self.snapshot, &self.sampled, &read, self.local, visit)
    }

    fn read_whole(&mut self, rows: Rows) -> Result<Period, E> {
        let mut whole = Period::default();
        self.read(Cut::Whole, rows, &mut |period| {
            whole = period;
            Ok(())
        })?;
        Ok(whole)
    }

    fn rank_whole(&mut self, rows: Rows) -> Result<(Ranking, Period), E> {
        let period = self.read_whole(rows)?;
        self.require_account(&period)?;
        let context = Context { catalog: &self.catalog, labels: self.labels, query: self.query };
        let mut ranking = context.rank(&period, self.peak.as_ref())?;
        ranking.answer.peak = self.peak.as_ref().map(|minute| minute.start);
        self.show_absent_accounts(&mut ranking)?;
        Ok((ranking, period))
    }

    fn take_warnings(&mut self) -> Vec<String> {
        let mut warnings = std::mem::take(&mut self.warnings);
        warnings.extend(self.snapshot.warnings());
        warnings.dedup();
        warnings
    }
}

fn read_from<E: From<Invalid>>(
    snapshot: &mut dyn Snapshot<Error = E>,
    sampled: &Option<Sampled>,
    read: &Read,
    local: &Local,
    visit: &mut Visit<E>,
) -> Result<(), E> {
    match sampled {
        Some(sampled) => hosts::read(&mut sampled.over(snapshot), read, local, visit),
        None => hosts::read(snapshot, read, local, visit),
    }
}

/// What turns a period into an answer.
struct Context<'a> {
    catalog: &'a Catalog,
    labels: &'a Labels,
    query: &'a Query,
}

impl Context<'_> {
    /// `within` is the part of the span that the period stands for, if not all.
    fn rank(&self, period: &Period, within: Option<&Range<Timestamp>>) -> Result<Ranking, Invalid> {
        let mut ranking = Ranking::of_bundle(&period.bundle, &sampled::for_ranking(self.query, period)?)?;
        ranking.label(self.labels);
        let answer = &mut ranking.answer;
        period.estimates.iter().for_each(|estimates| estimates.describe(answer));
        self.catalog.place.clone().describe(answer);
        answer.gaps = self.catalog.expected.map(|expected| gaps(period, expected, within));
        if answer.is_unknown() {
            (answer.unlisted_max, answer.complete, answer.remainder) = (None, false, None);
            answer.warnings.push(NOTHING_KNOWN.into());
            for row in &mut answer.rows {
                (row.bounds, row.certain) = (Bounds::UNKNOWN, false);
                (row.directions, row.to, row.from, row.sides) = (None, None, None, None);
            }
        }
        Ok(ranking)
    }
}

impl Place {
    pub fn describe(self, answer: &mut Answer) {
        (answer.interfaces, answer.direction) = (self.interfaces, self.direction);
        (answer.left_out, answer.routers) = (self.left_out, self.routers);
        answer.warnings.extend(self.warnings);
    }
}

fn gaps(period: &Period, expected: Expected, within: Option<&Range<Timestamp>>) -> Vec<Gap> {
    let from = expected.from.max(within.map(|within| within.start));
    let to = expected.to.into_iter().chain(within.map(|within| within.end)).min();
    let to = to.or_else(|| Some(period.bundle.coverage.ends()?.end));
    to.map_or_else(Vec::new, |to| period.timeline.gaps(from, to))
}
