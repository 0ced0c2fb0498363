//! Shaping through an ifb, which hands each packet back to the interface that it came from.

use freqmon_lab::{Count, Daemon, Need, Pair, Udp, require};

use super::links::{INNER_FAR, INNER_NEAR, bring_up_ethernet};
use super::{Receiver, counted, settle, wait_for_state, watch};

const TO_IFB: &str = "protocol all prio 10 u32 match u32 0 0 action mirred egress redirect dev ifb0";

fn pair_with_ifb() -> Pair {
    let pair = Pair::new();
    pair.near.ip(["link add ifb0 type ifb", "link set ifb0 up"]);
    pair.near.run("tc qdisc add dev ifb0 root tbf rate 100mbit burst 100k limit 1m");
    pair
}

#[track_caller]
fn assert_shaped_once(pair: &Pair, daemon: &Daemon, sent: Count) {
    counted(daemon, sent, "");
    assert_eq!(pair.near.counters("ifb0")[1].packets, sent.packets);
}

#[test]
fn outgoing_packets_count_once_wherever_and_whenever_the_filter_is_added() {
    require!(Need::Root, Need::Tool("tc"), Need::LinkKind("ifb"));
    for (qdisc, parent, is_first) in
        [("clsact", "egress", true), ("clsact", "egress", false), ("root handle 1: htb", "parent 1:", false)]
    {
        let pair = pair_with_ifb();
        let shape = || {
            pair.near.run(&format!("tc qdisc replace dev eth0 {qdisc}"));
            pair.near.run(&format!("tc filter add dev eth0 {parent} {TO_IFB}"));
        };
        is_first.then(shape);
        let daemon = watch(&pair.near, "--iface eth0");
        (!is_first).then(shape);
        settle(&daemon);
        assert_shaped_once(&pair, &daemon, Udp::new(Pair::NEAR, Pair::FAR).count(100).send(&pair.near));
    }
}

#[test]
fn what_an_interface_further_up_has_shaped_still_counts_below() {
    require!(Need::Root, Need::Tool("tc"), Need::LinkKind("ifb"), Need::LinkKind("macvlan"));
    let pair = pair_with_ifb();
    for host in [&pair.near, &pair.far] {
        host.run("ip link set eth0 address 02:00:00:00:00:02");
        host.run("ip link add inner link eth0 type macvlan");
    }
    bring_up_ethernet(&pair);
    pair.near.run("tc qdisc add dev inner clsact");
    pair.near.run(&format!("tc filter add dev inner egress {TO_IFB}"));
    let daemon = watch(&pair.near, "--iface eth0 --direction out");
    assert_shaped_once(&pair, &daemon, Udp::new(INNER_NEAR, INNER_FAR).count(100).send(&pair.near));
}

#[test]
fn incoming_packets_count_once_under_sqm() {
    require!(Need::Root, Need::Tool("tc"), Need::LinkKind("ifb"));
    for hook in ["tc", "xdp"] {
        let pair = pair_with_ifb();
        pair.near.run("tc qdisc add dev eth0 handle ffff: ingress");
        pair.near.run(&format!("tc filter add dev eth0 parent ffff: {TO_IFB}"));
        let daemon = watch(&pair.near, &format!("--iface eth0 --direction in --hook {hook}"));
        assert_shaped_once(&pair, &daemon, Receiver::new(&pair).assert_ten_pass(&pair));
    }
}

#[test]
fn before_tcx_a_deleted_qdisc_is_a_gap_and_counting_comes_back() {
    require!(Need::Root, Need::Tool("tc"), Need::Tool("setarch"));
    let pair = Pair::new();
    let daemon = super::watch_without_tcx(&pair.near, "--iface eth0 --direction in");
    // As SQM does when it starts.
    pair.near.run("tc qdisc delete dev eth0 clsact");
    pair.near.run("tc qdisc add dev eth0 handle ffff: ingress");
    wait_for_state(&daemon, "eth0", "failed");
    wait_for_state(&daemon, "eth0", "counting");
    counted(&daemon, super::send_ten(&pair), "");
}
