//! What the collector has published: the windows and the status. Queries read it from any thread.

use std::ops::Range;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use freqmon_summary::alerts::ScopedView;
use freqmon_summary::algorithms::Tracker;
use freqmon_summary::answer::{Direction, SCHEMA};
use freqmon_summary::counting::RuleView;
use freqmon_summary::labels::Labels;
use freqmon_summary::query::MissingView;
use freqmon_summary::sample::{Sample, SampleSettings};
use freqmon_summary::stored::require_frequent;
use freqmon_summary::windows::{PackedSample, SampleWindows};
use freqmon_summary::{Answer, Invalid, Span, Summary, View, Window, Windows, refuse};
use jiff::Timestamp;
use parking_lot::Mutex;

use super::accounts::AccountLog;
use super::hosts::Hosts;
use super::landmark::Landmark;
use super::live::{InScope, Live, refuse_view};
use super::rule_views::RuleViews;
use super::trackers::{Trackers, Update};
use super::{ConfigState, IncidentLog, Selected};
use crate::kernel::NetworkTable;
use crate::memory::resident_bytes;
use crate::model::incident::Listing;
use crate::model::own_networks::OwnNetworks;
use crate::model::question::Question;
use crate::model::source::{Source, Work, into_invalid};
use crate::model::status::{
    ClickhouseStatus, Flips, HistoryStatus, InterfaceStatus, MemoryStatus, Status, ViewName,
};
use crate::model::time::TimeRange;
use crate::model::{Reading, Request, Scope, Settings, SourceFacts};
use crate::names::Names;

/// What the daemon needs of its history.
pub(crate) trait Past: Send + Sync {
    /// As [`Source::open`], with the `views` that are counted now.
    fn read(&self, question: &Question, views: &[View], work: &mut Work) -> anyhow::Result<()>;

    fn list_incidents(&self, listing: &mut Listing) -> anyhow::Result<()>;

    fn status(&self) -> HistoryStatus;
}

pub struct State {
    pub settings: Settings,
    pub(crate) samples: Option<SampleSettings>,
    pub landmark: Landmark,
    pub board: ConfigState,
    pub(crate) network_table: NetworkTable,
    pub(crate) hosts: Hosts,
    pub(crate) incidents: Arc<IncidentLog>,
    pub(super) accounts: Mutex<AccountLog>,
    pub(crate) rule_views: RuleViews,
    published: Mutex<Published>,
    history: OnceLock<Arc<dyn Past>>,
    trackers: Option<Trackers>,
}

struct Published {
    /// For each source, for each counted direction.
    windows: Vec<Vec<Windows>>,
    /// In the same order, or empty.
    sample_windows: Vec<SampleWindows>,
    latest_samples: Arc<[Sample]>,
    sources: Vec<SourceFacts>,
    status: Status,
    /// The bytes of the kernel's banks that count towards this process's size.
    mapped_bytes: u64,
}

impl State {
    pub(super) fn new(
        mut settings: Settings,
        samples: Option<SampleSettings>,
        trackers: Option<Trackers>,
        network_table: NetworkTable,
    ) -> Self {
        let Settings { counting, interfaces, direction, interval, .. } = &settings;
        let windows = |_| direction.each().iter().map(|_| Windows::new(counting, *interval)).collect();
        let points = interfaces.len() * direction.each().len();
        let sampled_points = samples.map_or(0, |_| points);
        let window_bytes =
            (points * Windows::bytes_needed(counting) + sampled_points * SampleWindows::BYTES_NEEDED) as u64;
        let ([only, except], rule_views) = (counting.conditions(), RuleViews::default());
        rule_views.want(counting.rule_views.clone());
        let status = Status {
            schema: SCHEMA,
            version: env!("CARGO_PKG_VERSION").into(),
            started: Timestamp::now(),
            interval_seconds: interval.as_secs_f64(),
            algorithm: counting.algorithm.to_string(),
            counters: counting.counters,
            filter: counting.cells_per_counter,
            views: counting.views.iter().copied().map(ViewName::from).collect(),
            only,
            except,
            sources: interfaces.iter().map(ToString::to_string).collect(),
            memory: MemoryStatus { window_bytes, ..MemoryStatus::default() },
            ..Status::default()
        };
        let published = Published {
            windows: interfaces.iter().map(windows).collect(),
            sample_windows: (0..sampled_points).map(|_| SampleWindows::new(*interval)).collect(),
            latest_samples: Arc::default(),
            sources: Vec::new(),
            status,
            mapped_bytes: 0,
        };
        Self {
            accounts: Mutex::new(AccountLog::new(settings.labels.clone())),
            board: ConfigState::new(std::mem::take(&mut settings.labels)),
            settings,
            samples,
            landmark: Landmark::default(),
            network_table,
            incidents: Arc::default(),
            rule_views,
            hosts: Hosts::default(),
            published: Mutex::new(published),
            history: OnceLock::new(),
            trackers,
        }
    }

