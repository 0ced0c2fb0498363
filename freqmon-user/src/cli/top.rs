//! `freqmon top` and `freqmon get`, and the printing that they share with `read` and `merge`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use freqmon_summary::counting::options::Confidence;
use freqmon_summary::query::parse_duration;
use freqmon_summary::{Query, refuse};

use super::drill::{DrillFlags, OwnCountFlags};
use super::flags::{QueryFlags, ViewFlags};
use super::sample_flags::SampleFlags;
use super::save_flags::SaveFlags;
use super::source_flags::{NOT_LIVE, SourceFlags};
use crate::api::endpoint::Endpoint;
use crate::config::Config;
use crate::model::question::Question;
use crate::model::summary_file::from_hex;
use crate::output::{Format, Printer};

/// List the largest users of the link
#[derive(Args, Debug)]
#[command(after_help = "Examples:\n  freqmon top\n  freqmon top --by flow --metric packets --window 5m\n  \
                        freqmon top --iface eth0 --direction in --over 1% --format json\n  \
                        freqmon top --from yesterday --to today --peak\n  \
                        freqmon top --read flood.pcap --by dst --every 10s\n  \
                        freqmon top --clickhouse https://db.example.net:8443 --router 'edge-*' --from -1h\n  \
                        sudo freqmon top --iface eth0 --only dst=198.51.100.7 --by proto+sport --for 5s")]
#[command(arg = super::config::flag("Take the socket, labels and accounts from this configuration"))]
pub struct Top {
    /// Also write the whole summary to this file, for `freqmon merge`
    #[arg(long, value_name = "FILE", conflicts_with = "every")]
    save: Option<PathBuf>,

    #[command(flatten)]
    saved: SaveFlags,

    /// Leave the samples out of the saved file, which then holds only the keys of its view
    #[arg(long, requires = "save")]
    no_samples: bool,

    /// Wait until a daemon that runs rounds or samples is this sure of its answer, such as 0.99
    #[arg(long, value_name = "LEVEL", conflicts_with_all = NOT_LIVE)]
    until_confidence: Option<Confidence>,

    #[command(flatten)]
    every: EveryFlag,

    #[command(flatten)]
    source: SourceFlags,

    #[command(flatten)]
    samples: SampleFlags,

    #[command(flatten)]
    query: QueryFlags,

    #[command(flatten)]
    drill: DrillFlags,
}

#[derive(Args, Debug)]
pub(super) struct EveryFlag {
    /// Give an answer for each period of this length, not one for the whole span. Without a span, a daemon gives
    /// its last ten
    #[arg(long, value_name = "TIME", value_parser = parse_duration, conflicts_with = "peak")]
    pub every: Option<Duration>,
}

impl Top {
    pub fn execute(self, config: &Config) -> Result<()> {
        let mut question = self
            .samples
            .add_to(self.source.question(self.drill.own.query(self.query.query()), self.every.every));
        (question.no_samples, question.request.summary) = (self.no_samples, self.save.is_some());
        let (format, save) = (self.query.view.format, self.save.as_deref());
        refuse_to_replace(save, self.source.inputs())?;
        let client = self.source.socket.client().with_networks(config.labels.networks());
        if let Some(wanted) = self.until_confidence.filter(|_| !self.drill.is_given()) {
            return Printer::new(format).print(&client.settled_answer(&question, wanted)?);
        }
        let endpoint = match self.source.is_live() && self.drill.wants_count(&question, &client) {
            true => Endpoint::Local(self.drill.count(&mut question, &client, config)?),
            false => self.drill.own.endpoint_for(&mut question, &self.source, config)?,
        };
        print_answers(&endpoint, question, format, save.map(|path| (path, &self.saved)))
    }
}

/// Give the bounds for one key, listed or not; over the past, also its volume and 95th percentile
#[derive(Args, Debug)]
#[command(after_help = "Examples:\n  freqmon get 192.0.2.7\n  \
                        freqmon get 192.0.2.7,198.51.100.1,123,40000,udp --by flow\n  \
                        freqmon get 192.0.2.7 --read day.pcap --every 1h\n  \
                        freqmon get acme --by account --from 2026-03-01 --to 2026-04-01")]
#[command(arg = super::config::flag("Take the socket, labels and accounts from this configuration"))]
pub struct Get {
    /// The key's values joined by commas, in the order in which `top` prints them
    value: String,

    #[command(flatten)]
    every: EveryFlag,

    #[command(flatten)]
    source: SourceFlags,

    #[command(flatten)]
    samples: SampleFlags,

    #[command(flatten)]
    view: ViewFlags,

    #[command(flatten, next_help_heading = "Counting a capture")]
    own: OwnCountFlags,
}

impl Get {
    pub fn execute(self, config: &Config) -> Result<()> {
        let question = self
            .source
            .question(self.own.query(Query { key: Some(self.value), ..self.view.query() }), self.every.every);
        let mut question = self.samples.add_to(question);
        let endpoint = self.own.endpoint_for(&mut question, &self.source, config)?;
        print_answers(&endpoint, question, self.view.format, None)
    }
}

/// `inputs` are the files that are read, each with what it is.
pub(super) fn refuse_to_replace<'a>(
    save: Option<&Path>,
    mut inputs: impl Iterator<Item = (&'static str, &'a PathBuf)>,
) -> Result<()> {
    let Some(target) = save.and_then(|path| path.canonicalize().ok()) else { return Ok(()) };
    match inputs.find(|(_, path)| path.canonicalize().is_ok_and(|path| path == target)) {
        Some((kind, path)) => {
            refuse!("--save would replace the {kind} {}: choose another name", path.display())
        }
        None => Ok(()),
    }
}

pub(super) fn print_answers(
    endpoint: &Endpoint,
    mut question: Question,
    format: Format,
    save: Option<(&Path, &SaveFlags)>,
) -> Result<()> {
    question.request.summary = save.is_some();
    question.all_views = save.is_some_and(|(_, flags)| flags.save_all_views);
    let mut printer = Printer::new(format);
    let warnings = endpoint.answers(&question, |mut answer| {
        if let Some((path, flags)) = save {
            let file = answer.summary.take().and_then(|text| from_hex(&text));
            flags.write(path, &file.context("the daemon sent no summary: restart it with this release")?)?;
        }
        if format == Format::Table && question.query.key.is_some() {
            // The table marks a doubt about a row's rank, and no rank was asked for.
            answer.rows.iter_mut().for_each(|row| row.certain = true);
        }
        printer.print(&answer)
    })?;
    warnings.iter().for_each(|warning| log::warn!("{warning}"));
    Ok(())
}
