//! `freqmon read`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use freqmon_summary::answer::Direction;
use freqmon_summary::query::parse_duration;
use freqmon_summary::stored::{Bundle, Sided, require_frequent};
use freqmon_summary::{Algorithm, Answer, Metric, refuse};

use super::alerts::TrialFlags;
use super::analyse::Job;
use super::flags::{CountingFlags, QueryFlags, keys_of};
use crate::capture::Files;
use crate::config::Config;
use crate::history::saved;
use crate::output::Printer;

/// List the largest talkers in capture files, with the same counting as the kernel's and no privileges
#[derive(Args, Debug)]
#[command(after_help = "Examples:\n  freqmon read flood.pcap.gz --by src/24 --metric packets\n  \
                        tcpdump -i eth0 -w - | freqmon read - --every 10s --format json")]
#[command(arg = super::config::flag("Take labels, accounts, rules and the counting flags from this configuration"))]
pub struct Read {
    /// pcap or pcapng, plain or compressed with gzip, zstd, xz, bzip2 or lz4, in any order; - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    /// Only the packets that the capture marks so. `tcpdump -i any` on a router holds each forwarded packet twice,
    /// in and out [default: both]
    #[arg(long, value_name = "in|out|both")]
    direction: Option<Direction>,

    /// Give an answer for each period of this length that has packets, not one for everything
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    every: Option<Duration>,

    /// Read the files a second time, to give exact counts for the keys that the first pass found
    #[arg(long, conflicts_with_all = ["prefixes", "alerts"])]
    exact: bool,

    /// Also write the whole summary to this file, for `freqmon merge`
    #[arg(long, value_name = "FILE", conflicts_with_all = ["every", "exact", "alerts"])]
    save: Option<PathBuf>,

    #[command(flatten)]
    counting: CountingFlags,

    #[command(flatten)]
    query: QueryFlags,

    #[command(flatten)]
    trial: TrialFlags,
}

impl Read {
    fn open(&self) -> Result<Files> {
        Ok(Files::new(&self.files)?.with_direction(self.direction))
    }

    pub fn execute(self, config: &Config) -> Result<()> {
        if self.trial.alerts {
            return self.trial.run(&self.open()?, &self.counting, config, self.query.view.format);
        }
        let query = self.query.query();
        let keys = keys_of(&query)?;
        let counting =
            self.counting.counting(&keys, query.metric.as_ref().map(std::slice::from_ref), &[Metric::Bytes]);
        if let Some(path) = &self.save {
            require_frequent(counting.algorithm, "--save")?;
            let target = path.canonicalize().ok();
            if target.is_some() && self.files.iter().any(|file| file.canonicalize().ok() == target) {
                refuse!("--save would replace the capture {}: choose another name", path.display());
            }
        }
        let mut printer = Printer::new(self.query.view.format).with_labels(&config.labels);
        if (self.exact && !keys[0].is_account()) || counting.algorithm != Algorithm::Frequent {
            let job =
                Job { counting, query, every: self.every, exact: self.exact, direction: self.direction }
                    .prepare()?;
            return job.run(&self.open()?, printer);
        }
        let recorder = config.recorder(counting)?;
        let files = self.open()?;
        files.count_periods(recorder, self.every, |span, summaries| {
            let views = summaries.into_iter().map(|whole| Sided { whole, apart: None });
            let bundle = Bundle::over(span, views.collect());
            let answer = Answer { direction: self.direction, ..bundle.answer(&query)? };
            self.save.iter().try_for_each(|path| saved::write(path, &saved::encode(&bundle)))?;
            files.printing(|| printer.print(&answer))
        })
    }
}
