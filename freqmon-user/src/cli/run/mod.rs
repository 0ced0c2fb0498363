//! `freqmon run`.

pub(crate) mod daemon;
pub(crate) mod reload;
mod until;

use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use freqmon_summary::account::MAX_ACCOUNTS;
use freqmon_summary::answer::Direction;
use freqmon_summary::counting::DEFAULT_KEYS;
use freqmon_summary::prefixes::End;
use freqmon_summary::query::{Share, parse_duration};
use freqmon_summary::sample::{SampleSettings, Sizes};
use freqmon_summary::{Algorithm, Invalid, KeySpec, refuse};

use super::algorithm_flags;
use super::flags::{CountingFlags, KEY_HELP, Metrics, SocketFlag};
use super::history_flags::HistoryFlags;
use super::host_flags::HostFlags;
use super::ipfix_flags::IpfixFlags;
use super::listen_flags::ListenFlags;
use crate::config::Config;
use crate::daemon::Outlet;
use crate::kernel::privileges;
use crate::model::{HookChoice, InterfaceName, LinkOptions, Settings, sample_settings};
use daemon::Access;

/// Count the traffic of interfaces, and answer queries until stopped
#[derive(Args, Debug)]
#[command(after_help = "Examples:\n  sudo freqmon run --iface eth0\n  \
                        sudo freqmon run --iface eth0 --iface 'ppp*' --by src/24/48 --by dport --socket-group noc")]
#[command(arg = super::config::flag("A TOML file with any of these flags, labels and rules. Flags given here win; SIGHUP reloads labels, rules and the hook"))]
pub struct Run {
    /// An interface, or a pattern such as 'ppp*', whose members share their counters. It can be repeated
    #[arg(long, value_name = "IF", required = true)]
    iface: Vec<InterfaceName>,

    /// Start even if an interface does not exist yet
    #[arg(long)]
    wait: bool,

    /// Where to see incoming packets. Outgoing ones are always seen at tc
    #[arg(long, value_enum, default_value_t)]
    hook: HookChoice,

    /// Keep the interfaces in promiscuous mode while running, for a bridge or a card on a mirror port
    #[arg(long)]
    promiscuous: bool,

    /// Which packets to count
    #[arg(long, value_name = "in|out|both", default_value = "both")]
    direction: Direction,

    /// How often to read the kernel's counters, from 10ms to 1m
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = parse_interval)]
    interval: Duration,

    #[command(flatten)]
    socket: SocketFlag,

    /// The group whose members may query without root
    #[arg(long, value_name = "GROUP")]
    socket_group: Option<String>,

    /// The user to become once attached
    #[arg(long, value_name = "USER")]
    user: Option<String>,

    /// Authorities to trust for the rules' https webhooks, in PEM form, besides the system's
    #[arg(long, value_name = "FILE")]
    webhook_ca: Option<PathBuf>,

    #[arg(long, value_name = "KEY", help_heading = "Counting")]
    #[arg(help = format!("A key to count, which can be repeated: {KEY_HELP} [default: src, dst and flow]"))]
    by: Vec<KeySpec>,

    /// What to rank each key by [default: both]
    #[arg(long, value_enum, help_heading = "Counting")]
    metric: Option<Metrics>,

    /// Also count this address's /24, /16 and /8 (IPv6: /64, /48, /32), for `top --prefixes`. It can be repeated
    #[arg(long, value_name = "src|dst", help_heading = "Counting")]
    prefixes: Vec<End>,

    /// Room for accounts, which reloads cannot exceed [default: a quarter more than --config has, from 1024]
    #[arg(long, value_name = "N", help_heading = "Counting")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_ACCOUNTS)))]
    max_accounts: Option<u32>,

    /// Keep no samples of packets and flows. Only the counted views can then be asked for
    #[arg(long, help_heading = "Counting")]
    no_samples: bool,

    #[command(flatten)]
    counting: CountingFlags,

    /// over-threshold: the share of a basic window that a key must reach
    #[arg(long, value_name = "SHARE", help_heading = algorithm_flags::HEADING)]
    over: Option<Share>,

    #[command(flatten)]
    hosts: HostFlags,

    #[command(flatten)]
    listen: ListenFlags,

    #[command(flatten)]
    history: HistoryFlags,

    #[command(flatten)]
    ipfix: IpfixFlags,
}

impl Run {
    pub(super) fn settings(&self, config: &Config) -> Result<Settings> {
        let usual = if self.counting.others.name_keys() { &DEFAULT_KEYS[..1] } else { &DEFAULT_KEYS };
        let keys = if self.by.is_empty() { usual } else { self.by.as_slice() };
        let keys: Vec<KeySpec> =
            keys.iter().copied().chain(self.prefixes.iter().flat_map(|end| end.keys())).collect();
        let mut counting =
            self.counting.counting(&keys, self.metric.map(Metrics::each), Metrics::Both.each());
        counting.options.over = self.over;
        config.prepare(&mut counting, self.metric.unwrap_or(Metrics::Both).each(), self.max_accounts);
        let settings = Settings {
            interfaces: self.iface.clone(),
            direction: self.direction,
            hook: self.hook,
            interval: self.interval,
            wait: self.wait,
            counting,
            labels: config.labels.clone(),
            owner: crc32fast::hash(std::path::absolute(&self.socket.socket)?.as_os_str().as_bytes()),
        };
        config.check(&settings)?;
        self.listen.check()?;
        self.history.check(&settings)?;
        self.ipfix.check(&settings)?;
        Ok(settings)
    }

    pub(super) fn link_options(&self) -> LinkOptions {
        // The file's flags have been parsed along with these, so only the words themselves tell them apart.
        let names_hook =
            |word: std::ffi::OsString| word == "--hook" || word.as_bytes().starts_with(b"--hook=");
        LinkOptions {
            promiscuous: self.promiscuous,
            is_hook_fixed: std::env::args_os().any(names_hook),
            samples: self.samples(),
        }
    }

    /// Only the default engine has samples.
    fn samples(&self) -> Option<SampleSettings> {
        let is_default = self.counting.algorithm == Algorithm::Frequent && self.counting.filter != Some(0);
        (is_default && !self.no_samples).then(|| sample_settings(Sizes::USUAL, self.counting.seed))
    }

    pub fn execute(self, config: Config) -> Result<()> {
        let settings = self.settings(&config)?;
        crate::memory::check(&settings, self.samples())?;
        let access = Access {
            socket: self.socket.socket.clone(),
            socket_group: self.socket_group.as_deref().map(privileges::find_group).transpose()?,
            user: self.user.as_deref().map(privileges::find_user).transpose()?,
        };
        crate::alerts::trust(self.webhook_ca.as_deref())?;
        let user = access.user.clone();
        let open = |settings: &Settings| {
            let outlets = [
                Some(Box::new(self.hosts.clone()) as Box<dyn Outlet>),
                self.listen.open()?,
                self.history.open(settings, user.as_ref())?,
                self.ipfix.open(settings)?,
            ];
            Ok(outlets.into_iter().flatten().collect())
        };
        daemon::run(settings, self.link_options(), access, config, open)
    }
}

fn parse_interval(text: &str) -> Result<Duration, Invalid> {
    let interval = parse_duration(text)?;
    if !(Duration::from_millis(10)..=Duration::from_secs(60)).contains(&interval) {
        refuse!("the interval must be from 10ms to 1m");
    }
    Ok(interval)
}
