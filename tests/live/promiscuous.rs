//! Traffic that reaches an interface only in promiscuous mode.

use freqmon_lab::{Namespace, Need, Pair, Signal, Udp, eventually, require, veth};

use super::{counted, entry, refusal, wait_for_state, watch};
use crate::freqmon;

fn promiscuity(host: &Namespace, name: &str) -> u64 {
    host.try_run(&format!("ip -json -details link show {name}")).json()[0]["promiscuity"].as_u64().unwrap()
}

#[test]
fn a_bridge_says_what_it_hides_and_shows_it_when_promiscuous() {
    require!(Need::Root, Need::LinkKind("bridge"));
    let [left, switch, right] = [(); 3].map(|()| Namespace::new());
    switch.ip(["link add br0 address 02:00:00:00:00:09 type bridge mcast_snooping 0", "link set br0 up"]);
    for (number, host, address) in [(2, &left, Pair::FAR), (3, &right, Pair::NEAR)] {
        let port = format!("port{number}");
        veth([(&switch, &port, &[]), (host, "eth0", &[address])]);
        switch.run(&format!("ip link set {port} address 02:00:00:00:00:0{number} master br0"));
        switch.run(&format!("ip link set {port} type bridge_slave learning off"));
    }
    let send = || Udp::new(Pair::FAR, Pair::NEAR).count(100).send(&left);

    let plain = watch(&switch, "--iface br0");
    let doctor = switch.try_run(&format!("{} doctor --iface br0", freqmon().path().display())).stdout;
    for text in [plain.log(), plain.ask("status").stdout, doctor] {
        assert!(text.contains("promiscuous mode") && text.contains("--promiscuous"), "{text}");
    }
    assert_eq!(promiscuity(&switch, "br0"), 0);
    drop(plain);

    let daemon = watch(&switch, "--iface br0 --promiscuous");
    counted(&daemon, send(), "");
    assert_eq!(right.counters("eth0")[0].packets, 100);
    assert_eq!(entry(&daemon.json("status"), "br0", "in")["notes"].to_string(), "[]");
}

#[test]
fn the_mode_follows_the_name_and_ends_with_the_daemon_however_that_ends() {
    require!(Need::Root);
    let (pair, file) = (Pair::new(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, "promiscuous = true").unwrap();
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let mut daemon = watch(&pair.near, &format!("--iface eth0 --config {}", file.path().display()));
        assert_eq!(promiscuity(&pair.near, "eth0"), 1);
        // By now the daemon has given up CAP_NET_RAW.
        super::replace_link(&pair, &daemon);
        assert_eq!(promiscuity(&pair.near, "eth0"), 1);

        pair.near.ip(["link set eth0 down", "link set eth0 name other"]);
        eventually("the mode to end", || (promiscuity(&pair.near, "other") == 0).then_some(()));
        pair.near.ip(["link set other name eth0", "link set eth0 up"]);
        wait_for_state(&daemon, "eth0", "counting");
        daemon.stop(signal);
        assert_eq!(promiscuity(&pair.near, "eth0"), 0);
    }
}

#[test]
fn without_the_capability_it_is_refused_by_name() {
    require!(Need::Root, Need::Tool("setpriv"));
    let (pair, folder) = (Pair::new(), tempfile::tempdir().unwrap());
    let mut run = pair.near.command_line("setpriv --bounding-set=-net_raw");
    run.arg(freqmon().path()).args(["run", "--iface", "eth0", "--promiscuous", "--socket"]);
    refusal(run.arg(folder.path().join("socket"))).assert_refused(1, &["--promiscuous", "CAP_NET_RAW"]);
}

#[test]
fn a_card_with_no_address_is_taken_for_a_mirror_port() {
    require!(Need::Root, Need::LinkKind("bond"));
    let host = Namespace::new();
    host.ip(["link add bond0 type bond", "link set bond0 up"]);
    assert!(watch(&host, "--iface bond0").log().contains("mirror port"));
    host.add_addresses("bond0", &[Pair::NEAR]);
    assert!(!watch(&host, "--iface bond0").log().contains("mirror port"));
}
