//! The flags with which `freqmon top` counts a view of its own.

use std::sync::mpsc;
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::answer::Direction;
use freqmon_summary::query::parse_duration;
use freqmon_summary::selection::Selection;
use freqmon_summary::{Answer, Counting, Metric, Window, refuse};

use super::flags::{SelectionFlags, counters_range, interfaces_to_count, keys_of};
use crate::api::client::Client;
use crate::config::Config;
use crate::daemon::{Request, USUAL_DRILL};
use crate::drill::{self, Drill, Order};

#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Drill-down (counts a view of its own beside any daemon, as root, and leaves)")]
pub struct DrillFlags {
    /// Count for this long; Ctrl-C answers sooner [default with the flags below: 5s]
    #[arg(long = "for", value_name = "TIME", value_parser = parse_duration, conflicts_with = "until_confidence")]
    length: Option<Duration>,

    #[command(flatten)]
    selection: SelectionFlags,

    /// Counters for each CPU, as in `run`
    #[arg(long, value_name = "M", allow_negative_numbers = true, value_parser = counters_range())]
    counters: Option<u32>,
}

impl DrillFlags {
    /// The answer from a count of its own, if the flags ask for one.
    pub fn answer(&self, request: &Request, client: &Client, config: &Config) -> Result<Option<Answer>> {
        let selection = self.selection.selection();
        if self.length.is_none() && selection == Selection::default() && self.counters.is_none() {
            return Ok(None);
        }
        let length = self.length.unwrap_or(USUAL_DRILL);
        if ![Window::default(), Window::All, Window::Last(length)].contains(&request.window) {
            refuse!(
                "a drill-down counts from now on and cannot look back: give --for, and leave out --window"
            );
        }

        let daemon = client.status().ok();
        let interfaces = interfaces_to_count(&request.interfaces, daemon.as_ref())?;
        let config = config.or_that_of(daemon.as_ref());
        let metric = request.query.metric.unwrap_or(Metric::Bytes);
        let views = Counting::views_of(&keys_of(&request.query)?, &[metric]);
        let usual = Counting::new(views, rand::random());
        let counting = Counting { selection, counters: self.counters.unwrap_or(usual.counters), ..usual };
        let direction = request.direction.unwrap_or(Direction::Both);

        let (interrupt, interrupted) = mpsc::channel::<()>();
        drill::on_interruption(move || drop(interrupt))?;
        let drill = Drill::start(Order { interfaces, direction, counting }, &config)?;
        log::info!("counting for {}; Ctrl-C answers sooner", humantime::format_duration(length));
        let _ = interrupted.recv_timeout(length);
        Ok(Some(drill.finish()?.answer(&Request { window: Window::All, ..request.clone() })?))
    }
}
