//! `freqmon plan`.

mod report;

use std::time::Duration;

use anyhow::Result;
use clap::{Args, value_parser};
use freqmon_common::frequent::MAX_COUNTERS;
use freqmon_summary::algorithms::sizing;
use freqmon_summary::answer::{Direction, SCHEMA};
use freqmon_summary::counting::DEFAULT_KEYS;
use freqmon_summary::counting::options::MAX_PACKETS;
use freqmon_summary::query::{Share, parse_duration};
use freqmon_summary::rate::Rate;
use freqmon_summary::sample::Sizes;
use freqmon_summary::windows::SampleWindows;
use freqmon_summary::{Counting, Invalid, KeySpec, Metric, Windows, refuse};

use super::flags::Metrics;
use crate::model::sample_settings;
use crate::output::ReportFormat;
use report::{Limits, Part, PlanReport, PlannedMemory};

/// Ethernet's preamble and the gap between frames.
const FRAMING_BYTES: u64 = 20;

/// Work out the counters and memory that a link needs, and what no algorithm could do with them
#[derive(Args, Debug)]
#[command(after_help = "Examples:\n  freqmon plan --rate 10G --window 10s --share 0.1% --error 0.05%\n  \
                        freqmon plan --rate 2Mpps --counters 1024 --heaviest 80% --cpus 16")]
pub struct Plan {
    /// The link's rate, in bits or in packets: 10G, 2.5Gbit/s, 1.5Mpps
    #[arg(long, visible_alias = "link-rate", alias = "link", value_name = "RATE", default_value = "10G")]
    #[arg(value_parser = |text: &str| Rate::parse(text, Metric::Bytes))]
    rate: Rate,

    /// The mean frame size. The smallest is the worst case
    #[arg(long, value_name = "BYTES", default_value_t = 64, allow_negative_numbers = true)]
    #[arg(value_parser = value_parser!(u64).range(20..=65_535))]
    packet_size: u64,

    /// The time that an answer covers
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = parse_duration)]
    window: Duration,

    /// Every key over this share of the packets must be listed [default: 0.1%, unless --error is given]
    #[arg(long, visible_alias = "over", value_name = "SHARE", value_parser = parse_positive)]
    share: Option<Share>,

    /// No count may be off by more than this share of all packets
    #[arg(long, value_name = "SHARE", value_parser = parse_positive)]
    error: Option<Share>,

    /// The share that the heaviest key has at least, which lowers the error of all
    #[arg(long, value_name = "SHARE", default_value = "0%")]
    heaviest: Share,

    /// Ask the other way round: what do this many counters give?
    #[arg(long, value_name = "M", conflicts_with_all = ["share", "error"], allow_negative_numbers = true)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    counters: Option<u32>,

    /// How to print it
    #[arg(long, value_enum, default_value_t)]
    format: ReportFormat,

    #[command(flatten)]
    router: Router,
}

/// What multiplies the memory.
#[derive(Args, Debug)]
#[command(next_help_heading = "Memory")]
struct Router {
    /// A key to count, as for `run`. It can be repeated [default: src, dst and flow]
    #[arg(long, value_name = "KEY")]
    by: Vec<KeySpec>,

    /// What to rank each key by
    #[arg(long, value_enum, default_value = "both")]
    metric: Metrics,

    /// Which packets to count
    #[arg(long, value_name = "in|out|both", default_value = "both")]
    direction: Direction,

    /// How many interfaces or patterns to watch
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(1..=1024))]
    interfaces: u16,

    /// The router's CPUs [default: this machine's]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=8192))]
    cpus: Option<u16>,
}

impl Plan {
    pub fn execute(self) -> Result<()> {
        let report = self.report()?;
        self.format.print(&report, PlanReport::render)?;
        report.warnings.iter().for_each(|warning| log::warn!("{warning}"));
        Ok(())
    }

