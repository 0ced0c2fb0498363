//! The flags that say which addresses are the operator's own, and where their names come from.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::Args;
use freqmon_summary::selection::parse_network;
use ipnet::IpNet;

use crate::daemon::{Outlet, State};
use crate::model::Sink;
use crate::model::question::Question;
use crate::names::{Names, Resolver};

const HEADING: &str = "Local hosts and names";
/// The keys of the configuration file that every command with these flags takes.
pub(super) const FROM_CONFIG: [&str; 3] = ["local", "names", "names-from"];

#[derive(Args, Clone, Debug)]
pub(super) struct HostFlags {
    /// A network of your own, for --by host. It can be repeated [default: the private ranges and the router's subnets]
    #[arg(long, value_name = "PREFIX", value_parser = parse_local, value_delimiter = ',', help_heading = HEADING)]
    pub local: Vec<IpNet>,

    /// Show host names from /etc/hosts and the usual DHCP lease files; in `run` and `watch`, from reverse DNS too
    #[arg(long, help_heading = HEADING)]
    pub names: bool,

    /// Show host names from this hosts file, or lease file of dnsmasq or Kea. It can be repeated
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    names_from: Vec<PathBuf>,
}

fn parse_local(text: &str) -> Result<IpNet, freqmon_summary::Invalid> {
    parse_network(text.trim())
}

impl HostFlags {
    pub fn add_to(&self, question: Question) -> Question {
        Question { local: self.local.clone(), names: self.names(), ..question }
    }

    /// Those that need no waiting.
    pub fn names(&self) -> Names {
        Names::new(self.names, &self.names_from, None)
    }
}

/// The threads that look names up start after the daemon has given up its privileges.
impl Outlet for HostFlags {
    fn start(self: Box<Self>, state: &Arc<State>) -> Result<Option<Box<dyn Sink>>> {
        let resolver = self.names.then(|| Resolver::start(|| {})).transpose()?;
        let names = Names::new(self.names, &self.names_from, resolver);
        names.keep_fresh()?;
        state.hosts.configure(&self.local, names);
        Ok(None)
    }
}
