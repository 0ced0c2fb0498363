//! A thread and a bounded queue for each action, so that one that is stuck holds up nothing else.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use freqmon_summary::alerts::MAX_KEYS;
use parking_lot::{Condvar, Mutex};

use super::{Action, ActionStatus, Target};
use crate::kernel::privileges;

/// Room for every key of a rule to fire and clear.
const QUEUE_LENGTH: usize = 2 * (MAX_KEYS + 1);
/// It doubles with each retry, up to the longest.
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const TIME_TO_KILL: Duration = Duration::from_secs(2);

/// Once dropped, its thread delivers what is queued and ends.
pub(super) struct Courier {
    pub action: Action,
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

impl Courier {
    pub fn start(action: &Action) -> Result<Self> {
        let courier = Self { action: action.clone(), shared: Arc::default() };
        let (action, shared) = (action.clone(), courier.shared.clone());
        std::thread::Builder::new().name("action".into()).spawn(move || shared.work(&action))?;
        Ok(courier)
    }

    /// Never waits. A full queue loses its oldest event, since the newest say how things stand.
    pub fn send(&self, json: Arc<str>) {
        let mut queue = self.shared.queue.lock();
        if queue.events.len() == QUEUE_LENGTH {
            queue.events.pop_front();
            queue.status.dropped += 1;
            if queue.status.dropped.is_power_of_two() {
                log::warn!(
                    "{}: its queue is full; events lost: {}",
                    self.action.target,
                    queue.status.dropped
                );
            }
        } else {
            queue.status.waiting += 1;
        }
        queue.events.push_back(json);
        self.shared.changed.notify_all();
    }

    pub fn status(&self) -> ActionStatus {
        ActionStatus { action: self.action.target.to_string(), ..self.shared.queue.lock().status.clone() }
    }

    /// Waits until nothing is left to deliver, or until `deadline`, and gives up the rest.
    pub fn drain(&self, deadline: Instant) {
        self.wait_until_idle(deadline.saturating_duration_since(Instant::now()));
        let mut queue = self.shared.queue.lock();
        if let left @ 1.. = queue.status.waiting {
            log::warn!("{}: events not delivered: {left}", self.action.target);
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

impl Drop for Courier {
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

    fn work(&self, action: &Action) {
        while let Some(json) = self.next() {
            let outcome = privileges::give_up().and_then(|()| deliver(action, &json, &self.abandoned));
            let error = outcome.err().map(|error| format!("{error:#}"));
            if let Some(error) = &error {
                log::warn!("{}: an event was not delivered: {error}", action.target);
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

fn deliver(action: &Action, json: &str, abandoned: &AtomicBool) -> Result<()> {
    for retry in 0..action.retries {
        if action.attempt(json, abandoned).is_ok() {
            return Ok(());
        }
        std::thread::sleep((FIRST_PAUSE * (1 << retry)).min(LONGEST_PAUSE));
    }
    action.attempt(json, abandoned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_queue_loses_its_oldest_events_and_counts_them() {
        let target = Target::Program { path: "/bin/true".into(), arguments: Vec::new() };
        // With no thread, it is as stuck as can be.
        let courier =
            Courier { action: Action { target, timeout: FIRST_PAUSE, retries: 0 }, shared: Arc::default() };
        (0..QUEUE_LENGTH + 5).for_each(|number| courier.send(number.to_string().into()));
        let status = courier.status();
        assert_eq!((status.waiting, status.dropped), (QUEUE_LENGTH as u64, 5));
        assert_eq!(courier.shared.next().as_deref(), Some("5"));
    }
}
