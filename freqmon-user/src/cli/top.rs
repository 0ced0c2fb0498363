//! `freqmon top` and `freqmon get`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{ArgGroup, Args};
use freqmon_summary::algorithms::Confidence;
use freqmon_summary::answer::Direction;
use freqmon_summary::{Answer, Query, Window, refuse};
use jiff::Timestamp;

use super::drill::DrillFlags;
use super::flags::{QueryFlags, SocketFlag, ViewFlags};
use super::history_flags::ClickhouseAccess;
use crate::clickhouse::{self, Url};
use crate::config::Config;
use crate::daemon::{InterfaceName, Request};
use crate::history::time::TypedTime;
use crate::history::{answer_from_file, saved};
use crate::output::{Format, Printer};

const PAST: &str = "The past";

/// List the largest users of the link
#[derive(Args, Debug)]
#[command(after_help = "Examples:\n  freqmon top\n  freqmon top --by flow --metric packets --window 5m\n  \
                        freqmon top --iface eth0 --direction in --over 1% --format json\n  \
                        freqmon top --from yesterday --to today --peak\n  \
                        freqmon top --clickhouse https://db.example.net:8443 --router 'edge-*' --from -1h\n  \
                        sudo freqmon top --iface eth0 --only dst=198.51.100.7 --by proto+sport --for 5s")]
#[command(arg = super::config::flag("Take the socket and labels from this configuration"))]
#[command(group = ArgGroup::new("past").args(["from", "to", "history", "peak", "clickhouse"]).multiple(true)
    .conflicts_with_all(["length", "only", "except", "counters", "until_confidence"]))]
pub struct Top {
    /// Also write the whole summary to this file, for `freqmon merge`
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,

    /// Wait until a daemon that runs rounds or samples is this sure of its answer, such as 0.99
    #[arg(long, value_name = "LEVEL")]
    until_confidence: Option<Confidence>,

    #[command(flatten)]
    traffic: TrafficFlags,

    /// Answer for the busiest minute of the span, by the link's total in the metric
    #[arg(long, help_heading = PAST)]
    peak: bool,

    #[command(flatten)]
    fleet: FleetFlags,

    #[command(flatten)]
    query: QueryFlags,

    #[command(flatten)]
    drill: DrillFlags,
}

#[derive(Args, Debug)]
#[command(next_help_heading = PAST)]
struct FleetFlags {
    /// Ask the ClickHouse that routers send to, and no daemon. Without --from, --to or --window, of the last hour
    #[arg(long, value_name = "URL", conflicts_with = "history")]
    clickhouse: Option<Url>,

    /// A router's name, or a pattern such as 'edge-*'. It can be repeated [default: all]
    #[arg(long, value_name = "PATTERN", requires = "clickhouse")]
    router: Vec<glob::Pattern>,

    #[command(flatten)]
    access: ClickhouseAccess,
}

impl Top {
    pub fn execute(mut self, config: &Config) -> Result<()> {
        // All that a fleet ever sent is too much to read by accident.
        if self.fleet.clickhouse.is_some() && self.traffic.from.or(self.traffic.to).is_none() {
            self.traffic.window.get_or_insert(Window::Last(Duration::from_secs(3600)));
        }
        let is_past = self.peak || self.fleet.clickhouse.is_some();
        let request = Request {
            peak: self.peak,
            summary: self.save.is_some(),
            ..self.traffic.request(self.query.query(), is_past)
        };
        let [target, history] =
            [&self.save, &self.traffic.history].map(|path| path.as_ref()?.canonicalize().ok());
        if target.is_some() && target == history {
            refuse!("--save would replace the history: choose another name");
        }
        let mut answer = self.answer(&request, config)?;
        if let Some(path) = &self.save {
            let file = answer.summary.take().and_then(|text| saved::from_hex(&text));
            saved::write(path, &file.context("the daemon sent no summary: restart it with this release")?)?;
        }
        Printer::new(self.query.view.format).print(&answer)
    }

