//! What the collector has published: the windows and the status. Queries read it from any thread.

use std::sync::{Arc, OnceLock};

use freqmon_summary::algorithms::Tracker;
use freqmon_summary::answer::SCHEMA;
use freqmon_summary::stored::{Bundle, require_frequent};
use freqmon_summary::{Answer, Invalid, Query, Summary, Windows, refuse};
use jiff::Timestamp;
use parking_lot::Mutex;

use super::landmark::Landmark;
use super::status::{ClickhouseStatus, Flips, InterfaceStatus, Memory, Status, ViewName, resident_bytes};
use super::steward::Board;
use super::trackers::{News, Trackers};
use super::{Reading, Request, Scope, Selected, Settings, SourceFacts};
use crate::history::History;

pub struct State {
    pub settings: Settings,
    pub landmark: Landmark,
    pub board: Board,
    published: Mutex<Published>,
    history: OnceLock<Arc<History>>,
    trackers: Option<Trackers>,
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
    pub(super) fn new(
        mut settings: Settings,
        trackers: Option<Trackers>,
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
            board: Board::new(std::mem::take(&mut settings.labels)),
            settings,
            landmark: Landmark::default(),
            published: Mutex::new(published),
            history: OnceLock::new(),
            trackers,
            mapped_bytes,
        }
    }

    /// Publishes one flip as a whole. `readings` is empty, or in the order of sources and then directions.
    pub(super) fn publish(&self, readings: &[Reading], flips: Flips, interfaces: Vec<InterfaceStatus>) {
        if let Some(trackers) = self.trackers.as_ref().filter(|_| !readings.is_empty()) {
            trackers.tell(News::Flip(readings.to_vec()));
        }
        let mut published = self.published.lock();
        for (windows, reading) in published.windows.iter_mut().flatten().zip(readings) {
            windows.push(&reading.slot);
        }
        let status = &mut published.status;
        status.ready |= interfaces.iter().any(|interface| interface.hook.is_some());
        (status.flips, status.interfaces) = (flips, interfaces);
    }

    /// Empties every window. The totals in the status go on.
    pub(super) fn forget(&self) {
        self.trackers.iter().for_each(|trackers| trackers.tell(News::Landmark));
        for windows in self.published.lock().windows.iter_mut().flatten() {
            *windows = Windows::new(&self.settings.counting, self.settings.interval);
        }
    }

    pub(super) fn publish_sources(&self, sources: Vec<SourceFacts>) {
        self.published.lock().sources = sources;
    }

    pub(crate) fn publish_shipping(&self, shipping: &ClickhouseStatus) {
        self.published.lock().status.clickhouse = Some(shipping.clone());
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
        let mut status = self.published.lock().status.clone();
        status.memory.resident_bytes = resident_bytes(self.mapped_bytes);
        status.config = self.board.config();
        status.history = self.history.get().map(|history| history.status());
        status
    }

    pub fn sources(&self) -> Vec<SourceFacts> {
        self.published.lock().sources.clone()
    }

    /// Copies out the stored parts that a request covers. From the history, it gives the finest few hundred.
    pub fn select(&self, request: &Request) -> Result<Selected, Invalid> {
        if request.is_stored() {
            return self.history()?.select(request, &self.settings.counting.views);
        }
        self.select_from(&self.published.lock(), request)
    }

    fn select_from(&self, published: &Published, request: &Request) -> Result<Selected, Invalid> {
        let view = request.query.choose_view(&self.settings.counting.views)?;
        let counted = self.settings.direction;
        let scope = Scope::choose(&published.sources, counted, &request.interfaces, request.direction)?;
        let mut lanes = Vec::new();
        for &source in &scope.sources {
            for (windows, &direction) in published.windows[source].iter().zip(counted.each()) {
                if scope.direction.each().contains(&direction) {
                    lanes.push((direction, windows.unopened_parts(view, request.window).collect()));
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
            request.require_counted(&self.settings)?;
        }
        let mut answer = match &self.trackers {
            _ if request.is_stored() => self.history()?.answer(request, &counting.views)?,
            None => self.windowed_answer(request)?,
            Some(trackers) => self.tracked_answer(trackers, request)?,
        };
        self.board.labels().apply(&mut answer);
        Ok(answer)
    }

    fn windowed_answer(&self, request: &Request) -> Result<Answer, Invalid> {
        let queries = request.query.parts()?;
        let published = self.published.lock();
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

    fn tracked_answer(&self, trackers: &Trackers, request: &Request) -> Result<Answer, Invalid> {
        let Settings { counting, direction: counted, .. } = &self.settings;
        let view = request.query.choose_view(&counting.views)?;
        let scope = Scope::choose(&self.sources(), *counted, &request.interfaces, request.direction)?;
        let trackers = trackers.hold();
        let lanes = |&source: &usize| trackers[source * counted.each().len()..].iter().zip(counted.each());
        let chosen: Vec<&Tracker> = (scope.sources.iter().flat_map(lanes))
            .filter_map(|(tracker, direction)| scope.direction.each().contains(direction).then_some(tracker))
            .collect();
        let mut answer = Tracker::answer(counting, &chosen, view, request.window, &request.query)?;
        scope.describe(&mut answer);
        Ok(answer)
    }
}
