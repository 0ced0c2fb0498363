//! Rules over a capture: the daemon's windows and trackers, on the capture's clock, with no actions.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use freqmon_summary::alerts::{Event, Rule, RuleScope, ScopedView, Tracker};
use freqmon_summary::evaluate::{Local, Ranking};
use freqmon_summary::labels::Labels;
use freqmon_summary::stored::{Bundle, Sided};
use freqmon_summary::windows::Part;
use freqmon_summary::{Answer, Counting, Invalid, Slot, Span, Summary, View, Window, Windows, merge};

use super::Incidents;
use crate::model::incident::Notice;

/// A silence is followed interval by interval for this long at most.
const LONGEST_SILENCE: Duration = Duration::from_secs(86_400);

pub struct Trial {
    counting: Counting,
    interval: Duration,
    labels: Arc<Labels>,
    pub(crate) local: Local,
    rules: Vec<(Rule, Tracker)>,
    /// For each rule, its views, each with its place in a slot.
    views: Vec<Vec<(usize, ScopedView)>>,
    incidents: Vec<Incidents>,
    windows: Windows,
    last: Option<Span>,
    now: Duration,
}

impl Trial {
    pub fn new(rules: Vec<Rule>, labels: Arc<Labels>, counting: Counting, interval: Duration) -> Self {
        let unscoped = |rule: Rule| {
            let views = rule.views().into_iter().map(|view| RuleScope::default().of(view)).collect();
            (rule, views)
        };
        Self::with_scopes(rules.into_iter().map(unscoped).collect(), labels, counting, interval)
    }

    pub(crate) fn with_scopes(
        rules: Vec<(Rule, Vec<ScopedView>)>,
        labels: Arc<Labels>,
        counting: Counting,
        interval: Duration,
    ) -> Self {
        let placed = |view: ScopedView| Some((counting.place_of(&view.counted)?, view));
        let incidents = rules.iter().map(|_| Incidents::default()).collect();
        let (rules, views) = rules
            .into_iter()
            .map(|(rule, views)| {
                ((rule, Tracker::default()), views.into_iter().filter_map(placed).collect::<Vec<_>>())
            })
            .unzip();
        let counting = counting.as_harvested();
        let windows = Windows::new(&counting, interval);
        Self {
            counting,
            interval,
            labels,
            local: Local::default(),
            rules,
            views,
            incidents,
            windows,
            last: None,
            now: Duration::ZERO,
        }
    }

    /// Takes the next interval that has packets, and returns the events up to its end.
    pub fn push(&mut self, slot: &Slot) -> Result<Vec<Event>, Invalid> {
        Ok(self.notices(slot)?.into_iter().map(|notice| notice.event).collect())
    }

    /// The same, each event with its incident.
    pub(crate) fn notices(&mut self, slot: &Slot) -> Result<Vec<Notice>, Invalid> {
        let mut events = self.pass_silence_until(slot.span)?;
        events.extend(self.step(slot)?);
        Ok(events)
    }

    /// However long a silence lasts, only its start takes work: once it fills the windows, it is crossed in
    /// strides that double.
    fn pass_silence_until(&mut self, next: Span) -> Result<Vec<Notice>, Invalid> {
        let Some(last) = self.last else { return Ok(Vec::new()) };
        let silence = Span::between(last.end, next.start()).duration;
        let reach = |window: Duration| window + Windows::step(self.interval, window);
        let eventful =
            self.rules.iter().map(|(rule, _)| reach(rule.window) + rule.clear).max().unwrap_or_default();
        let summaries: Vec<_> =
            self.counting.views.iter().map(|&view| Summary::empty(view, self.counting.counters)).collect();

        let (mut events, mut passed) = (Vec::new(), Duration::ZERO);
        while passed < silence {
            let stride = if passed > eventful.min(LONGEST_SILENCE) { passed } else { self.interval };
            let duration = stride.min(silence - passed);
            passed += duration;
            let span = Span { end: last.end.checked_add(passed).unwrap_or(next.end), duration };
            events.extend(self.step(&Slot { span, summaries: summaries.clone() })?);
        }
        Ok(events)
    }

    fn step(&mut self, slot: &Slot) -> Result<Vec<Notice>, Invalid> {
        self.windows.push(slot);
        (self.last, self.now) = (Some(slot.span), self.now + slot.span.duration);
        let mut answers: Vec<(_, Answer)> = Vec::new();
        let mut events = Vec::new();
        for number in 0..self.rules.len() {
            let rule = &self.rules[number].0;
            let asked = (rule.window, rule.shared_query(), &self.views[number]);
            let place = answers.iter().position(|(known, _)| *known == asked).unwrap_or(answers.len());
            if place == answers.len() {
                answers.push((asked, self.answer(number, rule.window, 0..usize::MAX)?));
            }
            let (rule, tracker) = &mut self.rules[number];
            let changes = tracker.observe_shared(rule, &answers[place].1, self.now);
            let rule = &self.rules[number].0;
            let needed = self.incidents[number].look_back(rule, &changes, Some(slot.span.end));
            let intervals = needed.map(|time| self.intervals(number, time)).transpose()?.unwrap_or_default();
            events.extend(self.incidents[number].follow(rule, changes, &intervals));
        }
        Ok(events)
    }

    /// The answer of the rule with this number for each part of the latest `time`, oldest first.
    fn intervals(&self, rule: usize, time: Duration) -> Result<Vec<Answer>, Invalid> {
        let count = self.windows.unopened_parts(0, Window::Last(time)).count();
        (0..count).rev().map(|age| self.answer(rule, time, age..age + 1)).collect()
    }

    /// Over those parts of the latest `time` that have these `ages`. The newest has 0.
    fn answer(&self, rule: usize, time: Duration, ages: Range<usize>) -> Result<Answer, Invalid> {
        let (query, mut span) = (self.rules[rule].0.shared_query(), None);
        let mut sums = Vec::new();
        for &(number, ref scoped) in &self.views[rule] {
            let (spans, parts): (Vec<_>, Vec<_>) = self
                .windows
                .unopened_parts(number, Window::Last(time))
                .take(ages.end)
                .skip(ages.start)
                .unzip();
            span = spans.into_iter().rev().reduce(Span::then);
            let mut whole =
                merge(self.counting.views[number], self.counting.counters, parts.iter().map(Part::open));
            scoped.narrow(&mut whole);
            sums.push(Sided { whole, apart: None });
        }
        let mut bundle = Bundle::over(span, sums);
        if let Some(by) = query.by.as_ref().filter(|by| by.spec.host) {
            let local = self.local.and(&self.views[rule][0].1.hosts);
            bundle.add_hosts(View { key: by.spec, metric: self.rules[rule].0.metric }, &local);
        }
        let mut ranking = Ranking::of_bundle(&bundle, &query)?;
        ranking.label(&self.labels);
        Ok(ranking.answer)
    }
}
