//! What becomes of a daemon's events: they are logged, recorded as incidents, explained and queued for the actions.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use freqmon_summary::alerts::{Alert, Change, Event};
use freqmon_summary::answer::SCHEMA;
use serde_json::Value;

use super::body;
use super::explainer::Explainer;
use super::incidents::Incidents;
use super::queue::ActionQueue;
use crate::config::ConfiguredRule;
use crate::daemon::State;
use crate::model::Action;
use crate::model::incident::{Incident, IncidentId, Notice};
use crate::model::webhook::{Body, Style};

/// How long a `fired` waits for its explanation.
const PATIENCE: Duration = Duration::from_secs(2);
/// An incident is explained once more when it has lasted this many seconds, from more packets than at first.
const SECOND_LOOK_AFTER: f64 = 20.0;
/// An open incident is recorded again after a tenth of its age, within these limits.
const RECORDING_PAUSES: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(60)];

#[derive(Default)]
pub(super) struct Dispatcher {
    pub queues: Vec<ActionQueue>,
    /// Without a daemon, nothing is recorded or explained.
    daemon: Option<(Arc<State>, Explainer)>,
    progress: HashMap<IncidentId, Progress>,
    held: Vec<Held>,
}

/// Of an open incident.
struct Progress {
    opened: Instant,
    next_recording: Instant,
    explanations: u8,
}

/// A `fired` that waits for its explanation, and the later events of the same alert.
struct Held {
    notices: Vec<Notice>,
    actions: Vec<(Action, Style)>,
    is_explained: Arc<AtomicBool>,
    deadline: Instant,
}

impl Dispatcher {
    pub fn record_in(&mut self, state: Arc<State>) -> Result<()> {
        self.daemon = Some((state.clone(), Explainer::start(state)?));
        Ok(())
    }

    pub fn start_queues(&mut self, rules: &[ConfiguredRule]) -> Result<()> {
        for (action, style) in rules.iter().flat_map(ConfiguredRule::styled_actions) {
            if !self.queues.iter().any(|queue| queue.serves(&action, &style)) {
                let queue = ActionQueue::start(&action, &style, &self.queues)?;
                self.queues.push(queue);
            }
        }
        Ok(())
    }

    pub fn keep_queues_of(&mut self, rules: &[ConfiguredRule]) {
        self.release(true);
        let wanted: Vec<_> = rules.iter().flat_map(ConfiguredRule::styled_actions).collect();
        self.queues.retain(|queue| wanted.iter().any(|(action, style)| queue.serves(action, style)));
    }

    /// Takes a rule's notices, and its incidents that stay open.
    pub fn take(&mut self, rule: &ConfiguredRule, notices: Vec<Notice>, incidents: &Incidents) {
        let mut explaining = self.follow_open(rule, incidents);
        for notice in notices {
            let (id, is_cleared) = (notice.incident.id, notice.event.event == Change::Cleared);
            log::log!(if is_cleared { log::Level::Info } else { log::Level::Warn }, "{}", notice.sentence());
            if is_cleared {
                self.progress.remove(&id);
                self.record(notice.incident.clone());
            }
            let actions: Vec<_> = rule.styled_actions().collect();
            if let Some(held) = self.held.iter_mut().find(|held| held.notices[0].incident.id == id) {
                held.notices.push(notice);
            } else if let Some(is_explained) =
                explaining.remove(&id).filter(|_| notice.event.event == Change::Fired)
            {
                self.held.push(Held {
                    notices: vec![notice],
                    actions,
                    is_explained,
                    deadline: Instant::now() + PATIENCE,
                });
            } else {
                self.send(notice, &actions);
            }
        }
    }

