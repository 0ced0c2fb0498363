//! `cargo xtask soak`: two daemons on one link, under everything at once. See docs/internals/soak.md.
//!
//! One ([`LongLived`]) runs throughout, so that a leak would show. The other ([`Restarted`]) is killed repeatedly.

mod flood;
mod history;
mod long_lived;
mod resources;
mod restarted;
mod traffic;

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use freqmon_lab::{Count, Daemon, Freqmon, Pair};

use self::long_lived::LongLived;
use self::restarted::Restarted;
use self::traffic::Ledger;
use crate::cargo::{self, Profile};
use crate::shell;

const ROUND: Duration = Duration::from_secs(20);
/// Coprime to the three rounds of a minute, so that kills fall in each part of one.
const ROUNDS_PER_RESTART: u32 = 5;
const TALKERS: u8 = 200;

#[derive(clap::Args)]
pub struct Options {
    /// How long to go on
    #[arg(long, default_value_t = 90, value_parser = clap::value_parser!(u32).range(1..=24 * 60))]
    minutes: u32,
    /// Use this freqmon in place of building one
    #[arg(long, value_name = "PATH")]
    binary: Option<PathBuf>,
}

pub fn run(options: &Options) -> Result<()> {
    let binary = options.binary.clone().map_or_else(|| cargo::build_freqmon(Profile::Release), Ok)?;
    let built = if options.binary.is_some() { vec![] } else { vec!["--binary".as_ref(), binary.as_os_str()] };
    shell::continue_as_root("to make network namespaces and load eBPF", &built)?;

    let (freqmon, pair, folder) = (Freqmon::at(binary), Pair::new(), tempfile::tempdir()?);
    let (talkers, ledger) = (pair.talkers(TALKERS), Mutex::default());
    let mut long_lived = LongLived::start(&freqmon, &pair, folder.path())?;
    let mut restarted = Restarted::start(&freqmon, &pair, folder.path());
    let (start, length) = (Instant::now(), Duration::from_secs(60) * options.minutes);
    thread::scope(|scope| {
        let (_keep_sending, stop) = mpsc::channel();
        let (pair, talkers, ledger) = (&pair, &talkers, &ledger);
        scope.spawn(move || traffic::send(pair, talkers, ledger, &stop));
        for round in (0..).take_while(|_| start.elapsed() < length) {
            let began = Instant::now();
            long_lived.stress(round)?;
            if round % ROUNDS_PER_RESTART == 1 {
                restarted.kill_and_restart(ledger)?;
            }
            let held = hold(ledger);
            let resources = long_lived.audit(&held)?;
            restarted.audit(&held)?;
            println!(
                "{:>5} s: {} packets on the link; {resources}",
                start.elapsed().as_secs(),
                held.total.packets
            );
            drop(held);
            thread::sleep(ROUND.saturating_sub(began.elapsed()));
        }
        anyhow::Ok(())
    })?;

    let ledger = hold(&ledger);
    println!("\nIn {} s the link carried {} packets.", start.elapsed().as_secs(), ledger.total.packets);
    restarted.finish(&freqmon, &ledger)?;
    long_lived.finish(&freqmon, &ledger)?;
    println!("\nEvery packet outside the reported gaps is accounted for.");
    Ok(())
}

fn hold(ledger: &Mutex<Ledger>) -> MutexGuard<'_, Ledger> {
    ledger.lock().expect("the sender has failed")
}

/// Waits until the daemon has counted `sent` since its start, which must then be exact.
fn ensure_counted(daemon: &Daemon, interface: &str, sent: Count) -> Result<serde_json::Value> {
    let top =
        daemon.top_after(sent.packets, &format!("--iface {interface} --by src --metric packets -k all"));
    let counted = Count::of(&top["total"]);
    ensure!(counted == sent, "{interface} carried {sent:?}, but freqmon counted {counted:?}");
    Ok(top)
}