    /// Publishes one flip as a whole. `readings` is empty, or in the order of sources and then directions.
    pub(super) fn publish(
        &self,
        readings: &[Reading],
        samples: Vec<Sample>,
        flips: Flips,
        interfaces: Vec<InterfaceStatus>,
    ) {
        if let Some(trackers) = self.trackers.as_ref().filter(|_| !readings.is_empty()) {
            trackers.tell(Update::Flip(readings.to_vec()));
        }
        if !readings.is_empty() {
            self.accounts.lock().follow(self.board.labels());
        }
        let mut published = self.published.lock();
        for (windows, reading) in published.windows.iter_mut().flatten().zip(readings) {
            windows.push(&reading.slot);
        }
        for ((windows, sample), reading) in published.sample_windows.iter_mut().zip(&samples).zip(readings) {
            windows.push(reading.slot.span, sample);
        }
        if !readings.is_empty() {
            published.latest_samples = samples.into();
        }
        let status = &mut published.status;
        status.ready |= interfaces.iter().any(|interface| interface.hook.is_some());
        (status.flips, status.interfaces) = (flips, interfaces);
    }

    /// Empties every window. The totals in the status go on.
    pub(super) fn forget(&self) {
        self.rule_views.forget();
        self.trackers.iter().for_each(|trackers| trackers.tell(Update::Landmark));
        let mut published = self.published.lock();
        for windows in published.windows.iter_mut().flatten() {
            *windows = Windows::new(&self.settings.counting, self.settings.interval);
        }
        published.sample_windows.fill_with(|| SampleWindows::new(self.settings.interval));
    }

    /// One for each reading of the latest flip, or none. A [`Reading`] is released, and cannot carry its own.
    pub(crate) fn latest_samples(&self) -> Arc<[Sample]> {
        self.published.lock().latest_samples.clone()
    }

    /// The samples that cover `window`, each with its source's number and its direction.
    pub(super) fn copy_samples(
        &self,
        scope: &Scope,
        window: Window,
    ) -> Vec<(usize, Direction, Span, PackedSample)> {
        let (directions, published) = (self.settings.direction.each(), self.published.lock());
        let mut copies = Vec::new();
        for (source, points) in published.sample_windows.chunks(directions.len()).enumerate() {
            for (windows, direction) in points.iter().zip(directions) {
                if scope.sources.contains(&source) && scope.direction.each().contains(direction) {
                    copies.extend(
                        windows.parts(window).into_iter().map(|(span, it)| (source, *direction, span, it)),
                    );
                }
            }
        }
        copies
    }

    pub(super) fn publish_banks(&self, kernel_bytes: u64, mapped_bytes: u64, cpus: u64) {
        let mut published = self.published.lock();
        published.status.memory = MemoryStatus { kernel_bytes, cpus, ..published.status.memory };
        published.mapped_bytes = mapped_bytes;
    }

    pub(super) fn publish_sources(&self, sources: Vec<SourceFacts>) {
        self.published.lock().sources = sources;
    }

    pub(crate) fn publish_shipping(&self, shipping: &ClickhouseStatus) {
        self.published.lock().status.clickhouse = Some(shipping.clone());
    }

    /// Lets requests reach into the past.
    pub(crate) fn remember(&self, history: Arc<dyn Past>) {
        self.history.get_or_init(|| history);
    }

    /// The span of a [`Question::recent`], unless the history answers it better.
    fn span_in_windows(&self, question: &Question) -> Result<Option<Range<Timestamp>>, Invalid> {
        if !question.recent || !question.is_stored() {
            return Ok(None);
        }
        let TimeRange { from, to } = TimeRange::new(question.from, question.to)?;
        let (from, interval) = (from.unwrap_or_default(), self.settings.interval);
        let age = Timestamp::now().duration_since(from).unsigned_abs();
        let is_in_intervals =
            from < Timestamp::now() && age < self.lifetime() && Windows::step(interval, age) == interval;
        Ok((is_in_intervals && !question.peak || self.history.get().is_none()).then_some(from..to))
    }

