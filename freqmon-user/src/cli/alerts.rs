//! `freqmon alerts`, and `freqmon read --alerts`.

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use freqmon_summary::query::parse_duration;
use freqmon_summary::{Algorithm, Counting, Metric, Slot, refuse};
use hyper::Method;

use super::flags::{CountingFlags, SocketFlag};
use crate::alerts::{Report, Trial};
use crate::capture::Files;
use crate::config::Config;
use crate::output::alerts::{document, render, sentence};
use crate::output::{Format, ReportFormat, print_json, print_text};

/// List the alerts that stand now, and how their actions fare
#[derive(Args, Debug)]
#[command(after_help = "Example:\n  freqmon alerts --format json")]
#[command(arg = super::config::flag("Take the socket from this configuration"))]
pub struct Alerts {
    #[command(flatten)]
    socket: SocketFlag,

    /// How to print them
    #[arg(long, value_enum, default_value_t)]
    format: ReportFormat,
}

impl Alerts {
    pub fn execute(self) -> Result<()> {
        let report: Report = self.socket.client().call(Method::GET, "/v1/alerts")?;
        self.format.print(&report, render)
    }
}

#[derive(Args, Debug)]
#[command(next_help_heading = "Trying rules")]
pub struct TrialFlags {
    /// Print what the rules of --config would have reported, in place of an answer. No action is run
    #[arg(long, requires = "config", conflicts_with_all = ["every", "by", "metric", "limit", "over", "prefixes"])]
    pub alerts: bool,

    /// How often the rules look, in the capture's time
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = parse_duration)]
    interval: Duration,
}

impl TrialFlags {
    pub fn run(&self, files: &Files, flags: &CountingFlags, config: &Config, format: Format) -> Result<()> {
        if config.rules.is_empty() {
            return Err(config.blame(None, "it has no [[rule]] to try").into());
        }
        if format == Format::Csv {
            refuse!("--alerts prints lines or JSON: use --format table or --format json");
        }
        if self.interval < Duration::from_millis(10) {
            refuse!("--interval must be 10ms or more, as for the daemon");
        }
        let mut counting = Counting { views: Vec::new(), ..flags.counting(&[], None, &[Metric::Bytes]) };
        if counting.algorithm != Algorithm::Frequent {
            refuse!("rules need bounds that always hold: use --algorithm frequent");
        }
        config.add_views_of_rules(&mut counting);
        let recorder = config.recorder(counting.clone())?;
        let rules = config.rules.iter().map(|configured| configured.rule.clone()).collect();
        let mut trial = Trial::new(rules, config.labels.clone(), counting, self.interval);

        let (mut events, mut timed) = (0, false);
        files.count_periods(recorder, Some(self.interval), |span, summaries| {
            let Some(span) = span else { return Ok(()) };
            timed = true;
            for event in trial.push(&Slot { span, summaries })? {
                events += 1;
                let time = event.alert.window.end.unwrap_or_default();
                files.printing(|| match format {
                    Format::Json => print_json(&document(&event)),
                    _ => print_text(&format!("{time} {}\n", sentence(&event))),
                })?;
            }
            Ok(())
        })?;
        if !timed {
            log::warn!("no packet has a time, so no rule was tried");
        } else if events == 0 {
            log::info!("no rule fired");
        }
        Ok(())
    }
}
