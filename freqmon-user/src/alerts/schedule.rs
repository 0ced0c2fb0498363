//! Whose turn it is when the rules' requests take longer than an interval.
//!
//! Views share the time equally, so many slow requests on one view delay one on another by a single turn at most.
//! Within a view, the request that has waited longest goes first.

use std::ops::Range;
use std::time::Duration;

/// Times are on any clock that never runs backwards.
#[derive(Default)]
pub(super) struct Schedule {
    requests: Vec<Entry>,
    /// For each view, the time that its requests have taken in this interval.
    spent: Vec<Duration>,
}

#[derive(Default)]
struct Entry {
    view: usize,
    /// The end of the first interval that it has not seen.
    due_since: Option<Duration>,
    last_turn: Duration,
    /// From when it was due to the end of its latest turn.
    last_lag: Duration,
}

impl Schedule {
    /// Takes the view of each request.
    pub fn new<View: PartialEq>(views: &[View]) -> Self {
        let entry =
            |view| Entry { view: views.iter().take_while(|&it| it != view).count(), ..Entry::default() };
        Self { requests: views.iter().map(entry).collect(), spent: vec![Duration::ZERO; views.len()] }
    }

    pub fn start_interval(&mut self, now: Duration) {
        self.spent.fill(Duration::ZERO);
        for request in &mut self.requests {
            request.due_since.get_or_insert(now);
        }
    }

    pub fn next(&self) -> Option<usize> {
        let due = self.requests.iter().enumerate().filter(|(_, it)| it.due_since.is_some());
        // Among views that have had no turn in this interval, the one with the oldest latest turn.
        let mut latest = vec![Duration::ZERO; self.spent.len()];
        self.requests.iter().for_each(|it| latest[it.view] = latest[it.view].max(it.last_turn));
        due.min_by_key(|(_, it)| (self.spent[it.view], latest[it.view], it.last_turn))
            .map(|(number, _)| number)
    }

    pub fn finish(&mut self, number: usize, turn: Range<Duration>) {
        let request = &mut self.requests[number];
        self.spent[request.view] += turn.end - turn.start;
        request.last_lag = turn.end - request.due_since.take().unwrap_or(turn.start);
        request.last_turn = turn.end;
    }

    /// The longer of its current wait and its latest one.
    pub fn lag(&self, number: usize, now: Duration) -> Duration {
        let request = &self.requests[number];
        request.last_lag.max(now - request.due_since.unwrap_or(now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs a minute of one-second intervals. Returns each request's turns, and its lag at the end.
    fn simulate(views: &[&str], cost: impl Fn(&str) -> u64) -> Vec<(u32, Duration)> {
        let (mut schedule, mut turns, mut now) = (Schedule::new(views), vec![0; views.len()], Duration::ZERO);
        while now.as_secs() < 60 {
            schedule.start_interval(now);
            let next_flip = Duration::from_secs(now.as_secs() + 1);
            while let Some(number) = schedule.next().filter(|_| now < next_flip) {
                let end = now + Duration::from_millis(cost(views[number]));
                schedule.finish(number, now..end);
                (turns[number], now) = (turns[number] + 1, end);
            }
            now = now.max(next_flip);
        }
        turns.into_iter().enumerate().map(|(number, turns)| (turns, schedule.lag(number, now))).collect()
    }

    #[test]
    fn slow_requests_on_one_view_starve_neither_another_view_nor_each_other() {
        let views = [vec!["account"; 255], vec!["src"]].concat();
        let outcome = simulate(&views, |view| if view == "src" { 5 } else { 70 });
        let ((turns, lag), slow) = outcome.split_last().unwrap();
        assert!(*turns == 60 && lag.as_millis() < 100, "{turns} {lag:?}");
        assert!(slow.iter().all(|(turns, lag)| (3..=4).contains(turns) && lag.as_secs() >= 16), "{slow:?}");
    }

    #[test]
    fn a_view_gets_every_other_turn_beside_requests_that_each_outlast_an_interval() {
        let views = [vec!["account"; 255], vec!["src"]].concat();
        assert!(simulate(&views, |view| if view == "src" { 5 } else { 2000 })[255].0 >= 29);
    }
}
