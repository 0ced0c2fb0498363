//! Tests the assumption of shuffled traffic, which real traffic tends to break (section VI-C).
//!
//! A shuffled key's counts in the basic windows are binomial, so their deviance from the share that fits them
//! best is about 1 a window. Where a synopsis only bounds a count, it takes the value that fits best.

use std::cmp::Reverse;

use freqmon_common::Key;

use super::Latest;
use crate::algorithms::present::{not_shuffled, sum};
use crate::summary::key_order;
use crate::{Algorithm, View};

const KEYS_TESTED: usize = 8;
const WINDOWS_TESTED: usize = 4096;
/// The most that a binomial count's deviance is on average, at any size and share.
const MOST_MEAN_DEVIANCE: f64 = 1.4;

struct Observation {
    size: f64,
    least: f64,
    most: f64,
}

impl Observation {
    fn nearest_count(&self, share: f64) -> f64 {
        (share * self.size).clamp(self.least, self.most)
    }

    fn deviance(&self, share: f64) -> f64 {
        let term = |count: f64, mean: f64| if count > 0.0 { count * (count / mean).ln() } else { 0.0 };
        let (count, mean) = (self.nearest_count(share), share * self.size);
        2.0 * (term(count, mean) + term(self.size - count, self.size - mean))
    }
}

pub(super) fn warning(source: &Latest, view: View) -> Option<String> {
    let mut rows = sum(view, source.all()).rows;
    rows.sort_unstable_by_key(|row| (Reverse(row.seen.packets), key_order(&row.key)));
    rows.iter().take(KEYS_TESTED).find_map(|row| {
        let how = misfit(source.since_trimmed(&row.key).as_ref().unwrap_or(source), &row.key)?;
        Some(not_shuffled(view, &row.key, how, Algorithm::WindowTop))
    })
}

fn misfit(source: &Latest, key: &Key) -> Option<&'static str> {
    let observations: Vec<Observation> = (source.trials())
        .step_by(source.count() as usize / WINDOWS_TESTED + 1)
        .map(|(size, synopsis)| {
            let row = synopsis.row(key);
            Observation {
                size: size as f64,
                least: row.seen.packets as f64,
                most: row.upper.min(size) as f64,
            }
        })
        .collect();
    let windows = observations.len() as f64;
    let packets: f64 = observations.iter().map(|it| it.size).sum();
    // Each step moves towards the share of least deviance.
    let share = (0..100)
        .fold(0.0, |share, _| observations.iter().map(|it| it.nearest_count(share)).sum::<f64>() / packets);
    let deviance: f64 = observations.iter().map(|it| it.deviance(share)).sum();

    let could_vary = |it: &Observation| it.least == it.most && it.size * share * (1.0 - share) >= 1.0;
    if deviance > MOST_MEAN_DEVIANCE * windows + 5.0 * (2.0 * windows).sqrt() + 10.0 {
        Some("bursty")
    } else if windows >= 30.0 && deviance < windows / 5.0 && observations.iter().all(could_vary) {
        Some("steadier than chance allows")
    } else {
        None
    }
}
