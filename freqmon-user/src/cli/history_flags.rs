//! The flags of `freqmon run` that keep a history and send it to ClickHouse.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::{ArgGroup, Args};
use freqmon_summary::stored::require_frequent;
use freqmon_summary::{Invalid, refuse};
use nix::unistd::User;

use crate::clickhouse::{Expiry, Server, Uploader, Url};
use crate::daemon::{Outlet, State};
use crate::history::{History, Keep, Retention, parse_size};
use crate::model::{Reading, Settings, Sink};

/// Where the spool goes, unless systemd names a `StateDirectory`.
const STATE_FOLDER: &str = "/var/lib/freqmon";

#[derive(Args, Debug)]
#[command(next_help_heading = "History")]
#[command(group = ArgGroup::new("kept").args(["history", "clickhouse"]).multiple(true))]
pub struct HistoryFlags {
    /// Store every minute in this SQLite file, for `top --from`
    #[arg(long, value_name = "FILE")]
    history: Option<PathBuf>,

    /// The most that the file may take, such as 500MB. Every tier is shortened alike to fit [default: no cap]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, requires = "kept")]
    history_max: Option<u64>,

    /// How long a tier stays. Volumes are the five-minute values of links and accounts. It can be repeated
    /// [default: minutes=2d, hours=90d, days=731d, volumes=400d]
    #[arg(long, value_name = "TIER=TIME", value_delimiter = ',', requires = "kept")]
    history_keep: Vec<Keep>,

    /// Send every minute to ClickHouse, such as https://db.example.net:8443. The history is the spool; without
    /// --history, one is kept in /var/lib/freqmon
    #[arg(long, value_name = "URL")]
    clickhouse: Option<Url>,

    #[command(flatten)]
    access: ClickhouseAccess,

    /// How long rows stay in ClickHouse; minutes and hours only go once a longer part holds them. TIME, or all of it,
    /// may be `forever`. Give all routers the same [default: minutes=2d,hours=90d,samples=7d,incidents=90d]
    #[arg(long, value_name = "TIER=TIME", requires = "clickhouse")]
    clickhouse_keep: Option<Expiry>,

    /// This router's name in ClickHouse [default: the host name]
    #[arg(long, value_name = "NAME", value_parser = parse_router, requires = "clickhouse")]
    router: Option<String>,
}

#[derive(Args, Debug)]
pub(super) struct ClickhouseAccess {
    /// A file with one line, USER:PASSWORD
    #[arg(long, value_name = "FILE", requires = "clickhouse")]
    clickhouse_credentials: Option<PathBuf>,

    /// The authorities to trust for https, in PEM form [default: the system's]
    #[arg(long, value_name = "FILE", requires = "clickhouse")]
    clickhouse_ca: Option<PathBuf>,
}

impl ClickhouseAccess {
    pub fn server(&self, url: &Url) -> Result<Server> {
        Server::new(url.clone(), self.clickhouse_credentials.as_deref(), self.clickhouse_ca.as_deref())
    }
}

pub(super) fn parse_router(text: &str) -> Result<String, Invalid> {
    if !(1..=255).contains(&text.len()) {
        refuse!("a router's name takes 1 to 255 bytes, not {}", text.len());
    }
    Ok(text.to_owned())
}

impl HistoryFlags {
    pub fn check(&self, settings: &Settings) -> Result<()> {
        for (flag, is_given) in
            [("--history", self.history.is_some()), ("--clickhouse", self.clickhouse.is_some())]
        {
            if is_given {
                require_frequent(settings.counting.algorithm, flag)?;
            }
        }
        if let Some(path) = self.history.as_ref().filter(|path| path.metadata().is_ok_and(|it| !it.is_file()))
        {
            refuse!(
                "--history {} is not a plain file: name one, such as {STATE_FOLDER}/history.db",
                path.display()
            );
        }
        Ok(())
    }

    pub fn open(&self, settings: &Settings, user: Option<&User>) -> Result<Option<Box<dyn Outlet>>> {
        let server = self.clickhouse.as_ref().map(|url| self.access.server(url)).transpose()?;
        let Some(path) = self.history.clone().or_else(|| server.is_some().then(|| spool(settings))) else {
            return Ok(None);
        };
        let history =
            History::open_exclusive(&path, Retention::new(&self.history_keep, self.history_max), user)?;
        let router = self.router.clone().map_or_else(dns_lookup::get_hostname, Ok)?;
        let uploader = server.map(|server| {
            Uploader::new(server, router, history.clone())
                .with_expiry(self.clickhouse_keep.unwrap_or_default())
        });
        Ok(Some(Box::new(Opened { history, uploader })))
    }
}

/// Each daemon has its own, and finds it again after a restart.
fn spool(settings: &Settings) -> PathBuf {
    let given =
        std::env::var_os("STATE_DIRECTORY").and_then(|folders| std::env::split_paths(&folders).next());
    given.unwrap_or_else(|| STATE_FOLDER.into()).join(format!("spool-{:08x}.db", settings.owner))
}

struct Opened {
    history: Arc<History>,
    uploader: Option<Uploader>,
}

impl Outlet for Opened {
    fn start(self: Box<Self>, state: &Arc<State>) -> Result<Option<Box<dyn Sink>>> {
        let mut sinks: Vec<Box<dyn Sink>> = vec![Box::new(self.history.start(state)?)];
        if let Some(uploader) = self.uploader {
            sinks.push(Box::new(uploader.start(state)?));
        }
        Ok(Some(Box::new(InTurn(sinks))))
    }
}

struct InTurn(Vec<Box<dyn Sink>>);

impl Sink for InTurn {
    fn flipped(&mut self, readings: &[Reading]) {
        self.0.iter_mut().for_each(|sink| sink.flipped(readings));
    }

    fn finish(&mut self) {
        self.0.iter_mut().for_each(|sink| sink.finish());
    }
}
