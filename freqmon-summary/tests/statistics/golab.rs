//! The equations of Golab and others, against values worked out another way.

use freqmon_summary::algorithms::inference::{Curve, at_least, hoeffding};

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value} is not within {tolerance} of {expected}");
}

/// Equation 8, term by term.
fn summed(least: u64, trials: u64, p: f64) -> f64 {
    let mut log_term = trials as f64 * (-p).ln_1p();
    let mut sum = 0.0;
    for successes in 0..=trials {
        sum += if successes >= least { log_term.exp() } else { 0.0 };
        log_term += ((trials - successes) as f64 / (successes + 1) as f64 * p / (1.0 - p)).ln();
    }
    sum
}

#[test]
fn equation_8_is_the_binomial_tail_at_any_size() {
    for trials in [1, 5, 100, 10_000, 39_000, 200_000] {
        for p in [0.001, 0.1, 0.5, 0.93] {
            let (mean, deviation) = (trials as f64 * p, (trials as f64 * p * (1.0 - p)).sqrt());
            for step in [-3.0, -0.5, 0.0, 1.0, 5.0] {
                let least = (mean + step * deviation).ceil() as u64;
                let expected = summed(least, trials, p);
                assert_near(at_least(least, trials, p), expected, 1e-4_f64.min(expected / 100.0));
            }
        }
    }
}

#[test]
fn the_papers_example_has_its_delta_and_interval() {
    let delta = hoeffding(10_000 / 100, 0.05);
    assert_near(delta, 0.13581, 5e-6);
    let shares = Curve::new([(100, 50)]).shares(0.45, delta);
    assert_near(shares.lower, 0.4709, 5e-5);
    assert_near(shares.upper, 0.5058, 5e-5);
    assert_near(summed(50, 100, shares.estimate), 0.45, 1e-7);
}

#[test]
fn windows_of_different_sizes_have_the_mean_chance() {
    let curve = Curve::new([(10, 1), (10, 1), (400, 40)]);
    let chance = (2.0 * summed(1, 10, 0.08) + summed(40, 400, 0.08)) / 3.0;
    assert_near(curve.chance(0.08), chance, 1e-9);
    assert_near(curve.share(chance), 0.08, 1e-7);
}

#[test]
fn a_key_that_always_or_never_wins_has_an_open_end() {
    let curve = Curve::new([(100, 50)]);
    let (never, always) = (curve.shares(0.0, 0.1), curve.shares(1.0, 0.1));
    assert_eq!((never.lower, always.upper), (0.0, 1.0));
    assert!(never.upper < 0.45 && always.lower > 0.55, "{never:?} {always:?}");
}
