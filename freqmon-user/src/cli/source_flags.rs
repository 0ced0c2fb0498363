//! The flags that every asking command shares: which source, which of its traffic, and which span.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use clap::{ArgGroup, Args};
use freqmon_summary::answer::Direction;
use freqmon_summary::{Counting, Query, Window, refuse};
use jiff::Timestamp;

use super::flags::SocketFlag;
use super::history_flags::ClickhouseAccess;
use super::host_flags::HostFlags;
use crate::api::endpoint::Endpoint;
use crate::api::stored::Origin;
use crate::capture::{Captures, Files};
use crate::clickhouse::{Fleet, Url};
use crate::config::Config;
use crate::history::HistoryFile;
use crate::model::question::Question;
use crate::model::source::Source;
use crate::model::time::TypedTime;
use crate::model::{InterfaceName, Request};
use crate::saved::{SavedFiles, is_saved_summary};

/// The flags that make a question one about the past.
pub(super) const NOT_LIVE: [&str; 7] = ["from", "to", "peak", "every", "history", "clickhouse", "read"];
/// All that a fleet ever sent is too much to read by accident.
const USUAL_FLEET_WINDOW: Duration = Duration::from_secs(3600);
/// How many periods of `--every` a daemon is asked for without a span.
const USUAL_PERIODS: u32 = 10;

#[derive(Args, Debug)]
pub(super) struct SourceFlags {
    #[command(flatten)]
    pub socket: SocketFlag,

    /// An interface or a pattern. It can be repeated [default: all]
    #[arg(long, value_name = "IF")]
    pub iface: Vec<InterfaceName>,

    /// Which packets to add up [default: both on one interface; in over several, so a forwarded packet counts once]
    #[arg(long, value_name = "in|out|both")]
    direction: Option<Direction>,

    /// How far back to look, from now or from the end of a file. Past 1h, a daemon reads its history [default: 10s
    /// of a daemon, 1h of ClickHouse, all of a file]
    #[arg(long, value_name = "TIME|all", conflicts_with_all = ["from", "to"])]
    window: Option<Window>,

    #[command(flatten)]
    span: SpanFlags,

    #[command(flatten)]
    stored: StoredFlags,

    #[command(flatten)]
    pub hosts: HostFlags,
}

#[derive(Args, Debug)]
#[command(next_help_heading = "The past")]
pub(super) struct SpanFlags {
    /// From this time: -1h, yesterday, tuesday, 14:30, a date or RFC 3339. Times are local unless they name a zone,
    /// and a day stands for its start. A daemon reads its history [default: as far back as anything reaches]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    from: Option<TypedTime>,

    /// Up to this time [default: now]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    to: Option<TypedTime>,

    /// Answer for the busiest minute of the span, by the link's total in the metric
    #[arg(long)]
    peak: bool,
}

#[derive(Args, Debug)]
#[command(next_help_heading = "Sources other than the daemon")]
#[command(group = ArgGroup::new("source").args(["history", "clickhouse", "read"]))]
struct StoredFlags {
    /// Read this history file
    #[arg(long, value_name = "FILE")]
    history: Option<PathBuf>,

    /// Read this capture or saved summary; - is a capture on standard input. It can be repeated
    #[arg(long, short, value_name = "FILE")]
    read: Vec<PathBuf>,

    /// Ask the ClickHouse that routers send to
    #[arg(long, value_name = "URL")]
    clickhouse: Option<Url>,

    /// A router's name there or in saved summaries, or a pattern such as 'edge-*'. It can be repeated [default: all]
    #[arg(long, value_name = "PATTERN", requires = "source")]
    router: Vec<glob::Pattern>,

    #[command(flatten)]
    access: ClickhouseAccess,
}

impl SpanFlags {
    pub fn asks_for_peak(&self) -> bool {
        self.peak
    }

    pub fn is_given(&self) -> bool {
        self.from.is_some() || self.to.is_some() || self.peak
    }

    /// The question about this span of a file.
    pub fn question(&self, query: Query, every: Option<Duration>) -> Question {
        let (from, to) = TypedTime::span(self.from, self.to);
        let request = Request { query, from, to, peak: self.peak, window: Window::All, ..Request::default() };
        Question { request, every, ..Question::default() }
    }
}

impl SourceFlags {
    pub fn is_daemon(&self) -> bool {
        self.stored.history.is_none() && self.stored.read.is_empty() && self.stored.clickhouse.is_none()
    }

    pub fn is_live(&self) -> bool {
        self.is_daemon() && !self.span.is_given()
    }

