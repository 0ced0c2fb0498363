//! Interfaces that are many, stacked, or come and go.

use std::ffi::OsStr;
use std::net::IpAddr;
use std::os::unix::ffi::OsStrExt;

use freqmon_lab::{Count, Namespace, Need, Outcome, Pair, Router, Udp, eventually, require, veth};
use serde_json::json;

use super::{counted, entry, gaps, kernel_bytes, replace_link, send_ten, wait_for_state, watch};
use crate::answer::{counts, exact, total};

#[test]
fn a_router_counts_1000_forwarded_packets_once() {
    require!(Need::Root);
    let net = Router::new();
    let daemon = watch(&net.router, "--iface lan --iface wan");
    let sent = Udp::new(Router::CLIENT, Router::SERVER).count(1000).send(&net.client);
    let top = counted(&daemon, Count::new(1000, 142_000), "");
    assert_eq!((&top["direction"], &top["interfaces"]), (&json!("in"), &json!(["lan", "wan"])));
    for (scope, expected) in [
        ("--iface lan", sent),
        ("--iface wan", sent),
        ("--direction out", sent),
        ("--iface wan --direction in", Count::default()),
    ] {
        assert_eq!(total(&daemon.json(&format!("top --window all {scope}"))), expected, "{scope}");
    }
}

/// Moves `near`'s address from eth0 up to `upper`, which these `ip` commands make, and watches both.
fn assert_counts_once_under(commands: &[&str]) {
    let pair = Pair::new();
    pair.near.ip(["address flush dev eth0", "link set eth0 down", "link set eth0 address 02:00:00:00:00:09"]);
    pair.near.ip(commands);
    pair.near.run("ip link set eth0 up");
    pair.near.bring_up("upper", &[Pair::NEAR]);
    let daemon = watch(&pair.near, "--iface eth0 --iface upper --direction in");
    let sent = Udp::new(Pair::FAR, Pair::NEAR).count(1000).send(&pair.far);
    counted(&daemon, sent, "--iface upper");
    assert_eq!(counted(&daemon, sent, "")["interfaces"], json!(["eth0"]));
    let table = daemon.ask("top");
    assert!(format!("{}{}", table.success(), table.stderr).contains("upper"), "{table:?}");
}

#[test]
fn a_bridge_and_its_port_count_once() {
    require!(Need::Root, Need::LinkKind("bridge"));
    assert_counts_once_under(&["link add upper type bridge mcast_snooping 0", "link set eth0 master upper"]);
}

#[test]
fn a_macvlan_and_its_parent_count_once() {
    require!(Need::Root, Need::LinkKind("macvlan"));
    assert_counts_once_under(&["link add upper link eth0 type macvlan"]);
}

#[test]
fn a_bond_and_its_member_count_once() {
    require!(Need::Root, Need::LinkKind("bond"));
    assert_counts_once_under(&["link add upper type bond", "link set eth0 master upper"]);
}

#[test]
fn a_bond_is_watched_at_tc_so_that_its_members_keep_their_links() {
    require!(Need::Root, Need::LinkKind("bond"));
    let pair = Pair::new();
    pair.near.ip(["link add upper type bond", "link set eth0 down", "link set eth0 master upper"]);
    let status = watch(&pair.near, "--iface upper --direction in").json("status");
    assert_eq!(entry(&status, "upper", "in")["hook"], "tc");
    assert!(entry(&status, "upper", "in")["reason"].as_str().unwrap().contains("bonding"), "{status}");
}

#[test]
fn a_member_that_is_stacked_on_another_of_its_pattern_is_not_attached() {
    require!(Need::Root, Need::LinkKind("bridge"));
    let pair = Pair::new();
    pair.near.ip(["address flush dev eth0", "link add eth9 type bridge mcast_snooping 0"]);
    pair.near.bring_up("eth9", &[Pair::NEAR]);
    let daemon = watch(&pair.near, "--iface eth* --direction in");
    pair.near.run("ip link set eth0 master eth9");
    wait_for_state(&daemon, "eth9", "stacked");
    assert_eq!(counted(&daemon, send_ten(&pair), "")["interfaces"], json!(["eth0"]));
}

#[test]
fn an_interface_whose_description_is_not_utf_8_is_found() {
    require!(Need::Root);
    let pair = Pair::new();
    Outcome::of(pair.near.command_line("ip link set eth0 alias").arg(OsStr::from_bytes(b"Z\xfcrich")))
        .success();
    counted(&watch(&pair.near, "--iface eth0 --direction in"), send_ten(&pair), "");
}

