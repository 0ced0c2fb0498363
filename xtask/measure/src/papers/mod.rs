//! `cargo xtask papers`: the papers' claims beside what freqmon's own code does, for docs/internals/papers.md.
//!
//! Everything is seeded and nothing is timed, so a run changes the page only when the code has changed.

mod bose;
mod inference;
mod real;
mod sampling;
mod shuffled;
mod steps;
mod worst_case;

use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;
use freqmon_lab::stream;
use freqmon_summary::algorithms::Trace;
use freqmon_summary::answer::AnswerRow;
use freqmon_summary::counting::options::Options as AlgorithmOptions;
use freqmon_summary::query::Limit;
use freqmon_summary::{Algorithm, Answer, Counting, Query};

use crate::page::Page;

/// Reproduces the papers' claims, and writes the results into docs/internals/papers.md and its images
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  cargo xtask papers\n  cargo xtask papers real --capture day.pcap --dry-run"
)]
pub struct Options {
    /// The parts to reproduce [default: all]
    parts: Vec<Part>,
    /// Real traffic for Golab's figures 6 and 7. It can be repeated [default: ../shared/captures/real-*.pcap]
    #[arg(long, value_name = "FILE")]
    capture: Vec<PathBuf>,
    /// Print the tables and leave the page alone
    #[arg(long)]
    dry_run: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// Demaine's Theorems 1 to 3
    WorstCase,
    /// Demaine's Theorems 4 to 6
    Shuffled,
    /// Bose's three bounds
    Bose,
    /// Golab's figures 1 to 3
    Inference,
    /// Golab's figures 4 and 5
    Sampling,
    /// Golab's figures 6 and 7
    Real,
}

pub fn run(options: &Options) -> Result<()> {
    let page = &mut Page::new("papers.md", options.dry_run);
    for part in if options.parts.is_empty() { Part::value_variants() } else { &options.parts } {
        let claims = match part {
            Part::WorstCase => worst_case::run(page),
            Part::Shuffled => shuffled::run(page),
            Part::Bose => bose::run(page),
            Part::Inference => inference::run(page),
            Part::Sampling => sampling::run(page),
            Part::Real => real::run(page, &options.capture),
        }?;
        if let Some(name) = part.to_possible_value().filter(|_| !claims.is_empty()) {
            let rows = claims.into_iter().map(Claim::cells).collect();
            page.table(name.get_name(), &["source", "claimed", "measured", "reproduced"], rows)?;
        }
    }
    Ok(())
}

struct Claim {
    source: &'static str,
    claimed: String,
    measured: String,
    holds: bool,
}

impl Claim {
    fn new(source: &'static str, claimed: impl Into<String>, measured: String, holds: bool) -> Self {
        Self { source, claimed: claimed.into(), measured, holds }
    }

    fn cells(self) -> Vec<String> {
        vec![
            self.source.into(),
            self.claimed,
            self.measured,
            if self.holds { "yes" } else { "**no**" }.into(),
        ]
    }
}

fn trace(keys: impl IntoIterator<Item = u32>) -> Trace {
    Trace::of_sources(keys.into_iter().map(stream::ipv4))
}

/// `count` packets of key 0, and then `others`, `packets` in all.
fn planted(count: u64, others: impl Iterator<Item = u32>, packets: u64) -> Trace {
    trace(std::iter::repeat_n(0, count as usize).chain(others).take(packets as usize))
}

fn name(key: u32) -> String {
    stream::ipv4(key).to_string()
}

fn row(answer: &Answer, key: u32) -> Option<&AnswerRow> {
    let name = name(key);
    answer.rows.iter().find(|row| row.key == name)
}

/// An algorithm by source, as its paper has it: with no cells.
fn counting(algorithm: Algorithm, options: AlgorithmOptions, counters: u32, seed: u64) -> Counting {
    trace([]).counting(seed).with_algorithm(algorithm, options, Some(counters), Some(0))
}

fn frequent(counters: u32) -> Counting {
    counting(Algorithm::Frequent, AlgorithmOptions::default(), counters, 1)
}

fn all_rows(trace: &Trace, counting: &Counting) -> Result<Answer> {
    Ok(trace.replay(counting, &Query { limit: Some(Limit::All), ..Query::default() })?)
}

/// The paper's counter for a row. freqmon raises a floor, the unlisted bound, where the paper decrements.
fn papers_counter(answer: &Answer, row: &AnswerRow) -> u64 {
    row.bounds.upper.unwrap_or(0) - answer.unlisted_max.unwrap_or(0)
}

/// `function` at 101 even steps from `first` to `last`.
fn curve(first: f64, last: f64, function: impl Fn(f64) -> f64) -> Vec<(f64, f64)> {
    (0..=100).map(|step| first + (last - first) * f64::from(step) / 100.0).map(|x| (x, function(x))).collect()
}

fn listed<T>(values: impl IntoIterator<Item = T>, show: impl Fn(T) -> String) -> String {
    values.into_iter().map(show).collect::<Vec<_>>().join(", ")
}

fn percent(part: usize, whole: usize) -> String {
    format!("{:.1}%", 100.0 * part as f64 / whole as f64)
}