    /// Whether it asks for less than all that the source has.
    pub fn narrows(&self) -> bool {
        let chooses = !self.iface.is_empty() || self.direction.is_some() || !self.stored.router.is_empty();
        chooses || self.window.is_some() || self.span.is_given()
    }

    /// Of a source other than the daemon.
    pub fn origin(&self) -> Origin {
        let paths: Vec<String> = self.inputs().map(|(_, path)| path.display().to_string()).collect();
        match &self.stored.clickhouse {
            Some(url) => Origin { kind: "clickhouse", name: url.to_string(), ends: false },
            None if self.reads_files() => Origin { kind: "files", name: paths.join(", "), ends: true },
            None => Origin { kind: "history", name: paths.concat(), ends: false },
        }
    }

    /// In place of a daemon's usual window.
    pub fn look_back_if_live(&mut self, usual: Window) {
        self.window = self.window.or(self.is_live().then_some(usual));
    }

    /// As if `--read` named them too.
    pub fn add_files(&mut self, paths: Vec<PathBuf>) {
        self.stored.read.extend(paths);
    }

    pub fn reads_files(&self) -> bool {
        !self.stored.read.is_empty()
    }

    /// The captures that `--read` names, if it names no saved summaries.
    pub fn captures(&self) -> Option<&[PathBuf]> {
        let paths = self.stored.read.as_slice();
        (!paths.is_empty() && !paths.iter().any(|path| is_saved_summary(path))).then_some(paths)
    }

    /// The files that it reads, each with what it is.
    pub fn inputs(&self) -> impl Iterator<Item = (&'static str, &PathBuf)> {
        let history = self.stored.history.iter().map(|path| ("history", path));
        history.chain(self.stored.read.iter().map(|path| ("file", path)))
    }

    pub fn question(&self, query: Query, every: Option<Duration>) -> Question {
        let mut question = self.hosts.add_to(self.span.question(query, every));
        let request = &mut question.request;
        let has_times = request.from.or(request.to).is_some();
        let usual = match every {
            _ if self.is_live() && every.is_none() => Window::default(),
            Some(length) if self.is_live() => Window::Last(length.saturating_mul(USUAL_PERIODS)),
            _ if self.stored.clickhouse.is_some() && !has_times => Window::Last(USUAL_FLEET_WINDOW),
            _ => Window::All,
        };
        (request.interfaces, request.direction) = (self.iface.clone(), self.direction);
        request.window = self.window.unwrap_or(usual);
        question.look_back = if let Window::Last(time) = request.window { Some(time) } else { None };
        question.routers = self.stored.router.clone();
        // The API takes no window beside peak.
        if self.is_daemon() && question.peak {
            question.request.from = question.start(Timestamp::now());
        }
        question
    }

    /// `counting` is for captures.
    pub fn endpoint(&self, config: &Config, counting: Counting) -> Result<Endpoint> {
        let (StoredFlags { history, read, clickhouse, access, .. }, labels) =
            (&self.stored, config.labels.clone());
        Ok(Endpoint::Local(match (history, clickhouse) {
            (Some(path), _) => Arc::new(HistoryFile { path: path.clone(), labels }),
            (_, Some(url)) => Arc::new(Fleet { server: access.server(url)?, labels }),
            _ if read.is_empty() => {
                return Ok(Endpoint::Daemon(self.socket.client().with_networks(config.labels.networks())));
            }
            _ => files(read, || Ok(Files::new(read)?.with_direction(self.direction)), counting, config)?,
        }))
    }
}

/// Captures or saved summaries, by their content.
pub(super) fn files(
    paths: &[PathBuf],
    captures: impl FnOnce() -> Result<Files>,
    counting: Counting,
    config: &Config,
) -> Result<Arc<dyn Source>> {
    let Some(saved) = paths.iter().find(|path| is_saved_summary(path)) else {
        return Ok(Arc::new(Captures { files: captures()?, counting, config: config.clone() }));
    };
    if let Some(other) = paths.iter().find(|path| path.is_file() && !is_saved_summary(path)) {
        refuse!(
            "{} is a saved summary, and {} is not: to merge a capture with it, first `freqmon read FILE --save NAME`",
            saved.display(),
            other.display()
        );
    }
    if !counting.filter.is_empty() {
        refuse!(
            "--match, --only and --except choose packets, and {} is a saved summary: leave them out",
            saved.display()
        );
    }
    Ok(Arc::new(SavedFiles { paths: paths.to_vec(), labels: config.labels.clone() }))
}