    fn report(&self) -> Result<PlanReport, Invalid> {
        let per_packet = if self.rate.metric == Metric::Bytes { self.packet_size + FRAMING_BYTES } else { 1 };
        let packets = self.rate.amount_in(self.window) / per_packet;
        if !(1..=MAX_PACKETS).contains(&packets) {
            refuse!(
                "that --rate and --window make {packets} packets, and a plan needs from 1 to {MAX_PACKETS}"
            );
        }
        let heaviest = self.heaviest.fraction();
        let counters = self.counters.map_or_else(|| self.counters_needed().min(packets), u64::from);
        let (memory, obstacle) = self.router.memory(counters)?;

        // With a counter for every packet, counting is exact and no limit applies.
        let part = |share: f64| {
            let share = if counters < packets { share } else { 0.0 };
            Part { share, packets: (share * packets as f64 * (1.0 + 1e-12)) as u64 }
        };
        let held_over = part(sizing::held_share(counters));
        Ok(PlanReport {
            schema: SCHEMA,
            window_seconds: self.window.as_secs_f64(),
            packets,
            heaviest,
            counters,
            supported: obstacle.is_none(),
            held_over,
            largest_error: part(sizing::largest_error(counters, heaviest)),
            largest_error_bytes: sizing::largest_error_bytes(counters, packets, self.packet_size),
            memory,
            limits: Limits {
                missed_in_any_order: held_over,
                missed_in_random_order: part(sizing::shuffled_limit(counters, packets as f64)),
                deterministic_error: part(sizing::unavoidable_gap(counters, heaviest)),
                randomized_error: part(sizing::unavoidable_mean_error(counters, heaviest)),
            },
            warnings: Vec::from_iter(obstacle.map(|why| {
                format!("freqmon cannot run this plan ({why}). Allow a larger --share or --error")
            })),
        })
    }

    fn counters_needed(&self) -> u64 {
        let usual_share = if self.error.is_some() { 1.0 } else { 0.001 };
        let share = self.share.map_or(usual_share, Share::fraction);
        sizing::counters_for(share, self.error.map_or(1.0, Share::fraction), self.heaviest.fraction())
    }
}

impl Router {
    /// Past the most counters that freqmon has, the memory is scaled up from there, and the reason comes with it.
    fn memory(&self, counters: u64) -> Result<(PlannedMemory, Option<String>), Invalid> {
        let keys = if self.by.is_empty() { &DEFAULT_KEYS } else { self.by.as_slice() };
        let usual = Counting::new(Counting::views_of(keys, self.metric.each()), 0);
        let counting = Counting { counters: counters.min(MAX_COUNTERS.into()) as u32, ..usual };
        let directions = self.direction.each().len();
        let cpus = self.cpus.map_or_else(|| crate::kernel::cpus::with_banks().unwrap_or(1), u64::from);
        let scale =
            f64::from(self.interfaces) * directions as f64 * counters as f64 / f64::from(counting.counters);
        let (points, layout) = (u64::from(self.interfaces) * directions as u64, counting.layout()?);
        let sampled = layout.clone().with_samples(Some(sample_settings(Sizes::USUAL, Some(0))));
        let sample_bytes = points * 2 * cpus * (sampled.bank_bytes - layout.bank_bytes) as u64;
        let memory = PlannedMemory {
            views: counting.views.len(),
            interfaces: self.interfaces,
            directions,
            cpus,
            kernel_bytes: (scale * (2 * cpus * sizing::bank_memory(&layout)) as f64) as u64 + sample_bytes,
            window_bytes: (scale * Windows::bytes_needed(&counting) as f64) as u64
                + points * SampleWindows::BYTES_NEEDED as u64,
        };
        Ok((
            memory,
            (counters > MAX_COUNTERS.into()).then(|| format!("it has at most {MAX_COUNTERS} counters")),
        ))
    }
}

fn parse_positive(text: &str) -> Result<Share, Invalid> {
    match text.parse()? {
        share if share > Share::percent(0) => Ok(share),
        _ => refuse!("it must be above 0%, since only a counter for every key would reach that"),
    }
}
