//! A CPU that comes online while the daemon runs.

use std::fs;
use std::net::UdpSocket;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use freqmon_lab::{Count, Need, Pair, Udp, cpus, require};
use serde_json::Value;
use tempfile::NamedTempFile;

use super::{LIGHT, counted, entry, gaps};
use crate::answer::number;
use crate::freqmon;

const PORT: u16 = 5000;
const ONLINE: &str = "/sys/devices/system/cpu/online";

/// `run` starts a command in `pair.near`, where `cpu` is offline until `plug` is called.
fn assert_it_gets_banks(pair: &Pair, mut run: Command, args: &str, cpu: usize, plug: impl FnOnce()) {
    const MOST_BURSTS: u64 = 100_000;
    let config = NamedTempFile::new().unwrap();
    fs::write(&config, format!("[[label]]\nname = 'far'\nprefixes = ['{}/32']\naccount = true", Pair::FAR))
        .unwrap();
    run.arg(freqmon().path()).args(format!("run --by src {LIGHT} {args} --config").split(' '));
    run.arg(config.path());
    let daemon = freqmon().daemon_from(run);
    let before = daemon.json("status")["memory"].clone();
    assert_eq!(before["cpus"], cpu);
    // It reads nothing, but keeps the host from answering.
    let _receiver = pair.near.enter(|| UdpSocket::bind((Pair::NEAR, PORT))).unwrap();
    let sender = pair.far.enter(|| UdpSocket::bind((Pair::FAR, 0))).unwrap();

    let is_done = AtomicBool::new(false);
    let packets = std::thread::scope(|scope| {
        let sending = scope.spawn(|| {
            let burst = |_| {
                std::thread::sleep(Duration::from_micros(50));
                (0..10).filter(|_| sender.send_to(&[0; 100], (Pair::NEAR, PORT)).is_ok()).count() as u64
            };
            (0..MOST_BURSTS).take_while(|_| !is_done.load(Ordering::Relaxed)).map(burst).sum::<u64>()
        });
        plug();
        daemon.wait_for_log(&format!("counting on {} CPUs", cpu + 1));
        super::wait_for_flips(&daemon, 3);
        is_done.store(true, Ordering::Relaxed);
        sending.join().unwrap()
    });
    let sent = Count::new(packets, 142 * packets);
    let earlier = counted(&daemon, sent, "")["rows"][0].clone();
    assert_eq!(daemon.json("top --window all --by account")["rows"][0]["lower"], sent.bytes);

    // What the new CPU counts from here on is exact.
    let more = Udp::new(Pair::FAR, Pair::NEAR).count(10).cpu(cpu).send(&pair.far);
    let later = counted(&daemon, sent + more, "")["rows"][0].clone();
    let gain = |bound: &str| number(&later[bound]) - earlier[bound].as_u64().unwrap_or(0);
    assert_eq!(gain("lower"), more.bytes);

    let status: Value = daemon.json("status");
    assert_eq!(entry(&status, "eth0", "in")["total"]["packets"], (sent + more).packets);
    assert_eq!((gaps(&status, "eth0"), number(&status["memory"]["cpus"])), (0, cpu as u64 + 1));
    assert!(number(&status["memory"]["kernel_bytes"]) > number(&before["kernel_bytes"]));
}

/// The daemon reads a file of the test's in place of the kernel's list of online CPUs.
fn assert_with_a_list_of_our_own(wrapper: &str, args: &str) {
    let (pair, list, last) = (Pair::new(), NamedTempFile::new().unwrap(), *cpus().last().unwrap());
    fs::write(&list, format!("0-{}\n", last - 1)).unwrap();
    let mut run = pair.near.command_line("unshare --mount sh -c");
    run.arg(format!("mount --bind {} {ONLINE} && exec {wrapper} \"$@\"", list.path().display())).arg("sh");
    // In place, and with no moment at which the file is empty.
    let plug = || {
        let mut file = fs::OpenOptions::new().write(true).open(&list).unwrap();
        std::io::Write::write_all(&mut file, format!("0-{last}\n").as_bytes()).unwrap();
    };
    assert_it_gets_banks(&pair, run, args, last, plug);
}

#[test]
fn on_every_hook_the_counters_are_replaced_under_traffic_and_count_each_packet_once() {
    require!(
        Need::Root,
        Need::Tool("unshare"),
        Need::Tool("setarch"),
        Need::That(cpus().len() > 1, "two CPUs")
    );
    assert_with_a_list_of_our_own("", "--iface eth0 --hook xdp-generic");
    assert_with_a_list_of_our_own("", "--iface eth* --hook tc");
    assert_with_a_list_of_our_own("setarch --uname-2.6", "--iface eth0 --hook tc");
}

#[test]
#[ignore = "it takes a CPU from the tests beside it, so the guest of `cargo xtask test --vm` runs it alone"]
fn a_real_cpu_that_comes_online_gets_banks() {
    require!(Need::Vm);
    let (pair, last) = (Pair::new(), *cpus().last().unwrap());
    let set = |state| fs::write(format!("/sys/devices/system/cpu/cpu{last}/online"), state).unwrap();
    set("0");
    assert_it_gets_banks(&pair, pair.near.command("env"), "--iface eth0 --hook tc", last, || set("1"));
}
