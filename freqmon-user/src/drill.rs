//! Drill-down: a count of one's own on tc, beside any daemon, which lasts only while it is looked at.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::answer::Direction;
use freqmon_summary::selection::Selection;
use freqmon_summary::{Counting, Invalid, KeySpec, Metric, refuse};
use nix::sys::signal::{SigSet, Signal};

use crate::config::Config;
use crate::daemon::{Collector, InterfaceName, Request, Running, Settings, State};
use crate::kernel::attach::HookChoice;

pub const USUAL_LENGTH: Duration = Duration::from_secs(5);
const INTERVAL: Duration = Duration::from_secs(1);

/// What to count.
#[derive(Clone, Debug, PartialEq)]
pub struct Order {
    pub interfaces: Vec<InterfaceName>,
    pub direction: Direction,
    pub counting: Counting,
}

/// A count under way. Dropping it detaches.
pub struct Drill {
    pub state: Arc<State>,
    collector: Running,
    _seat: Option<UnixDatagram>,
}

impl Drill {
    /// Only the labels of `config` are used.
    pub fn start(Order { interfaces, direction, mut counting }: Order, config: &Config) -> Result<Self> {
        config.make_room_for_accounts(&mut counting)?;
        let (owner, _seat) = take_seat();
        let mut collector = Collector::start(Settings {
            interfaces,
            direction,
            // It never disturbs the link, and leaves XDP to a daemon.
            hook: HookChoice::Tc,
            interval: INTERVAL,
            wait: false,
            counting,
            labels: config.labels.clone(),
            owner,
        })?;
        collector.begin_afresh()?;
        Ok(Self { state: collector.state(), collector: collector.spawn(Vec::new())?, _seat })
    }

    /// Detaches, and leaves every packet up to now in the state.
    pub fn finish(mut self) -> Result<Arc<State>> {
        self.collector.stop()?;
        Ok(self.state)
    }
}

/// Before Linux 6.6 a tc filter outlives SIGKILL, until one with the same owner replaces it. So drills take the
/// lowest free owner, and hold it by an abstract socket, which ends with its process.
fn take_seat() -> (u32, Option<UnixDatagram>) {
    const FIRST_OWNER: u32 = 0xf4e0_0000;
    const SEATS: u32 = 64;
    let hold =
        |seat| UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(format!("freqmon-drill-{seat}"))?);
    let free = (0..SEATS).find_map(|seat| Some((FIRST_OWNER + seat, Some(hold(seat).ok()?))));
    free.unwrap_or_else(|| (rand::random(), None))
}

/// Turns the signals that would end the process into a call, so that it can detach first. Threads that have
/// started already would still take them.
pub fn on_interruption(then: impl FnOnce() + Send + 'static) -> Result<()> {
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP, Signal::SIGQUIT]);
    signals.thread_block()?;
    std::thread::Builder::new().name("signals".into()).spawn(move || signals.wait().map(|_| then()))?;
    Ok(())
}

/// Refuses a request for a view that is not counted, with the command that counts it on the spot.
pub fn require_counted(request: &Request, settings: &Settings) -> Result<(), Invalid> {
    let (query, counting) = (&request.query, &settings.counting);
    let Some(error) = query.parts()?.iter().find_map(|part| part.choose_view(&counting.views).err()) else {
        return Ok(());
    };
    let mut problem = error.0;
    if let (Some(end), Some((views, _))) = (query.prefixes, problem.rsplit_once("--by ")) {
        let metric = query.metric.map(|metric| format!(" --metric {metric}")).unwrap_or_default();
        problem = format!("{views}--prefixes {end}{metric}");
    }
    let has_accounts = counting.views.iter().any(|view| view.key.is_account());
    if query.by.as_ref().is_some_and(|by| by.spec == KeySpec::ACCOUNT) && !has_accounts {
        refuse!("{problem}\nAn account is a [[label]] with account = true in the daemon's --config");
    }
    let interfaces = if request.interfaces.is_empty() { &settings.interfaces } else { &request.interfaces };
    let request = Request { interfaces: interfaces.clone(), ..request.clone() };
    refuse!(
        "{problem}\nTo count it now, beside the daemon, run as root:\n  {}",
        command(&request, &counting.selection)
    )
}

/// The `freqmon top` that counts this by itself, as a shell reads it.
pub fn command(request: &Request, selection: &Selection) -> String {
    let query = &request.query;
    let mut flags: Vec<(&str, String)> = Vec::new();
    flags.extend(request.interfaces.iter().map(|it| ("iface", it.to_string())));
    flags.extend(request.direction.map(|it| ("direction", it.to_string())));
    flags.extend(selection.only.iter().map(|it| ("only", it.to_string())));
    flags.extend(selection.except.iter().map(|it| ("except", it.to_string())));
    flags.extend(query.by.as_ref().map(|it| ("by", it.to_string())));
    flags.extend(query.prefixes.map(|it| ("prefixes", it.to_string())));
    flags.extend(query.metric.filter(|&it| it != Metric::Bytes).map(|it| ("metric", it.to_string())));
    flags.extend(query.over.map(|it| ("over", it.to_string())));
    flags.push(("for", humantime::format_duration(USUAL_LENGTH).to_string()));
    flags
        .iter()
        .fold("freqmon top".into(), |line, (name, value)| format!("{line} --{name} {}", quoted(value)))
}

fn quoted(word: &str) -> String {
    match word.chars().all(|c| c.is_ascii_alphanumeric() || "+-./:=_%@".contains(c)) {
        true => word.to_owned(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}
