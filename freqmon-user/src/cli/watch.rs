//! `freqmon watch`.

use std::sync::Arc;

use anyhow::{Context, Result};
use clap::Args;
use freqmon_summary::answer::Direction;
use freqmon_summary::counting::DEFAULT_KEYS;
use freqmon_summary::prefixes::End;
use freqmon_summary::query::NamedKey;
use freqmon_summary::{Algorithm, Counting, KeySpec, Metric, Query};

use super::drill::OwnCountFlags;
use super::flags::{KEY_HELP, Metrics, interfaces_to_count, keys_of};
use super::source_flags::SourceFlags;
use crate::api::endpoint::Endpoint;
use crate::capture::{Captures, Files};
use crate::config::Config;
use crate::drill::{Drill, DrillSettings};
use crate::kernel::addresses;
use crate::kernel::links::Inventory;
use crate::kernel::promiscuous::Promiscuous;
use crate::model::InterfaceName;
use crate::model::own_networks::uplinks;
use crate::model::question::Question;
use crate::model::status::Status;
use crate::watch::{self, Options, Origin, Supply};

/// Show the largest users of the link on a live screen; ? there lists the keys
#[derive(Args, Debug)]
#[command(after_help = "Examples:\n  sudo freqmon watch --iface eth0      # needs no daemon\n  \
                        freqmon watch --by dst --metric packets\n  \
                        freqmon watch --from 03:00 --to 03:10\n  freqmon watch --read flood.pcap")]
#[command(arg = super::config::flag("Take the socket from this configuration, and labels for a count of its own"))]
pub struct Watch {
    /// Keep the interfaces of --iface in promiscuous mode meanwhile, for a bridge or a card on a mirror port
    #[arg(long, requires = "iface")]
    promiscuous: bool,

    #[arg(long, value_name = "KEY", help = format!("The key to show first: {KEY_HELP}"))]
    by: Option<NamedKey>,

    /// Show heavy prefixes first
    #[arg(long, value_name = "src|dst", conflicts_with = "by")]
    prefixes: Option<End>,

    /// What to rank by
    #[arg(long, value_name = "bytes|packets")]
    metric: Option<Metric>,

    /// Draw with ASCII only [default on the Linux console and on vt terminals]
    #[arg(long)]
    ascii: bool,

    #[command(flatten)]
    source: SourceFlags,

    #[command(
        flatten,
        next_help_heading = "Counting by itself: in a capture, or as root on an --iface that no daemon watches"
    )]
    own: OwnCountFlags,
}

impl Watch {
    pub fn execute(self, config: &Config) -> Result<()> {
        watch::require_terminal()?;
        let _promiscuous = self.promiscuous.then(|| make_promiscuous(&self.source.iface)).transpose()?;
        let query =
            Query { by: self.by.clone(), metric: self.metric, prefixes: self.prefixes, ..Query::default() };
        let question = self.source.question(self.own.query(query), None);
        question.names.refresh()?;
        let mut options = Options {
            request: question.request.clone(),
            config: config.clone(),
            names: self.source.hosts.names,
            ascii: self.ascii,
        };
        if !self.source.is_live() {
            let endpoint = match self.source.captures() {
                Some(paths) => {
                    let files = Files::new(paths)?.with_direction(question.direction).without_progress();
                    let counting = self.own.counting(Vec::new());
                    Endpoint::Local(Arc::new(Captures { files, counting, config: config.clone() }))
                }
                None => self.own.endpoint(&self.source, config)?,
            };
            // A source that cannot be read is an ordinary error, and no screen.
            endpoint.describe(&question)?;
            return watch::show(options, Config::or_that_of, || Ok(Supply::of(endpoint, question)));
        }
        let (client, named, selects) = (
            self.source.socket.client().with_networks(config.labels.networks()),
            &self.source.iface,
            self.own.is_given(),
        );
        let daemon = (selects || !named.is_empty()).then(|| client.status().ok()).flatten();
        if question.query.by.is_none()
            && self.prefixes.is_none()
            && opens_on_hosts(&question, daemon.as_ref())
        {
            options.request.query.by = Some("host".parse()?);
        }
        if !selects && named.iter().all(|name| daemon.as_ref().is_some_and(|it| watches(it, name))) {
            return watch::show(options, Config::or_that_of, || {
                Ok(Supply::from(Origin::Daemon(client)).with_hosts_of(&question))
            });
        }

        let config = config.or_that_of(daemon.as_ref());
        let accounts = config.labels.accounts().next().map(|_| KeySpec::ACCOUNT);
        let mut keys = keys_of(&options.request.query)?;
        keys.extend(DEFAULT_KEYS.into_iter().chain(accounts));
        let views = Counting::views_of(&keys, Metrics::Both.each());
        let order = DrillSettings {
            interfaces: interfaces_to_count(named, daemon.as_ref())?,
            direction: Direction::Both,
            counting: self.own.counting(views),
        };
        options.config = config.clone();
        watch::show(options, Config::or_that_of, || {
            Ok(Supply::from(Origin::Own(Drill::start(order, &config)?)).with_hosts_of(&question))
        })
    }
}

/// On one link that faces local hosts, unless the daemon that watches it was given other views.
fn opens_on_hosts(question: &Question, daemon: Option<&Status>) -> bool {
    let [name] = &question.interfaces[..] else { return false };
    if let Some(daemon) = daemon.filter(|it| watches(it, name)) {
        let mut keys: Vec<&str> = daemon.views.iter().map(|view| view.by.as_str()).collect();
        keys.dedup();
        if !keys.starts_with(&["src", "dst"]) || daemon.algorithm != Algorithm::Frequent.name() {
            return false;
        }
    }
    let (own, uplinks) = (addresses::of_this_machine(), uplinks());
    let mut links = own.addresses.iter().map(|it| &it.interface).filter(|link| name.matches(link));
    !question.local.is_empty() || links.any(|link| own.faces_hosts(link, &uplinks))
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
