//! Golab and others, figures 1 to 3: from the basic windows that a key wins to its share.

use anyhow::{Context, Result};
use freqmon_lab::stream;
use freqmon_summary::algorithms::Trace;
use freqmon_summary::algorithms::inference::{Curve, hoeffding};
use freqmon_summary::answer::Shares;
use freqmon_summary::counting::options::{Confidence, Extent, Options};
use freqmon_summary::query::Share;
use freqmon_summary::{Algorithm, Query};

use super::{Claim, curve, listed, name, percent, planted, trace};
use crate::page::Page;
use crate::plot::{Axis, Chart, Corner, Mark};

/// N in all of the paper's experiments.
pub const WINDOW: u64 = 10_000;

/// MOREFREQUENTITEM, or with a threshold OVERTHRESHOLD, at one size.
#[derive(Clone, Copy)]
pub struct Setting {
    pub window: u64,
    pub basic: u64,
    pub threshold: Option<Share>,
    pub confidence: f64,
}

/// What an algorithm made of one key in one window.
#[derive(Clone, Copy)]
pub struct Observation {
    /// The truth.
    pub share: f64,
    /// B: the part of the basic windows that it won.
    pub won: f64,
    pub inferred: Shares,
    pub warned: bool,
}

impl Observation {
    pub fn is_covered(&self) -> bool {
        (self.inferred.lower..=self.inferred.upper).contains(&self.share)
    }

    pub fn point(&self) -> (f64, f64) {
        (self.share, self.won)
    }
}

impl Setting {
    pub fn usual(basic: u64, threshold: Option<Share>) -> Self {
        Self { window: WINDOW, basic, threshold, confidence: Confidence::USUAL.0 }
    }

    pub fn curve(&self) -> Curve {
        Curve::new([(self.basic, self.threshold.unwrap_or(Share::percent(50)).at_least_of(self.basic))])
    }

    pub fn delta(&self) -> f64 {
        hoeffding(self.window / self.basic, 1.0 - self.confidence)
    }

    /// Runs the algorithm over `trace`. MOREFREQUENTITEM holds `key` against `rival`.
    pub fn observe(&self, trace: &Trace, key: &str, rival: &str) -> Result<Observation> {
        let algorithm =
            if self.threshold.is_some() { Algorithm::OverThreshold } else { Algorithm::MoreFrequent };
        let options = Options {
            basic_window: Some(Extent::Packets(self.basic)),
            confidence: Some(Confidence(self.confidence)),
            over: self.threshold,
            // It has a row then, even if it never achieves.
            over_for: self
                .threshold
                .iter()
                .map(|share| format!("{key}={share}").parse())
                .collect::<Result<_, _>>()?,
            keys: self.threshold.is_none().then(|| format!("{key},{rival}")),
            ..Options::default()
        };
        let counting = trace.counting(1).with_algorithm(algorithm, options, None, None);
        let answer = trace.replay(&counting, &Query { key: Some(key.into()), ..Query::default() })?;
        let method = answer.rows[0].method;
        Ok(Observation {
            share: trace.count(key) as f64 / self.window as f64,
            won: method.wins.context("no wins")? as f64 / (self.window / self.basic) as f64,
            inferred: method.share.context("no share")?,
            warned: !answer.warnings.is_empty(),
        })
    }

    /// B as a function of the share, between its two bounds.
    pub fn chart(&self, title: &str, shares: std::ops::Range<f64>) -> Chart {
        let (equation, delta) = (self.curve(), self.delta());
        let moved = |by: f64| curve(shares.start, shares.end, |share| equation.chance(share) + by);
        Chart::new(
            title,
            Axis::linear("p, the key's share", shares.clone()),
            Axis::linear("B, basic windows won", 0.0..1.0),
        )
        .legend(Corner::LowerRight)
        .with(Mark::Line, "B ± Δ", moved(0.0))
        .with(Mark::Dashes, "", moved(-delta))
        .with(Mark::Dashes, "", moved(delta))
    }

