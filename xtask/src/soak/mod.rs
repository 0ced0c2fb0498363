//! `cargo xtask soak`: two daemons on one link, under everything at once. See docs/internals/soak.md.
//!
//! The [`Veteran`] lives throughout, so that a leak would show. The [`Victim`] is killed again and again.

mod flood;
mod history;
mod traffic;
mod veteran;
mod victim;
mod vitals;

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use freqmon_lab::{Count, Daemon, Freqmon, Pair};

use self::traffic::Ledger;
use self::veteran::Veteran;
use self::victim::Victim;
use crate::cargo::{self, Profile};
use crate::shell;

const ROUND: Duration = Duration::from_secs(20);
/// Coprime to the three rounds of a minute, so that kills fall in each part of one.
const ROUNDS_A_LIFE: u32 = 5;
const TALKERS: u8 = 200;

#[derive(clap::Args)]
pub struct Options {
    /// How long to go on
    #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u32).range(1..=24 * 60))]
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
    let mut veteran = Veteran::start(&freqmon, &pair, folder.path())?;
    let mut victim = Victim::start(&freqmon, &pair, folder.path());
    let (start, length) = (Instant::now(), Duration::from_secs(60) * options.minutes);
    thread::scope(|scope| {
        let (_keep_sending, stop) = mpsc::channel();
        let (pair, talkers, ledger) = (&pair, &talkers, &ledger);
        scope.spawn(move || traffic::send(pair, talkers, ledger, &stop));
        for round in (0..).take_while(|_| start.elapsed() < length) {
            let began = Instant::now();
            veteran.harass(round)?;
            if round % ROUNDS_A_LIFE == 1 {
                victim.kill_and_restart(ledger)?;
            }
            let held = hold(ledger);
            let vitals = veteran.audit(&held)?;
            victim.audit(&held)?;
            println!(
                "{:>5} s: {} packets on the link; {vitals}",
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
    victim.finish(&freqmon, &ledger)?;
    veteran.finish(&freqmon, &ledger)?;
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
