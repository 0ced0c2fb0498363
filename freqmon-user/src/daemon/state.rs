//! What the collector has published: the windows and the status. Queries read it from any thread.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, RwLock};

use freqmon_summary::algorithms::Tracker;
use freqmon_summary::answer::{Direction, SCHEMA};
use freqmon_summary::stored::{Bundle, Sided, SidedMerger, require_frequent};
use freqmon_summary::summary::Merger;
use freqmon_summary::{Algorithm, Answer, Invalid, Query, Span, Summary, Window, Windows, refuse};
use jiff::Timestamp;

use super::landmark::Landmark;
use super::status::{ClickhouseStatus, Flips, InterfaceStatus, Memory, Status, ViewName, resident_bytes};
use super::steward::Board;
use super::{InterfaceName, Reading, Scope, Settings, SourceFacts};
use crate::history::{History, saved};

/// A query, with the traffic that it is about.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Request {
    /// Empty for all.
    pub interfaces: Vec<InterfaceName>,
    pub direction: Option<Direction>,
    pub window: Window,
    pub query: Query,
    /// Any of these three asks the history, and not the window.
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
    pub peak: bool,
    /// Asks for the whole summary beside the answer.
    pub summary: bool,
}

impl Request {
    pub fn is_stored(&self) -> bool {
        self.from.is_some() || self.to.is_some() || self.peak
    }

    /// Gives `answer` the bundle that it was made from, if that is asked for.
    pub(crate) fn attach_summary(&self, bundle: Bundle, answer: &mut Answer) {
        answer.summary = self.summary.then(|| {
            let bundle =
                Bundle { interfaces: answer.interfaces.clone(), direction: answer.direction, ..bundle };
            saved::to_hex(&saved::encode(&bundle))
        });
    }
}

pub struct State {
    pub settings: Settings,
    pub landmark: Landmark,
    pub board: Board,
    published: Mutex<Published>,
    history: OnceLock<Arc<History>>,
    /// For each source and then each counted direction; none for FREQUENT, which answers from the windows.
    trackers: RwLock<Vec<Tracker>>,
    /// The bytes of the kernel's banks that count towards this process's size.
    mapped_bytes: u64,
}

struct Published {
    /// For each source, for each counted direction.
    windows: Vec<Vec<Windows>>,
    sources: Vec<SourceFacts>,
    status: Status,
}

impl State {
    pub(super) fn trackers(settings: &Settings) -> Result<Vec<Tracker>, Invalid> {
        let Settings { counting, interfaces, direction, interval, .. } = settings;
        let lanes = if counting.algorithm == Algorithm::Frequent { 0 } else { direction.each().len() };
        (0..interfaces.len() * lanes).map(|_| Tracker::new(counting, Some(*interval))).collect()
    }

    pub(super) fn new(
        settings: Settings,
        trackers: Vec<Tracker>,
        kernel_bytes: u64,
        mapped_bytes: u64,
        cpus: u64,
    ) -> Self {
        let Settings { counting, interfaces, direction, interval, .. } = &settings;
        let windows = |_| direction.each().iter().map(|_| Windows::new(counting, *interval)).collect();
        let window_bytes =
            (interfaces.len() * direction.each().len() * Windows::bytes_needed(counting)) as u64;
        let status = Status {
            schema: SCHEMA,
            version: env!("CARGO_PKG_VERSION").into(),
            started: Timestamp::now(),
            interval_seconds: interval.as_secs_f64(),
            algorithm: counting.algorithm.to_string(),
            counters: counting.counters,
            filter: counting.cells_per_counter,
            views: counting
                .views
                .iter()
                .map(|it| ViewName { by: it.key.to_string(), metric: it.metric })
                .collect(),
            only: counting.selection.only.iter().map(ToString::to_string).collect(),
            except: counting.selection.except.iter().map(ToString::to_string).collect(),
            sources: interfaces.iter().map(ToString::to_string).collect(),
            memory: Memory { kernel_bytes, cpus, window_bytes, resident_bytes: 0 },
            ..Status::default()
        };
        let published =
            Published { windows: interfaces.iter().map(windows).collect(), sources: Vec::new(), status };
        Self {
            board: Board::new(settings.labels.clone()),
            settings,
            landmark: Landmark::default(),
            published: Mutex::new(published),
            history: OnceLock::new(),
            trackers: RwLock::new(trackers),
            mapped_bytes,
        }
    }

    /// A query that panics has only read, so what the lock guards is still sound.
    fn published(&self) -> MutexGuard<'_, Published> {
        self.published.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Publishes one flip as a whole. `readings` is empty, or in the order of sources and then directions.
    pub(super) fn publish(&self, readings: &[Reading], flips: Flips, interfaces: Vec<InterfaceStatus>) {
        let mut trackers = self.trackers.write().unwrap_or_else(PoisonError::into_inner);
        for (tracker, Reading { slot, evidence, .. }) in trackers.iter_mut().zip(readings) {
            tracker.push(Some(slot.span), &slot.summaries, evidence);
        }
        let mut published = self.published();
        for (windows, reading) in published.windows.iter_mut().flatten().zip(readings) {
            windows.push(&reading.slot);
        }
        let status = &mut published.status;
        status.ready |= interfaces.iter().any(|interface| interface.hook.is_some());
        (status.flips, status.interfaces) = (flips, interfaces);
    }

    /// Empties every window. The totals in the status go on.
    pub(super) fn forget(&self) {
        self.trackers.write().unwrap_or_else(PoisonError::into_inner).iter_mut().for_each(Tracker::clear);
        for windows in self.published().windows.iter_mut().flatten() {
            *windows = Windows::new(&self.settings.counting, self.settings.interval);
        }
    }

