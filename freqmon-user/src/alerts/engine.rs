//! A daemon's rules at work: it asks their queries, logs their events and passes them to the actions.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use freqmon_summary::alerts::{Change, Event, Tracker};
use freqmon_summary::answer::SCHEMA;

use super::queue::ActionQueue;
use super::{Report, RuleStatus};
use crate::config::ConfiguredRule;
use crate::daemon::State;
use crate::output::alerts::{document, sentence};

/// How long a stopping daemon waits for its actions.
const LAST_DELIVERIES: Duration = Duration::from_secs(2);

pub struct RuleEngine {
    start: Instant,
    rules: Vec<ActiveRule>,
    queues: Vec<ActionQueue>,
}

struct ActiveRule {
    configured: ConfiguredRule,
    tracker: Tracker,
    fired: u64,
    error: Option<String>,
}

impl RuleEngine {
    pub fn new(rules: &[ConfiguredRule]) -> Result<Self> {
        let mut engine = Self { start: Instant::now(), rules: Vec::new(), queues: Vec::new() };
        engine.replace_rules(rules)?;
        Ok(engine)
    }

    /// A rule keeps its alerts while its name, its view and its traffic stay. Other alerts are cleared.
    pub fn replace_rules(&mut self, rules: &[ConfiguredRule]) -> Result<()> {
        let actions = || rules.iter().flat_map(|rule| &rule.actions);
        for action in actions() {
            if !self.queues.iter().any(|queue| queue.action == *action) {
                let queue = ActionQueue::start(action, &self.queues)?;
                self.queues.push(queue);
            }
        }
        let mut old = std::mem::take(&mut self.rules);
        for configured in rules.iter().cloned() {
            let same = old.extract_if(.., |old| watch_the_same(&old.configured, &configured)).next();
            self.rules.push(match same {
                Some(same) => ActiveRule { configured, ..same },
                None => ActiveRule { configured, tracker: Tracker::default(), fired: 0, error: None },
            });
        }
        for ActiveRule { configured, tracker, .. } in old {
            tracker.end().iter().for_each(|event| announce(event, &configured, &self.queues));
        }
        self.queues.retain(|queue| actions().any(|action| queue.action == *action));
        Ok(())
    }

    /// Called after each interval.
    pub fn look(&mut self, state: &State) {
        let now = self.start.elapsed();
        for ActiveRule { configured, tracker, fired, error } in &mut self.rules {
            let answer = state.answer(&configured.request());
            let before = std::mem::replace(error, answer.as_ref().err().map(ToString::to_string));
            match answer {
                Ok(answer) => {
                    for event in tracker.observe(&configured.rule, &answer, now) {
                        *fired += u64::from(event.event == Change::Fired);
                        announce(&event, configured, &self.queues);
                    }
                }
                Err(problem) if before != *error => {
                    log::error!("the rule {} is blind: {problem}", configured.rule.name)
                }
                Err(_) => {}
            }
        }
    }

    pub fn report(&self) -> Report {
        let mut alerts: Vec<_> = self.rules.iter().flat_map(|rule| rule.tracker.alerts()).cloned().collect();
        alerts.sort_by_key(|alert| (Reverse(alert.level), alert.since));
        let status = |it: &ActiveRule| RuleStatus {
            name: it.configured.rule.name.clone(),
            fired: it.fired,
            error: it.error.clone(),
        };
        Report {
            schema: SCHEMA,
            alerts,
            rules: self.rules.iter().map(status).collect(),
            actions: self.queues.iter().map(ActionQueue::status).collect(),
        }
    }

    /// Standing alerts are not cleared: nothing says that their traffic has stopped.
    pub fn finish(&self) {
        let deadline = Instant::now() + LAST_DELIVERIES;
        self.queues.iter().for_each(|queue| queue.drain(deadline));
    }
}

fn watch_the_same(old: &ConfiguredRule, new: &ConfiguredRule) -> bool {
    (&old.rule.name, old.rule.views(), &old.interfaces, old.direction)
        == (&new.rule.name, new.rule.views(), &new.interfaces, new.direction)
}

fn announce(event: &Event, rule: &ConfiguredRule, queues: &[ActionQueue]) {
    let level = if event.event == Change::Cleared { log::Level::Info } else { log::Level::Warn };
    log::log!(level, "{}", sentence(event));
    let json: Arc<str> = document(event).to_string().into();
    for queue in queues.iter().filter(|queue| rule.actions.contains(&queue.action)) {
        queue.send(json.clone());
    }
}
