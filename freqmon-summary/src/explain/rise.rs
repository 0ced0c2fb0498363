//! When traffic rose.

use std::ops::Range;

use super::row::Row;
use super::slot::Slot;

/// A rise is to this many times the rate outside it.
pub(super) const LEAST_RATIO: f64 = 3.0;
/// A longer silence is taken for a gap between captures.
const LONGEST_SILENCE: f64 = 10.0;
/// Two rates must fit better than one by this much in log-likelihood, which chance does not reach.
const LEAST_EVIDENCE: f64 = 25.0;
const SHORTEST_SLOT: f64 = 0.001;

/// The packets and the seconds of each slot.
#[derive(Clone)]
pub(super) struct Series(Vec<(f64, f64)>);

impl Series {
    pub fn empty(slots: &[Slot]) -> Self {
        let most = |slot: &Slot| if slot.total.packets == 0 { LONGEST_SILENCE } else { f64::MAX };
        Self(slots.iter().map(|slot| (0.0, slot.seconds().clamp(SHORTEST_SLOT, most(slot)))).collect())
    }

    pub fn of(slots: &[Slot], rows: &[&Row]) -> Self {
        let mut series = Self::empty(slots);
        rows.iter().for_each(|row| series.add(row));
        series
    }

    pub fn add(&mut self, row: &Row) {
        self.0[row.slot].0 += row.packets;
    }

    fn sum(&self, range: &Range<usize>) -> (f64, f64) {
        self.0[range.clone()].iter().fold((0.0, 0.0), |sum, slot| (sum.0 + slot.0, sum.1 + slot.1))
    }

    pub fn packets(&self, range: &Range<usize>) -> f64 {
        self.sum(range).0
    }

    pub fn seconds(&self, range: &Range<usize>) -> f64 {
        self.sum(range).1
    }

    pub fn rate(&self, range: &Range<usize>) -> f64 {
        let (packets, seconds) = self.sum(range);
        packets / seconds.max(SHORTEST_SLOT)
    }

    /// The rate in `all` without `part`, if anything is left.
    pub fn rate_outside(&self, part: &Range<usize>, all: &Range<usize>) -> Option<f64> {
        let (before, after) = (self.sum(&(all.start..part.start)), self.sum(&(part.end..all.end)));
        (part != all).then(|| (before.0 + after.0) / (before.1 + after.1))
    }

    /// The slots that hold the greatest rise from `first` on, with its ramps and its other pulses.
    pub fn rise(&self, first: usize) -> Option<Range<usize>> {
        let all = 0..self.0.len();
        // One that began before `first` would otherwise be compared with its own start.
        let lasting = self.likeliest_rise(&all, &all).filter(|rise| rise.end > first);
        let mut rise = lasting.or_else(|| self.likeliest_rise(&(first..all.end), &all))?;
        let (least_packets, least_rate) = (self.packets(&rise) / 50.0, self.rate(&rise) / 20.0);
        let pulse_in = |side: Range<usize>| {
            self.likeliest_rise(&side, &side).filter(|pulse| {
                self.packets(pulse) >= least_packets.max(super::LEAST_PACKETS)
                    && self.rate(pulse) >= least_rate
            })
        };
        while let Some(pulse) = pulse_in(0..rise.start) {
            rise.start = pulse.start;
        }
        while let Some(pulse) = pulse_in(rise.end..all.end) {
            rise.end = pulse.end;
        }
        let is_raised = |slot: usize, rest: Range<usize>| {
            !rest.is_empty() && self.rate(&(slot..slot + 1)) > 2.0 * self.rate(&rest)
        };
        while rise.start > 0 && is_raised(rise.start - 1, 0..rise.start - 1) {
            rise.start -= 1;
        }
        while rise.end < all.end && is_raised(rise.end, rise.end + 1..all.end) {
            rise.end += 1;
        }
        Some(rise)
    }

    /// The run of slots in `within` that best fits a Poisson process with one rate in it and another in the rest
    /// of `all`. For given rates that is the run with the most packets above some level, so levels are tried.
    fn likeliest_rise(&self, within: &Range<usize>, all: &Range<usize>) -> Option<Range<usize>> {
        let fit = |(packets, seconds): (f64, f64)| {
            if packets > 0.0 { packets * (packets / seconds).ln() } else { 0.0 }
        };
        let peak = self.0[within.clone()].iter().map(|slot| slot.0 / slot.1).fold(0.0, f64::max);
        let total = self.sum(all);
        let runs = (1..24).filter_map(|halvings| self.most_above(peak / f64::from(1 << halvings), within));
        let scored = runs.filter(|run| run != all).map(|run| {
            let inside = self.sum(&run);
            (fit(inside) + fit((total.0 - inside.0, total.1 - inside.1)), run)
        });
        let (_, run) =
            scored.filter(|it| it.0 >= fit(total) + LEAST_EVIDENCE).max_by(|a, b| a.0.total_cmp(&b.0))?;
        (self.rate(&run) >= LEAST_RATIO * self.rate_outside(&run, all)?).then_some(run)
    }

    /// Kadane's algorithm.
    fn most_above(&self, level: f64, within: &Range<usize>) -> Option<Range<usize>> {
        let (mut best, mut most, mut start, mut sum) = (None, 0.0, within.start, 0.0);
        for slot in within.clone() {
            sum += self.0[slot].0 - level * self.0[slot].1;
            if sum > most {
                (best, most) = (Some(start..slot + 1), sum);
            } else if sum <= 0.0 {
                (start, sum) = (slot + 1, 0.0);
            }
        }
        best
    }
}
