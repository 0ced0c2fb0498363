//! What the algorithms other than FREQUENT keep. It is too large to copy, and slow to answer from, so a query
//! holds it throughout. The collector does not wait for that: it queues its updates, and the next holder applies them.

use freqmon_summary::algorithms::Tracker;
use freqmon_summary::{Algorithm, Invalid};
use parking_lot::{Mutex, MutexGuard};

use crate::model::{Reading, Settings};

pub(super) struct Trackers {
    /// For each source, and then each counted direction.
    all: Mutex<Vec<Tracker>>,
    backlog: Mutex<Vec<Update>>,
}

pub(super) enum Update {
    Flip(Vec<Reading>),
    Landmark,
}

impl Trackers {
    /// None for FREQUENT, which answers from the windows.
    pub fn new(settings: &Settings) -> Result<Option<Self>, Invalid> {
        let Settings { counting, interfaces, direction, interval, .. } = settings;
        if counting.algorithm == Algorithm::Frequent {
            return Ok(None);
        }
        let all =
            (0..interfaces.len() * direction.each().len()).map(|_| Tracker::new(counting, Some(*interval)));
        Ok(Some(Self { all: Mutex::new(all.collect::<Result<_, _>>()?), backlog: Mutex::default() }))
    }

    pub fn tell(&self, update: Update) {
        self.backlog.lock().push(update);
        if let Some(mut all) = self.all.try_lock() {
            self.catch_up(&mut all);
        }
    }

    /// With all that they have been told.
    pub fn hold(&self) -> MutexGuard<'_, Vec<Tracker>> {
        let mut all = self.all.lock();
        self.catch_up(&mut all);
        all
    }

    fn catch_up(&self, all: &mut [Tracker]) {
        let backlog = std::mem::take(&mut *self.backlog.lock());
        for update in backlog {
            match update {
                Update::Landmark => all.iter_mut().for_each(Tracker::clear),
                Update::Flip(readings) => {
                    for (tracker, Reading { slot, evidence, .. }) in all.iter_mut().zip(readings) {
                        tracker.push(Some(slot.span), &slot.summaries, &evidence);
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use freqmon_common::{Count, Key};
    use freqmon_summary::answer::Direction;
    use freqmon_summary::counting::options::Options;
    use freqmon_summary::{Counting, KeySpec, Metric, Query, Recorder, Slot, Span, Window};

    use super::*;

    #[test]
    fn news_that_comes_during_a_query_waits_for_nothing_and_keeps_its_order() {
        let views = Counting::views_of(&[KeySpec::SRC], &[Metric::Packets]);
        let counting =
            Counting::new(views, 1).with_algorithm(Algorithm::Majority, Options::default(), None, None);
        let all = Mutex::new(vec![Tracker::new(&counting, None).unwrap()]);
        let trackers = Trackers { all, backlog: Mutex::default() };
        let flip = |packets| {
            let mut recorder = Recorder::new(counting.layout().unwrap());
            recorder.record(Ok(&Key::default()), Count { packets, bytes: 0 });
            let harvest = recorder.harvest();
            Update::Flip(vec![Reading {
                source: "eth0".into(),
                index: None,
                direction: Direction::In,
                attached: true,
                slot: Slot { span: Span::between_nanoseconds(0, 1), summaries: harvest.summaries },
                evidence: harvest.evidence,
            }])
        };

        let query = trackers.hold();
        [flip(1), Update::Landmark, flip(20), flip(300)].into_iter().for_each(|update| trackers.tell(update));
        drop(query);
        let answer = Tracker::answer(&counting, &[&trackers.hold()[0]], 0, Window::All, &Query::default());
        assert_eq!(answer.unwrap().total.packets, 320);
    }
}
