//! `freqmon read`, which is `freqmon top --read` with all the flags of counting.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::{ArgAction, ArgMatches, Args};
use freqmon_summary::answer::Direction;
use freqmon_summary::evaluate::answer_together;
use freqmon_summary::query::{NamedKey, parse_duration};
use freqmon_summary::stored::{Bundle, require_frequent};
use freqmon_summary::{Algorithm, KeySpec, Metric, Query, refuse};

use super::alerts::{TrialFlags, try_rules};
use super::analyse::Job;
use super::flags::{CountingFlags, QueryFlags, keys_of};
use super::host_flags::HostFlags;
use super::peek::{Peek, Peeked};
use super::sample_flags::SampleFlags;
use super::save_flags::SaveFlags;
use super::source_flags::{SpanFlags, files};
use super::top::{print_answers, refuse_to_replace};
use crate::api::endpoint::Endpoint;
use crate::capture::Files;
use crate::config::Config;
use crate::model::summary_file::encode;
use crate::output::{Format, Printer};
use crate::saved::{self, is_saved_summary};

/// List the largest talkers in capture files, with the same counting as the kernel's and no privileges
#[derive(Args, Debug)]
#[command(after_help = "Examples:\n  freqmon read flood.pcap.gz --by src/24 --metric packets\n  \
                        tcpdump -i eth0 -w - | freqmon read - --every 10s --format json")]
#[command(arg = super::config::flag("Take labels, accounts, rules and the counting flags from this configuration"))]
#[command(mut_arg("by", |by| {
    let help = format!("{}. It can be repeated, for an answer to each", by.get_help().cloned().unwrap_or_default());
    by.action(ArgAction::Append).help(help)
}))]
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

    /// Leave the samples out of the saved file, which then holds only the keys of its view
    #[arg(long)]
    no_samples: bool,

    #[command(flatten)]
    saved: SaveFlags,

    #[command(flatten)]
    span: SpanFlags,

    #[command(flatten)]
    counting: CountingFlags,

    #[command(flatten)]
    keys: Peeked<EveryKey>,

    #[command(flatten)]
    samples: SampleFlags,

    #[command(flatten)]
    query: QueryFlags,

    #[command(flatten)]
    hosts: HostFlags,

    #[command(flatten)]
    trial: TrialFlags,
}

/// All values of `--by`. It must be read before [`QueryFlags`], which defines the flag and takes one.
#[derive(Debug)]
struct EveryKey(Vec<NamedKey>);

impl Peek for EveryKey {
    fn peek(matches: &ArgMatches) -> Self {
        Self(matches.get_many("by").into_iter().flatten().cloned().collect())
    }
}

impl Read {
    fn open(&self) -> Result<Files> {
        Ok(Files::new(&self.files)?.with_direction(self.direction))
    }

    pub fn execute(self, config: &Config) -> Result<()> {
        if self.trial.alerts {
            // The rules' views take after the first.
            let keys = if self.counting.inside { &[KeySpec::SRC][..] } else { &[] };
            let counting = self.counting.counting(keys, None, &[Metric::Bytes]);
            return try_rules(
                &self.open()?,
                counting,
                self.trial.interval,
                &self.hosts.local,
                config,
                self.query.view.format,
            );
        }
        let query = self.query.query();
        match &self.keys.0[..] {
            [] | [_] => self.answer_one(query, config),
            keys => {
                let queries: Vec<_> =
                    keys.iter().map(|key| Query { by: Some(key.clone()), ..query.clone() }).collect();
                self.answer_several(queries, config)
            }
        }
    }

    fn answer_several(&self, mut queries: Vec<Query>, config: &Config) -> Result<()> {
        if self.exact || self.counting.algorithm != Algorithm::Frequent || self.span.asks_for_peak() {
            refuse!(
                "--exact, --algorithm and --peak take one --by: ask for each key in a command of its own"
            );
        }
        if self.samples.ranks_flows() {
            refuse!("--metric flows takes one --by: ask for each key in a command of its own");
        }
        let format = self.query.view.format;
        if format == Format::Csv && self.every.is_some() {
            refuse!("each key has its own columns, so CSV with --every takes one --by: use --format json");
        }
        refuse_to_replace(self.save.as_deref(), self.files.iter().map(|path| ("capture", path)))?;
        let keys = queries.iter().map(keys_of).collect::<Result<Vec<_>, _>>()?.concat();
        let counting = self.counting.counting(
            &keys,
            queries[0].metric.as_ref().map(std::slice::from_ref),
            &[Metric::Bytes],
        );
        if !self.files.iter().any(|path| is_saved_summary(path)) {
            queries.iter_mut().for_each(|query| query.metric = Some(counting.views[0].metric));
            config.recorder(counting.clone())?;
        }
        let mut question = self.span.question(queries[0].clone(), self.every);
        question.request.direction = self.direction;
        let source = files(&self.files, || self.open(), counting, config)?;
        let mut printer = Printer::new(format);
        let (local, names) = (source.own_networks().local(&self.hosts.local), self.hosts.names());
        names.refresh()?;
        source.open(&question, &mut |snapshot| {
            let labels = source.labels();
            let bundle =
                answer_together(snapshot, &labels, &local, &queries, self.every, &mut |mut answer| {
                    names.apply(&mut answer);
                    // Each CSV table starts with its own header.
                    if format == Format::Csv {
                        Printer::new(format).print(&answer)
                    } else {
                        printer.print(&answer)
                    }
                })?;
            snapshot.warnings().iter().for_each(|warning| log::warn!("{warning}"));
            let bundle = Bundle { direction: snapshot.catalog().place.direction, ..bundle };
            self.save.iter().try_for_each(|path| saved::write(path, &encode(&bundle)))
        })
    }

    fn answer_one(&self, query: Query, config: &Config) -> Result<()> {
        let (keys, format) = (keys_of(&query)?, self.query.view.format);
        let mut counting =
            self.counting.counting(&keys, query.metric.as_ref().map(std::slice::from_ref), &[Metric::Bytes]);
        if self.save.is_some() {
            require_frequent(counting.algorithm, "--save")?;
        }
        refuse_to_replace(self.save.as_deref(), self.files.iter().map(|path| ("capture", path)))?;
        if (self.exact && !keys[0].is_account()) || counting.algorithm != Algorithm::Frequent {
            if query.by.as_ref().is_some_and(|by| by.split().is_some()) {
                refuse!("a capture names no router or interface: leave them out of --by");
            }
            if self.samples.ranks_flows() {
                refuse!("--metric flows comes from a sample: leave out --exact and --algorithm");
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
            return job.run(
                &self.open()?,
                Printer::new(format).with_labels(&config.labels).with_names(self.hosts.names())?,
            );
        }
        let mut question = self.samples.add_to(self.hosts.add_to(self.span.question(query, self.every)));
        (question.no_samples, question.seed) = (self.no_samples, self.counting.seed);
        question.request.direction = self.direction;
        if !self.files.iter().any(|path| is_saved_summary(path)) {
            question.request.query.metric = Some(counting.views[0].metric);
            // A mistake in the flags is named before one in the files.
            config.recorder(counting.clone())?;
        } else {
            question.filter = std::mem::take(&mut counting.filter);
        }
        let source = files(&self.files, || self.open(), counting, config)?;
        print_answers(
            &Endpoint::Local(source),
            question,
            format,
            self.save.as_deref().map(|path| (path, &self.saved)),
        )
    }
}
