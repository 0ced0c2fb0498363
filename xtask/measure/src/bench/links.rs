//! Real packets between namespaces: what a monitor adds to each, in the sender's path and in its own processes.
//!
//! On veth a packet is received, and forwarded, on the sender's CPU and inside its system call. So the time
//! of a send holds all of the kernel's work.

use std::fmt::Write;
use std::net::{IpAddr, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use freqmon_lab::{
    Count, Daemon, Freqmon, Namespace, Need, Outcome, Pair, Process, Router, Signal, Udp, cpus, eventually,
};
use tempfile::TempDir;

use super::daemon::family_cpu_seconds;
use super::figures::ratio;
use super::rig::on_cpu;
use super::{available, median};
use crate::page::Page;

const TALKERS: u8 = 240;
/// A smallest Ethernet frame.
const PAYLOAD: [u8; 18] = [0; 18];
const BURST: usize = 2400;
const BURSTS: usize = 200;
const STEADY: Duration = Duration::from_secs(4);

pub fn run(page: &mut Page, freqmon: &Freqmon) -> Result<()> {
    if available("forwarding", &[Need::Root]) {
        forwarding(page, freqmon)?;
    }
    if available("whole cost beside pmacctd (Debian's pmacct)", &[Need::Root, Need::Tool("pmacctd")]) {
        beside_pmacct(page, freqmon)?;
    }
    Ok(())
}

struct Sender {
    sockets: Vec<UdpSocket>,
    sent: u64,
}

impl Sender {
    fn new(host: &Namespace, to: IpAddr) -> Result<Self> {
        let addresses: Vec<IpAddr> = (0..TALKERS).map(|index| [192, 0, 2, 10 + index].into()).collect();
        host.add_addresses("eth0", &addresses);
        let connect = |&from: &IpAddr| {
            let socket = UdpSocket::bind((from, 0))?;
            socket.connect((to, Udp::DISCARD)).map(|()| socket)
        };
        let sockets = host.enter(|| addresses.iter().map(connect).collect::<Result<_, _>>())?;
        Ok(Self { sockets, sent: 0 })
    }

    /// Nanoseconds per packet.
    fn burst(&mut self) -> Result<f64> {
        let start = Instant::now();
        self.sockets.iter().cycle().take(BURST).try_for_each(|socket| socket.send(&PAYLOAD).map(drop))?;
        self.sent += BURST as u64;
        Ok(start.elapsed().as_nanos() as f64 / BURST as f64)
    }
}

/// The median time of a send for each sender. They take turns, so that noise affects them alike.
fn path_costs(senders: &mut [Sender]) -> Result<Vec<f64>> {
    on_cpu(cpus()[0], || {
        let mut times = vec![Vec::new(); senders.len()];
        for _ in 0..BURSTS {
            for (sender, times) in senders.iter_mut().zip(&mut times) {
                times.push(sender.burst()?);
            }
        }
        Ok(times.into_iter().map(median).collect())
    })
}

/// The nanoseconds per packet that `process` and its children use under a steady stream.
fn process_cost(sender: &mut Sender, process: u32) -> Result<f64> {
    let (start, before, sent) = (Instant::now(), family_cpu_seconds(process)?, sender.sent);
    on_cpu(cpus()[0], || {
        while start.elapsed() < STEADY {
            sender.burst()?;
        }
        Ok(())
    })?;
    Ok((family_cpu_seconds(process)? - before) * 1e9 / (sender.sent - sent) as f64)
}

fn forwarding(page: &mut Page, freqmon: &Freqmon) -> Result<()> {
    let hooks = [None, Some("tc"), Some("xdp")];
    let routers = hooks.map(|_| Router::new());
    let start = |(hook, it): (&Option<&str>, &Router)| {
        hook.map(|hook| freqmon.daemon(&it.router, &format!("--iface lan --hook {hook}")))
    };
    let daemons: Vec<Option<Daemon>> = hooks.iter().zip(&routers).map(start).collect();
    let mut senders: Vec<_> =
        routers.iter().map(|it| Sender::new(&it.client, Router::SERVER)).collect::<Result<_>>()?;
    let costs = path_costs(&mut senders)?;
    for ((router, sender), daemon) in routers.iter().zip(&senders).zip(&daemons) {
        ensure!(router.server.counters("eth0")[0].packets == sender.sent, "the router lost packets");
        daemon.iter().try_for_each(|daemon| saw_all(daemon, sender))?;
    }
    let row = |(hook, cost): (&Option<&str>, &f64)| {
        let name = hook.map_or("without freqmon".into(), |hook| format!("six views, `--hook {hook}`"));
        vec![name, format!("{:.0}", 1e6 / cost), format!("{:.1}%", 100.0 * costs[0] / cost)]
    };
    page.table(
        "forwarding",
        &["router", "kpacket/s", "of the first"],
        hooks.iter().zip(&costs).map(row).collect(),
    )
}

fn saw_all(daemon: &Daemon, sender: &Sender) -> Result<()> {
    ensure!(
        Count::of(&daemon.top_after(sender.sent, "")["total"]).packets == sender.sent,
        "freqmon lost count"
    );
    Ok(())
}

fn beside_pmacct(page: &mut Page, freqmon: &Freqmon) -> Result<()> {
    let flow = "src_host,dst_host,src_port,dst_port,proto";
    let jobs = [
        ("source", &["src_host"][..], "--by src --metric bytes"),
        ("source, destination, flow", &["src_host", "dst_host", flow], ""),
    ];
    let mut rows = Vec::new();
    for (job, aggregates, flags) in jobs {
        let pairs = [(); 4].map(|()| Pair::new());
        let mut senders: Vec<_> =
            pairs.iter().map(|it| Sender::new(&it.far, Pair::NEAR)).collect::<Result<_>>()?;
        let pmacct = Pmacct::start(&pairs[1].near, aggregates)?;
        let hooks = ["tc", "xdp"];
        let daemons = [0, 1].map(|it| {
            freqmon.daemon(&pairs[2 + it].near, &format!("--iface eth0 --hook {} {flags}", hooks[it]))
        });

        let paths = path_costs(&mut senders)?;
        let processes = [pmacct.process.pid(), daemons[0].pid(), daemons[1].pid()];
        let mut costs = Vec::new();
        for ((sender, process), path) in senders[1..].iter_mut().zip(processes).zip(&paths[1..]) {
            costs.push((path - paths[0], process_cost(sender, process)?));
        }
        daemons.iter().zip(&senders[2..]).try_for_each(|(daemon, sender)| saw_all(daemon, sender))?;
        let seen = [pmacct.packets() as f64 / senders[1].sent as f64, 1.0, 1.0];

        let names =
            ["pmacctd".to_owned(), format!("freqmon, {}", hooks[0]), format!("freqmon, {}", hooks[1])];
        let peer = costs[0].0 + costs[0].1;
        for ((name, (path, own)), seen) in names.into_iter().zip(costs).zip(seen) {
            let figures = [path, own, path + own].map(|cost| format!("{cost:.0}"));
            let rest = [ratio(path + own, peer), format!("{:.1}%", 100.0 * seen)];
            rows.push([&[job.to_owned(), name], &figures[..], &rest].concat());
        }
    }
    let header =
        ["counted by", "monitor", "in the path, ns", "in processes, ns", "sum, ns", "ratio", "packets seen"];
    page.table("pmacct", &header, rows)
}

/// pmacctd with a table in memory for each aggregate, and with the buffers that its manual advises under load.
struct Pmacct {
    process: Process,
    folder: TempDir,
}

impl Pmacct {
    fn start(host: &Namespace, aggregates: &[&str]) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let plugins: Vec<String> = (0..aggregates.len()).map(|index| format!("memory[t{index}]")).collect();
        let mut config = format!(
            "pcap_interface: eth0\nplugins: {}\nplugin_buffer_size: 10240\nplugin_pipe_size: 10240000\n",
            plugins.join(",")
        );
        for (index, aggregate) in aggregates.iter().enumerate() {
            let pipe = folder.path().join(index.to_string());
            writeln!(config, "aggregate[t{index}]: {aggregate}\nimt_path[t{index}]: {}", pipe.display())?;
        }
        let path = folder.path().join("pmacctd.conf");
        std::fs::write(&path, config)?;
        let process = Process::spawn(host.command("pmacctd").arg("-f").arg(path));
        process.wait_for_log("link type is");
        eventually("pmacctd's tables", || folder.path().join("0").exists().then_some(()));
        Ok(Self { process, folder })
    }

    fn packets(&self) -> u64 {
        let mut ask = std::process::Command::new("pmacct");
        let table = Outcome::of(ask.args(["-s", "-O", "csv", "-p"]).arg(self.folder.path().join("0")));
        table.success().lines().filter_map(|line| line.split(',').nth(1)?.parse::<u64>().ok()).sum()
    }
}

impl Drop for Pmacct {
    /// Killed outright, it would leave its plugins running.
    fn drop(&mut self) {
        self.process.stop(Signal::SIGINT);
    }
}
