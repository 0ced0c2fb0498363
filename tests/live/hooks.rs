//! Sharing an interface with other programs.

use freqmon_lab::{Need, OtherProgram, Outcome, Pair, Signal, Udp, require};

use super::{Receiver, counted, entry, refusal, send_ten, watch, watch_without_tcx};
use crate::freqmon;

#[test]
fn another_xdp_program_stays_and_auto_takes_tc_and_says_why() {
    require!(Need::Root);
    let pair = Pair::new();
    let _other = OtherProgram::xdp(&pair.near, "eth0", OtherProgram::XDP_PASS);
    let before = pair.near.run("ip link show eth0");
    assert!(before.contains("xdp"));

    let mut daemon = watch(&pair.near, "--iface eth0");
    counted(&daemon, send_ten(&pair), "");
    let status = daemon.json("status");
    assert_eq!(entry(&status, "eth0", "in")["hook"], "tc");
    for text in [entry(&status, "eth0", "in").to_string(), daemon.ask("status").stdout, daemon.log()] {
        assert!(text.contains(OtherProgram::NAME), "{text}");
    }
    daemon.stop(Signal::SIGTERM).success();

    let socket = daemon.socket().display();
    for hook in ["xdp", "xdp-generic"] {
        let mut forced =
            freqmon().command_in(&pair.near, &format!("run --iface eth0 --hook {hook} --socket {socket}"));
        refusal(&mut forced).assert_refused(1, &["eth0", OtherProgram::NAME]);
    }
    assert_eq!(pair.near.run("ip link show eth0"), before);
}

#[test]
fn status_shows_the_coverage_when_another_program_hides_packets() {
    require!(Need::Root);
    let pair = Pair::new();
    let daemon = watch(&pair.near, "--iface eth0 --direction in --hook tc");
    let coverage = |status: &serde_json::Value| entry(status, "eth0", "in")["coverage"].as_f64();
    let seen = send_ten(&pair);
    daemon.json_when("status", |status| coverage(status) == Some(1.0));

    let _firewall = OtherProgram::xdp(&pair.near, "eth0", OtherProgram::XDP_DROP);
    for _ in 0..3 {
        send_ten(&pair);
    }
    daemon.json_when("status", |status| coverage(status) == Some(0.25));
    counted(&daemon, seen, "");
    assert!(daemon.ask("status").success().contains("25"));
}

/// Attaches a tc program by tcx where `modern` and the kernel has it, else as a classic filter.
fn attach_other(pair: &Pair, modern: bool, verdict: u32) -> Option<OtherProgram> {
    let program = modern.then(|| OtherProgram::tcx(&pair.near, "eth0", verdict)).flatten();
    if program.is_none() {
        pair.near.run("tc qdisc replace dev eth0 clsact");
        let mut filter = pair.near.command_line("tc filter add dev eth0 ingress bpf direct-action bytecode");
        Outcome::of(filter.arg(format!("1,6 0 0 {verdict}"))).success();
    }
    program
}

#[test]
fn another_tc_program_before_or_after_sees_every_packet_and_so_does_freqmon() {
    require!(Need::Root, Need::Tool("tc"));
    for (modern, other_first) in [(true, true), (true, false), (false, true), (false, false)] {
        let pair = Pair::new();
        let receiver = Receiver::new(&pair);
        // It drops what it sees, so a packet that arrives has escaped it.
        let other = || attach_other(&pair, modern, OtherProgram::TC_DROP);
        let _before = other_first.then(other);
        let mut daemon = watch(&pair.near, "--iface eth0 --direction in --hook tc");
        let _after = (!other_first).then(other);
        counted(&daemon, receiver.send_ten(&pair), "");

        // Detaching takes nothing else along.
        daemon.stop(Signal::SIGTERM).success();
        receiver.send_ten(&pair);
        assert!(receiver.is_empty(), "tcx {modern}, attached first {other_first}");
    }
}

#[test]
fn a_tc_program_that_ends_the_chain_hides_nothing() {
    require!(Need::Root, Need::Tool("tc"));
    let pair = Pair::new();
    let _other = attach_other(&pair, true, OtherProgram::TC_OK);
    let daemon = watch(&pair.near, "--iface eth0 --direction in --hook tc");
    counted(&daemon, Receiver::new(&pair).assert_ten_pass(&pair), "");
}

#[test]
fn two_daemons_can_watch_one_interface() {
    require!(Need::Root);
    let pair = Pair::new();
    let [mut first, second] = [(); 2].map(|()| watch(&pair.near, "--iface eth0"));
    let answer = || Udp::new(Pair::NEAR, Pair::FAR).count(5).send(&pair.near);
    let sent = send_ten(&pair) + answer();
    counted(&first, sent, "");
    first.stop(Signal::SIGTERM).success();
    counted(&second, sent + send_ten(&pair) + answer(), "");
}

#[test]
fn before_tcx_a_filter_survives_sigkill_once_and_says_when_it_cannot_run_first() {
    require!(Need::Root, Need::Tool("tc"), Need::Tool("setarch"));
    let pair = Pair::new();
    // This filter keeps priority 1 to itself, as its protocol is not freqmon's.
    pair.near.run("tc qdisc add dev eth0 clsact");
    let mut other =
        pair.near.command_line("tc filter add dev eth0 egress prio 1 protocol arp bpf da bytecode");
    Outcome::of(other.arg("1,6 0 0 0")).success();
    let own_filters = || {
        ["ingress", "egress"]
            .map(|side| pair.near.run(&format!("tc filter show dev eth0 {side}")).matches(" id ").count())
    };

    let mut daemon = watch_without_tcx(&pair.near, "--iface eth0 --hook tc");
    daemon.stop(Signal::SIGKILL);
    daemon.restart();
    assert_eq!(own_filters(), [1, 1]);
    counted(&daemon, send_ten(&pair) + Udp::new(Pair::NEAR, Pair::FAR).send(&pair.near), "");

    let status = daemon.json("status");
    let notes = |direction| entry(&status, "eth0", direction)["notes"].to_string();
    assert!(notes("out").contains("run first") && notes("in") == "[]", "{status}");
    daemon.stop(Signal::SIGTERM).success();
    assert_eq!(own_filters(), [0, 0]);
    assert!(pair.near.run("tc filter show dev eth0 egress").contains("arp"));
}

#[test]
fn status_says_that_xdp_misses_a_tag_that_the_card_strips() {
    require!(Need::Root, Need::Tool("ethtool"));
    for stripping in ["on", "off"] {
        let pair = Pair::new();
        pair.near.run(&format!("ethtool -K eth0 rxvlan {stripping}"));
        let status = watch(&pair.near, "--iface eth0 --direction in --hook xdp").ask("status");
        assert_eq!(status.success().contains("4 bytes of a VLAN tag"), stripping == "on", "{status:?}");
    }
}
