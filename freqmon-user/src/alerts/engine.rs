//! Evaluates a daemon's rules, logs their events and passes them to the actions.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use freqmon_summary::alerts::{Change, Event, Level, RuleScope, Tracker};
use freqmon_summary::answer::SCHEMA;
use freqmon_summary::{Answer, Window};

use super::dispatch::Dispatcher;
use super::incidents::{Incidents, was_over};
use super::queue::ActionQueue;
use super::schedule::Schedule;
use crate::config::ConfiguredRule;
use crate::daemon::State;
use crate::model::Request;
use crate::model::alerts::{AlertReport, RuleFigures, RuleStatus};

/// How long a stopping daemon waits for its actions.
const LAST_DELIVERIES: Duration = Duration::from_secs(2);
/// A rule is behind when it lags by more than this, and by more than two intervals.
const TOLERATED_LAG: Duration = Duration::from_secs(1);
/// A daemon at the edge of keeping up crosses it all the time.
const LAG_WARNING_PAUSE: Duration = Duration::from_secs(600);
/// How many of the latest intervals the windows keep apart.
const FINE_INTERVALS: u32 = 60;

pub struct RuleEngine {
    start: Instant,
    rules: Vec<ActiveRule>,
    dispatcher: Dispatcher,
    /// Each serves all rules with the same traffic, scope, view and window.
    requests: Vec<(Request, RuleScope)>,
    schedule: Schedule,
    tolerated_lag: Duration,
    warned_of_lag: Option<Instant>,
}

struct ActiveRule {
    configured: ConfiguredRule,
    /// Its place in [`RuleEngine::requests`].
    request: usize,
    tracker: Tracker,
    incidents: Incidents,
    fired: u64,
    error: Option<String>,
}

impl RuleEngine {
    pub fn new(rules: &[ConfiguredRule]) -> Result<Self> {
        let mut engine = Self {
            start: Instant::now(),
            rules: Vec::new(),
            dispatcher: Dispatcher::default(),
            requests: Vec::new(),
            schedule: Schedule::default(),
            tolerated_lag: TOLERATED_LAG,
            warned_of_lag: None,
        };
        engine.replace_rules(rules)?;
        Ok(engine)
    }

    /// Also records the incidents in `state`, and explains them.
    pub(crate) fn of_daemon(rules: &[ConfiguredRule], state: Arc<State>) -> Result<Self> {
        let mut engine = Self::new(rules)?;
        engine.dispatcher.record_in(state)?;
        Ok(engine)
    }

    /// A rule keeps its alerts while its name, its view and its traffic stay. Other alerts are cleared.
    pub fn replace_rules(&mut self, rules: &[ConfiguredRule]) -> Result<()> {
        self.dispatcher.start_queues(rules)?;
        let mut old = std::mem::take(&mut self.rules);
        self.requests.clear();
        let mut views = Vec::new();
        for configured in rules.iter().cloned() {
            let shared = Request { query: configured.rule.shared_query(), ..configured.request() };
            let shared = (shared, configured.scope.clone());
            let request = self.requests.iter().position(|known| *known == shared).unwrap_or_else(|| {
                views.push(configured.rule.views());
                self.requests.push(shared);
                self.requests.len() - 1
            });
            let same = old.extract_if(.., |old| watch_the_same(&old.configured, &configured)).next();
            self.rules.push(match same {
                Some(same) => ActiveRule { configured, request, ..same },
                None => ActiveRule {
                    configured,
                    request,
                    tracker: Tracker::default(),
                    incidents: Incidents::default(),
                    fired: 0,
                    error: None,
                },
            });
        }
        self.schedule = Schedule::new(&views);
        for ActiveRule { configured, tracker, mut incidents, .. } in old {
            let close = |event| incidents.notice(event, "its rule was changed or removed");
            let notices = tracker.end().into_iter().filter_map(close).collect();
            self.dispatcher.take(&configured, notices, &incidents);
        }
        self.dispatcher.keep_queues_of(rules);
        Ok(())
    }

    /// Evaluates every rule once. Called after each interval.
    pub fn look(&mut self, state: &State) {
        self.start_interval(state);
        while self.step(state, &|| false) {}
    }

    /// Makes every rule due.
    pub(crate) fn start_interval(&mut self, state: &State) {
        self.tolerated_lag = TOLERATED_LAG.max(2 * state.settings.interval);
        self.schedule.start_interval(self.start.elapsed());
        let mut behind = self.rules.iter().filter(|rule| self.lag_of(rule) > self.tolerated_lag);
        if let Some(first) = behind.next()
            && self.warned_of_lag.is_none_or(|at| at.elapsed() > LAG_WARNING_PAUSE)
        {
            let (name, others) = (&first.configured.rule.name, behind.count());
            log::warn!(
                "cannot keep up with the rule {name} and {others} more: {}",
                lag_advice(self.lag_of(first))
            );
            self.warned_of_lag = Some(Instant::now());
        }
    }