    pub(super) fn publish_sources(&self, sources: Vec<SourceFacts>) {
        self.published().sources = sources;
    }

    pub(crate) fn publish_shipping(&self, shipping: &ClickhouseStatus) {
        self.published().status.clickhouse = Some(shipping.clone());
    }

    /// Lets requests reach into the past.
    pub(crate) fn remember(&self, history: Arc<History>) {
        self.history.get_or_init(|| history);
    }

    fn history(&self) -> Result<&History, Invalid> {
        require_frequent(self.settings.counting.algorithm, "a question about the past")?;
        let Some(history) = self.history.get() else {
            refuse!(
                "the daemon keeps no history, which --from, --to and --peak need: start it with --history FILE. \
                 --window reaches back an hour without"
            );
        };
        Ok(history)
    }

    pub fn status(&self) -> Status {
        let mut status = self.published().status.clone();
        status.memory.resident_bytes = resident_bytes(self.mapped_bytes);
        status.config = self.board.config();
        status.history = self.history.get().map(|history| history.status());
        status
    }

    pub fn sources(&self) -> Vec<SourceFacts> {
        self.published().sources.clone()
    }

    /// Copies out the stored parts that a request covers. From the history, it gives the finest few hundred.
    pub fn select(&self, request: &Request) -> Result<Selected, Invalid> {
        if request.is_stored() {
            return self.history()?.select(request, &self.settings.counting.views);
        }
        self.select_from(&self.published(), request)
    }

    fn select_from(&self, published: &Published, request: &Request) -> Result<Selected, Invalid> {
        let view = request.query.choose_view(&self.settings.counting.views)?;
        let counted = self.settings.direction;
        let scope = Scope::choose(&published.sources, counted, &request.interfaces, request.direction)?;
        let mut lanes = Vec::new();
        for &source in &scope.sources {
            for (windows, &direction) in published.windows[source].iter().zip(counted.each()) {
                if scope.direction.each().contains(&direction) {
                    lanes.push((direction, windows.parts(view, request.window).collect()));
                }
            }
        }
        Ok(Selected {
            scope,
            empty: Summary::empty(self.settings.counting.views[view], self.settings.counting.counters),
            lanes,
        })
    }

    pub fn answer(&self, request: &Request) -> Result<Answer, Invalid> {
        let counting = &self.settings.counting;
        if request.summary {
            require_frequent(counting.algorithm, "--save")?;
        }
        if !request.is_stored() {
            crate::watch::drill::require_counted(request, &self.settings)?;
        }
        let mut answer = match counting.algorithm {
            _ if request.is_stored() => self.history()?.answer(request, &counting.views)?,
            Algorithm::Frequent => self.windowed_answer(request)?,
            _ => self.tracked_answer(request)?,
        };
        self.board.labels().apply(&mut answer);
        Ok(answer)
    }

    fn windowed_answer(&self, request: &Request) -> Result<Answer, Invalid> {
        let queries = request.query.parts()?;
        let published = self.published();
        let select = |query: &Query| {
            self.select_from(&published, &Request { query: query.clone(), ..request.clone() })
        };
        let selected: Vec<Selected> = queries.iter().map(select).collect::<Result<_, _>>()?;
        // Merging takes far longer than copying, and the collector must not wait for it.
        drop(published);
        let bundle = Bundle::over(selected[0].span(), selected.iter().map(Selected::sided).collect());
        let mut answer = bundle.answer(&request.query)?;
        selected[0].scope.clone().describe(&mut answer);
        request.attach_summary(bundle, &mut answer);
        Ok(answer)
    }

    fn tracked_answer(&self, request: &Request) -> Result<Answer, Invalid> {
        let Settings { counting, direction: counted, .. } = &self.settings;
        let view = request.query.choose_view(&counting.views)?;
        let scope = Scope::choose(&self.sources(), *counted, &request.interfaces, request.direction)?;
        let trackers = self.trackers.read().unwrap_or_else(PoisonError::into_inner);
        let lanes = |&source: &usize| trackers[source * counted.each().len()..].iter().zip(counted.each());
        let chosen: Vec<&Tracker> = (scope.sources.iter().flat_map(lanes))
            .filter_map(|(tracker, direction)| scope.direction.each().contains(direction).then_some(tracker))
            .collect();
        let mut answer = Tracker::answer(counting, &chosen, view, request.window, &request.query)?;
        scope.describe(&mut answer);
        Ok(answer)
    }
}

/// The parts that one request covers.
pub struct Selected {
    pub scope: Scope,
    /// A summary of the right view and size, of no traffic.
    pub empty: Summary,
    /// For each source and direction, its parts, newest first. All flip together, so their spans are the same.
    pub lanes: Vec<(Direction, Vec<(Span, Summary)>)>,
}

impl Selected {
    fn sided(&self) -> Sided {
        let mut merger = SidedMerger::new(self.empty.view, self.empty.counters, self.scope.direction);
        for (direction, parts) in &self.lanes {
            parts.iter().for_each(|(_, part)| merger.add(*direction, part));
        }
        merger.finish()
    }

    pub fn span(&self) -> Option<Span> {
        self.lanes.first()?.1.iter().rev().map(|(span, _)| *span).reduce(Span::then)
    }

    pub fn merged(&self, direction: Direction) -> Summary {
        let mut merger = Merger::new(self.empty.view, self.empty.counters);
        let lanes = self.lanes.iter().filter(|(lane, _)| direction.each().contains(lane));
        lanes.flat_map(|(_, parts)| parts).for_each(|(_, part)| merger.add(part));
        merger.finish()
    }
}
