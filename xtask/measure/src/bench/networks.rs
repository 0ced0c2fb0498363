//! What a view by AS costs a packet, and what a large table costs the daemon.

use std::net::Ipv4Addr;
use std::sync::Arc;

use anyhow::{Context, Result};
use freqmon_lab::{Freqmon, Need, Pair, Signal, cpu_seconds};
use freqmon_summary::networks::{Country, Listing, NetworksBuilder};
use freqmon_summary::{Counting, Metric};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::available;
use super::cost::{Subject, measure};
use super::figures::{mebibytes, ratio};
use super::streams::Stream;
use crate::page::Page;

/// About as many as the internet has.
const SYSTEMS: u32 = 80_000;

pub fn run(page: &mut Page, freqmon: &Freqmon) -> Result<()> {
    if !available("the cost of networks", &[Need::Root]) {
        return Ok(());
    }
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let starts: Vec<u32> = (0..1_000_000).map(|_| random.random::<u32>() << 8).collect();
    let rows = [cost(&starts[..10_000], 10_000)?, cost(&starts, 4096)?, cost(&starts, starts.len())?];
    let header = ["prefixes", "with traffic", "by dst, ns", "by dst-as, ns", "ratio"];
    page.table("networks", &header, rows.into())?;
    let header = [
        "table",
        "start, CPU time",
        "reload, CPU time",
        "daemon's memory",
        "kernel's table",
        "peak at the start",
        "peak in a reload",
    ];
    page.table("networks-loading", &header, vec![loading(freqmon, &starts[..1])?, loading(freqmon, &starts)?])
}

fn system(start: u32) -> u32 {
    1 + (start >> 8) % SYSTEMS
}

fn prefix(start: u32) -> String {
    format!("{}/24", Ipv4Addr::from_bits(start))
}

/// Each packet goes to one of the first `busy` prefixes, at random.
fn cost(starts: &[u32], busy: usize) -> Result<Vec<String>> {
    let mut networks = NetworksBuilder::default();
    for &start in starts {
        networks.add(
            prefix(start).parse()?,
            Listing { number: Some(system(start)), country: Country::new("DE") },
        )?;
    }
    let by =
        |key: &str| Subject::new(&Counting::new(Counting::views_of(&[key.parse()?], &[Metric::Bytes]), 1));
    let mut subjects = [by("dst")?, by("dst-as")?];
    subjects[1].counters.use_networks(&Arc::new(networks.finish(Vec::new())))?;
    let (peer, ours) = measure(&Stream::usual().towards(&starts[..busy]), &mut subjects)?;
    let [plain, by_system] = [ours[0], ours[1]].map(|cost| cost.nanoseconds());
    Ok(vec![starts.len().to_string(), busy.to_string(), plain, by_system, ratio(ours[1].median, peer.median)])
}

/// The real daemon with one view by AS, and a CSV with an AS, a country and a name in each row.
fn loading(freqmon: &Freqmon, starts: &[u32]) -> Result<Vec<String>> {
    let (pair, file) = (Pair::new(), tempfile::NamedTempFile::new()?);
    let line = |&start: &u32| format!("{},AS{1},DE,Network {1}\n", prefix(start), system(start));
    std::fs::write(&file, starts.iter().map(line).collect::<String>())?;
    let daemon =
        freqmon.daemon(&pair.near, &format!("--iface eth0 --by src-as --networks {}", file.path().display()));
    let memory = |name: &str| mebibytes(daemon.memory_kib(name) << 10);
    let (start, resident, peak) = (cpu_seconds(daemon.pid())?, memory("VmRSS"), memory("VmHWM"));
    daemon.signal(Signal::SIGHUP);
    daemon.wait_for_log("reloaded");
    let reload = cpu_seconds(daemon.pid())? - start;
    let networks = starts.iter().map(|&start| Ok((prefix(start).parse()?, system(start))));
    let table: freqmon_summary::prefix_table::PrefixTable =
        networks.collect::<Result<_>>().context("a bad prefix")?;
    Ok(vec![
        format!("{} rows", starts.len()),
        format!("{start:.2} s"),
        format!("{reload:.2} s"),
        resident,
        mebibytes(size_of_val(table.nodes()) as u64),
        peak,
        memory("VmHWM"),
    ])
}
