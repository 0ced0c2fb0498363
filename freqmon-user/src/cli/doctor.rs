//! `freqmon doctor`.

use anyhow::{Result, ensure};
use clap::{Arg, Args};

use super::run::Run;
use crate::config::Config;
use crate::doctor;
use crate::output::ReportFormat;

/// Check whether freqmon can run here, on which hooks and in how much memory. It attaches nothing
#[derive(Args, Debug)]
#[command(after_help = "It takes every flag of `freqmon run`, and exits 1 if that would not start.\n\n\
                        Examples:\n  sudo freqmon doctor\n  sudo freqmon doctor --iface eth0 --hook xdp\n  \
                        sudo freqmon doctor --config /etc/freqmon/freqmon.toml --format json")]
#[command(mut_args = adapt)]
pub struct Doctor {
    /// How to print the report
    #[arg(long, value_enum, default_value_t)]
    format: ReportFormat,

    #[command(flatten)]
    run: Run,
}

/// The help shows only those flags of `run` that bear on the report.
fn adapt(flag: Arg) -> Arg {
    match flag.get_long() {
        Some("iface") => {
            flag.required(false).help("An interface or a pattern, which can be repeated [default: all]")
        }
        Some("config") => flag.help("The configuration to judge").help_heading(None),
        Some("format" | "hook" | "promiscuous" | "direction" | "by" | "metric" | "counters") => flag,
        _ => flag.hide(true),
    }
}

impl Doctor {
    pub fn execute(self, config: &Config) -> Result<()> {
        let report = doctor::examine_with(&self.run.settings(config)?, self.run.link_options())?;
        self.format.print(&report, doctor::table::render)?;
        ensure!(report.ready, "`freqmon run` would not start: the report has a fix for each problem");
        Ok(())
    }
}
