//! Windows, on a clock that the tests move.

use std::time::Duration;

use freqmon_summary::{Answer, Query, Recorder, Slot, Span, Summary, Window, Windows, merge};
use jiff::{SignedDuration, Timestamp};

use crate::exact::Exact;
use crate::traffic::{self, Packet};
use crate::{counting, record, recorder};

const COUNTERS: u32 = 8;
const SECOND: Duration = Duration::from_secs(1);

/// A daemon with no kernel and no clock, which remembers each interval's packets.
struct Daemon {
    recorder: Recorder,
    windows: Windows,
    wall_clock: Timestamp,
    intervals: Vec<(Duration, Vec<Packet>)>,
}

impl Daemon {
    fn new(interval: Duration) -> Self {
        let counting = counting(COUNTERS, 2, 1);
        Self {
            recorder: recorder(&counting),
            windows: Windows::new(&counting, interval),
            wall_clock: "2026-01-05T12:00:00Z".parse().unwrap(),
            intervals: Vec::new(),
        }
    }

    fn flip(&mut self, duration: Duration, packets: Vec<Packet>) {
        record(&mut self.recorder, &packets);
        self.wall_clock += duration;
        let span = Span { end: self.wall_clock, duration };
        self.windows.push(&Slot { span, summaries: self.recorder.take() });
        self.intervals.push((duration, packets));
    }

    fn steady(&mut self, flips: u32, duration: Duration) {
        (0..flips).for_each(|_| self.flip(duration, vec![Packet::from(1)]));
    }

    fn ask(&self, view: usize, window: &str) -> (Span, Summary) {
        let parts = self.windows.parts(view, window.parse::<Window>().unwrap());
        let (spans, summaries): (Vec<Span>, Vec<Summary>) = parts.unzip();
        let span = spans.into_iter().rev().reduce(Span::then).expect("a flip has happened");
        (span, merge(summaries[0].view, COUNTERS, &summaries))
    }

    /// Asserts that the answer is about exactly the span that it states, and returns that span's seconds.
    fn covered(&self, window: &str) -> f64 {
        let (span, _) = self.ask(0, window);
        let (mut packets, mut missing) = (Vec::new(), span.duration);
        for (duration, interval) in self.intervals.iter().rev() {
            if missing.is_zero() {
                break;
            }
            missing = missing.checked_sub(*duration).expect("a span of whole intervals");
            packets.extend(interval);
        }
        assert_eq!((span.end, missing), (self.wall_clock, Duration::ZERO), "{window}");
        let (exact, case) = (Exact::of(&packets), format!("{window} after {} flips", self.intervals.len()));
        (0..2).for_each(|view| exact.check(&self.ask(view, window).1, COUNTERS, &case));
        span.duration.as_secs_f64()
    }
}

#[test]
fn every_window_keeps_the_promises_for_the_span_that_it_states() {
    let mut random = traffic::random(1);
    let mut daemon = Daemon::new(10 * SECOND);
    // Long enough for both rings to wrap.
    for (flip, (order, sizes)) in Vec::from_iter(traffic::kinds()).into_iter().cycle().take(400).enumerate() {
        daemon.flip(10 * SECOND, traffic::stream(order, sizes, 40, COUNTERS, &mut random));
        if flip % 19 == 0 {
            for window in ["1s", "30s", "10m", "11m", "1h", "2h", "all"] {
                daemon.covered(window);
            }
        }
    }
}

#[test]
fn a_window_jumps_by_intervals_and_then_by_minutes() {
    let mut daemon = Daemon::new(SECOND);
    daemon.steady(4, SECOND);
    assert_eq!(["1ms", "3s", "10s", "5m", "all"].map(|it| daemon.covered(it)), [1.0, 3.0, 4.0, 4.0, 4.0]);
    daemon.steady(386, SECOND);
    let windows = ["10s", "60s", "61s", "5m", "1h", "all"];
    assert_eq!(windows.map(|it| daemon.covered(it)), [10.0, 60.0, 90.0, 330.0, 390.0, 390.0]);
    daemon.steady(3600, SECOND);
    assert_eq!(["1h", "62m", "all"].map(|it| daemon.covered(it)), [3630.0, 3630.0, 3990.0]);
}

#[test]
fn a_key_leaves_a_window_with_its_slot() {
    let mut daemon = Daemon::new(SECOND);
    daemon.flip(SECOND, vec![Packet::from(7); 1000]);
    let sent = |daemon: &Daemon, window| daemon.ask(0, window).1.row(&traffic::key(7)).upper;
    daemon.steady(9, SECOND);
    assert_eq!(sent(&daemon, "10s"), 1000);
    daemon.steady(1, SECOND);
    assert_eq!((sent(&daemon, "10s"), sent(&daemon, "all")), (0, 1000));
}

#[test]
fn early_flips_add_no_slot_to_a_window() {
    let mut daemon = Daemon::new(SECOND);
    daemon.steady(30, Duration::from_millis(990));
    assert_eq!(daemon.covered("10s"), 9.9);
}

#[test]
fn a_pause_is_one_long_slot() {
    let mut daemon = Daemon::new(SECOND);
    daemon.steady(20, SECOND);
    daemon.flip(6 * SECOND, vec![Packet::from(1); 6]);
    assert_eq!(["1s", "10s"].map(|it| daemon.covered(it)), [6.0, 10.0]);
    daemon.flip(7200 * SECOND, vec![Packet::from(1); 7200]);
    daemon.steady(2, SECOND);
    assert_eq!(["2s", "10s", "all"].map(|it| daemon.covered(it)), [2.0, 7202.0, 7228.0]);
}

#[test]
fn a_step_of_the_wall_clock_moves_a_window_and_keeps_its_rate() {
    for hours in [-24 * 3650, -1, 1, 24 * 3650] {
        let mut daemon = Daemon::new(SECOND);
        daemon.steady(100, SECOND);
        daemon.wall_clock += SignedDuration::from_hours(hours);
        daemon.steady(5, SECOND);
        for (window, seconds) in [("10s", 10), ("all", 105)] {
            let (span, summary) = daemon.ask(0, window);
            let answer = Answer::new(&summary, Some(span), &Query::default()).unwrap();
            assert_eq!((answer.total.packets, answer.window.seconds), (seconds.into(), seconds.into()));
            assert_eq!(answer.window.start, Some(daemon.wall_clock - seconds * SECOND));
        }
    }
}
