//! `freqmon explain`.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use freqmon_summary::explain::{Prefix, Syntax};
use freqmon_summary::filter::Match;
use freqmon_summary::{Counting, KeySpec, Metric, Query, refuse};

use super::source_flags::SourceFlags;
use crate::config::Config;
use crate::model::explain::USUAL_WINDOW;
use crate::model::incident::IncidentId;
use crate::output::{self, print_json, print_text};

const WINDOW_HELP: &str =
    "How far back to look for a rise [default: 5m of a daemon, 1h of ClickHouse, all of a file]";

/// Say what a flood is and whom it hits, and print the filter that would stop it
#[derive(Args, Debug)]
#[command(after_help = "Examples:\n  sudo freqmon explain\n  freqmon explain --from 02:00 --to 04:00\n  \
                        freqmon explain flood.pcap --target 198.51.100.0/24 --format nft")]
#[command(mut_arg("window", |flag| flag.help(WINDOW_HELP)), mut_arg("peak", |flag| flag.hide(true)))]
#[command(arg = super::config::flag("Take the socket and labels from this configuration"))]
pub struct Explain {
    /// The same as --read
    #[arg(value_name = "FILE", conflicts_with_all = ["history", "clickhouse"])]
    files: Vec<PathBuf>,

    /// Look only at traffic to this address or prefix [default: the one whose traffic rose most]
    #[arg(long, value_name = "PREFIX")]
    target: Option<Prefix>,

    /// Look only at the packets of a capture that this tcpdump expression selects. Keep the target's replies in, as
    /// 'host' does and 'dst host' does not
    #[arg(long = "match", value_name = "EXPR")]
    expression: Option<Match>,

    /// Explain the tunnelled or mirrored packets of a capture by their inner header
    #[arg(long)]
    inside: bool,

    /// Reopen this incident of `freqmon alerts --from`: what the daemon found while it lasted
    #[arg(long, value_name = "ID", conflicts_with_all = ["files", "read", "target", "from", "to", "window"])]
    incident: Option<IncidentId>,

    /// With no flood, the four filter formats print nothing
    #[arg(long, value_enum, default_value_t)]
    format: Format,

    #[command(flatten)]
    source: SourceFlags,
}

#[derive(Clone, Copy, Debug, Default, ValueEnum)]
enum Format {
    #[default]
    Table,
    Json,
    Tcpdump,
    Nft,
    Bird,
    Exabgp,
}

impl Explain {
    pub fn execute(mut self, config: &Config) -> Result<()> {
        self.source.add_files(self.files);
        self.source.look_back_if_live(USUAL_WINDOW);
        let question = self.source.question(Query::default(), None);
        if (self.inside || self.expression.is_some()) && self.source.captures().is_none() {
            refuse!(
                "explain takes --match and --inside only for captures: here, choose traffic with --target or --iface"
            );
        }
        let counting = Counting {
            filter: self.expression.map(Into::into).unwrap_or_default(),
            ..Counting::new(Counting::views_of(&[KeySpec::DST], &[Metric::Packets]), 0)
        };
        let endpoint = self.source.endpoint(config, counting.with_inside(self.inside))?;
        let mut explanation = match self.incident {
            Some(id) => endpoint.explain_incident(question, id)?,
            None => endpoint.explain(&question, self.target.map(|it| it.0))?,
        };
        let mut print_filter = |syntax: Syntax| {
            explanation.warnings.extend(syntax.warning(&explanation));
            if explanation.filter.is_none() {
                log::info!("no flood, so no filter");
            }
            print_text(&syntax.render(&explanation))
        };
        match self.format {
            Format::Tcpdump => print_filter(Syntax::Tcpdump),
            Format::Nft => print_filter(Syntax::Nft),
            Format::Bird => print_filter(Syntax::Bird),
            Format::Exabgp => print_filter(Syntax::Exabgp),
            Format::Table => print_text(&output::explain::render(&explanation)),
            Format::Json => print_json(&explanation),
        }?;
        explanation.warnings.iter().for_each(|warning| log::warn!("{warning}"));
        Ok(())
    }
}
