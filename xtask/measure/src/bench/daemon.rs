//! The real daemon's CPU time and memory, idle and while every CPU floods its program.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use freqmon_lab::{Daemon, Freqmon, Namespace, Need, Pair, cpus};

use super::available;
use super::figures::mebibytes;
use super::rig::{Measured, Rig, on_cpus};
use super::streams::Stream;
use crate::page::Page;

const LENGTH: Duration = Duration::from_secs(15);

pub fn run(page: &mut Page, freqmon: &Freqmon) -> Result<()> {
    if !available("the daemon's cost", &[Need::Root]) {
        return Ok(());
    }
    let pair = Pair::new();
    let daemon = freqmon.daemon(&pair.near, "--iface eth0 --direction in --hook xdp");
    let id = pair.near.try_run("ip -json link show eth0").json()[0]["xdp"]["prog"]["id"].as_u64();
    let attached = aya::programs::loaded_programs().flatten().find(|info| Some(info.id().into()) == id);
    let program = &Measured::Xdp(attached.context("the daemon's program is not on the interface")?.fd()?);
    let rig = |part| Rig::new(&Stream::all_new(part).with_destinations());
    let mut rigs: Vec<Rig> = (0..cpus().len()).map(rig).collect::<Result<_>>()?;

    let idle = observe("idle", &daemon, || {
        std::thread::sleep(LENGTH);
        Ok(0)
    })?;
    let flood = observe("all keys new, on every CPU", &daemon, || {
        let start = Instant::now();
        let jobs = rigs.iter_mut().map(|rig| {
            move || {
                let mut sent = 0;
                while start.elapsed() < LENGTH {
                    rig.time(program)?;
                    sent += rig.packets();
                }
                Ok(sent)
            }
        });
        Ok(on_cpus(&cpus(), jobs)?.into_iter().sum())
    })?;
    let header = ["traffic", "Mpacket/s", "share of a core", "daemon's memory", "kernel memory per CPU"];
    page.table("daemon", &header, vec![idle, flood])
}

/// The start of a daemon with the default views on named interfaces, in both directions.
pub fn start(page: &mut Page, freqmon: &Freqmon) -> Result<()> {
    if !available("the daemon's start", &[Need::Root]) {
        return Ok(());
    }
    let row = |interfaces: u32| {
        let namespace = Namespace::new();
        namespace.ip((0..interfaces).map(|it| format!("link add wan{it} up type veth peer name peer{it}")));
        let names: String = (0..interfaces).map(|it| format!(" --iface wan{it}")).collect();
        let start = Instant::now();
        let daemon = freqmon.daemon(&namespace, &names);
        let (seconds, memory) = (start.elapsed().as_secs_f64(), daemon.json("status")["memory"].clone());
        let figure = |name: &str| memory[name].as_u64().map_or_else(String::new, mebibytes);
        let figures = ["kernel_bytes", "resident_bytes", "window_bytes"].map(figure);
        [&[interfaces.to_string(), format!("{seconds:.1} s")][..], &figures].concat()
    };
    let header = ["interfaces", "answers after", "kernel memory", "daemon's memory", "windows at most"];
    page.table("start", &header, [1, 50].map(row).into())
}

/// `traffic` returns how many packets it made.
fn observe(name: &str, daemon: &Daemon, traffic: impl FnOnce() -> Result<u64>) -> Result<Vec<String>> {
    let (start, before) = (Instant::now(), family_cpu_seconds(daemon.pid())?);
    let packets = traffic()?;
    let (seconds, used) = (start.elapsed().as_secs_f64(), family_cpu_seconds(daemon.pid())? - before);
    let memory = daemon.json("status")["memory"].clone();
    let figure = |name: &str| memory[name].as_u64().with_context(|| format!("status has no {name}"));
    ensure!(daemon.top_after(packets, "")["total"]["packets"] == packets, "the daemon lost count");
    Ok(vec![
        name.into(),
        format!("{:.1}", packets as f64 / seconds / 1e6),
        format!("{:.2}%", 100.0 * used / seconds),
        mebibytes(figure("resident_bytes")?),
        mebibytes(figure("kernel_bytes")? / figure("cpus")?),
    ])
}

/// What a process and its children have used so far.
pub fn family_cpu_seconds(process: u32) -> Result<f64> {
    let own = freqmon_lab::cpu_seconds(process)?;
    children(process)?.into_iter().try_fold(own, |sum, child| Ok(sum + family_cpu_seconds(child)?))
}

fn children(process: u32) -> Result<Vec<u32>> {
    let is_child = |candidate: &u32| {
        let status = fs::read_to_string(format!("/proc/{candidate}/status")).unwrap_or_default();
        status
            .lines()
            .any(|line| line.strip_prefix("PPid:").is_some_and(|it| it.trim().parse() == Ok(process)))
    };
    let all = fs::read_dir("/proc")?.flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    Ok(all.filter(is_child).collect())
}
