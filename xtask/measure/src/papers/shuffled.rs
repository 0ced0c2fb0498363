//! Demaine, López-Ortiz and Munro, section 4: what holds in random order.

use std::f64::consts::{E, SQRT_2};

use anyhow::Result;
use freqmon_lab::stream;
use freqmon_summary::Algorithm::{Probabilistic, ProbabilisticInplace};
use freqmon_summary::algorithms::Trace;
use freqmon_summary::algorithms::sizing::{shuffled_limit, shuffled_threshold};
use freqmon_summary::counting::options::Options;
use freqmon_summary::{Answer, Query};

use super::{Claim, all_rows, counting, curve, listed, planted, row, trace};
use crate::page::Page;
use crate::plot::{Axis, Chart, Corner, Mark};

pub fn run(page: &mut Page) -> Result<Vec<Claim>> {
    let (mut claims, ranking_chart) = rankings()?;
    let (lower_bound, misses_chart) = misses()?;
    claims.extend(lower_bound);
    page.plot("papers-shuffled", &[ranking_chart, misses_chart])?;
    Ok(claims)
}

/// The least alpha at which the first `places` rows are the true top, once each count may move by that factor.
fn alpha(trace: &Trace, answer: &Answer, places: usize) -> f64 {
    let mut unplaced = trace.heaviest(places);
    let mut worst: f64 = 1.0;
    for row in answer.rows.iter().take(places) {
        // One key moves up and the other down.
        worst = worst.max((unplaced[0].1 as f64 / trace.count(&row.key) as f64).sqrt());
        unplaced.retain(|(key, _)| *key != row.key);
    }
    if answer.rows.len() < places { f64::INFINITY } else { worst }
}

fn rankings() -> Result<(Vec<Claim>, Chart)> {
    const PACKETS: u64 = 100_000;
    const COUNTERS: u32 = 64;
    const RUNS: u64 = 50;
    const ALPHA: f64 = 2.0;
    let mut trace = trace(stream::zipf(20_000, 1.0, 1).take(PACKETS as usize));
    let threshold = shuffled_threshold(COUNTERS.into(), PACKETS as f64) * PACKETS as f64;
    let known = Options { stream_length: Some(PACKETS), ..Options::default() };
    let mut chart = Chart::new(
        "Theorems 4 and 5: one run",
        Axis::log("true packets", 100.0..20_000.0),
        Axis::log("estimate", 100.0..20_000.0),
    );

    let mut claims = Vec::new();
    for (source, claimed, algorithm, options, least) in [
        (
            "Theorem 4",
            "keys over c ln n/√(mn) rank right, within a factor α",
            Probabilistic,
            known.clone(),
            threshold,
        ),
        (
            "Theorem 5",
            "the same in place, with m/2 for m",
            ProbabilisticInplace,
            known.clone(),
            threshold * SQRT_2,
        ),
        ("4.4", "an unknown length costs a factor √2", Probabilistic, Options::default(), threshold * SQRT_2),
        (
            "5",
            "rounds of random length may do as well",
            Probabilistic,
            Options { perturb: true, ..known },
            threshold,
        ),
    ] {
        let places = trace.heaviest(100).iter().filter(|(_, count)| *count as f64 >= least).count();
        let mut alphas = Vec::new();
        for seed in 0..RUNS {
            trace.shuffle(seed);
            let answer = all_rows(&trace, &counting(algorithm, options.clone(), COUNTERS, seed))?;
            alphas.push(alpha(&trace, &answer, places));
            if seed == 0 && source.starts_with("Theorem") {
                let point = |row: &freqmon_summary::answer::AnswerRow| {
                    (trace.count(&row.key) as f64, row.bounds.estimate.unwrap_or(0) as f64)
                };
                chart = chart.with(Mark::Dots, algorithm.name(), answer.rows.iter().map(point));
            }
        }
        let (within, worst) =
            (alphas.iter().filter(|&&it| it <= ALPHA).count(), alphas.iter().copied().fold(1.0, f64::max));
        let measured = format!(
            "the {places} keys over it within α = {ALPHA} in {within} of {RUNS} runs; the worst α was {worst:.2}"
        );
        claims.push(Claim::new(source, claimed, measured, within == alphas.len()));
    }
    let chart = chart
        .with(Mark::Dashes, "a factor of 2", [(100.0, 200.0), (10_000.0, 20_000.0)])
        .with(Mark::Dashes, "", [(200.0, 100.0), (20_000.0, 10_000.0)])
        .with(Mark::Dashes, "ln n/√(mn)", [(threshold, 100.0), (threshold, 20_000.0)])
        .legend(Corner::LowerRight);
    Ok((claims, chart))
}

fn misses() -> Result<(Vec<Claim>, Chart)> {
    const PACKETS: u64 = 10_000;
    const COUNTERS: u32 = 4;
    const RUNS: u64 = 2000;
    let rounds =
        counting(Probabilistic, Options { stream_length: Some(PACKETS), ..Options::default() }, COUNTERS, 1);
    let mut measured = Vec::new();
    for f in [1.0, 2.0, 3.0] {
        let count = f * shuffled_limit(COUNTERS.into(), PACKETS as f64) * PACKETS as f64;
        let mut trace = planted(count.round() as u64, stream::all_new(), PACKETS);
        let mut missed = 0;
        for seed in 0..RUNS {
            trace.shuffle(seed);
            let answer = trace.replay(&rounds, &Query::default())?;
            // Only a second packet within one round lifts the estimate. The theorem's model has no other way.
            missed += u32::from(row(&answer, 0).is_none_or(|row| row.bounds.estimate <= Some(row.packets)));
        }
        measured.push((f, f64::from(missed) / RUNS as f64));
    }

    let claimed = |f: f64| ((1.0 / E - 1.0) * f).exp();
    let with_these_rounds = |f: f64| (-f * (1.0 - (-f).exp())).exp();
    let claim = |points: &[(f64, f64)]| {
        let (fs, bounds) =
            (listed(points, |(f, _)| f.to_string()), listed(points, |&(f, _)| format!("{:.3}", claimed(f))));
        let two_deviations = |chance: f64| 2.0 * (chance * (1.0 - chance) / RUNS as f64).sqrt();
        Claim::new(
            "Theorem 6",
            format!(
                "a key of share f/√(mn) is missed with a chance of at least 0.531^f: {bounds} at f = {fs}"
            ),
            format!(
                "{} of {RUNS} runs",
                listed(points, |&(_, chance)| format!("{chance:.3} ± {:.3}", two_deviations(chance)))
            ),
            points.iter().all(|&(f, chance)| chance + two_deviations(chance) >= claimed(f)),
        )
    };
    let chart = Chart::new(
        "Theorem 6: missing a key of share f/√(mn)",
        Axis::linear("f", 0.75..3.25),
        Axis::linear("chance of a miss", 0.0..0.7),
    )
    .legend(Corner::UpperRight)
    .with(Mark::Line, "claimed least: 0.531^f", curve(0.75, 3.25, claimed))
    .with(Mark::Line, "exp(-f(1 - exp(-f)))", curve(0.75, 3.25, with_these_rounds))
    .with(Mark::Dashes, "0.531^(f²)", curve(1.0, 3.25, |f| claimed(f * f)))
    .with(Mark::Dots, "measured", measured.iter().copied());
    Ok((vec![claim(&measured[..1]), claim(&measured[1..])], chart))
}