    /// Answers the request whose turn it is, for all of its rules. Returns false if none is due.
    pub(crate) fn step(&mut self, state: &State, is_stopping: &dyn Fn() -> bool) -> bool {
        self.send_due();
        let Some(turn) = self.schedule.next() else { return false };
        let now = self.start.elapsed();
        let request = &self.requests[turn].0;
        let answer = match self.rules.iter().find(|rule| rule.request == turn) {
            Some(rule) => state.answer_in_scope(request, &rule.configured.views(&state.settings.counting)),
            None => state.answer(request),
        };
        let rules = self.rules.iter_mut().enumerate().filter(|(_, rule)| rule.request == turn);
        let mut changes = Vec::new();
        for (place, ActiveRule { configured, tracker, fired, error, .. }) in
            rules.take_while(|_| !is_stopping())
        {
            let before = std::mem::replace(error, answer.as_ref().err().map(ToString::to_string));
            match &answer {
                Ok(answer) => {
                    let events = tracker.observe_shared(&configured.rule, answer, now);
                    *fired += events.iter().filter(|it| it.event == Change::Fired).count() as u64;
                    changes.push((place, events));
                }
                Err(problem) if before != *error => {
                    log::error!("the rule {} is blind: {problem}", configured.rule.name)
                }
                Err(_) => {}
            }
        }
        let intervals =
            answer.ok().and_then(|answer| self.intervals(state, &answer, &changes)).unwrap_or_default();
        for (place, events) in changes {
            let ActiveRule { configured, incidents, .. } = &mut self.rules[place];
            let notices = incidents.follow(&configured.rule, events, &intervals);
            self.dispatcher.take(configured, notices, incidents);
        }
        self.schedule.finish(turn, now..self.start.elapsed());
        true
    }

    /// An answer for each interval that the incidents of these rules have not seen. The rules share `answer`.
    fn intervals(
        &self,
        state: &State,
        answer: &Answer,
        changes: &[(usize, Vec<Event>)],
    ) -> Option<Vec<Answer>> {
        let changes = || changes.iter().map(|(place, events)| (&self.rules[*place], events));
        let needs = changes()
            .map(|(it, events)| it.incidents.look_back(&it.configured.rule, events, answer.window.end));
        let (needed, (rule, _)) = (needs.max()??, changes().next()?);
        let views = rule.configured.views(&state.settings.counting);
        let read = |time| {
            let request = Request { window: Window::Last(time), ..self.requests[rule.request].0.clone() };
            state.intervals_in_scope(request, &views).ok()
        };
        // A flip may have come since the answer.
        let (needed, fine) = (needed + 2 * state.settings.interval, FINE_INTERVALS * state.settings.interval);
        let intervals = read(needed.min(fine))?;
        let is_older = |first| changes().any(|(it, events)| was_over(&it.configured.rule, events, first));
        if needed > fine && intervals.first().is_some_and(is_older) { read(needed) } else { Some(intervals) }
    }

    fn send_due(&mut self) {
        self.dispatcher.release(false);
        self.dispatcher.repeat(self.rules.iter().flat_map(|rule| {
            let alerts: Vec<_> = rule.tracker.alerts().collect();
            alerts
                .into_iter()
                .filter_map(move |alert| Some((&rule.configured, alert, rule.incidents.of(&alert.key)?)))
        }));
    }

    /// How long it has nothing to send, unless this thread is unparked.
    pub(crate) fn idle_time(&self) -> Duration {
        self.dispatcher.idle_time()
    }

    fn lag_of(&self, rule: &ActiveRule) -> Duration {
        self.schedule.lag(rule.request, self.start.elapsed())
    }

    /// One for each rule of the [`RuleEngine::report`].
    pub(crate) fn figures(&self) -> Vec<RuleFigures> {
        let figures = |rule: &ActiveRule| {
            let count = |level| rule.tracker.alerts().filter(|alert| alert.level == level).count();
            let lag = self.lag_of(rule);
            RuleFigures {
                possible: count(Level::Possible),
                certain: count(Level::Certain),
                lag,
                is_behind: lag > self.tolerated_lag,
            }
        };
        self.rules.iter().map(figures).collect()
    }

    pub fn report(&self) -> AlertReport {
        let mut alerts: Vec<_> = self.rules.iter().flat_map(|rule| rule.tracker.alerts()).cloned().collect();
        alerts.sort_by_cached_key(|alert| (Reverse(alert.level), alert.since));
        let status = |it: &ActiveRule| RuleStatus {
            name: it.configured.rule.name.clone(),
            fired: it.fired,
            error: it
                .error
                .clone()
                .or(Some(self.lag_of(it)).filter(|&lag| lag > self.tolerated_lag).map(lag_advice)),
        };
        AlertReport {
            schema: SCHEMA,
            alerts,
            rules: self.rules.iter().map(status).collect(),
            actions: self.dispatcher.queues.iter().map(ActionQueue::status).collect(),
        }
    }

    /// Standing alerts are not cleared: nothing says that their traffic has stopped.
    pub fn finish(&self) {
        let deadline = Instant::now() + LAST_DELIVERIES;
        self.dispatcher.queues.iter().for_each(|queue| queue.drain(deadline));
    }

    /// Closes the incidents, and then finishes.
    pub(crate) fn stop(&mut self) {
        self.dispatcher.release(true);
        for meter in self.rules.iter().flat_map(|rule| rule.incidents.meters()) {
            let mut incident = meter.with_rates();
            incident.close("the daemon stopped, so it may have lasted longer");
            self.dispatcher.record(incident);
        }
        self.finish();
    }
}

fn lag_advice(lag: Duration) -> String {
    format!(
        "it is evaluated {:.1} s late, and can miss what is over for less than that. Give the rules fewer different \
         windows, interfaces and directions, or raise --interval",
        lag.as_secs_f64()
    )
}

fn watch_the_same(old: &ConfiguredRule, new: &ConfiguredRule) -> bool {
    let names =
        |rule: &ConfiguredRule| rule.scope.groups.iter().map(|it| it.name.clone()).collect::<Vec<_>>();
    (&old.scope.filter, names(old)) == (&new.scope.filter, names(new))
        && (&old.rule.name, old.rule.views(), &old.interfaces, old.direction)
            == (&new.rule.name, new.rule.views(), &new.interfaces, new.direction)
}
