//! The daemon's own memory. Its code is left out, since a debug build has several times that of a release.

use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use freqmon_lab::{Namespace, Need, Packet, Pair, Udp, eventually, require};

use super::clients::{exchange, request};
use super::{refusal, send_ten};
use crate::answer::number;
use crate::freqmon;

/// More than a release build's code takes.
const CODE_KIB: u64 = 10 << 10;

#[test]
fn queries_and_scrapes_of_full_windows_leave_it_under_64_mib() {
    require!(Need::Root);
    let pair = Pair::new();
    // Sixty intervals hold as much as sixty minutes do, and fill sooner.
    let daemon = freqmon().daemon(&pair.near, "--iface eth0 --direction in --interval 50ms");
    let flow = |port| Packet::udp(Pair::FAR, Pair::NEAR).ports(port, Udp::DISCARD).frame();
    let frames: Vec<_> = (1..=u16::MAX).map(flow).collect();
    thread::scope(|scope| {
        let sender = scope.spawn(|| {
            for flows in frames.chunks(1100).cycle().take(100) {
                pair.far.send_frames("eth0", flows);
                thread::sleep(Duration::from_millis(40));
            }
        });
        while !sender.is_finished() {
            for path in ["/v1/top?by=flow&k=all&", "/v1/series?by=flow&", "/metrics?"] {
                let reply = exchange(&daemon, &request(&format!("GET {path}window=2900ms")));
                assert!(reply.starts_with("HTTP/1.1 200"), "{reply}");
            }
        }
    });
    eventually("the memory to go back", || {
        (daemon.memory_kib("RssAnon") + CODE_KIB < 64 << 10).then_some(())
    });
    println!("{} KiB", daemon.memory_kib("RssAnon"));
}

/// `freqmon run ARGS`, started by a shell after `setup`.
fn run_after(namespace: &Namespace, setup: &str, args: &str) -> Command {
    let mut shell = namespace.command("sh");
    shell.args(["-c", &format!("{setup} && exec \"$@\""), "sh"]).arg(freqmon().path()).arg("run");
    shell.args(args.split_whitespace());
    shell
}

/// Under the limit of about 500 MB that `setup` makes, and that `source` names.
fn starts_only_what_fits(setup: &str, source: &str) {
    let (pair, folder) = (Pair::new(), tempfile::tempdir().unwrap());
    let mut large = run_after(&pair.near, setup, "--iface eth0 --counters 32768 --socket");
    refusal(large.arg(folder.path().join("socket")))
        .assert_refused(1, &["GB of memory", source, "--counters"]);

    let daemon = freqmon().daemon_from(run_after(&pair.near, setup, "--iface eth0 --interval 100ms"));
    daemon.top_after(send_ten(&pair).packets, "");
    assert!(!daemon.log().contains("memory"), "{}", daemon.log());

    let names: String = (0..10).map(|number| format!(" --iface wan{number}")).collect();
    let daemon = freqmon().daemon_from(run_after(&pair.near, setup, &format!("--wait {names}")));
    assert!(daemon.log().contains("would grow to") && daemon.log().contains(source), "{}", daemon.log());
}

#[test]
fn it_keeps_within_the_address_space_limit() {
    require!(Need::Root);
    starts_only_what_fits("ulimit -v 600000", "ulimit -v");
}

/// Only in the guest, since a test may not rearrange its machine's cgroups.
#[test]
fn it_keeps_within_its_cgroup() {
    require!(Need::Vm);
    let top = tempfile::tempdir().unwrap().keep();
    assert!(Command::new("mount").args(["-t", "cgroup2", "none"]).arg(&top).status().unwrap().success());
    fs::write(top.join("cgroup.subtree_control"), "+memory").unwrap();
    fs::create_dir_all(top.join("limited/inner")).unwrap();
    // The kernel's share of ten interfaces grows with the CPUs.
    let mebibytes = 300 + 90 * freqmon_lab::cpus().len();
    fs::write(top.join("limited/memory.max"), format!("{mebibytes}M")).unwrap();
    starts_only_what_fits(
        &format!("echo $$ > {}/limited/inner/cgroup.procs", top.display()),
        "limited/memory.max",
    );
}

#[test]
fn more_than_the_machine_has_is_refused_before_any_is_taken() {
    require!(Need::Root);
    let names: String = (0..5000).map(|number| format!(" --iface wan{number}")).collect();
    let args = format!("run --wait --counters 4096 --filter 1024 --socket /nonexistent/socket {names}");
    refusal(&mut freqmon().command_in(&Namespace::new(), &args))
        .assert_refused(1, &["TB of memory", "--counters", "pattern"]);
}

#[test]
fn idle_interfaces_take_no_memory_for_windows() {
    require!(Need::Root);
    let names: String = (0..10).map(|number| format!(" --iface wan{number}")).collect();
    let namespace = Namespace::new();
    let daemon = freqmon().daemon(&namespace, &format!("--wait --interval 20ms --iface lo {names}"));
    super::wait_for_flips(&daemon, 60);
    let most = number(&daemon.json("status")["memory"]["window_bytes"]);
    assert!(daemon.memory_kib("RssAnon") << 10 < most / 10, "{} KiB", daemon.memory_kib("RssAnon"));
}
