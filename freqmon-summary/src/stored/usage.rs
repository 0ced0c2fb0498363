//! Volume and 95th percentile: the two figures that bills are made from.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use jiff::Timestamp;

use super::{Bundle, Coverage};
use crate::answer::{Bounds, Percentile, Usage};

/// A percentile is over the amounts in periods of this length.
pub const SAMPLE_SECONDS: i64 = 300;
const PERCENT: usize = 95;

/// Flips come a little late, and that makes no period longer or shorter.
const JITTER: Duration = Duration::from_secs(1);
const PERIOD: Duration = Duration::from_secs(SAMPLE_SECONDS as u64);

pub(crate) fn is_whole_period(counted: Duration) -> bool {
    counted.abs_diff(PERIOD) < JITTER
}

/// What a whole period has at the rate of `amount` in the time that was `counted`.
pub(crate) fn per_period(amount: u64, counted: Duration) -> u64 {
    if is_whole_period(counted) || counted.is_zero() {
        return amount;
    }
    (u128::from(amount) * PERIOD.as_nanos() / counted.as_nanos()).try_into().unwrap_or(u64::MAX)
}

/// The time to divide a period's amount by: its `duration`, but for a capture too short to be sure of one whole
/// period. That goes by its `ends`, the first packet and the last.
pub(crate) fn counted_time(
    period: &Coverage,
    duration: Duration,
    ends: Option<&Range<Timestamp>>,
) -> Duration {
    let length = |start: Timestamp, end: Timestamp| end.duration_since(start).try_into().unwrap_or_default();
    match period.ends().zip(ends) {
        Some((own, ends))
            if length(ends.start, ends.end) < 2 * PERIOD
                && (own.start < ends.start || ends.end < own.end) =>
        {
            length(own.start.max(ends.start), own.end.min(ends.end))
        }
        _ => duration,
    }
}

/// Of this many values in rising order, the place of the percentile, from 1: the nearest rank.
fn rank(count: usize) -> usize {
    (count * PERCENT).div_ceil(100)
}

#[derive(Debug, Default)]
struct Sample {
    /// The lower and the upper bound.
    bounds: [u64; 2],
    coverage: Coverage,
    /// None for a whole period.
    counted: Option<Duration>,
}

/// The periods that were counted.
#[derive(Debug, Default)]
pub struct Samples(BTreeMap<i64, Sample>);

impl Samples {
    /// Adds a part that lies in one period, and starts at this second of Unix time.
    pub fn add(&mut self, start: i64, lower: u64, upper: u64) {
        let sum = &mut self.0.entry(start.div_euclid(SAMPLE_SECONDS)).or_default().bounds;
        *sum = [sum[0].saturating_add(lower), sum[1].saturating_add(upper)];
    }

    /// Notes the time that such a part counted. See [`counted_time`] for `ends`.
    pub(crate) fn add_time(&mut self, start: i64, part: &Bundle, ends: Option<&Range<Timestamp>>) {
        let sample = self.0.entry(start.div_euclid(SAMPLE_SECONDS)).or_default();
        sample.coverage = Coverage::union([&sample.coverage, &part.coverage]);
        let time = counted_time(&sample.coverage, part.duration.max(sample.coverage.duration()), ends);
        sample.counted = sample.counted.max(Some(time));
    }

    /// Raising any sample never lowers a percentile, so that of the truth lies between the two.
    fn percentile(&self) -> Option<Percentile> {
        let place = rank(self.0.len()).checked_sub(1)?;
        let [lower, upper] = [0, 1].map(|side| {
            let scaled = |it: &Sample| per_period(it.bounds[side], it.counted.unwrap_or(PERIOD));
            *self.0.values().map(scaled).collect::<Vec<_>>().select_nth_unstable(place).1
        });
        Some(Percentile::new(lower, upper))
    }
}

/// The largest twentieth of some values, which is all that their percentile depends on. Zeros need not be added.
#[derive(Default)]
pub(crate) struct Largest {
    values: Vec<u64>,
    /// Enough are kept that are as large as this.
    floor: u64,
}

impl Largest {
    fn needed(count: usize) -> usize {
        count - rank(count) + 1
    }

    /// The most that it holds, of this many values.
    pub fn room(most: usize) -> usize {
        Self::needed(most) * 4 / 3 + 1
    }

    /// Adds one of at `most` so many.
    #[inline]
    pub fn add(&mut self, value: u64, most: usize) {
        if value <= self.floor {
            return;
        }
        if self.values.len() == self.values.capacity() {
            self.make_room(most);
        }
        self.values.push(value);
    }

    fn make_room(&mut self, most: usize) {
        let held = self.values.len();
        if held < Self::room(most) {
            return self.values.reserve_exact(held.max(4).min(Self::room(most) - held));
        }
        self.floor = self.nth_largest(Self::needed(most));
        self.values.truncate(Self::needed(most));
    }

    fn nth_largest(&mut self, nth: usize) -> u64 {
        if nth > self.values.len() {
            0
        } else {
            *self.values.select_nth_unstable_by(nth - 1, |a, b| b.cmp(a)).1
        }
    }

    /// Of `count` values, the zeros included.
    pub fn percentile(&mut self, count: usize) -> u64 {
        self.nth_largest(Self::needed(count))
    }
}

impl Percentile {
    pub(crate) fn new(lower: u64, upper: u64) -> Self {
        let [lower_per_second, upper_per_second] = [lower, upper].map(|it| it as f64 / SAMPLE_SECONDS as f64);
        Self { lower, upper, lower_per_second, upper_per_second }
    }
}

impl Usage {
    /// Takes the samples, or the reason that there are none.
    pub fn new(volume: Bounds, samples: Result<Samples, String>) -> Self {
        let (samples, refused) = match samples {
            Ok(samples) if samples.0.is_empty() => (samples, Some("nothing was counted in this span".into())),
            Ok(samples) => (samples, None),
            Err(reason) => (Samples::default(), Some(reason)),
        };
        Self { volume, samples: samples.0.len(), p95: samples.percentile(), refused }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn the_nearest_rank_is_taken_of_the_lowers_and_of_the_uppers_apart() {
        for (count, rank) in [(1, 1), (19, 19), (20, 19), (21, 20), (100, 95), (8640, 8208)] {
            let mut samples = Samples::default();
            for period in 1..=count {
                samples.add(period as i64 * SAMPLE_SECONDS, period, 10_000);
                samples.add(period as i64 * SAMPLE_SECONDS + 240, 0, count + 1 - period);
            }
            let p95 = samples.percentile().unwrap();
            assert_eq!((p95.lower, p95.upper), (rank, 10_000 + rank));
        }
    }

    #[test]
    fn the_largest_values_give_the_percentile_of_all() {
        let mut random = SmallRng::seed_from_u64(1);
        for count in (1..200).chain([8640]) {
            let busy = random.random_range(0.0..1.0);
            let value = |_| if random.random_bool(busy) { random.random_range(0..1000) } else { 0 };
            let (mut values, mut largest): (Vec<u64>, _) =
                ((0..count).map(value).collect(), Largest::default());
            values.iter().for_each(|&value| largest.add(value, count + count % 3 * 20));
            values.sort();
            assert_eq!(largest.percentile(count), values[(count * 95).div_ceil(100) - 1], "{count}");
        }
    }
}
