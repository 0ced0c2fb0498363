//! A thread and a bounded queue for each action, so that one that is stuck holds up nothing else.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use freqmon_summary::alerts::MAX_KEYS;
use parking_lot::{Condvar, Mutex};
use ureq::http::HeaderMap;

use super::webhook::Rejection;
use crate::kernel::privileges;
use crate::model::alerts::ActionStatus;
use crate::model::webhook::Style;
use crate::model::{Action, Target};

/// Room for every key of a rule to fire and clear.
const QUEUE_LENGTH: usize = 2 * (MAX_KEYS + 1);
/// It doubles with each retry, up to the longest.
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const TIME_TO_KILL: Duration = Duration::from_secs(2);

/// Once dropped, its thread delivers what is queued and ends.
pub(super) struct ActionQueue {
    action: Action,
    pub style: Style,
    /// For an Alertmanager.
    pub next_repeat: Option<Instant>,
    /// The target's, with a number where several share that.
    pub name: String,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    changed: Condvar,
    abandoned: AtomicBool,
}

#[derive(Default)]
struct Queue {
    events: VecDeque<Arc<str>>,
    /// Its `waiting` also counts the event that is under way.
    status: ActionStatus,
    closed: bool,
}

impl ActionQueue {
    pub fn start(action: &Action, style: &Style, others: &[Self]) -> Result<Self> {
        let (mut name, mut number) = (action.target.to_string(), 1);
        while others.iter().any(|other| other.name == name) {
            number += 1;
            name = format!("{} #{number}", action.target);
        }
        let queue = Self {
            action: action.clone(),
            style: style.clone(),
            next_repeat: None,
            name: name.clone(),
            shared: Arc::default(),
        };
        let (action, headers, shared) = (action.clone(), style.headers.clone(), queue.shared.clone());
        std::thread::Builder::new()
            .name("action".into())
            .spawn(move || shared.work(&action, &headers, &name))?;
        Ok(queue)
    }

    pub fn serves(&self, action: &Action, style: &Style) -> bool {
        self.action == *action && self.style == *style
    }

    /// Never waits. A full queue loses its oldest event, since the newest have the current state.
    pub fn send(&self, json: Arc<str>) {
        let mut queue = self.shared.queue.lock();
        if queue.events.len() == QUEUE_LENGTH {
            queue.events.pop_front();
            queue.status.dropped += 1;
            if queue.status.dropped.is_power_of_two() {
                log::warn!("{}: its queue is full; events lost: {}", self.name, queue.status.dropped);
            }
        } else {
            queue.status.waiting += 1;
        }
        queue.events.push_back(json);
        self.shared.changed.notify_all();
    }

    pub fn status(&self) -> ActionStatus {
        ActionStatus { action: self.name.clone(), ..self.shared.queue.lock().status.clone() }
    }

    /// Waits until nothing is left to deliver, or until `deadline`, and gives up the rest.
    pub fn drain(&self, deadline: Instant) {
        self.wait_until_idle(deadline.saturating_duration_since(Instant::now()));
        let mut queue = self.shared.queue.lock();
        if let left @ 1.. = queue.status.waiting {
            log::warn!("{}: events not delivered: {left}", self.name);
        }
        queue.status.waiting -= std::mem::take(&mut queue.events).len() as u64;
        drop(queue);
        self.shared.abandoned.store(true, Ordering::Relaxed);
        if matches!(self.action.target, Target::Program { .. }) {
            self.wait_until_idle(TIME_TO_KILL);
        }
    }

    fn wait_until_idle(&self, patience: Duration) {
        let Shared { queue, changed, .. } = &*self.shared;
        changed.wait_while_for(&mut queue.lock(), |queue| queue.status.waiting > 0, patience);
    }
}

impl Drop for ActionQueue {
    fn drop(&mut self) {
        self.shared.queue.lock().closed = true;
        self.shared.changed.notify_all();
    }
}

impl Shared {
    fn next(&self) -> Option<Arc<str>> {
        let mut queue = self.queue.lock();
        self.changed.wait_while(&mut queue, |queue| queue.events.is_empty() && !queue.closed);
        queue.events.pop_front()
    }

    fn work(&self, action: &Action, headers: &HeaderMap, name: &str) {
        let mut not_before = Instant::now();
        while let Some(json) = self.next() {
            let outcome = privileges::give_up()
                .and_then(|()| deliver(action, headers, &json, &self.abandoned, &mut not_before));
            let error = outcome.err().map(|error| format!("{error:#}"));
            if let Some(error) = &error {
                log::warn!("{name}: an event was not delivered: {error}");
            }
            let status = &mut self.queue.lock().status;
            status.waiting -= 1;
            match error {
                Some(error) => (status.failed, status.last_error) = (status.failed + 1, Some(error)),
                None => status.delivered += 1,
            }
            self.changed.notify_all();
        }
    }
}

/// `not_before` keeps a `Retry-After`, which also holds for the next event.
fn deliver(
    action: &Action,
    headers: &HeaderMap,
    json: &str,
    abandoned: &AtomicBool,
    not_before: &mut Instant,
) -> Result<()> {
    let mut retries = 0..action.retries;
    loop {
        std::thread::sleep(not_before.saturating_duration_since(Instant::now()));
        let Err(error) = action.attempt(json, headers, abandoned) else { return Ok(()) };
        let rejection = error.downcast_ref::<Rejection>();
        if rejection.is_some_and(Rejection::is_final) {
            return Err(error);
        }
        *not_before = Instant::now() + rejection.and_then(|it| it.retry_after).unwrap_or_default();
        let Some(retry) = retries.next() else { return Err(error) };
        std::thread::sleep((FIRST_PAUSE * (1 << retry)).min(LONGEST_PAUSE));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_queue_loses_its_oldest_events_and_counts_them() {
        let target = Target::Program { path: "/bin/true".into(), arguments: Vec::new() };
        // It has no thread, so nothing is delivered.
        let stuck = ActionQueue {
            action: Action { target, timeout: FIRST_PAUSE, retries: 0 },
            style: Style::default(),
            next_repeat: None,
            name: String::new(),
            shared: Arc::default(),
        };
        (0..QUEUE_LENGTH + 5).for_each(|number| stuck.send(number.to_string().into()));
        let status = stuck.status();
        assert_eq!((status.waiting, status.dropped), (QUEUE_LENGTH as u64, 5));
        assert_eq!(stuck.shared.next().as_deref(), Some("5"));
    }
}
