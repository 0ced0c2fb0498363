//! One rule's state: which keys have been over, and since when.
//!
//! It keeps one promise. If a key is truly over in every answer for the rule's `hold`, an alert stands: the
//! key's own, or the one for unlisted keys. So a key that moves out of the list, or into it, keeps the
//! time that it has been over.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::{Alert, Change, Event, Level, MAX_KEYS, Rule};
use crate::answer::{AnswerRow, Bounds};
use crate::{Answer, Span};

/// When bounds are wide, every listed key is possible. Past this many, the alert for unlisted keys covers them.
const MAX_POSSIBLE_KEYS: usize = 20;

#[derive(Clone, Debug, Default)]
pub struct Tracker {
    keys: BTreeMap<String, Track>,
    unlisted: Track,
}

#[derive(Clone, Debug, Default)]
struct Track {
    over_since: Option<Duration>,
    certain_since: Option<Duration>,
    under_since: Option<Duration>,
    alert: Option<Alert>,
}

/// An answer to a rule's query, and when it was given.
struct Look<'a> {
    rule: &'a Rule,
    answer: &'a Answer,
    threshold: Option<u64>,
    now: Duration,
}

impl Tracker {
    pub fn alerts(&self) -> impl Iterator<Item = &Alert> {
        self.keys.values().chain([&self.unlisted]).filter_map(|track| track.alert.as_ref())
    }

    /// Takes in an answer to [`Rule::query`]. `now` is any clock that never runs backwards.
    pub fn observe(&mut self, rule: &Rule, answer: &Answer, now: Duration) -> Vec<Event> {
        let rows = answer.rows.iter().map(|row| (row, row.certain));
        self.take(&Look { rule, answer, threshold: answer.threshold, now }, rows, answer.unlisted_max)
    }

    /// The same for an answer to [`Rule::shared_query`].
    pub fn observe_shared(&mut self, rule: &Rule, answer: &Answer, now: Duration) -> Vec<Event> {
        if answer.threshold.is_some() {
            return self.observe(rule, answer, now);
        }
        let duration = Duration::from_secs_f64(answer.window.seconds);
        let span = answer.window.end.map(|end| Span { end, duration });
        let threshold = rule.query().threshold(answer.total.of(answer.metric), span);
        let (over, under): (Vec<_>, Vec<_>) =
            answer.rows.iter().partition(|row| row.bounds.upper > threshold);
        let unlisted_max = under.iter().map(|row| row.bounds.upper).fold(answer.unlisted_max, Ord::max);
        let rows = over.into_iter().map(|row| (row, row.bounds.lower > threshold));
        self.take(&Look { rule, answer, threshold, now }, rows, unlisted_max)
    }

    /// `rows` are those that may be over, each with whether it certainly is.
    fn take<'a>(
        &mut self,
        look: &Look,
        rows: impl Iterator<Item = (&'a AnswerRow, bool)>,
        mut unlisted_max: Option<u64>,
    ) -> Vec<Event> {
        let mut events = Vec::new();
        let mut possible = self.keys.values().filter(|track| !track.is_certain()).count();
        let mut listed = BTreeSet::new();
        for (row, is_certain) in rows {
            if !self.keys.contains_key(&row.key) {
                if self.keys.len() >= MAX_KEYS || (!is_certain && possible >= MAX_POSSIBLE_KEYS) {
                    unlisted_max = unlisted_max.max(row.bounds.upper);
                    continue;
                }
                possible += usize::from(!is_certain);
            }
            let newcomer = Track { over_since: self.unlisted.over_since, ..Track::default() };
            let track = self.keys.entry(row.key.clone()).or_insert(newcomer);
            events.extend(track.step(look, Some(row), row.bounds));
            listed.insert(&row.key);
        }

        let unknown = Bounds { estimate: None, lower: Some(0), upper: unlisted_max };
        self.keys.retain(|key, track| {
            if listed.contains(key) {
                return true;
            }
            if track.alert.is_none() {
                self.unlisted.over_since = self.unlisted.over_since.into_iter().chain(track.over_since).min();
                return false;
            }
            events.extend(track.step(look, None, unknown));
            !track.is_idle()
        });
        events.extend(self.unlisted.step(look, None, unknown));
        events
    }

    /// Ends the alerts of a rule that was removed.
    pub fn end(self) -> Vec<Event> {
        self.alerts()
            .map(|alert| Event::new(Change::Cleared, &Alert { over: false, ..alert.clone() }))
            .collect()
    }
}

impl Track {
    fn is_idle(&self) -> bool {
        self.alert.is_none() && self.over_since.is_none()
    }

    fn is_certain(&self) -> bool {
        self.certain_since.is_some() || self.alert.as_ref().is_some_and(|alert| alert.level == Level::Certain)
    }

    fn step(&mut self, look: &Look, row: Option<&AnswerRow>, bounds: Bounds) -> Option<Event> {
        let &Look { rule, answer, threshold, now } = look;
        let over = bounds.upper > threshold;
        let has_lasted = |since: &mut Option<Duration>, holds: bool, needed: Duration| {
            *since = holds.then(|| since.unwrap_or(now));
            since.is_some_and(|since| now.saturating_sub(since) >= needed)
        };
        let fires = has_lasted(&mut self.over_since, over, rule.hold);
        let is_certain = has_lasted(&mut self.certain_since, bounds.lower > threshold, rule.hold);
        let clears = has_lasted(&mut self.under_since, !over, rule.clear);
        let level = if is_certain { Level::Certain } else { Level::Possible };

        let before = self.alert.take();
        let change = match &before {
            None if fires => Some(Change::Fired),
            None => return None,
            Some(_) if clears => Some(Change::Cleared),
            Some(before) => (level > before.level).then_some(Change::Confirmed),
        };
        let (key, fields, label) = match (row, &before) {
            (Some(row), _) => (Some(row.key.clone()), row.fields.clone(), row.label.clone()),
            (None, Some(before)) => (before.key.clone(), before.fields.clone(), before.label.clone()),
            (None, None) => Default::default(),
        };
        let alert = Alert {
            rule: rule.name.clone(),
            level: before.as_ref().map_or(level, |before| before.level.max(level)),
            since: before.map_or(answer.window.end, |before| before.since),
            over,
            by: answer.by.clone(),
            metric: answer.metric,
            key,
            fields,
            label,
            bounds,
            threshold: threshold.unwrap_or_default(),
            total: answer.total.of(answer.metric),
            window: answer.window,
            interfaces: answer.interfaces.clone(),
            direction: answer.direction,
        };
        let event = change.map(|change| Event::new(change, &alert));
        self.alert = (!clears).then_some(alert);
        event
    }
}
