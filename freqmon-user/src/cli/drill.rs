//! The flags with which a command counts packets by itself: from a capture, or beside the daemon.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::answer::Direction;
use freqmon_summary::query::parse_duration;
use freqmon_summary::sample::Sizes;
use freqmon_summary::{Counting, Metric, Query, View, Window, refuse};

use super::flags::{INSIDE_HELP, SelectionFlags, counters_range, interfaces_to_count, keys_of};
use super::source_flags::{NOT_LIVE, SourceFlags};
use crate::api::client::Client;
use crate::api::endpoint::Endpoint;
use crate::config::Config;
use crate::daemon::State;
use crate::drill::{self, Drill, DrillSettings};
use crate::model::question::Question;
use crate::model::{USUAL_DRILL, sample_settings};

#[derive(clap::Args, Debug)]
pub(super) struct OwnCountFlags {
    #[command(flatten)]
    selection: SelectionFlags,

    #[arg(long, help = INSIDE_HELP)]
    inside: bool,

    /// Counters for each CPU, as in `run`
    #[arg(long, value_name = "M", allow_negative_numbers = true, value_parser = counters_range())]
    counters: Option<u32>,

    /// Makes a count repeatable [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

impl OwnCountFlags {
    pub fn is_given(&self) -> bool {
        !self.selection.filter().is_empty() || self.counters.is_some()
    }

    /// `query`, of inner headers if the flag asks for them.
    pub fn query(&self, query: Query) -> Query {
        if self.inside { query.inside() } else { query }
    }

    pub fn counting(&self, views: Vec<View>) -> Counting {
        let usual = Counting::new(views, self.seed.unwrap_or_else(rand::random)).with_inside(self.inside);
        Counting {
            filter: self.selection.filter(),
            counters: self.counters.unwrap_or(usual.counters),
            ..usual
        }
    }

    /// For `question`, which gets the filter where only samples can apply it.
    pub fn endpoint_for(
        &self,
        question: &mut Question,
        source: &SourceFlags,
        config: &Config,
    ) -> Result<Endpoint> {
        question.seed = self.seed;
        if source.captures().is_some() {
            return self.endpoint(source, config);
        }
        if self.counters.is_some() {
            refuse!(
                "--counters needs the packets themselves: use it with --read and a capture, or with `freqmon top --for \
                 TIME`"
            );
        }
        question.filter = self.selection.filter();
        source.endpoint(config, Counting::new(Vec::new(), 0))
    }

    /// Refuses these flags for a source that was counted already.
    pub fn endpoint(&self, source: &SourceFlags, config: &Config) -> Result<Endpoint> {
        if self.is_given() && source.captures().is_none() {
            refuse!(
                "--match, --only, --except and --counters need the packets themselves: use them with --read and a capture, or \
                 with `freqmon top --for TIME`"
            );
        }
        source.endpoint(config, self.counting(Vec::new()))
    }
}

#[derive(clap::Args, Debug)]
#[command(
    next_help_heading = "Drill-down (counts a view of its own: in a capture, or as root beside any daemon)"
)]
pub(super) struct DrillFlags {
    /// Count for this long; Ctrl-C answers sooner [default with the flags below: 5s]
    #[arg(long = "for", value_name = "TIME", value_parser = parse_duration, conflicts_with = "until_confidence")]
    #[arg(conflicts_with_all = NOT_LIVE)]
    length: Option<Duration>,

    #[command(flatten)]
    pub own: OwnCountFlags,
}

impl DrillFlags {
    pub fn is_given(&self) -> bool {
        self.length.is_some() || self.own.is_given()
    }

    /// Whether to count anew. A daemon answers `--match` alone from its samples, at once and without root.
    pub fn wants_count(&self, question: &Question, client: &Client) -> bool {
        let is_match_alone =
            self.length.is_none() && self.own.counters.is_none() && !self.own.selection.has_conditions();
        self.is_given() && question.every.is_none() && !(is_match_alone && client.status().is_ok())
    }

    /// Counts for a while, and makes `question` one about all that was counted.
    pub fn count(&self, question: &mut Question, client: &Client, config: &Config) -> Result<Arc<State>> {
        let length = self.length.unwrap_or(USUAL_DRILL);
        if ![Window::default(), Window::All, Window::Last(length)].contains(&question.window) {
            refuse!(
                "a drill-down counts from now on and cannot look back: give --for, and leave out --window"
            );
        }
        question.request.window = Window::All;

        let daemon = client.status().ok();
        let interfaces = interfaces_to_count(&question.interfaces, daemon.as_ref())?;
        let config = config.or_that_of(daemon.as_ref());
        let metric = question.query.metric.unwrap_or(Metric::Bytes);
        let counting = self.own.counting(Counting::views_of(&keys_of(&question.query)?, &[metric]));
        let direction = question.direction.unwrap_or(Direction::Both);

        let (interrupt, interrupted) = mpsc::channel::<()>();
        drill::on_interruption(move || drop(interrupt))?;
        let is_sampled = question.flows || (question.summary && !question.no_samples);
        let samples = is_sampled.then(|| sample_settings(Sizes::USUAL, self.own.seed));
        let drill = Drill::start_with(DrillSettings { interfaces, direction, counting }, samples, &config)?;
        log::info!("counting for {}; Ctrl-C answers sooner", humantime::format_duration(length));
        let _ = interrupted.recv_timeout(length);
        drill.finish()
    }
}
