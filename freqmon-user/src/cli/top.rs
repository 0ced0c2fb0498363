//! `freqmon top` and `freqmon get`.

use anyhow::Result;
use clap::Args;
use freqmon_summary::algorithms::Confidence;
use freqmon_summary::answer::Direction;
use freqmon_summary::{Query, Window};

use super::drill::DrillFlags;
use super::flags::{QueryFlags, SocketFlag, ViewFlags};
use crate::config::Config;
use crate::daemon::{InterfaceName, Request};
use crate::output::{Format, Printer};

/// List the largest users of the link
#[derive(Args, Debug)]
#[command(after_help = "Examples:\n  freqmon top\n  freqmon top --by flow --metric packets --window 5m\n  \
                        freqmon top --iface eth0 --direction in --over 1% --format json")]
pub struct Top {
    #[command(flatten)]
    traffic: TrafficFlags,

    #[command(flatten)]
    query: QueryFlags,

    #[command(flatten)]
    drill: DrillFlags,

    /// Wait until a daemon that runs rounds or samples is this sure of its answer, such as 0.99
    #[arg(long, value_name = "LEVEL")]
    until_confidence: Option<Confidence>,
}

impl Top {
    pub fn execute(self, config: &Config) -> Result<()> {
        let (client, request) = (self.traffic.socket.client(), self.traffic.request(self.query.query()));
        if let Some(answer) = self.drill.answer(&request, &client, config)? {
            return Printer::new(self.query.view.format).print(&answer);
        }
        if let Some(wanted) = self.until_confidence {
            return Printer::new(self.query.view.format).print(&client.settled_answer(&request, wanted)?);
        }
        self.traffic.ask(self.query.query(), self.query.view.format)
    }
}

/// Give the bounds for one key, listed or not
#[derive(Args, Debug)]
#[command(
    after_help = "Examples:\n  freqmon get 192.0.2.7\n  freqmon get 192.0.2.7,198.51.100.1,123,40000,udp --by flow"
)]
pub struct Get {
    /// The key's values joined by commas, in the order src, dst, sport, dport, proto
    value: String,

    #[command(flatten)]
    traffic: TrafficFlags,

    #[command(flatten)]
    view: ViewFlags,
}

impl Get {
    pub fn execute(self, _: &Config) -> Result<()> {
        self.traffic.ask(Query { key: Some(self.value), ..self.view.query() }, self.view.format)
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

    /// How far back to look: a time up to 1h, or all
    #[arg(long, value_name = "TIME|all", default_value_t)]
    window: Window,
}

impl TrafficFlags {
    fn request(&self, query: Query) -> Request {
        Request { interfaces: self.iface.clone(), direction: self.direction, window: self.window, query }
    }

    fn ask(self, query: Query, format: Format) -> Result<()> {
        Printer::new(format).print(&self.socket.client().answer(&self.request(query))?)
    }
}