#[test]
fn counting_goes_on_after_an_interface_was_down() {
    require!(Need::Root);
    for hook in ["xdp", "tc"] {
        let pair = Pair::new();
        let daemon = watch(&pair.near, &format!("--iface eth0 --hook {hook}"));
        let before = send_ten(&pair);
        counted(&daemon, before, "");
        pair.near.run("ip link set eth0 down");
        daemon.json_when("status", |status| gaps(status, "eth0") == 1);
        pair.near.run("ip link set eth0 up");
        wait_for_state(&daemon, "eth0", "counting");
        counted(&daemon, before + send_ten(&pair), "");
    }
}

#[test]
fn an_interface_made_again_is_attached_again_and_status_shows_the_gaps() {
    require!(Need::Root);
    for hook in ["xdp", "tc"] {
        let pair = Pair::new();
        let daemon = watch(&pair.near, &format!("--iface eth0 --hook {hook}"));
        let mut sent = send_ten(&pair);
        for round in 1..=2 {
            counted(&daemon, sent, "");
            replace_link(&pair, &daemon);
            sent = sent + send_ten(&pair) + Udp::new(Pair::NEAR, Pair::FAR).send(&pair.near);
            assert!(gaps(&daemon.json("status"), "eth0") >= round);
        }
        counted(&daemon, sent, "");
        assert_eq!(entry(&daemon.json("status"), "eth0", "in")["hook"], hook);
    }
}

#[test]
fn an_interface_that_is_renamed_or_moved_away_is_let_go() {
    require!(Need::Root);
    let elsewhere = Namespace::new();
    for moved in [false, true] {
        let pair = Pair::new();
        let daemon = watch(&pair.near, "--iface eth0 --direction in --hook xdp");
        let sent = send_ten(&pair);
        counted(&daemon, sent, "");
        let host = if moved { &elsewhere } else { &pair.near };
        pair.near
            .ip(["link set eth0 down".into(), format!("link set eth0 netns {} name other", host.path())]);
        host.run("ip address flush dev other");
        host.bring_up("other", &[Pair::NEAR]);
        eventually("the detach", || (!host.run("ip link show other").contains("xdp")).then_some(()));
        send_ten(&pair);
        counted(&daemon, sent, "");
    }
}

#[test]
fn with_wait_the_daemon_starts_before_its_interface() {
    require!(Need::Root);
    let pair = Pair { near: Namespace::new(), far: Namespace::new() };
    let daemon = watch(&pair.near, "--iface eth0 --wait");
    assert_eq!(daemon.ask("status").code, Some(1));
    pair.connect();
    wait_for_state(&daemon, "eth0", "counting");
    counted(&daemon, send_ten(&pair), "");
}

#[test]
fn two_hundred_members_of_a_pattern_share_counters_and_keep_their_own_totals() {
    require!(Need::Root);
    let [hub, subscribers] = [(); 2].map(|()| Namespace::new());
    let address = |line: u8, host: u16| IpAddr::from([0x2001, 0xdb8, line.into(), 0, 0, 0, 0, host]);
    let connect = |line: u8| {
        let name = format!("line{line}");
        veth([(&hub, &name, &[address(line, 1)]), (&subscribers, &name, &[address(line, 2)])]);
    };
    connect(0);
    veth([(&hub, "uplink", &[Pair::NEAR]), (&subscribers, "uplink", &[Pair::FAR])]);
    let daemon = watch(&hub, "--iface line*");
    let with_one = kernel_bytes(&daemon);
    (1..200).for_each(connect);
    daemon.json_when("status", |status| {
        status["interfaces"].as_array().unwrap().iter().filter(|entry| entry["state"] == "counting").count()
            == 400
    });
    assert!(kernel_bytes(&daemon) <= with_one + (64 << 10));

    Udp::new(Pair::FAR, Pair::NEAR).send(&subscribers);
    let send =
        |line| Udp::new(address(line, 2), address(line, 1)).count(1 + u64::from(line)).send(&subscribers);
    let sent: Vec<_> = (0..200).map(send).collect();
    let top = counted(&daemon, sent.iter().copied().sum(), "--direction in");
    assert_eq!(exact(&top), counts((0..200).map(|line| address(line, 2)).zip(sent.iter().copied())));

    let before = daemon.json("status");
    hub.run("ip link delete line7");
    let status = daemon.json_when("status", |status| gaps(status, "line7") > gaps(&before, "line7"));
    for (line, &sent) in sent.iter().enumerate() {
        assert_eq!(total(entry(&status, &format!("line{line}"), "in")), sent);
    }
    assert_eq!(gaps(&status, "line8"), gaps(&before, "line8"));
}

#[test]
fn an_interface_that_comes_up_while_its_program_is_verified_gets_no_second_gap() {
    require!(Need::Root);
    let pair = Pair::new();
    pair.near.run("ip link delete eth0");
    let daemon = watch(&pair.near, "--iface eth0 --wait");
    pair.connect();
    wait_for_state(&daemon, "eth0", "counting");
    counted(&daemon, send_ten(&pair), "");
    assert_eq!(gaps(&daemon.json("status"), "eth0"), 1);
}