    fn history(&self) -> Result<&dyn Past, Invalid> {
        require_frequent(self.settings.counting.algorithm, "a question about the past")?;
        let Some(history) = self.history.get() else {
            refuse!(
                "the daemon keeps no history, which --from, --to and --peak need: start it with --history FILE. \
                 --window reaches back an hour without"
            );
        };
        Ok(&**history)
    }

    pub fn status(&self) -> Status {
        let mut status = self.published.lock().status.clone();
        let mapped_bytes = self.published.lock().mapped_bytes;
        status.memory.resident_bytes = resident_bytes(mapped_bytes);
        status.flips.keeping_up &= self.board.rules_keep_up();
        status.views.extend(self.rule_views.unfiltered().into_iter().map(ViewName::from));
        status.config = self.board.config();
        status.history = self.history.get().map(|history| history.status());
        status
    }

    pub fn sources(&self) -> Vec<SourceFacts> {
        self.published.lock().sources.clone()
    }

    /// The labels whose accounts are counted now, and since when.
    pub(crate) fn counted_accounts(&self) -> (Arc<Labels>, Timestamp) {
        let log = self.accounts.lock();
        (log.current.clone(), log.since)
    }

    pub(super) fn scope(&self, request: &Request) -> Result<Scope, Invalid> {
        Scope::choose(
            &self.published.lock().sources,
            self.settings.direction,
            &request.interfaces,
            request.direction,
        )
    }

    /// How long the windows have been filling.
    pub(super) fn lifetime(&self) -> Duration {
        self.published.lock().windows.iter().flatten().next().map_or(Duration::ZERO, Windows::lifetime)
    }

    /// The parts of each view that cover `window`. Merging takes far longer than copying, and the collector must not
    /// wait for it.
    pub(super) fn copy_windows(&self, views: &[View], scope: &Scope, window: Window) -> Vec<Selected> {
        let (Settings { counting, direction: counted, .. }, published) =
            (&self.settings, self.published.lock());
        let copy = |&view: &View| {
            let number = counting.views.iter().position(|&it| it == view);
            let points =
                scope.sources.iter().flat_map(|&source| published.windows[source].iter().zip(counted.each()));
            let points = points.filter(|(_, direction)| scope.direction.each().contains(direction));
            let points = points.filter_map(|(windows, &direction)| {
                Some((direction, windows.unopened_parts(number?, window).collect()))
            });
            Selected {
                scope: scope.clone(),
                empty: Summary::empty(view, counting.counters),
                lanes: points.collect(),
            }
        };
        views.iter().map(copy).collect()
    }

    /// The same for a view that is counted apart. It has no parts until it has been counted for a whole interval.
    pub(super) fn copy_rule_view(&self, view: &RuleView, scope: &Scope, window: Window) -> Selected {
        let counted = self.settings.direction.each();
        let points =
            scope.sources.iter().flat_map(|&source| (source * counted.len()..).zip(counted.iter().copied()));
        let (points, directions): (Vec<_>, Vec<_>) =
            points.filter(|(_, direction)| scope.direction.each().contains(direction)).unzip();
        let parts = self.rule_views.copy(view, &points, window).unwrap_or_default();
        Selected {
            scope: scope.clone(),
            empty: Summary::empty(view.view, self.settings.counting.counters),
            lanes: directions.into_iter().zip(parts).collect(),
        }
    }

    /// A rule's answer, from its own views and of its own rows.
    pub(crate) fn answer_in_scope(&self, request: &Request, views: &[ScopedView]) -> Result<Answer, Invalid> {
        if let Some(failure) = views.iter().find_map(|view| self.rule_views.failure_of(&view.counted)) {
            refuse!("its view could not be added: {failure}");
        }
        <dyn Source>::answer(&InScope { state: self, views }, &request.clone().into()).map_err(into_invalid)
    }

    /// The same for each interval of the request's window, or each minute of a long one, oldest first.
    pub(crate) fn intervals_in_scope(
        &self,
        request: Request,
        views: &[ScopedView],
    ) -> anyhow::Result<Vec<Answer>> {
        // No part is split, so periods shorter than any interval give each part by itself.
        let question = Question { every: Some(Duration::from_millis(1)), ..request.into() };
        let mut answers = Vec::new();
        <dyn Source>::answers(&InScope { state: self, views }, &question, |answer| {
            answers.push(answer);
            Ok(())
        })?;
        Ok(answers)
    }