    /// Records and explains those that are due. Returns the explanations that it asked for.
    fn follow_open(
        &mut self,
        rule: &ConfiguredRule,
        incidents: &Incidents,
    ) -> HashMap<IncidentId, Arc<AtomicBool>> {
        let (now, mut asked) = (Instant::now(), HashMap::new());
        let Some((state, explainer)) = &self.daemon else { return asked };
        for meter in incidents.meters() {
            let (incident, new) =
                (&meter.incident, Progress { opened: now, next_recording: now, explanations: 0 });
            let progress = self.progress.entry(incident.id).or_insert(new);
            if now >= progress.next_recording {
                let [least, most] = RECORDING_PAUSES;
                progress.next_recording = now + ((now - progress.opened) / 10).clamp(least, most);
                state.incidents.put(meter.with_rates());
            }
            let due = 1 + u8::from(incident.duration >= SECOND_LOOK_AFTER && progress.opened != now);
            if meter.keeps_rates()
                && progress.explanations < due
                && let Some(is_done) = explainer.ask(incident, rule.request())
            {
                progress.explanations = due;
                asked.insert(incident.id, is_done);
            }
        }
        asked
    }

    pub fn record(&self, incident: Incident) {
        if let Some((state, _)) = &self.daemon {
            state.incidents.put(incident);
        }
    }

    /// Sends the events that have their explanation or have waited enough, or else `all`.
    pub fn release(&mut self, all: bool) {
        let now = Instant::now();
        let is_due =
            |held: &mut Held| all || now >= held.deadline || held.is_explained.load(Ordering::Acquire);
        for Held { notices, actions, .. } in self.held.extract_if(.., is_due).collect::<Vec<_>>() {
            notices.into_iter().for_each(|notice| self.send(notice, &actions));
        }
    }

    /// How long [`Dispatcher::release`] and [`Dispatcher::repeat`] have nothing to do, unless the thread is unparked.
    pub fn idle_time(&self) -> Duration {
        let repeats = self.queues.iter().filter_map(|queue| queue.next_repeat);
        let next = self.held.iter().map(|held| held.deadline).chain(repeats).min();
        next.map_or(Duration::MAX, |time| time.saturating_duration_since(Instant::now()))
    }

    fn document(&self, mut notice: Notice) -> Value {
        let state = self.daemon.as_ref().map(|(state, _)| state);
        notice.incident.explanation = state.and_then(|state| state.incidents.explanation(notice.incident.id));
        notice.document()
    }

    fn send(&self, notice: Notice, actions: &[(Action, Style)]) {
        let document = std::cell::LazyCell::new(|| self.document(notice));
        for queue in
            self.queues.iter().filter(|queue| actions.iter().any(|(it, style)| queue.serves(it, style)))
        {
            queue.send(body::render(&queue.style.body, &document).into());
        }
    }

    /// Gives each Alertmanager whose turn it is all of its standing alerts again, in one request.
    pub fn repeat<'a>(
        &mut self,
        standing: impl Iterator<Item = (&'a ConfiguredRule, &'a Alert, &'a Incident)> + Clone,
    ) {
        let now = Instant::now();
        for place in 0..self.queues.len() {
            let queue = &self.queues[place];
            let Body::Alertmanager { repeat } = queue.style.body else { continue };
            if queue.next_repeat.is_some_and(|time| now < time) {
                continue;
            }
            let is_served =
                |rule: &ConfiguredRule| rule.styled_actions().any(|(it, style)| queue.serves(&it, &style));
            let alerts = standing.clone().filter(|(rule, ..)| is_served(rule)).map(|(_, alert, incident)| {
                let event = Event { schema: SCHEMA, event: Change::Fired, alert: alert.clone() };
                body::for_alertmanager(&self.document(Notice { event, incident: incident.clone() }), repeat)
            });
            // Repeats must not push events out of the queue of a server that is down.
            let alerts: Vec<Value> = if queue.status().waiting > 1 { Vec::new() } else { alerts.collect() };
            if !alerts.is_empty() {
                queue.send(Value::from(alerts).to_string().into());
            }
            self.queues[place].next_repeat = Some(now + repeat);
        }
    }
}