    fn answer(&self, request: &Request, config: &Config) -> Result<Answer> {
        let client = self.traffic.socket.client();
        if let Some(url) = &self.fleet.clickhouse {
            let mut answer =
                clickhouse::answer(&self.fleet.access.server(url)?, &self.fleet.router, request)?;
            config.labels.apply(&mut answer);
            return Ok(answer);
        }
        match (self.drill.answer(request, &client, config)?, self.until_confidence) {
            (Some(answer), _) => Ok(answer),
            (None, Some(wanted)) => client.settled_answer(request, wanted),
            (None, None) => self.traffic.answer(request, config),
        }
    }
}

/// Give the bounds for one key, listed or not; over the past, also its volume and 95th percentile
#[derive(Args, Debug)]
#[command(after_help = "Examples:\n  freqmon get 192.0.2.7\n  \
                        freqmon get 192.0.2.7,198.51.100.1,123,40000,udp --by flow\n  \
                        freqmon get acme --by account --from 2026-03-01 --to 2026-04-01")]
#[command(arg = super::config::flag("Take the socket and labels from this configuration"))]
pub struct Get {
    /// The key's values joined by commas, in the order src, dst, sport, dport, proto
    value: String,

    #[command(flatten)]
    traffic: TrafficFlags,

    #[command(flatten)]
    view: ViewFlags,
}

impl Get {
    pub fn execute(self, config: &Config) -> Result<()> {
        let request = self.traffic.request(Query { key: Some(self.value), ..self.view.query() }, false);
        let mut answer = self.traffic.answer(&request, config)?;
        if self.view.format == Format::Table {
            // The table marks a doubt about a row's rank, and no rank was asked for.
            answer.rows.iter_mut().for_each(|row| row.certain = true);
        }
        Printer::new(self.view.format).print(&answer)
    }
}

/// Which traffic a question is about.
#[derive(Args, Debug)]
struct TrafficFlags {
    #[command(flatten)]
    socket: SocketFlag,

    /// An interface or a pattern that the daemon watches. It can be repeated [default: all]
    #[arg(long, value_name = "IF")]
    iface: Vec<InterfaceName>,

    /// Which packets to add up [default: both on one interface; in over several, so a forwarded packet counts once]
    #[arg(long, value_name = "in|out|both")]
    direction: Option<Direction>,

    /// How far back to look: a time up to 1h, or all [default: 10s]
    #[arg(long, value_name = "TIME|all", conflicts_with_all = ["from", "to"])]
    window: Option<Window>,

    /// Ask the history, from this time: 2h, '2 hours ago', 'yesterday 03:00', tuesday, 23:00, 2026-12, a date or
    /// RFC 3339. Times are local unless they name a zone, and a day stands for its start [default: as far back as it reaches]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, help_heading = PAST)]
    from: Option<TypedTime>,

    /// Up to this time [default: now]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, help_heading = PAST)]
    to: Option<TypedTime>,

    /// Read this history file, and ask no daemon
    #[arg(long, value_name = "FILE", help_heading = PAST)]
    history: Option<PathBuf>,
}

impl TrafficFlags {
    /// In a question about the past, a window is one more way to say where it starts.
    fn request(&self, query: Query, is_past: bool) -> Request {
        let (interfaces, direction) = (self.iface.clone(), self.direction);
        let (from, to) = TypedTime::span(self.from, self.to);
        let request = Request { interfaces, direction, query, from, to, ..Request::default() };
        match self.window {
            Some(Window::Last(time)) if is_past || self.history.is_some() => {
                let from = Timestamp::now().checked_sub(time).unwrap_or_default();
                Request { from: Some(from.max(Timestamp::UNIX_EPOCH)), ..request }
            }
            window => Request { window: window.unwrap_or_default(), ..request },
        }
    }

    fn answer(&self, request: &Request, config: &Config) -> Result<Answer> {
        let Some(path) = &self.history else { return self.socket.client().answer(request) };
        let mut answer = answer_from_file(path, request)?;
        config.labels.apply(&mut answer);
        Ok(answer)
    }
}