    /// Copies out the stored parts that a request covers. From the history, it gives the finest few hundred.
    pub fn select(&self, request: &Request) -> Result<Selected, Invalid> {
        let views = &self.settings.counting.views;
        if request.is_stored() {
            let history = self.history()?;
            return Selected::read(&request.query, |work| history.read(&request.clone().into(), views, work));
        }
        let view = views[request.query.choose_view(views)?];
        Ok(self.copy_windows(&[view], &self.scope(request)?, request.window).remove(0))
    }

    /// Those of the start, and those that reloads have added.
    pub(crate) fn views(&self) -> Vec<View> {
        [&self.settings.counting.views[..], &self.rule_views.unfiltered()].concat()
    }

    /// From the counted views alone.
    pub fn answer(&self, request: &Request) -> Result<Answer, Invalid> {
        <dyn Source>::answer(self, &Question { certain: true, ..request.clone().into() })
            .map_err(into_invalid)
    }

    fn tracked_answer(&self, trackers: &Trackers, question: &Question) -> Result<Answer, Invalid> {
        let Settings { counting, direction: counted, .. } = &self.settings;
        if question.summary {
            require_frequent(counting.algorithm, "--save")?;
        }
        let missing = MissingView { query: &question.query, counted: &counting.views };
        let view = question
            .query
            .choose_view(&counting.views)
            .map_err(|_| refuse_view(&self.settings, question, missing))?;
        let scope = self.scope(question)?;
        let trackers = trackers.hold();
        let points = |&source: &usize| trackers[source * counted.each().len()..].iter().zip(counted.each());
        let chosen: Vec<&Tracker> = (scope.sources.iter().flat_map(points))
            .filter_map(|(tracker, direction)| scope.direction.each().contains(direction).then_some(tracker))
            .collect();
        let mut answer = Tracker::answer(counting, &chosen, view, question.window, &question.query)?;
        scope.describe(&mut answer);
        self.board.labels().apply(&mut answer);
        Ok(answer)
    }
}

impl Source for State {
    fn open(&self, question: &Question, work: &mut Work) -> anyhow::Result<()> {
        let algorithm = self.settings.counting.algorithm;
        let is_past_windows = matches!(question.window, Window::Last(time) if time > Windows::REACH);
        if self.trackers.is_none()
            && let Some(span) = self.span_in_windows(question)?
        {
            return work(&mut Live::new(self, question)?.within(span)?);
        }
        if question.is_stored() || (is_past_windows && self.history.get().is_some()) {
            return self.history()?.read(question, &self.views(), work);
        }
        if self.trackers.is_some() {
            refuse!(
                "{algorithm} has no bounds for each interval, so it cannot be charted or cut by --every: use --algorithm frequent"
            );
        }
        work(&mut Live::new(self, question)?)
    }

    fn labels(&self) -> Arc<Labels> {
        self.board.labels()
    }

    fn own_networks(&self) -> OwnNetworks {
        self.hosts.networks.lock().clone()
    }

    fn names(&self) -> Names {
        self.hosts.names.lock().clone()
    }

    fn list_incidents(&self, listing: &mut Listing) -> anyhow::Result<()> {
        self.incidents.list(listing);
        match self.history.get().map(|history| history.list_incidents(listing)) {
            Some(Ok(())) => {}
            Some(Err(error)) => listing.warn(format!("only the latest incidents are known: {error:#}")),
            None => listing.warn(
                "only the latest incidents are known: start the daemon with --history FILE to keep them"
                    .into(),
            ),
        }
        Ok(())
    }

    fn statistical_answer(&self, question: &Question) -> Option<anyhow::Result<Answer>> {
        let trackers = self.trackers.as_ref().filter(|_| !question.is_stored())?;
        Some(self.tracked_answer(trackers, question).map_err(Into::into))
    }

    fn router(&self) -> Option<String> {
        self.status().clickhouse.map(|sending| sending.router).or_else(|| dns_lookup::get_hostname().ok())
    }

    fn describe(&self, _: &Question) -> anyhow::Result<Status> {
        Ok(self.status())
    }
}
