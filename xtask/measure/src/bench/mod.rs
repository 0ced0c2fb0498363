//! `cargo xtask bench`: every figure of docs/internals/performance.md, each beside its peer in the same run.

mod accounts;
mod accuracy;
mod adversaries;
mod bills;
mod capacity;
mod contenders;
mod cost;
mod daemon;
mod explain;
mod figures;
mod files;
mod fleet;
mod links;
mod networks;
mod rig;
mod scale;
mod stored;
mod streams;

use anyhow::Result;
use clap::ValueEnum;
use freqmon_lab::Freqmon;

use crate::page::Page;

/// Measures speed, accuracy and memory, and writes the results into docs/internals/performance.md
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  cargo xtask bench\n  cargo xtask bench cost accuracy --dry-run")]
pub struct Options {
    /// The parts to measure [default: all]
    parts: Vec<Part>,
    /// Print the tables and leave the page alone
    #[arg(long)]
    dry_run: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// Nanoseconds per packet in the kernel, and what they mean for fast links
    Cost,
    /// The same with a key of each further field
    Fields,
    /// The same for the costliest traffic that a search finds
    Worst,
    /// The same with other streams, sizes and algorithms, and on all CPUs
    Variants,
    /// What accounts add to a packet, and a table of a million prefixes
    Accounts,
    /// What a view by AS costs a packet, and loading a table of a million prefixes
    Networks,
    /// The top 100, beside other sketches and sampling
    Accuracy,
    /// Flips of many CPUs, and queries over an hour
    Scale,
    /// The daemon's own CPU and memory
    Daemon,
    /// Its start on one interface and on fifty
    Start,
    /// Real packets over veth and through a router, beside pmacctd
    Links,
    /// `read`, beside tshark
    Files,
    /// History on disk, for docs/internals/storage.md
    Stored,
    /// 1,000 routers in ClickHouse, for the same page
    Fleet,
    /// A month's report of 10,000 accounts, for the same page
    Bills,
    /// What samples add to the history, and the time of `explain`, for docs/internals/explain.md
    Explain,
}

pub fn run(options: &Options) -> Result<()> {
    let mut page = Page::new("performance.md", options.dry_run);
    let freqmon = Freqmon::at(std::env::current_exe()?.with_file_name("freqmon"));
    for part in if options.parts.is_empty() { Part::value_variants() } else { &options.parts } {
        match part {
            Part::Cost => cost::headline(&mut page),
            Part::Fields => cost::by_field(&mut page),
            Part::Worst => cost::worst(&mut page),
            Part::Variants => cost::by_variant(&mut page),
            Part::Accounts => accounts::run(&mut page),
            Part::Networks => networks::run(&mut page, &freqmon),
            Part::Accuracy => accuracy::run(&mut page),
            Part::Scale => scale::run(&mut page),
            Part::Daemon => daemon::run(&mut page, &freqmon),
            Part::Start => daemon::start(&mut page, &freqmon),
            Part::Links => links::run(&mut page, &freqmon),
            Part::Files => files::run(&mut page, &freqmon),
            Part::Stored => stored::run(options.dry_run, &freqmon),
            Part::Bills => bills::run(options.dry_run, &freqmon),
            Part::Explain => explain::run(options.dry_run, &freqmon),
            Part::Fleet => fleet::run(options.dry_run, &freqmon),
        }?;
    }
    figures::describe_machine(&mut page)
}

/// For repeats of the very same work, which a busy neighbour can only slow down.
fn fastest(times: Vec<f64>) -> f64 {
    times.into_iter().fold(f64::INFINITY, f64::min)
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Whether everything is there. What is missing is named, and that part of the page stays as it was.
fn available(what: &str, needs: &[freqmon_lab::Need]) -> bool {
    let lacking = needs.iter().find_map(|need| need.lacking());
    lacking.iter().for_each(|lacking| println!("SKIPPED {what}: needs {lacking}\n"));
    lacking.is_none()
}
