//! `freqmon read`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use freqmon_summary::query::parse_duration;
use freqmon_summary::{Algorithm, Answer, KeySpec, Metric, Recorder};

use super::alerts::TrialFlags;
use super::analyse::Job;
use super::flags::{CountingFlags, QueryFlags};
use crate::capture::{Files, Period, Periods};
use crate::config::Config;
use crate::output::Printer;

/// List the largest talkers in capture files, with the same counting as the kernel's and no privileges
#[derive(Args, Debug)]
#[command(after_help = "Examples:\n  freqmon read flood.pcap.gz --by src/24 --metric packets\n  \
                        tcpdump -i eth0 -w - | freqmon read - --every 10s --format json")]
#[command(arg = super::config::flag("Take labels, accounts, rules and the counting flags from this configuration"))]
pub struct Read {
    /// pcap or pcapng, plain or compressed with gzip or zstd; - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    /// Give an answer for each period of this length that has packets, not one for everything
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    every: Option<Duration>,

    /// Read the files a second time, to give exact counts for the keys that the first pass found
    #[arg(long, conflicts_with_all = ["prefixes", "alerts"])]
    exact: bool,

    #[command(flatten)]
    counting: CountingFlags,

    #[command(flatten)]
    query: QueryFlags,

    #[command(flatten)]
    trial: TrialFlags,
}

impl Read {
    pub fn execute(self, config: &Config) -> Result<()> {
        if self.trial.alerts {
            return self.trial.run(&Files::new(&self.files)?, &self.counting, config, self.query.view.format);
        }
        let query = self.query.query();
        let keys: Vec<_> =
            query.parts()?.iter().map(|it| it.by.as_ref().map_or(KeySpec::SRC, |by| by.spec)).collect();
        let counting =
            self.counting.counting(&keys, query.metric.as_ref().map(std::slice::from_ref), &[Metric::Bytes]);
        let mut printer = Printer::new(self.query.view.format).with_labels(&config.labels);
        if (self.exact && !keys[0].is_account()) || counting.algorithm != Algorithm::Frequent {
            let job = Job { counting, query, every: self.every, exact: self.exact }.prepare()?;
            return job.run(&Files::new(&self.files)?, printer);
        }
        let views = counting.views.clone();
        let mut recorder = config.recorder(counting)?;

        let files = Files::new(&self.files)?;
        let mut report = |recorder: &mut Recorder, period: Period| {
            let summaries = recorder.take();
            let answer = query
                .answer_with(|it| Answer::new(&summaries[it.choose_view(&views)?], period.span(), &it))?;
            files.printing(|| printer.print(&answer))
        };
        let mut periods = Periods::new(self.every);
        let warnings = files.read(|record| {
            if let Some(ended) = periods.advance(record.time) {
                report(&mut recorder, ended)?;
            }
            recorder.record(record.tuple().as_ref().map_err(|&reason| reason), record.wire());
            Ok(())
        })?;
        report(&mut recorder, periods.current())?;
        warnings.iter().for_each(|warning| log::warn!("{warning}"));
        Ok(())
    }
}
