//! Bose, Kranakis, Morin and Tang: the error in a key of share a, from above and from below.

use std::iter::repeat_n;

use anyhow::{Context, Result};
use freqmon_lab::stream;
use freqmon_summary::algorithms::Trace;
use freqmon_summary::algorithms::sizing::{largest_error, unavoidable_gap, unavoidable_mean_error};
use freqmon_summary::counting::options::Options;
use freqmon_summary::{Algorithm, Answer, Counting};

use super::{Claim, all_rows, counting, curve, frequent, name, papers_counter, planted, row, trace};
use crate::page::Page;
use crate::plot::{Axis, Chart, Corner, Mark};

const COUNTERS: u32 = 9;
/// A tenth of it divides by m and by m + 1.
const PACKETS: u64 = 9000;
const NEW_KEY: u32 = COUNTERS + 1;

type Points = Vec<(f64, f64)>;

pub fn run(page: &mut Page) -> Result<Vec<Claim>> {
    let bound =
        |formula: fn(u64, f64) -> f64| move |share: f64| formula(COUNTERS.into(), share) * PACKETS as f64;
    let (upper, gap, mean) = (bound(largest_error), bound(unavoidable_gap), bound(unavoidable_mean_error));
    // The least and the most of each error over its bound.
    let ratios = |points: &Points, bound: &dyn Fn(f64) -> f64| {
        let each = || points.iter().map(|&(share, error)| error / bound(share));
        (each().fold(f64::INFINITY, f64::min), each().fold(0.0, f64::max))
    };
    let sure_count = |answer: &Answer, key| row(answer, key).and_then(|row| row.bounds.lower).unwrap_or(0);
    let estimate = |answer: &Answer, key| row(answer, key).and_then(|row| row.bounds.estimate).unwrap_or(0);
    let sampled = Options { rate: Some(4), ..Options::default() };

    let hardest = by_share(|heavy| counter_error(&planted(heavy, (1..=COUNTERS).cycle(), PACKETS), 0))?;
    let usual = by_share(|heavy| {
        let mut trace = planted(heavy, stream::zipf(100, 1.0, 1).map(|key| key + 1), PACKETS);
        trace.shuffle(heavy);
        counter_error(&trace, 0)
    })?;
    let forced = by_share(adversary)?;
    let random_frequent = by_share(|heavy| mean_error(heavy, &frequent(COUNTERS), sure_count))?;
    let random_rounds = by_share(|heavy| {
        let perturbed = Options { perturb: true, ..Options::default() };
        mean_error(heavy, &counting(Algorithm::ProbabilisticInplace, perturbed, COUNTERS, heavy), estimate)
    })?;
    let random_sample = by_share(|heavy| {
        mean_error(heavy, &counting(Algorithm::Sampled, sampled.clone(), COUNTERS, heavy), estimate)
    })?;

    let (most, most_usual) = (ratios(&hardest, &upper).1, ratios(&usual, &upper).1);
    let least_forced = ratios(&forced, &gap).0;
    let least_random =
        [&random_frequent, &random_rounds, &random_sample].map(|points| ratios(points, &mean).0);
    let claims = vec![
        Claim::new(
            "upper bound",
            "FREQUENT errs by at most (1-a)n/m",
            format!("at most {most:.2} times that on the hardest stream, {most_usual:.2} on Zipf traffic"),
            most.max(most_usual) <= 1.0 + 1e-9,
        ),
        Claim::new(
            "deterministic lower bound",
            "an adversary forces an error of (1-a)n/(m+1)",
            format!("at least {least_forced:.2} times that"),
            least_forced >= 1.0 - 1e-9,
        ),
        Claim::new(
            "randomized lower bound",
            "a last key drawn from m+2 forces a mean error of (1-a)n/((m+1)(m+2))",
            format!(
                "at least {:.2} times that for `frequent`, {:.1} for `probabilistic-inplace`, {:.1} for `sampled`",
                least_random[0], least_random[1], least_random[2]
            ),
            least_random.iter().all(|&ratio| ratio >= 1.0 - 1e-9),
        ),
    ];

    let share_axis = || Axis::linear("a, the key's share", 0.1..1.0);
    let deterministic =
        Chart::new("FREQUENT's error", share_axis(), Axis::linear("packets, of 9000", 0.0..1000.0))
            .legend(Corner::UpperRight)
            .with(Mark::Line, "(1-a)n/m, and the hardest stream", curve(0.1, 1.0, upper))
            .with(Mark::Dots, "", hardest)
            .with(Mark::Line, "(1-a)n/(m+1), and the adversary", curve(0.1, 1.0, gap))
            .with(Mark::Dots, "", forced);
    let randomized = Chart::new(
        "The mean error with a random last key",
        share_axis(),
        Axis::log("packets, of 9000", 1.0..10_000.0),
    )
    .legend(Corner::LowerLeft)
    .with(Mark::Line, "the bound, and frequent", curve(0.1, 1.0, mean))
    .with(Mark::Dots, "", random_frequent)
    .with(Mark::Dots, "probabilistic-inplace", random_rounds)
    .with(Mark::Dots, "sampled", random_sample);
    page.plot("papers-bose", &[deterministic, randomized])?;
    Ok(claims)
}

/// `error`, given the heavy key's packets, at shares from 0.2 to 0.9.
fn by_share(error: impl Fn(u64) -> Result<f64>) -> Result<Points> {
    (2..=9).map(|tenths| Ok((tenths as f64 / 10.0, error(PACKETS / 10 * tenths)?))).collect()
}

/// How far the paper's counter for `key` falls short.
fn counter_error(trace: &Trace, key: u32) -> Result<f64> {
    let answer = all_rows(trace, &frequent(COUNTERS))?;
    let counter = row(&answer, key).map_or(0, |row| papers_counter(&answer, row));
    Ok((trace.count(&name(key)) - counter) as f64)
}

/// m + 1 keys in turn, for all but the last `heavy` packets.
fn turns(heavy: u64) -> impl Iterator<Item = u32> {
    (0..=COUNTERS).cycle().take((PACKETS - heavy) as usize)
}

fn ending_with(key: u32, heavy: u64) -> Trace {
    trace(turns(heavy).chain(repeat_n(key, heavy as usize)))
}

/// The larger error of the two endings that the counters cannot tell apart: the key not held, and a new one.
fn adversary(heavy: u64) -> Result<f64> {
    let after_turns = all_rows(&trace(turns(heavy)), &frequent(COUNTERS))?;
    let not_held =
        (0..=COUNTERS).find(|&key| row(&after_turns, key).is_none()).context("m + 1 keys are held")?;
    let [old, new] = [not_held, NEW_KEY].map(|key| counter_error(&ending_with(key, heavy), key));
    Ok(old?.max(new?))
}

/// The mean over all m + 2 last keys.
fn mean_error(heavy: u64, counting: &Counting, figure: impl Fn(&Answer, u32) -> u64) -> Result<f64> {
    let error = |key| {
        let trace = ending_with(key, heavy);
        Ok(figure(&all_rows(&trace, counting)?, key).abs_diff(trace.count(&name(key))) as f64)
    };
    Ok((0..=NEW_KEY).map(error).sum::<Result<f64>>()? / f64::from(NEW_KEY + 1))
}
