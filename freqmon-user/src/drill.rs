//! Drill-down: a count of one's own on tc, beside any daemon, which lasts only while it is looked at.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::Counting;
use freqmon_summary::answer::Direction;
use freqmon_summary::sample::SampleSettings;
use nix::sys::signal::{SigSet, Signal};

use crate::config::Config;
use crate::daemon::{Collector, Running, State};
use crate::model::{HookChoice, InterfaceName, Settings};
use crate::names::Names;

const INTERVAL: Duration = Duration::from_secs(1);

/// What to count.
#[derive(Clone, Debug, PartialEq)]
pub struct DrillSettings {
    pub interfaces: Vec<InterfaceName>,
    pub direction: Direction,
    pub counting: Counting,
}

/// A count under way. Dropping it detaches.
pub struct Drill {
    pub state: Arc<State>,
    collector: Running,
    _owner_socket: Option<UnixDatagram>,
}

impl Drill {
    /// Only the labels and the local networks of `config` are used.
    pub fn start(settings: DrillSettings, config: &Config) -> Result<Self> {
        Self::start_with(settings, None, config)
    }

    pub(crate) fn start_with(
        DrillSettings { interfaces, direction, mut counting }: DrillSettings,
        samples: Option<SampleSettings>,
        config: &Config,
    ) -> Result<Self> {
        config.make_room_for_accounts(&mut counting)?;
        let (owner, _owner_socket) = take_owner();
        let settings = Settings {
            interfaces,
            direction,
            // It never disturbs the link, and leaves XDP to a daemon.
            hook: HookChoice::Tc,
            interval: INTERVAL,
            wait: false,
            counting,
            labels: config.labels.clone(),
            owner,
        };
        let mut collector = Collector::start_with(settings, None, samples)?;
        collector.state().hosts.configure(&config.local(), Names::default());
        collector.begin_afresh()?;
        Ok(Self { state: collector.state(), collector: collector.spawn(Vec::new())?, _owner_socket })
    }

    /// Detaches, and leaves every packet up to now in the state.
    pub fn finish(mut self) -> Result<Arc<State>> {
        self.collector.stop()?;
        Ok(self.state)
    }
}

/// Before Linux 6.6 a tc filter outlives SIGKILL, until one with the same owner replaces it. So drills take the
/// lowest free owner, and hold it by an abstract socket, which ends with its process.
fn take_owner() -> (u32, Option<UnixDatagram>) {
    const FIRST_OWNER: u32 = 0xf4e0_0000;
    const OWNERS: u32 = 64;
    let hold =
        |number| UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(format!("freqmon-drill-{number}"))?);
    let free = (0..OWNERS).find_map(|number| Some((FIRST_OWNER + number, Some(hold(number).ok()?))));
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
