//! For sources that hold parts: grouping them by period, and merging each group.

use std::cmp::Reverse;
use std::ops::Range;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use super::snapshot::{Cut, Frame, Period, Read, Rows};
use crate::answer::Direction;
use crate::stored::{Bundle, Coverage, SidedMerger, Timeline};
use crate::{Span, Summary};

/// Flips come a little late, and that neither widens a period nor opens a gap.
const JITTER: SignedDuration = SignedDuration::from_secs(1);
/// Flows seldom repeat, so years of them would fill a router's memory. A merge is cut after this many rows.
pub const ROWS_PER_STAGE: usize = 300 * 1024;

/// Where a part lies.
pub struct Times {
    /// The time that it is filed under.
    pub filed: Range<Timestamp>,
    /// From the first moment that it counted to the last.
    pub counted: Range<Timestamp>,
}

impl Frame {
    /// Of a part that is filed under this time. Counts cannot be split, so a short part goes by its middle.
    pub fn of(filed: &Range<Timestamp>, length: Duration) -> Self {
        let own = Span::between(filed.start, filed.end).duration;
        let anchor = filed.start.as_nanosecond() + (own.min(length) / 2).as_nanos() as i128;
        let length = length.as_nanos().max(1) as i128;
        let start = anchor - anchor.rem_euclid(length);
        let span = Span::between_nanoseconds(start, start + length);
        let mut frame = Self { bounds: Some(span.start()..span.end), coarse_until: None };
        frame.take_in(filed);
        frame
    }

    fn take_in(&mut self, filed: &Range<Timestamp>) {
        let reaches_out = |bounds: &Range<Timestamp>| {
            bounds.start.duration_since(filed.start).max(filed.end.duration_since(bounds.end)) > JITTER
        };
        if self.bounds.as_ref().is_some_and(reaches_out) {
            self.coarse_until = self.coarse_until.max(Some(filed.end));
        }
    }
}

/// Groups parts by period, oldest first. Parts of different lengths meet in the longer.
pub fn group<T>(mut parts: Vec<T>, cut: Cut, times: impl Fn(&T) -> Times) -> Vec<(Frame, Vec<T>)> {
    parts.sort_by_cached_key(|part| {
        let Times { filed, counted } = times(part);
        (filed.start, Reverse(filed.end), counted.start)
    });
    let Some(length) = cut.length() else { return vec![(Frame::default(), parts)] };
    let mut groups: Vec<(Frame, Vec<T>)> = Vec::new();
    let (mut open_until, mut counted_until) = (Timestamp::MIN, Timestamp::MIN);
    for part in parts {
        let Times { filed, counted } = times(&part);
        let middle =
            Span { end: filed.end, duration: Span::between(filed.start, filed.end).duration / 2 }.start();
        let follows_gap =
            matches!(cut, Cut::Chart(_)) && counted.start.duration_since(counted_until) > JITTER;
        match groups.last_mut().filter(|_| middle < open_until && !follows_gap) {
            Some((frame, parts)) => {
                frame.take_in(&filed);
                parts.push(part);
            }
            None => {
                let frame = Frame::of(&filed, length);
                open_until = frame.bounds.as_ref().map_or(filed.end, |bounds| bounds.end);
                groups.push((frame, vec![part]));
            }
        }
        (open_until, counted_until) = (open_until.max(filed.end), counted_until.max(counted.end));
    }
    groups
}

/// Makes a [`Period`] from parts that arrive one at a time.
pub struct PeriodMerger<'a> {
    rows: Rows<'a>,
    views: Vec<ViewMerger>,
    pub timeline: Timeline,
}

struct ViewMerger {
    all: SidedMerger,
    /// For [`Rows::AllWith`].
    of_key: SidedMerger,
    rows_in_stage: usize,
}

impl<'a> PeriodMerger<'a> {
    /// For parts that add up to `direction`.
    pub fn new(read: &Read<'a>, direction: Direction) -> Self {
        let views = read.views.iter().map(|&view| {
            let [all, of_key] = [(); 2].map(|()| SidedMerger::new(view, u32::MAX, direction));
            ViewMerger { all, of_key, rows_in_stage: 0 }
        });
        Self { rows: read.rows, views: views.collect(), timeline: Timeline::default() }
    }

    /// Adds a part of the read's view with this number.
    pub fn add(&mut self, view: usize, point: (&str, Direction), coverage: &Coverage, mut part: Summary) {
        let ((interface, direction), merger) = (point, &mut self.views[view]);
        if view == 0 {
            self.timeline.at(interface, direction).extend(coverage);
        }
        match self.rows {
            Rows::All | Rows::AllWith(_) => {}
            Rows::Only(keys) => part.rows.retain(|row| keys.contains(&row.key)),
            Rows::Local(local) => part.rows.retain(|row| local.holds(&part.view.key, &row.key)),
            Rows::None => part.rows.clear(),
        }
        merger.rows_in_stage += part.rows.len();
        // Accounts do repeat.
        if merger.rows_in_stage > ROWS_PER_STAGE && !part.view.key.is_account() {
            let all = std::mem::replace(&mut merger.all, SidedMerger::new(part.view, 0, direction));
            (merger.all, merger.rows_in_stage) = (all.cut(), part.rows.len());
        }
        merger.all.add(direction, &part);
        if let Rows::AllWith(key) = self.rows {
            part.rows.retain(|row| row.key == key);
            merger.of_key.add(direction, &part);
        }
    }

    pub fn finish(self, frame: Frame) -> Period {
        let sums = self.views.into_iter().map(|merger| {
            let mut sum = merger.all.finish();
            if let Rows::AllWith(key) = self.rows {
                sum.take_row(&key, &merger.of_key.finish());
            }
            sum
        });
        Period {
            frame,
            bundle: Bundle::along(&self.timeline, sums.collect()),
            timeline: self.timeline,
            estimates: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);

    /// Each part is filed under its first two seconds, and counted the other two. Gives the size of each group.
    fn sizes(parts: &[[i64; 4]], cut: Cut) -> Vec<usize> {
        let times = |part: &[i64; 4]| {
            let [start, end, first, last] = part.map(|second| Timestamp::from_second(second).unwrap());
            Times { filed: start..end, counted: first..last }
        };
        group(parts.to_vec(), cut, times).iter().map(|(_, parts)| parts.len()).collect()
    }

    #[test]
    fn parts_of_different_lengths_meet_in_the_longer() {
        let parts = [[600, 660], [60, 120], [0, 60], [600, 660], [0, 120]].map(|[a, b]| [a, b, a, b]);
        assert_eq!(sizes(&parts, Cut::Every(MINUTE)), [3, 2]);
        assert_eq!(sizes(&parts, Cut::Whole), [5]);
    }

    #[test]
    fn only_a_chart_divides_a_minute_at_a_restart() {
        let parts = [[60, 120, 100, 120], [60, 120, 60, 80], [60, 120, 60, 80]];
        assert_eq!(sizes(&parts, Cut::Chart(MINUTE)), [2, 1]);
        assert_eq!(sizes(&parts, Cut::Every(MINUTE)), [3]);
    }

    #[test]
    fn a_part_that_reaches_out_of_its_period_is_coarse() {
        let at = |millisecond| Timestamp::from_millisecond(millisecond).unwrap();
        assert_eq!(Frame::of(&(at(60_003)..at(120_003)), MINUTE).coarse_until, None);
        assert_eq!(Frame::of(&(at(0)..at(3_600_000)), MINUTE).coarse_until, Some(at(3_600_000)));
    }
}
