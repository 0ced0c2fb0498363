//! `freqmon watch`.

use anyhow::{Context, Result};
use clap::Args;
use freqmon_summary::answer::Direction;
use freqmon_summary::counting::DEFAULT_KEYS;
use freqmon_summary::prefixes::End;
use freqmon_summary::query::NamedKey;
use freqmon_summary::selection::Selection;
use freqmon_summary::{Counting, KeySpec, Metric, Query, Window};

use super::flags::{KEY_HELP, Metrics, SelectionFlags, SocketFlag, interfaces_to_count, keys_of};
use crate::config::Config;
use crate::daemon::status::Status;
use crate::daemon::{InterfaceName, Request};
use crate::drill::{Drill, Order};
use crate::kernel::links::Inventory;
use crate::kernel::promiscuous::Promiscuous;
use crate::watch::{self, Options, Origin};

/// Show the largest users of the link on a live screen; ? there lists the keys
#[derive(Args, Debug)]
#[command(after_help = "Examples:\n  sudo freqmon watch --iface eth0      # needs no daemon\n  \
                        freqmon watch --by dst --metric packets")]
#[command(arg = super::config::flag("Take the socket from this configuration, and labels for a count of its own"))]
pub struct Watch {
    #[command(flatten)]
    socket: SocketFlag,

    /// An interface or a pattern, which can be repeated. If no daemon watches it, this command counts it by
    /// itself, as root [default: all of the daemon's]
    #[arg(long, value_name = "IF")]
    iface: Vec<InterfaceName>,

    /// Keep those interfaces in promiscuous mode meanwhile, for a bridge or a card on a mirror port
    #[arg(long, requires = "iface")]
    promiscuous: bool,

    /// Which packets to add up [default: both on one interface; in over several]
    #[arg(long, value_name = "in|out|both")]
    direction: Option<Direction>,

    #[arg(long, value_name = "KEY", help = format!("The key to show first: {KEY_HELP}"))]
    by: Option<NamedKey>,

    /// Show heavy prefixes first
    #[arg(long, value_name = "src|dst", conflicts_with = "by")]
    prefixes: Option<End>,

    /// What to rank by
    #[arg(long, value_name = "bytes|packets")]
    metric: Option<Metric>,

    /// The window that ranks the rows: a time up to 1h, or all
    #[arg(long, value_name = "TIME|all", default_value_t)]
    window: Window,

    /// Look up host names from the start
    #[arg(long)]
    names: bool,

    /// Draw with ASCII only [default on the Linux console and on vt terminals]
    #[arg(long)]
    ascii: bool,

    #[command(flatten, next_help_heading = "Counting by itself, beside any daemon")]
    selection: SelectionFlags,
}

impl Watch {
    pub fn execute(self, config: &Config) -> Result<()> {
        watch::require_terminal()?;
        let _promiscuous = self.promiscuous.then(|| make_promiscuous(&self.iface)).transpose()?;
        let query =
            Query { by: self.by.clone(), metric: self.metric, prefixes: self.prefixes, ..Query::default() };
        let (client, selection) = (self.socket.client(), self.selection.selection());
        let selects = selection != Selection::default();
        let mut options = Options {
            request: Request {
                interfaces: self.iface.clone(),
                direction: self.direction,
                window: self.window,
                query,
                ..Request::default()
            },
            config: config.clone(),
            names: self.names,
            ascii: self.ascii,
        };
        let daemon = (selects || !self.iface.is_empty()).then(|| client.status().ok()).flatten();
        if !selects && self.iface.iter().all(|name| daemon.as_ref().is_some_and(|it| watches(it, name))) {
            return watch::run(options, || Ok(Origin::Daemon(client)));
        }

        let config = config.or_that_of(daemon.as_ref());
        let accounts = config.labels.accounts().next().map(|_| KeySpec::ACCOUNT);
        let mut keys = keys_of(&options.request.query)?;
        keys.extend(DEFAULT_KEYS.into_iter().chain(accounts));
        let views = Counting::views_of(&keys, Metrics::Both.each());
        let order = Order {
            interfaces: interfaces_to_count(&self.iface, daemon.as_ref())?,
            direction: Direction::Both,
            counting: Counting { selection, ..Counting::new(views, rand::random()) },
        };
        options.config = config.clone();
        watch::run(options, || Ok(Origin::Own(Drill::start(order, &config)?)))
    }
}

fn make_promiscuous(names: &[InterfaceName]) -> Result<Promiscuous> {
    let (mut promiscuous, all) = (Promiscuous::new()?, Inventory::read()?);
    for link in names.iter().flat_map(|name| name.links_among(&all)).filter(|link| link.ethernet) {
        promiscuous.hold(link.index).with_context(|| format!("cannot make {} promiscuous", link.name))?;
    }
    Ok(promiscuous)
}

fn watches(daemon: &Status, name: &InterfaceName) -> bool {
    daemon.sources.iter().any(|source| name.matches(source))
}
