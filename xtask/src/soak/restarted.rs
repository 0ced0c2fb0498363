//! The daemon that is killed while traffic flows, and whose history must report what it missed.

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};
use freqmon_lab::{Count, Daemon, Freqmon, Pair, Signal};

use super::traffic::Ledger;
use super::{ensure_counted, history, hold};

const TIME_DEAD: Duration = Duration::from_secs(5);
/// The minute that SIGKILL may lose, the time until the restart, and a start on a busy machine.
const LONGEST_GAP: Duration = Duration::from_secs(90);
const SIGNALS: [Signal; 2] = [Signal::SIGKILL, Signal::SIGTERM];

pub struct Restarted {
    daemon: Daemon,
    history: PathBuf,
    /// What the link had carried at the latest start.
    before: Count,
    deaths: usize,
}

impl Restarted {
    pub fn start(freqmon: &Freqmon, pair: &Pair, folder: &Path) -> Self {
        let history = folder.join("restarted.db");
        let daemon =
            freqmon.daemon(&pair.near, &format!("--iface eth0 --hook tc --history {}", history.display()));
        Self { daemon, history, before: Count::default(), deaths: 0 }
    }

    pub fn kill_and_restart(&mut self, ledger: &Mutex<Ledger>) -> Result<()> {
        let signal = SIGNALS[self.deaths % SIGNALS.len()];
        let outcome = self.daemon.stop(signal);
        ensure!(outcome.code == (signal == Signal::SIGTERM).then_some(0), "after {signal}: {outcome:?}");
        self.deaths += 1;
        thread::sleep(TIME_DEAD);
        // With the traffic held, the new process's total can be known exactly.
        let ledger = hold(ledger);
        self.daemon.restart();
        self.before = ledger.total;
        Ok(())
    }

    pub fn audit(&self, ledger: &Ledger) -> Result<()> {
        ensure_counted(&self.daemon, "eth0", ledger.total - self.before).map(drop)
    }

    pub fn finish(mut self, freqmon: &Freqmon, ledger: &Ledger) -> Result<()> {
        self.audit(ledger)?;
        self.daemon.stop(Signal::SIGTERM).success();
        println!(
            "\nThe restarted daemon was stopped {} times, {} of them by SIGKILL.",
            self.deaths,
            self.deaths.div_ceil(SIGNALS.len())
        );
        let stored = history::read(freqmon, &self.history)?;
        let outages = stored.outages(&ledger.bursts);
        let longest = outages.iter().max().copied().unwrap_or_default();
        println!("Its history reports {} gaps, the longest of {longest:.0?}.", outages.len());
        stored.ensure_accounts_for(&ledger.bursts)?;
        ensure!(
            outages.len() <= self.deaths && longest <= LONGEST_GAP,
            "the deaths do not explain these gaps"
        );
        Ok(())
    }
}
