//! One rule's open incidents. Like its tracker, it touches nothing and is given the time.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use freqmon_summary::alerts::{Change, Event, Rule};
use freqmon_summary::answer::Bounds;
use freqmon_summary::{Answer, Span};
use jiff::Timestamp;

use super::meter::Meter;
use crate::model::incident::{CLEARED, Incident, Notice};

/// Further incidents of the rule get neither rates nor an explanation, which bounds memory and work.
const MAX_DETAILED: usize = 20;

#[derive(Default)]
pub(crate) struct Incidents {
    /// By the alert's key.
    open: BTreeMap<Option<String>, Meter>,
}

impl Incidents {
    /// How far back from `now` the intervals for [`Incidents::follow`] must reach. None if it needs none.
    pub fn look_back(&self, rule: &Rule, events: &[Event], now: Option<Timestamp>) -> Option<Duration> {
        let for_new = events.iter().any(|it| it.event == Change::Fired).then(|| rule.window + rule.hold);
        self.open.values().filter_map(|meter| Some(meter.unseen(now?))).max().max(for_new)
    }

    /// Takes the tracker's events, and an answer for each of the latest intervals, oldest first. The notice of a
    /// cleared alert has the whole incident.
    pub fn follow(&mut self, rule: &Rule, events: Vec<Event>, intervals: &[Answer]) -> Vec<Notice> {
        let mut detailed = self.meters().filter(|meter| meter.keeps_rates()).count();
        for Event { event, alert, .. } in &events {
            if *event == Change::Fired {
                self.open.insert(alert.key.clone(), Meter::new(alert, detailed < MAX_DETAILED));
                detailed += 1;
            } else if let Some(Meter { incident, .. }) = self.open.get_mut(&alert.key) {
                (incident.level, incident.label) = (alert.level, alert.label.clone());
            }
        }
        self.measure(rule, intervals);
        events.into_iter().filter_map(|event| self.notice(event, CLEARED)).collect()
    }

    fn measure(&mut self, rule: &Rule, intervals: &[Answer]) {
        let now = intervals.last().and_then(|it| it.window.end).filter(|_| !self.open.is_empty());
        let Some(now) = now else { return };
        // Rules share the intervals, which may reach further back than this rule looks.
        let earliest = now.checked_sub(rule.window + rule.hold).ok();
        for answer in intervals {
            let rows: HashMap<&str, Bounds> = answer.rows.iter().map(|row| (&*row.key, row.bounds)).collect();
            let unlisted = Bounds { estimate: None, lower: Some(0), upper: answer.unlisted_max };
            let threshold = threshold(rule, answer);
            for (key, meter) in &mut self.open {
                if meter.has_started || answer.window.end > earliest {
                    let amount = key.as_deref().and_then(|key| rows.get(key)).unwrap_or(&unlisted);
                    // A key can be over in a window and in none of its intervals. It then starts with the last.
                    let must_start = !meter.has_started && answer.window.end == Some(now);
                    meter.add(answer.window, *amount, threshold.filter(|_| !must_start));
                }
            }
        }
    }

    /// A `cleared` closes the incident for this reason.
    pub fn notice(&mut self, event: Event, reason: &str) -> Option<Notice> {
        let incident = if event.event == Change::Cleared {
            let mut incident = self.open.remove(&event.alert.key)?.with_rates();
            incident.close(reason);
            incident
        } else {
            self.open.get(&event.alert.key)?.incident.clone()
        };
        Some(Notice { event, incident })
    }

    pub(super) fn meters(&self) -> impl Iterator<Item = &Meter> {
        self.open.values()
    }

    pub fn of(&self, key: &Option<String>) -> Option<&Incident> {
        self.open.get(key).map(|meter| &meter.incident)
    }
}

/// Whether the key of an alert that has just fired was already over in this interval.
pub(super) fn was_over(rule: &Rule, events: &[Event], interval: &Answer) -> bool {
    let threshold = threshold(rule, interval);
    let has_fired =
        |key: &str| events.iter().any(|it| it.event == Change::Fired && it.alert.key.as_deref() == Some(key));
    interval.rows.iter().any(|row| row.bounds.upper > threshold && has_fired(&row.key))
}

fn threshold(rule: &Rule, interval: &Answer) -> Option<u64> {
    let duration = Duration::from_secs_f64(interval.window.seconds);
    let span = interval.window.end.map(|end| Span { end, duration });
    rule.query().threshold(interval.total.of(interval.metric), span)
}
