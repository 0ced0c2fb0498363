//! The statistics: from what was observed to an interval that holds with a stated risk.

use std::collections::BTreeMap;
use std::f64::consts::SQRT_2;

use statrs::function::beta::beta_reg;
use statrs::function::erf::erfc;

use crate::counting::options::Confidence;

#[doc(hidden)]
pub use crate::compat::inference::*;

/// The chance of `least` or more successes in `trials`, each of chance `p`.
pub fn at_least(least: u64, trials: u64, p: f64) -> f64 {
    /// From here on, the library's continued fraction converges too slowly, and the normal curve is as good.
    const LARGE_VARIANCE: f64 = 10_000.0;
    if least == 0 || least > trials {
        return f64::from(least == 0);
    }
    let (mean, variance) = (trials as f64 * p, trials as f64 * p * (1.0 - p));
    if variance < LARGE_VARIANCE {
        return beta_reg(least as f64, (trials - least + 1) as f64, p);
    }
    let z = ((least as f64 - 0.5 - mean) / variance.sqrt()).clamp(-40.0, 40.0);
    let skew = (1.0 - 2.0 * p) / variance.sqrt();
    erfc((z - skew * (z * z - 1.0) / 6.0) / SQRT_2) / 2.0
}

/// Where `is_past`, false at `low` and true at `high`, turns.
fn turning_point(mut low: f64, mut high: f64, halvings: u32, is_past: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..halvings {
        let middle = low.midpoint(high);
        *(if is_past(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}

/// The first whole number from `low` that `is_past`, or else `high`.
pub(super) fn first_past(mut low: u64, mut high: u64, is_past: impl Fn(u64) -> bool) -> u64 {
    while low < high {
        let middle = low.midpoint(high);
        if is_past(middle) { high = middle } else { low = middle + 1 }
    }
    high
}

/// The highest confidence whose risk lets `holds` be true; 0 if none does. It must stay true as the risk rises.
pub(super) fn highest_confidence(holds: impl Fn(f64) -> bool) -> f64 {
    let least_risk = 1.0 - Confidence::HIGHEST.0;
    if holds(least_risk) {
        return Confidence::HIGHEST.0;
    }
    if !holds(1.0) {
        return 0.0;
    }
    let risk = turning_point(least_risk.ln(), 0.0, 10, |log| holds(log.exp())).exp();
    ((1.0 - risk) * 1e6).floor() / 1e6
}

/// A random sample, one packet in `rate`, of `packets`. Its bounds are exact binomial ones.
///
/// Listed keys tend to be the oversampled ones, so intervals that each hold alone would mostly be wrong in a flood.
/// A key therefore gets the part of the risk that it has of the packets, and all intervals hold together.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub rate: u64,
    pub packets: u64,
}

impl Sample {
    /// The fewest packets from which `sampled` could well have come.
    pub fn fewest(self, sampled: u64, risk: f64) -> u64 {
        let taken = 1.0 / self.rate as f64;
        first_past(sampled, self.packets, |sent| at_least(sampled, sent, taken) > self.tail(sent, risk))
    }

    pub fn most(self, sampled: u64, risk: f64) -> u64 {
        let missed = 1.0 - 1.0 / self.rate as f64;
        let is_too_many = |sent: u64| at_least(sent - sampled, sent, missed) <= self.tail(sent, risk);
        first_past(sampled, self.packets, |sent| is_too_many(sent + 1))
    }

    /// The risk at each end of the interval of a key that sent this many.
    fn tail(self, sent: u64, risk: f64) -> f64 {
        risk / 2.0 * sent as f64 / self.packets as f64
    }
}

/// The shares that could well give `count` of `packets`, by Chernoff's bounds (Demaine, Lemma 1).
/// Each end fails with a chance below e^-`surprise`.
pub(super) fn chernoff(count: u64, packets: u64, surprise: f64) -> (f64, f64) {
    let ends = |count: u64| {
        let spread = 2.0 * count as f64 * surprise;
        let low = count as f64 + surprise / 2.0 - (surprise * surprise / 4.0 + spread).sqrt();
        let high = count as f64 + surprise + (surprise * surprise + spread).sqrt();
        (low / packets as f64, high / packets as f64)
    };
    // For a share near 1, the other keys' count says more.
    let ((low, high), (others_low, others_high)) = (ends(count), ends(packets.saturating_sub(count)));
    (low.max(1.0 - others_high).clamp(0.0, 1.0), high.min(1.0 - others_low).clamp(0.0, 1.0))
}

/// Golab's delta (equation 5): how far a share of `windows` basic windows strays from its mean.
pub fn hoeffding(windows: u64, risk: f64) -> f64 {
    ((2.0 / risk).ln() / (2.0 * windows as f64)).sqrt()
}

/// Golab's equations 2 and 8: from a key's share to its chance of achieving in a basic window, and back.
///
/// Windows of time differ in size. The chance is then their mean, for which Hoeffding's bound holds as well.
pub struct Curve {
    /// How many windows there are of each size and threshold.
    kinds: BTreeMap<(u64, u64), u64>,
    windows: u64,
}

impl Curve {
    /// From each window's packets, and the packets that a key needs in it.
    pub fn new(sizes_and_bars: impl IntoIterator<Item = (u64, u64)>) -> Self {
        let mut kinds = BTreeMap::new();
        sizes_and_bars.into_iter().for_each(|kind| *kinds.entry(kind).or_default() += 1);
        Self { windows: kinds.values().sum(), kinds }
    }

    pub fn chance(&self, share: f64) -> f64 {
        let each = self.kinds.iter().map(|(&(size, bar), &count)| count as f64 * at_least(bar, size, share));
        each.sum::<f64>() / self.windows as f64
    }

    pub fn share(&self, chance: f64) -> f64 {
        match chance {
            ..=0.0 => 0.0,
            1.0.. => 1.0,
            _ => turning_point(0.0, 1.0, 32, |share| self.chance(share) >= chance),
        }
    }

    /// What an `observed` chance, good to within `delta`, says of the share.
    pub fn shares(&self, observed: f64, delta: f64) -> Shares {
        let [lower, estimate, upper] = [-delta, 0.0, delta].map(|step| self.share(observed + step));
        Shares { estimate, lower, upper }
    }
}
