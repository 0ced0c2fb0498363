//! When to flip: on multiples of the interval by the wall clock, timed by the monotonic one.

use std::time::{Duration, Instant};

use freqmon_summary::Span;
use jiff::Timestamp;

/// Both clocks, read together.
#[derive(Clone, Copy, Debug)]
pub(super) struct Moment {
    pub instant: Instant,
    pub wall: Timestamp,
}

impl Moment {
    pub fn now() -> Self {
        Self { instant: Instant::now(), wall: Timestamp::now() }
    }
}

pub(super) struct Schedule {
    interval: Duration,
    last_flip: Moment,
}

impl Schedule {
    pub fn new(interval: Duration, start: Moment) -> Self {
        Self { interval, last_flip: start }
    }

    /// The next multiple that is at least half an interval away: a shorter slot would give a jumpy rate.
    pub fn due(&self) -> Instant {
        let phase = self.last_flip.wall.as_nanosecond().rem_euclid(self.interval.as_nanos() as i128);
        let wait = self.interval - Duration::from_nanos(phase as u64);
        self.last_flip.instant + if wait < self.interval / 2 { wait + self.interval } else { wait }
    }

    pub fn is_late(&self, now: Moment) -> bool {
        now.instant > self.due() + self.interval / 2
    }

    /// Notes a flip, and returns the span that it ended.
    pub fn flipped(&mut self, now: Moment) -> Span {
        let before = std::mem::replace(&mut self.last_flip, now);
        Span { end: now.wall, duration: now.instant - before.instant }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_of_the_wall_clock_neither_stretches_a_span_nor_delays_a_flip() {
        let second = Duration::from_secs(1);
        let start = Moment { instant: Instant::now(), wall: "2026-01-05T12:00:00Z".parse().unwrap() };
        for stepped in ["2016-01-05T12:00:00.3Z", "2026-01-05T12:00:00.9Z", "2036-01-05T12:00:00Z"] {
            let mut schedule = Schedule::new(second, start);
            let now = Moment { instant: schedule.due(), wall: stepped.parse().unwrap() };
            assert_eq!(schedule.flipped(now), Span { end: now.wall, duration: second });
            assert!((second / 2..second * 3 / 2).contains(&(schedule.due() - now.instant)));
        }
    }
}