    /// Shuffled windows in which key 0 has shares up to `most`.
    fn simulate(&self, most: f64) -> Result<Vec<Observation>> {
        let observe = |step: u64| {
            let count = (most * WINDOW as f64) as u64 * step / 41;
            let mut trace = match self.threshold {
                Some(_) => planted(count, stream::zipf(50, 0.0, step).map(|key| key + 1), WINDOW),
                None => planted(count, std::iter::repeat(1), WINDOW),
            };
            trace.shuffle(step);
            self.observe(&trace, &name(0), &name(1))
        };
        (1..=40).map(observe).collect()
    }
}

pub fn run(page: &mut Page) -> Result<Vec<Claim>> {
    let (mut claims, example) = example()?;
    let (mut charts, mut observations, mut ranges) = (Vec::new(), Vec::new(), Vec::new());
    for basic in [5, 50, 500] {
        let setting = Setting::usual(basic, None);
        let simulated = setting.simulate(1.0)?;
        let chart = setting.chart(&format!("Figure 2: b = {basic}"), 0.0..1.0);
        charts.push(chart.with(Mark::Dots, "runs", simulated.iter().map(Observation::point)));
        observations.extend(simulated);
        // Beyond these shares, one end of the interval is open.
        let (equation, delta) = (setting.curve(), setting.delta());
        ranges.push(equation.share(1.0 - delta) - equation.share(delta));
    }
    claims.push(Claim::new(
        "figure 2",
        "the range of shares that can be estimated shrinks as b grows",
        format!("it is {} wide for b = 5, 50, 500", listed(&ranges, |range| format!("{range:.2}"))),
        ranges.iter().rev().is_sorted(),
    ));

    let tenth = Setting::usual(50, Some(Share::percent(10)));
    let (simulated, middle) = (tenth.simulate(0.25)?, tenth.curve().share(0.5));
    let threshold = tenth.chart("Figure 3: b = 50, threshold 0.1", 0.0..0.25).with(
        Mark::Dots,
        "runs",
        simulated.iter().map(Observation::point),
    );
    observations.extend(simulated);
    let covered = observations.iter().filter(|it| it.is_covered()).count();
    claims.extend([
        Claim::new(
            "figure 3",
            "the step is centred on the threshold, 0.1",
            format!("B = 0.5 at p = {middle:.3}"),
            (middle - 0.1).abs() < 0.01,
        ),
        Claim::new(
            "equation 5",
            "the interval holds in 95% of windows",
            format!(
                "in {} of the {} runs drawn here",
                percent(covered, observations.len()),
                observations.len()
            ),
            covered * 100 >= observations.len() * 95,
        ),
    ]);
    page.plot("papers-golab-1-3", &[example, threshold])?;
    page.plot("papers-golab-2", &charts)?;
    Ok(claims)
}

/// Figure 1, from a window in which the first key wins 45 basic windows of 100.
fn example() -> Result<(Vec<Claim>, Chart)> {
    const PRINTED: (f64, f64) = (0.456, 0.488);
    let setting = Setting::usual(100, None);
    let packets = (0..WINDOW).map(|packet| u32::from(packet >= 4500));
    let Shares { lower, upper, .. } = setting.observe(&trace(packets), &name(0), &name(1))?.inferred;
    let distance = |basic: u64| {
        let other = Setting::usual(basic, None);
        let shares = other.curve().shares(0.45, other.delta());
        (shares.lower - PRINTED.0).abs().max((shares.upper - PRINTED.1).abs())
    };
    let nearest = (1..=500).min_by(|&one, &other| distance(one).total_cmp(&distance(other))).unwrap_or(0);
    let delta = setting.delta();
    let measured = format!(
        "[{lower:.4}, {upper:.4}] at b = 100; the caption names no b, and b = {nearest} gives it to within {:.3}",
        distance(nearest)
    );
    let claims = vec![
        Claim::new(
            "equation 5",
            "Δ = 0.13581 for N = 10,000, b = 100 and 95%",
            format!("{delta:.5}"),
            (delta - 0.13581).abs() < 5e-6,
        ),
        Claim::new("figure 1", "B = 0.45 gives p in [0.456, 0.488]", measured, distance(100) < 0.001),
    ];
    let chart = (setting.chart("Figure 1: b = 100", 0.35..0.65)).legend(Corner::UpperLeft).with(
        Mark::Line,
        "p for B = 0.45",
        [(lower, 0.0), (lower, 0.45), (upper, 0.45), (upper, 0.0)],
    );
    Ok((claims, chart))
}
