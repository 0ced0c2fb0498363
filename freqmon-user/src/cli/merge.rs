//! `freqmon merge`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use freqmon_summary::{Query, refuse};

use super::flags::QueryFlags;
use crate::config::Config;
use crate::history::saved;
use crate::output::Printer;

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
    query: QueryFlags,
}

impl Merge {
    pub fn execute(self, config: &Config) -> Result<()> {
        let (query, bundle) = (self.query.query(), saved::merge(&self.files)?);
        let views = bundle.view_names();
        if query.parts()?.iter().any(|part: &Query| part.choose_view(&views).is_err()) {
            let views = views.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
            refuse!(
                "the files hold only {views}: for another view, give its --by and --metric when you --save"
            );
        }
        let mut answer = bundle.answer(&query)?;
        answer.gaps = Some(bundle.gaps());
        Printer::new(self.query.view.format).with_labels(&config.labels).print(&answer)
    }
}
