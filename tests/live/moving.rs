//! Which hook is taken, and moving to another on a reload.

use std::fs;
use std::net::UdpSocket;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use freqmon_lab::{Count, Daemon, Namespace, Need, OtherProgram, Pair, Signal, Udp, require};
use tempfile::NamedTempFile;

use super::{counted, entry, gaps, send_ten, watch, watch_without_tcx};

fn config(hook: &str) -> (NamedTempFile, String) {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, format!("hook = '{hook}'")).unwrap();
    let args = format!("--iface eth0 --config {}", file.path().display());
    (file, args)
}

fn reload(daemon: &Daemon, file: &NamedTempFile, hook: &str) {
    fs::write(file, format!("hook = '{hook}'")).unwrap();
    daemon.signal(Signal::SIGHUP);
}

#[test]
fn auto_leaves_both_ends_of_a_veth_as_they_were_and_says_what_xdp_would_cost() {
    require!(Need::Root, Need::Tool("ethtool"));
    let pair = Pair::new();
    let settings = || [&pair.near, &pair.far].map(|host| host.run("ethtool --show-offload eth0"));
    let before = settings();
    let daemon = watch(&pair.near, "--iface eth0");
    assert_eq!(entry(&daemon.json("status"), "eth0", "in")["hook"], "tc");
    assert_eq!(settings(), before);
    let log = daemon.log();
    assert!(log.lines().any(|line| line.contains("offloads") && line.contains("--hook xdp")), "{log}");

    let forced = watch(&pair.near, "--iface eth0 --hook xdp");
    assert_ne!(settings(), before);
    assert!(forced.log().lines().any(|line| line.contains("warning") && line.contains("offloads")));
    assert!(forced.ask("status").success().contains("holds the XDP hook"));
}

fn assert_moves_count_each_packet_once(start: fn(&Namespace, &str) -> Daemon) {
    const PORT: u16 = 5000;
    const MOST_PACKETS: u64 = 2_000_000;
    let pair = Pair::new();
    let (file, args) = config("xdp");
    let daemon = start(&pair.near, &args);
    // It reads nothing, but keeps the host from answering.
    let _receiver = pair.near.enter(|| UdpSocket::bind((Pair::NEAR, PORT))).unwrap();
    let sender = pair.far.enter(|| UdpSocket::bind((Pair::FAR, 0))).unwrap();

    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for _ in (0..MOST_PACKETS / 20).take_while(|_| !is_done.load(Ordering::Relaxed)) {
                (0..20).for_each(|_| drop(sender.send_to(&[0; 100], (Pair::NEAR, PORT))));
                std::thread::sleep(Duration::from_micros(50));
            }
        });
        for hook in ["tc", "xdp", "xdp-generic", "xdp", "tc"] {
            reload(&daemon, &file, hook);
            daemon.json_when("status", |status| entry(status, "eth0", "in")["hook"] == hook);
        }
        is_done.store(true, Ordering::Relaxed);
    });

    // veth itself drops what is in its ring when XDP goes, so this takes what arrived and not what was sent.
    let arrived = pair.near.run("cat /proc/net/snmp");
    let mut ip = arrived.lines().filter(|line| line.starts_with("Ip:")).map(str::split_whitespace);
    let (_, arrived) =
        ip.next().unwrap().zip(ip.next().unwrap()).find(|(name, _)| *name == "InReceives").unwrap();
    let arrived: u64 = arrived.parse().unwrap();
    assert!(arrived > 100);
    counted(&daemon, Count::new(arrived, 142 * arrived), "");
    let status = daemon.json("status");
    assert!(gaps(&status, "eth0") == 0 && !status.to_string().contains("holds the XDP hook"), "{status}");
    let _filter = OtherProgram::xdp(&pair.near, "eth0", OtherProgram::XDP_PASS);
}

#[test]
fn a_reload_moves_between_the_hooks_under_traffic_and_counts_each_packet_once() {
    require!(Need::Root);
    assert_moves_count_each_packet_once(watch);
}

#[test]
fn so_it_does_before_tcx() {
    require!(Need::Root, Need::Tool("setarch"));
    assert_moves_count_each_packet_once(watch_without_tcx);
}

#[test]
fn many_named_interfaces_share_a_program_and_keep_their_packets_through_renames_and_moves() {
    require!(Need::Root);
    let (pair, (file, args)) = (Pair::new(), config("auto"));
    pair.near.ip((1..=8).map(|number| format!("link add eth{number} type veth peer name peer{number}")));
    let others: String = (1..=8).map(|number| format!("--iface eth{number} ")).collect();
    let daemon = watch(&pair.near, &(others + &args));
    let programs = super::descriptors(&daemon, "prog_id:");
    assert_eq!(programs.len(), 2, "one for each direction");

    let (sent, back) = (send_ten(&pair), Udp::new(Pair::NEAR, Pair::FAR).count(3).send(&pair.near));
    counted(&daemon, sent, "--iface eth0 --direction in");
    counted(&daemon, back, "--iface eth0 --direction out");

    pair.near.ip(["link delete eth3", "link set eth0 down", "link set eth0 name eth3 up"].map(String::from));
    super::wait_for_state(&daemon, "eth0", "missing");
    super::wait_for_state(&daemon, "eth3", "counting");
    counted(&daemon, send_ten(&pair), "--iface eth3 --direction in");

    reload(&daemon, &file, "xdp");
    daemon.json_when("status", |status| entry(status, "eth3", "in")["hook"] == "xdp");
    counted(&daemon, sent + send_ten(&pair), "--iface eth3 --direction in");
    counted(&daemon, sent + sent + sent, "--direction in");
}

#[test]
fn a_move_that_cannot_be_made_says_why_and_counting_goes_on() {
    require!(Need::Root);
    let pair = Pair::new();
    let (file, args) = config("tc");
    let daemon = watch(&pair.near, &args);
    let other = OtherProgram::xdp(&pair.near, "eth0", OtherProgram::XDP_PASS);
    reload(&daemon, &file, "xdp");
    daemon.json_when("status", |status| {
        entry(status, "eth0", "in")["notes"].to_string().contains("stays on tc")
    });
    let sent = send_ten(&pair);
    counted(&daemon, sent, "");

    drop(other);
    reload(&daemon, &file, "xdp");
    daemon.json_when("status", |status| entry(status, "eth0", "in")["hook"] == "xdp");
    counted(&daemon, sent + Udp::new(Pair::FAR, Pair::NEAR).send(&pair.far), "");
}

#[test]
fn a_hook_on_the_command_line_wins_over_a_reload() {
    require!(Need::Root);
    let pair = Pair::new();
    let (file, args) = config("xdp");
    let daemon = watch(&pair.near, &format!("{args} --hook xdp"));
    reload(&daemon, &file, "tc");
    daemon.wait_for_log("--hook on the command line wins");
    super::settle(&daemon);
    assert_eq!(entry(&daemon.json("status"), "eth0", "in")["hook"], "xdp");
}
