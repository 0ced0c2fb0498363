//! `freqmon run` in the real kernel, on links between throwaway namespaces.

mod bad_input;
mod clients;
mod counting;
mod hooks;
mod hotplug;
mod interfaces;
mod lifecycle;
mod links;
mod listing;
mod memory;
mod moving;
mod privileges;
mod promiscuous;
mod router;
mod shaping;
mod tunnels;

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::net::UdpSocket;
use std::process::Command;

use freqmon_lab::{Count, Daemon, Namespace, Outcome, PATIENCE, Pair, Process, Udp, eventually};
use serde_json::Value;

use crate::answer::{number, total};
use crate::freqmon;

const HOOKS: [&str; 3] = ["xdp", "xdp-generic", "tc"];

/// Short intervals and one small view, so that many daemons can share a small machine.
const LIGHT: &str = "--interval 100ms --metric bytes --counters 256";

#[track_caller]
fn watch(namespace: &Namespace, args: &str) -> Daemon {
    let view = if args.contains("--by") { "" } else { "--by src" };
    freqmon().daemon(namespace, &format!("{LIGHT} {view} {args}"))
}

/// freqmon goes by the kernel's release, so this takes it to clsact on any kernel.
#[track_caller]
fn watch_without_tcx(namespace: &Namespace, args: &str) -> Daemon {
    let mut run = namespace.command_line("setarch --uname-2.6");
    run.arg(freqmon().path()).args(format!("run --by src {LIGHT} {args}").split(' '));
    freqmon().daemon_from(run)
}

/// Ten datagrams from `far` to `near`: 1,420 bytes.
fn send_ten(pair: &Pair) -> Count {
    Udp::new(Pair::FAR, Pair::NEAR).count(10).send(&pair.far)
}

fn seconds(top: &Value) -> f64 {
    top["window"]["seconds"].as_f64().unwrap()
}

/// Asked with no client process, since tests poll it.
fn flips(daemon: &Daemon) -> u64 {
    let reply = clients::exchange(daemon, &clients::request("GET /v1/status"));
    let status = reply.split_once("\r\n\r\n").and_then(|(_, body)| serde_json::from_str::<Value>(body).ok());
    number(&status.unwrap_or_else(|| panic!("no status in {reply:?}"))["flips"])
}

#[track_caller]
fn wait_for_flips(daemon: &Daemon, count: u64) {
    let first = flips(daemon);
    eventually(&format!("{count} flips"), || (flips(daemon) >= first + count).then_some(()));
}

/// Waits for a whole interval that begins after this call.
#[track_caller]
fn settle(daemon: &Daemon) {
    // The first may be under way already.
    wait_for_flips(daemon, 3);
}

/// The answer since the start, which must come to `sent` once the flips have caught up.
#[track_caller]
fn counted(daemon: &Daemon, sent: Count, args: &str) -> Value {
    let ask = || {
        settle(daemon);
        daemon.json(&format!("top --window all -k all {args}"))
    };
    let top = eventually("the packets", || Some(ask()).filter(|top| total(top).packets >= sent.packets));
    assert_eq!(total(&top), sent, "{args}");
    top
}

/// What `status` says of one interface and direction.
#[track_caller]
fn entry<'a>(status: &'a Value, name: &str, direction: &str) -> &'a Value {
    let mut entries = status["interfaces"].as_array().unwrap().iter();
    let found = entries.find(|entry| entry["name"] == name && entry["direction"] == direction);
    found.unwrap_or_else(|| panic!("no {name} {direction} in {status}"))
}

/// A socket on `near`, to show that packets get past freqmon.
struct Receiver(UdpSocket);

impl Receiver {
    const PORT: u16 = 5000;

    fn new(pair: &Pair) -> Self {
        let socket = pair.near.enter(|| UdpSocket::bind((Pair::NEAR, Self::PORT))).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(socket)
    }

    fn send_ten(&self, pair: &Pair) -> Count {
        Udp::new(Pair::FAR, Pair::NEAR).ports(0, Self::PORT).count(10).send(&pair.far)
    }

    #[track_caller]
    fn assert_ten_pass(&self, pair: &Pair) -> Count {
        let sent = self.send_ten(pair);
        for _ in 0..sent.packets {
            assert_eq!(self.0.recv(&mut [0; 200]).unwrap(), 100);
        }
        sent
    }

    fn is_empty(&self) -> bool {
        self.0.set_nonblocking(true).unwrap();
        let result = self.0.peek(&mut [0]);
        self.0.set_nonblocking(false).unwrap();
        result.is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    }
}

/// Runs a `freqmon run` that must not start, without hanging if it does.
#[track_caller]
fn refusal(run: &mut Command) -> Outcome {
    Process::spawn(run).wait()
}

fn gaps(status: &Value, name: &str) -> usize {
    entry(status, name, "in")["gaps"].as_array().unwrap().len()
}

/// Waits until `status` gives this state for the interface, in every direction that it counts.
#[track_caller]
fn wait_for_state(daemon: &Daemon, name: &str, state: &str) {
    eventually(&format!("{name} to be {state}"), || {
        // It exits 1, yet answers, while nothing is attached.
        let status: Value = serde_json::from_str(&daemon.ask("status --format json").stdout).unwrap();
        let entries: Vec<_> =
            status["interfaces"].as_array()?.iter().filter(|it| it["name"] == name).collect();
        (!entries.is_empty() && entries.iter().all(|entry| entry["state"] == state)).then_some(())
    });
}

/// Deletes the pair's link and makes it again, with the daemon following.
#[track_caller]
fn replace_link(pair: &Pair, daemon: &Daemon) {
    pair.near.run("ip link delete eth0");
    wait_for_state(daemon, "eth0", "missing");
    pair.connect();
    wait_for_state(daemon, "eth0", "counting");
}

/// The memory of each BPF object that the daemon holds, by this kind of ID.
fn descriptors(daemon: &Daemon, id: &str) -> BTreeMap<u64, u64> {
    let descriptors = fs::read_dir(format!("/proc/{}/fdinfo", daemon.pid())).unwrap();
    descriptors
        .filter_map(|descriptor| {
            let info = fs::read_to_string(descriptor.ok()?.path()).ok()?;
            let field =
                |name| info.lines().find_map(|line| line.strip_prefix(name)?.trim().parse::<u64>().ok());
            Some((field(id)?, field("memlock:")?))
        })
        .collect()
}

/// What the kernel itself says that the daemon's maps take.
fn kernel_bytes(daemon: &Daemon) -> u64 {
    let maps = descriptors(daemon, "map_id:");
    assert!(!maps.is_empty());
    maps.values().sum()
}
