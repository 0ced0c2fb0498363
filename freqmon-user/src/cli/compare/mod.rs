//! `freqmon compare`.

mod report;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::Args;
use freqmon_summary::algorithms::Trace;
use freqmon_summary::algorithms::equal_memory::{Contender, contenders};
use freqmon_summary::answer::{Direction, SCHEMA};
use freqmon_summary::counting::DEFAULT_COUNTERS;
use freqmon_summary::query::{Limit, NamedKey};
use freqmon_summary::{Algorithm, Counting, Metric, Query, refuse};

use super::analyse::{Enough, read_until_enough};
use super::flags::counters_range;
use crate::capture::Files;
use crate::output::ReportFormat;
use report::{Comparison, Outcome};

// The packets and their exact counts stay in memory: under 1 GB at both limits.
const MAX_PACKETS: u64 = 50_000_000;
const MAX_KEYS: u64 = 3_000_000;

/// Run every algorithm over capture files at equal memory, and score each against the exact counts
#[derive(Args, Debug)]
#[command(after_help = "Examples:\n  freqmon compare flood.pcap\n  \
                        freqmon compare day.pcap.zst --by flow --counters 64 -k 20 --shuffle")]
pub struct Compare {
    /// pcap or pcapng, plain or compressed with gzip, zstd, xz, bzip2 or lz4; - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    /// Only the packets that the capture marks so, as `tcpdump -i any` does [default: both]
    #[arg(long, value_name = "in|out|both")]
    direction: Option<Direction>,

    /// The key: src, dst, sport, dport or proto, joined by +; or pair or flow
    #[arg(long, value_name = "KEY", default_value = "src")]
    by: NamedKey,

    /// Only packets, since that is all that the papers' algorithms count
    #[arg(long, value_name = "packets", default_value = "packets")]
    metric: Metric,

    /// Every algorithm gets the memory that frequent needs for this many counters
    #[arg(long, value_name = "M", default_value_t = DEFAULT_COUNTERS, allow_negative_numbers = true)]
    #[arg(value_parser = counters_range())]
    counters: u32,

    /// How many of the heaviest keys to score
    #[arg(short, value_name = "N", default_value = "10", allow_negative_numbers = true)]
    k: NonZeroUsize,

    /// Put the packets in random order first, as the statistical algorithms assume
    #[arg(long)]
    shuffle: bool,

    /// Makes all but the times repeatable [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,

    /// How to print it
    #[arg(long, value_enum, default_value_t)]
    format: ReportFormat,
}

impl Compare {
    pub fn execute(self) -> Result<()> {
        if self.metric == Metric::Bytes {
            refuse!("only frequent counts bytes, so compare works by packets: leave out --metric");
        }
        if self.by.spec.is_account() {
            refuse!("accounts are counted exactly, so there is nothing to compare: choose another --by");
        }
        let (mut trace, mut warnings) = self.load()?;
        let seed = self.seed.unwrap_or_else(|| rand::random::<u32>().into());
        if self.shuffle {
            trace.shuffle(seed);
        }
        let k = self.k.get().min(trace.keys() as usize);
        let field = contenders(&trace, &Counting { counters: self.counters, ..trace.counting(seed) }, k)?;
        if field.iter().all(|it| it.counting.algorithm != Algorithm::MoreFrequent) {
            warnings.push("more-frequent is left out: it needs two keys, and the capture has one".into());
        }
        let memory_bytes = field[0].memory_bytes;
        if field.iter().any(|it| it.memory_bytes > memory_bytes) {
            warnings.push(
                "some algorithms cannot be made this small: raise --counters for a fair comparison".into(),
            );
        }

        let report = Comparison {
            schema: SCHEMA,
            by: self.by.to_string(),
            metric: self.metric,
            packets: trace.packets(),
            keys: trace.keys(),
            k,
            shuffled: self.shuffle,
            seed,
            memory_bytes,
            warnings,
            algorithms: field.iter().map(|contender| race(&trace, contender, k)).collect::<Result<_>>()?,
        };
        self.format.print(&report, Comparison::render)?;
        for Outcome { algorithm, warnings, .. } in &report.algorithms {
            // The rest of a warning is advice for `read`.
            let findings = warnings.iter().filter_map(|warning| warning.split(". ").next());
            findings.for_each(|finding| log::warn!("{algorithm}: {finding}"));
        }
        report.warnings.iter().for_each(|warning| log::warn!("{warning}"));
        Ok(())
    }

    fn load(&self) -> Result<(Trace, Vec<String>)> {
        let mut trace = Trace::new(self.by.spec);
        let mut is_cut = false;
        let mut warnings =
            read_until_enough(&Files::new(&self.files)?.with_direction(self.direction), |record| {
                is_cut = trace.packets() == MAX_PACKETS || trace.keys() == MAX_KEYS;
                if is_cut {
                    return Err(Enough.into());
                }
                let spec = self.by.spec;
                record.with_fields(spec.details, spec.inside).iter().for_each(|it| trace.push_record(it));
                Ok(())
            })?;
        ensure!(trace.packets() > 0, "the capture has no IP packets, so there is nothing to compare");
        warnings.extend(is_cut.then(|| {
            format!(
                "only the first {} packets are compared: the limits are {MAX_PACKETS} packets and {MAX_KEYS} keys",
                trace.packets()
            )
        }));
        Ok((trace, warnings))
    }
}

/// The time is that of counting and answering, with the packets already parsed.
fn race(trace: &Trace, contender: &Contender, k: usize) -> Result<Outcome> {
    let counting = &contender.counting;
    let started = Instant::now();
    let answer = trace.replay(counting, &Query { limit: Some(Limit::Rows(k)), ..Query::default() })?;
    let seconds = started.elapsed().as_secs_f64();
    Ok(Outcome {
        algorithm: counting.algorithm.name(),
        counters: counting.counters,
        filter: counting.cells_per_counter,
        flags: contender.flags(),
        memory_bytes: contender.memory_bytes,
        score: trace.score(&answer, k),
        confidence: answer.confidence,
        seconds,
        nanoseconds_per_packet: seconds * 1e9 / trace.packets() as f64,
        warnings: answer.warnings,
    })
}
