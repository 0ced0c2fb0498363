//! `freqmon read`, which is `freqmon top --read` with all the flags of counting.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use freqmon_summary::answer::Direction;
use freqmon_summary::query::parse_duration;
use freqmon_summary::stored::require_frequent;
use freqmon_summary::{Algorithm, Metric, refuse};

use super::alerts::{TrialFlags, try_rules};
use super::analyse::Job;
use super::flags::{CountingFlags, QueryFlags, keys_of};
use super::source_flags::{SpanFlags, files};
use super::top::{print_answers, refuse_to_replace};
use crate::api::endpoint::Endpoint;
use crate::capture::Files;
use crate::config::Config;
use crate::output::Printer;
use crate::saved::is_saved_summary;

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
    span: SpanFlags,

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
            let counting = self.counting.counting(&[], None, &[Metric::Bytes]);
            return try_rules(&self.open()?, counting, self.trial.interval, config, self.query.view.format);
        }
        let (query, format) = (self.query.query(), self.query.view.format);
        let keys = keys_of(&query)?;
        let counting =
            self.counting.counting(&keys, query.metric.as_ref().map(std::slice::from_ref), &[Metric::Bytes]);
        if self.save.is_some() {
            require_frequent(counting.algorithm, "--save")?;
        }
        refuse_to_replace(self.save.as_deref(), self.files.iter().map(|path| ("capture", path)))?;
        if (self.exact && !keys[0].is_account()) || counting.algorithm != Algorithm::Frequent {
            if query.by.as_ref().is_some_and(|by| by.split().is_some()) {
                refuse!("a capture names no router or interface: leave them out of --by");
            }
            if self.span.is_given() {
                refuse!(
                    "--from, --to and --peak work with FREQUENT's one pass: leave out --exact and --algorithm"
                );
            }
            let job = Job {
                counting,
                query,
                every: self.every,
                exact: self.exact,
                direction: self.direction,
                networks: config.labels.networks().clone(),
            }
            .prepare()?;
            return job.run(&self.open()?, Printer::new(format).with_labels(&config.labels));
        }
        let mut question = self.span.question(query, self.every);
        question.request.direction = self.direction;
        if !self.files.iter().any(|path| is_saved_summary(path)) {
            question.request.query.metric = Some(counting.views[0].metric);
            // A mistake in the flags is named before one in the files.
            config.recorder(counting.clone())?;
        }
        let source = files(&self.files, || self.open(), counting, config)?;
        print_answers(&Endpoint::Local(source), question, format, self.save.as_deref())
    }
}
