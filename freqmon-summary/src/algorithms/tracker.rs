//! What an algorithm keeps of one interface and direction, from harvest to harvest.

use std::time::Duration;

use super::basic::{self, Queue};
use super::rounds::{self, Tournament};
use super::sampled;
use crate::evidence::Evidence;
use crate::{
    Algorithm, Answer, Counting, Invalid, Query, Slot, Span, Summary, Window, Windows, merge, refuse,
};

pub struct Tracker {
    counting: Counting,
    interval: Option<Duration>,
    /// Since the landmark.
    span: Option<Span>,
    kept: Kept,
}

enum Kept {
    Recent(Box<Windows>),
    Whole(Vec<Summary>),
    Rounds(Vec<Tournament>),
    Basic(Vec<Queue>),
}

impl Tracker {
    /// `interval` is the daemon's. Without it, the tracker is for files: each push is a whole basic window.
    pub fn new(counting: &Counting, interval: Option<Duration>) -> Result<Self, Invalid> {
        let views = counting.views.iter();
        let kept = match (counting.algorithm, interval) {
            (algorithm, _) if algorithm.has_rounds() => {
                Kept::Rounds(views.map(|_| Tournament::default()).collect())
            }
            (algorithm, _) if algorithm.has_basic_windows() => Kept::Basic(
                views.map(|&view| Queue::new(counting, view, interval)).collect::<Result<_, _>>()?,
            ),
            (_, Some(interval)) => Kept::Recent(Box::new(Windows::new(counting, interval))),
            (_, None) => Kept::Whole(views.map(|&view| Summary::empty(view, counting.counters)).collect()),
        };
        Ok(Self { counting: counting.clone(), interval, span: None, kept })
    }

    /// Forgets everything, which starts a landmark window.
    pub fn clear(&mut self) {
        *self = Self::new(&self.counting, self.interval).expect("these settings made this tracker");
    }

    /// Adds a harvest. The packets of a file may have no time, and so no span.
    pub fn push(&mut self, span: Option<Span>, summaries: &[Summary], evidence: &Evidence) {
        self.span = basic::join(self.span, span);
        let summaries = if let Evidence::Sample(counted) = evidence { counted } else { summaries };
        match &mut self.kept {
            Kept::Recent(windows) => {
                span.into_iter().for_each(|span| windows.push(&Slot { span, summaries: summaries.to_vec() }));
            }
            Kept::Whole(sums) => {
                for (sum, part) in sums.iter_mut().zip(summaries) {
                    *sum = merge(sum.view, sum.counters, [&*sum, part]);
                }
            }
            Kept::Basic(queues) => {
                queues.iter_mut().zip(summaries).for_each(|(queue, part)| queue.push(span, part))
            }
            Kept::Rounds(tournaments) => {
                let Evidence::Rounds(reports) = evidence else { return };
                for (tournament, reports) in tournaments.iter_mut().zip(reports) {
                    reports.iter().for_each(|report| tournament.push(report, self.counting.counters));
                }
            }
        }
    }

    /// Lets basic windows pass that had no packets.
    pub(super) fn pass(&mut self, windows: u64) {
        if let Kept::Basic(queues) = &mut self.kept {
            queues.iter_mut().for_each(|queue| queue.pass(windows));
        }
    }

    /// Answers for view number `number` over `trackers`, which count alike and saw different packets.
    ///
    /// Rounds cannot be cut by time: they answer for everything since the landmark, whatever `window` is.
    pub fn answer(
        counting: &Counting,
        trackers: &[&Tracker],
        number: usize,
        window: Window,
        query: &Query,
    ) -> Result<Answer, Invalid> {
        if query.prefixes.is_some() {
            refuse!("--prefixes needs FREQUENT's bounds: leave out --algorithm {}", counting.algorithm);
        }
        let (mut spans, mut parts, mut tournaments, mut queues) = (vec![], vec![], vec![], vec![]);
        for tracker in trackers {
            let mut span = tracker.span;
            match &tracker.kept {
                Kept::Recent(windows) => {
                    span = None;
                    for (earlier, part) in windows.parts(number, window) {
                        span = basic::join(Some(earlier), span);
                        parts.push(part);
                    }
                }
                Kept::Whole(sums) => parts.push(sums[number].clone()),
                Kept::Rounds(all) => tournaments.push(&all[number]),
                Kept::Basic(all) => {
                    let latest = all[number].latest(window);
                    span = latest.span();
                    queues.push(latest);
                }
            }
            spans.extend(span);
        }

        let (algorithm, view) = (counting.algorithm, counting.views[number]);
        let span = spans.into_iter().max_by_key(|span| span.duration);
        let merged = || merge(view, counting.counters, &parts);
        let mut answer = match algorithm {
            Algorithm::Frequent => Answer::new(&merged(), span, query),
            Algorithm::Majority => {
                Answer::new(&merged(), span, query).map(|answer| Answer { counters_needed: None, ..answer })
            }
            Algorithm::Sampled => sampled::answer(&merged(), &counting.options, span, query),
            _ if algorithm.has_rounds() => rounds::answer(&tournaments, counting, view, span, query),
            _ => basic::answer(&queues, counting, view, span, query),
        }?;
        answer.algorithm = algorithm.to_string();
        answer.method.assumes = Some(algorithm.assumes().to_owned());
        if counting.options.until_confidence.is_some() {
            answer.confidence = answer.method.settled.unwrap_or(answer.confidence);
        }
        Ok(answer)
    }
}
