//! `freqmon merge`, which is short for `freqmon top --read` of saved summaries.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::Args;

use super::flags::{QueryFlags, SelectionFlags};
use super::host_flags::HostFlags;
use super::sample_flags::SampleFlags;
use super::source_flags::SpanFlags;
use super::top::{EveryFlag, print_answers};
use crate::api::endpoint::Endpoint;
use crate::config::Config;
use crate::model::question::Question;
use crate::saved::SavedFiles;

/// Answer over saved summaries, of several routers or several times, with the bounds intact
#[derive(Args, Debug)]
#[command(
    after_help = "Example:\n  freqmon top --window 5m --save $(hostname).summary     # on each router\n  \
                        freqmon merge *.summary --over 1%"
)]
#[command(arg = super::config::flag("Take labels from this configuration"))]
pub struct Merge {
    /// What --save wrote, each of other traffic; - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    #[command(flatten)]
    every: EveryFlag,

    #[command(flatten)]
    span: SpanFlags,

    #[command(flatten)]
    samples: SampleFlags,

    #[command(flatten)]
    query: QueryFlags,

    #[command(flatten)]
    selection: SelectionFlags,

    #[command(flatten)]
    hosts: HostFlags,
}

impl Merge {
    pub fn execute(self, config: &Config) -> Result<()> {
        let files =
            Endpoint::Local(Arc::new(SavedFiles { paths: self.files, labels: config.labels.clone() }));
        let question = self.span.question(self.query.query(), self.every.every);
        print_answers(
            &files,
            Question { filter: self.selection.filter(), ..self.samples.add_to(self.hosts.add_to(question)) },
            self.query.view.format,
            None,
        )
    }
}
