//! `cargo xtask demo`: known traffic, and what freqmon makes of it with far too few counters.

mod explain;
mod watch;

use std::cmp::Reverse;
use std::collections::HashMap;
use std::env;
use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use freqmon_lab::{Count, Freqmon, Need, Packet, Pair, Udp, capture};
use serde_json::Value;

use crate::cargo::{self, Profile};
use crate::shell;

const TALKERS: u8 = 240;
const COUNTERS: usize = 64;
const ROUNDS: usize = 10;

#[derive(clap::Args)]
pub struct Options {
    /// Open `freqmon watch` on the traffic, which runs for up to ten minutes
    #[arg(long)]
    watch: bool,
    /// Read a generated capture, which needs no privileges
    #[arg(long, conflicts_with = "watch")]
    capture: bool,
    /// Use this freqmon in place of building one
    #[arg(long, value_name = "PATH")]
    binary: Option<PathBuf>,
}

pub fn run(options: &Options) -> Result<()> {
    let binary = options.binary.clone().map_or_else(|| cargo::build_freqmon(Profile::Dev), Ok)?;
    let freqmon = Freqmon::at(&binary);
    if options.capture {
        return from_capture(&freqmon);
    }
    match Need::Root.lacking() {
        None if options.watch => watch::run(&freqmon),
        None => live(&freqmon),
        Some(_) if shell::sudo_helps("to make two network namespaces and load eBPF") => {
            let mut again = shell::as_root(env::current_exe()?);
            shell::become_(
                again.args(["demo", "--binary"]).arg(binary).args(options.watch.then_some("--watch")),
            )
        }
        Some(lacking) if options.watch => {
            bail!("--watch needs {lacking}; without it the demo reads a capture")
        }
        Some(lacking) => {
            eprintln!("The live demo needs {lacking}. Reading a generated capture instead.");
            from_capture(&freqmon)
        }
    }
}

/// What one source sends in one round.
struct Burst {
    source: IpAddr,
    packets: u64,
    payload: usize,
}

/// A few heavy talkers and a long tail, the same in every round.
fn round() -> impl Iterator<Item = Burst> {
    (0..TALKERS).map(|rank| Burst {
        // Stepping by a number coprime to their count scatters the heavy ones over `Pair::talkers`.
        source: IpAddr::from([192, 0, 2, 10 + (usize::from(rank) * 77 % usize::from(TALKERS)) as u8]),
        packets: (1000.0 / (f64::from(rank) + 1.0).powf(1.1)).ceil() as u64,
        payload: [1400, 1200, 300, 900, 64][usize::from(rank) % 5],
    })
}

impl Burst {
    fn udp(&self) -> Udp {
        Udp::new(self.source, Pair::NEAR).payload(self.payload).count(self.packets)
    }
}

/// Plays every round through `send`, and adds up what it says that it sent.
fn play(mut send: impl FnMut(&Burst) -> Count) -> HashMap<IpAddr, Count> {
    let mut sent = HashMap::<_, Count>::new();
    for burst in (0..ROUNDS).flat_map(|_| round()) {
        let so_far = sent.entry(burst.source).or_default();
        *so_far = *so_far + send(&burst);
    }
    sent
}

fn live(freqmon: &Freqmon) -> Result<()> {
    eprintln!("Sending from {TALKERS} addresses over a veth pair, to a freqmon with {COUNTERS} counters.");
    let pair = Pair::new();
    pair.talkers(TALKERS);
    let daemon =
        freqmon.daemon(&pair.near, &format!("--iface eth0 --direction in --hook xdp --counters {COUNTERS}"));
    eprint!("{}", daemon.log());
    let sent = play(|burst| burst.udp().send(&pair.far));
    let top = daemon.top_after(sent.values().map(|count| count.packets).sum(), "");
    println!("\n$ freqmon top --window all\n{}", daemon.ask("top --window all").success());
    compare(&top, &sent)?;
    explain::run(freqmon)
}

fn from_capture(freqmon: &Freqmon) -> Result<()> {
    let mut frames = Vec::new();
    let sent = play(|burst| {
        let frame = Packet::udp(burst.source, Pair::NEAR).payload(burst.payload).frame();
        let first = frames.len();
        frames.resize(first + burst.packets as usize, frame);
        Count::of_frames(&frames[first..])
    });
    let (file, args) = (capture::pcap(frames), format!("--counters {COUNTERS}"));
    println!("\n$ freqmon read demo.pcap {args}\n{}", freqmon.read(&file, &args).success());
    compare(&freqmon.read(&file, &format!("{args} --format json")).json(), &sent)?;
    explain::run(freqmon)
}

/// Prints freqmon's rows beside the truth, and fails if a promise is broken.
fn compare(top: &Value, sent: &HashMap<IpAddr, Count>) -> Result<()> {
    let mut unlisted = sent.clone();
    let mut ranking: Vec<_> = sent.values().map(|count| count.bytes).collect();
    ranking.sort_by_key(|&bytes| Reverse(bytes));
    let figure = |value: &Value| value.as_u64().context("freqmon's answer lacks a figure");

    println!(
        "{:<13}{:>10}{:>13}{:>17}{:>13}",
        "source", "true rank", "bytes sent", "freqmon: lower", "upper"
    );
    for row in top["rows"].as_array().context("freqmon's answer has no rows")? {
        let source: IpAddr = row["key"].as_str().unwrap_or_default().parse()?;
        let bytes = unlisted.remove(&source).with_context(|| format!("{source} sent nothing"))?.bytes;
        let rank = 1 + ranking.partition_point(|&other| other > bytes);
        let (lower, upper) = (figure(&row["lower"])?, figure(&row["upper"])?);
        println!("{source:<13}{rank:>10}{bytes:>13}{lower:>17}{upper:>13}");
        ensure!((lower..=upper).contains(&bytes), "the bounds of {source} do not hold");
    }
    let (largest, bound) = (unlisted.values().map(|count| count.bytes).max(), figure(&top["unlisted_max"])?);
    let largest = largest.unwrap_or(0);
    println!("{:<23}{largest:>13}{bound:>30}", format!("largest of {} others", unlisted.len()));
    ensure!(largest <= bound, "the bound on unlisted sources does not hold");

    let (total, counted) = (sent.values().copied().sum::<Count>(), Count::of(&top["total"]));
    ensure!(total == counted, "sent {total:?}, but freqmon counted {counted:?}");
    println!(
        "\nAll {} packets and {} bytes were counted, and every bound holds.",
        total.packets, total.bytes
    );
    Ok(())
}
