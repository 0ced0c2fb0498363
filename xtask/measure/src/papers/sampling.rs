//! Golab and others, figures 4 and 5: the width of the interval at the threshold, beside a random sample's.

use anyhow::Result;
use freqmon_summary::query::Share;

use super::Claim;
use super::inference::{Setting, WINDOW};
use crate::page::Page;
use crate::plot::{Axis, Chart, Corner, Mark};

const LARGEST_BASIC: u64 = 500;

/// The two errors at one size of basic window.
struct Errors {
    basic: u64,
    algorithm: f64,
    sample: f64,
}

impl Errors {
    fn new(basic: u64, threshold: Option<Share>) -> Self {
        let setting = Setting::usual(basic, threshold);
        let (equation, windows) = (setting.curve(), (WINDOW / basic) as f64);
        // The sample has as many packets as the algorithm has entries at worst (V-A): a winner for each basic
        // window, or else the open basic window and 1/threshold achievers for each.
        let (share, won, entries) = match threshold.map(Share::fraction) {
            None => (0.5, 0.5, windows),
            Some(share) => (share, equation.chance(share), basic as f64 + windows / share),
        };
        let shares = equation.shares(won, setting.delta());
        Self { basic, algorithm: shares.upper - shares.lower, sample: sample_error(share, entries) }
    }
}

/// Equations 9 and 11, at 95%.
fn sample_error(share: f64, sample: f64) -> f64 {
    let window = WINDOW as f64;
    2.0 * 1.96 * (share * (1.0 - share) / sample * (window - sample).max(0.0) / (window - 1.0)).sqrt()
}

fn sweep(threshold: Option<Share>) -> Vec<Errors> {
    (2..=LARGEST_BASIC).map(|basic| Errors::new(basic, threshold)).collect()
}

fn chart(title: &str, errors: &[Errors], highest: f64, name: &str) -> Chart {
    let points =
        |error: fn(&Errors) -> f64| errors.iter().step_by(2).map(move |it| (it.basic as f64, error(it)));
    Chart::new(
        title,
        Axis::linear("b", 0.0..LARGEST_BASIC as f64),
        Axis::linear("width of the interval", 0.0..highest),
    )
    .legend(Corner::UpperLeft)
    .with(Mark::Line, name, points(|it| it.algorithm))
    .with(Mark::Line, "sample", points(|it| it.sample))
}

/// The claim that the algorithm is the better for every b above `from`.
fn wins(source: &'static str, claimed: &str, errors: &[Errors], from: u64) -> Claim {
    let last_loss = errors.iter().rfind(|it| it.algorithm >= it.sample);
    let measured = match last_loss {
        None => format!("for every b from 2 to {LARGEST_BASIC}"),
        Some(loss) if loss.basic < LARGEST_BASIC => format!("for b > {}", loss.basic),
        Some(loss) => format!(
            "not even at b = {}, where its error is {:.2} times the sample's",
            loss.basic,
            loss.algorithm / loss.sample
        ),
    };
    Claim::new(source, claimed, measured, last_loss.is_none_or(|loss| loss.basic <= from))
}

pub fn run(page: &mut Page) -> Result<Vec<Claim>> {
    let two_keys = sweep(None);
    let mut claims = vec![wins("figure 4", "MOREFREQUENTITEM beats sampling for every b", &two_keys, 0)];
    for (basic, part) in [(100, 5.0), (400, 10.0)] {
        let errors = Errors::new(basic, None);
        let times = errors.sample / errors.algorithm;
        let claimed = format!("it has 1/{part} of sampling's error at b = {basic}");
        claims.push(Claim::new("figure 4", claimed, format!("1/{times:.1}"), times >= part));
    }
    page.plot("papers-golab-4", &[chart("Figure 4: two keys", &two_keys, 0.5, "more-frequent")])?;

    let mut charts = Vec::new();
    for (source, percent, from, highest) in
        [("figure 5a", 50, 0, 0.18), ("figure 5b", 10, 25, 0.07), ("figure 5c", 1, 250, 0.014)]
    {
        let threshold = Share::percent(percent);
        let errors = sweep(Some(threshold));
        let range = if from == 0 { "every b".into() } else { format!("b > {from}") };
        let claimed =
            format!("at a threshold of {}, OVERTHRESHOLD beats sampling for {range}", threshold.fraction());
        claims.push(wins(source, &claimed, &errors, from));
        charts.push(chart(
            &format!("Figure 5: threshold {}", threshold.fraction()),
            &errors,
            highest,
            "over-threshold",
        ));
    }
    page.plot("papers-golab-5", &charts)?;
    Ok(claims)
}
