//! Volume and 95th percentile: the two figures that bills are made from.

use std::collections::BTreeMap;

use crate::answer::{Bounds, Percentile, Usage};

/// A percentile is over the amounts in periods of this length.
pub const SAMPLE_SECONDS: i64 = 300;
const PERCENT: usize = 95;

/// The lower and the upper bound in each period that was counted.
#[derive(Debug, Default)]
pub struct Samples(BTreeMap<i64, [u64; 2]>);

impl Samples {
    /// Adds a part that lies in one period, and starts at this second of Unix time.
    pub fn add(&mut self, start: i64, lower: u64, upper: u64) {
        let sum = self.0.entry(start.div_euclid(SAMPLE_SECONDS)).or_default();
        *sum = [sum[0].saturating_add(lower), sum[1].saturating_add(upper)];
    }

    /// By nearest rank. Raising any sample never lowers a percentile, so that of the truth lies between the two.
    fn percentile(&self) -> Option<Percentile> {
        let rank = (self.0.len() * PERCENT).div_ceil(100).checked_sub(1)?;
        let [lower, upper] = [0, 1].map(|side| {
            let mut values: Vec<u64> = self.0.values().map(|bounds| bounds[side]).collect();
            *values.select_nth_unstable(rank).1
        });
        let per_second = |amount: u64| amount as f64 / SAMPLE_SECONDS as f64;
        Some(Percentile {
            lower,
            upper,
            lower_per_second: per_second(lower),
            upper_per_second: per_second(upper),
        })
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
}
