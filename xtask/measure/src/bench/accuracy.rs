//! How well each contender names the 100 heaviest sources, with the memory of one default view.

use std::cmp::Reverse;
use std::collections::HashMap;

use anyhow::Result;
use freqmon_summary::algorithms::sizing::bank_memory;
use freqmon_summary::counting::{DEFAULT_CELLS_PER_COUNTER, DEFAULT_COUNTERS};
use freqmon_summary::{Counting, KeySpec, Metric};

use super::contenders::{self, Estimates, Task};
use super::streams::Stream;
use crate::page::Page;
use crate::plot::{Axis, Chart, Corner, Mark};

const TOP: usize = 100;
const SEEDS: u64 = 5;
const NAMES: [&str; 4] = ["freqmon", "heavykeeper", "datasketches", "1-in-N sampling"];

#[derive(Clone, Copy, Default)]
struct Score {
    found: f64,
    error: f64,
}

/// Exact counts, and the heaviest of them.
struct Truth {
    counts: HashMap<u32, u64>,
    top: Estimates,
}

impl Truth {
    fn of(task: &Task) -> Self {
        let mut counts = HashMap::new();
        task.weighted().for_each(|(source, weight)| *counts.entry(source).or_default() += weight);
        Self { top: heaviest(counts.iter().map(|(&source, &count)| (source, count)).collect()), counts }
    }

    /// A source that ties with the last of the true top counts as found. One with no estimate is 100% wrong.
    fn score(&self, estimates: Estimates) -> Score {
        let by_source: HashMap<u32, u64> = estimates.iter().copied().collect();
        let error = |&(source, count): &(u32, u64)| {
            by_source.get(&source).map_or(1.0, |estimate| estimate.abs_diff(count) as f64 / count as f64)
        };
        let least = self.top.last().map_or(0, |&(_, count)| count);
        Score {
            found: heaviest(estimates).iter().filter(|(source, _)| self.counts[source] >= least).count()
                as f64,
            error: self.top.iter().map(error).sum::<f64>() / self.top.len() as f64,
        }
    }
}

fn heaviest(mut estimates: Estimates) -> Estimates {
    estimates.sort_unstable_by_key(|&(source, count)| (Reverse(count), source));
    estimates.truncate(TOP);
    estimates
}

fn counting(metric: Metric, seed: u64) -> Counting {
    Counting::new(Counting::views_of(&[KeySpec::SRC], &[metric]), seed)
}

/// The mean scores, in the order of [`NAMES`]. heavykeeper is scored at the depth that suits the stream best.
fn mean_scores(
    streams: &[Stream],
    metric: Metric,
    (counters, cells_per_counter): (u32, u32),
) -> Result<([Score; 4], usize)> {
    let (mut sums, mut bytes) = ([Score::default(); 6], 0);
    for (seed, stream) in (1..=SEEDS).zip(streams.iter().cycle()) {
        let task = Task { packets: &stream.packets, metric, seed };
        let counting = Counting { counters, cells_per_counter, ..counting(metric, seed) };
        // The table is that of two views.
        bytes = bank_memory(&counting.layout()?) as usize / 2;
        let [two, three, four] = [2, 3, 4].map(|depth| contenders::heavykeeper(&task, bytes, 2 * TOP, depth));
        let (ours, sketch) =
            (contenders::freqmon(&task, &counting)?, contenders::datasketches(&task, bytes)?);
        let truth = Truth::of(&task);
        for (sum, estimates) in
            sums.iter_mut().zip([ours, sketch, contenders::sampling(&task, bytes), two, three, four])
        {
            let score = truth.score(estimates);
            *sum = Score {
                found: sum.found + score.found / SEEDS as f64,
                error: sum.error + score.error / SEEDS as f64,
            };
        }
    }
    let [ours, sketch, sample, depths @ ..] = sums;
    let best = depths.into_iter().min_by(|a, b| a.error.total_cmp(&b.error)).unwrap_or_default();
    Ok(([ours, best, sketch, sample], bytes))
}

pub fn run(page: &mut Page) -> Result<()> {
    let seeded = |stream: &dyn Fn(u64) -> Stream| (1..=SEEDS).map(stream).collect::<Vec<_>>();
    let mut cases = vec![
        (seeded(&|seed| Stream::zipf(0.8, seed)), Metric::Packets),
        (seeded(&|seed| Stream::zipf(1.1, seed)), Metric::Packets),
        (seeded(&|seed| Stream::zipf(1.5, seed)), Metric::Packets),
        (seeded(&Stream::flood), Metric::Packets),
        (seeded(&|seed| Stream::flood(seed).with_mixed_sizes()), Metric::Bytes),
        (seeded(&|seed| Stream::zipf(1.1, seed).with_mixed_sizes()), Metric::Bytes),
    ];
    cases.extend(Stream::real()?.map(|stream| (vec![stream], Metric::Packets)));

    let usual = cases.iter().map(|case| (case, (DEFAULT_COUNTERS, DEFAULT_CELLS_PER_COUNTER)));
    let mut rows = Vec::new();
    for ((streams, metric), size) in usual.chain(cases[3..5].iter().map(|flood| (flood, (512, 32)))) {
        let (scores, budget) = mean_scores(streams, *metric, size)?;
        let cells = scores.map(|Score { found, error }| format!("{found:.1} / {error:.5}"));
        rows.push(
            [&[format!("{}, by {metric}", streams[0].name), (budget >> 10).to_string()], &cells[..]].concat(),
        );
    }
    page.table("accuracy", &[&["stream", "KiB each"], &NAMES[..]].concat(), rows)?;

    let sizes = [256, 512, 1024, 2048, 4096]
        .map(|counters| mean_scores(&cases[3].0, Metric::Packets, (counters, DEFAULT_CELLS_PER_COUNTER)));
    let sizes: Vec<_> = sizes.into_iter().collect::<Result<_>>()?;
    let chart = |title, y: Axis, of: fn(Score) -> f64| {
        let chart = Chart::new(title, Axis::log("KiB", 60.0..2000.0), y);
        NAMES.iter().enumerate().fold(chart, |chart, (index, name)| {
            chart.with(
                Mark::Line,
                name,
                sizes.iter().map(|(scores, bytes)| ((bytes >> 10) as f64, of(scores[index]))),
            )
        })
    };
    let charts = [
        chart("90% flood: top 100 found", Axis::linear("found", 0.0..101.0), |it| it.found)
            .legend(Corner::LowerRight),
        chart("90% flood: their error", Axis::log("mean relative error", 1e-4..2.0), |it| it.error)
            .legend(Corner::LowerLeft),
    ];
    page.plot("accuracy-in-a-flood", &charts)
}
