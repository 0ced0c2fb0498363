//! On a router between a client and a server.

use std::fs;
use std::net::UdpSocket;

use freqmon_lab::{Count, Daemon, Need, Outcome, PATIENCE, Pair, Router, Udp, eventually, require};
use serde_json::Value;

use super::{Sides, sides};
use crate::config::{ConfigFile, account};
use crate::freqmon;

const LIGHT: &str = "--interval 100ms --counters 64 --by host";

fn after(daemon: &Daemon, sent: Count, args: &str) -> Value {
    daemon.json_when(&format!("top --window all {args}"), |top| {
        Count::of(&top["total"]).packets >= sent.packets
    })
}

#[test]
fn a_forwarded_packet_counts_once_for_its_host_on_either_link_and_over_both() {
    require!(Need::Root, Need::Tool("curl"));
    let net = Router::new();
    let config = ConfigFile::new("[[rule]]\nname = 'heavy'\nby = 'host'\nshare = '90%'\nwindow = '5s'\n");
    let args = format!("{LIGHT} --iface lan --iface wan --local {} {}", Router::CLIENT, config.flag());
    let daemon = freqmon().daemon(&net.router, &args);
    let up = Udp::new(Router::CLIENT, Router::SERVER).count(3).send(&net.client);
    let down = Udp::new(Router::SERVER, Router::CLIENT).count(20).send(&net.server);
    for scope in ["", "--iface lan", "--iface wan"] {
        let top = after(&daemon, up + down, &format!("--by host {scope}"));
        assert_eq!(sides(&top), Sides::from([(Router::CLIENT.to_string(), [down, up])]), "{scope}");
        assert!(top["remainder"]["estimate"] == 0 && top["warnings"].is_null(), "{top}");
        assert!(scope.is_empty() || top["remainder"]["upper"] == 0, "{top}");
    }
    let other = daemon.json(&format!("top --window all --by host --local {}", Router::SERVER));
    assert_eq!(sides(&other), Sides::from([(Router::SERVER.to_string(), [up, down])]));
    fs::write(config.beside("hosts"), "192.0.2.2 laptop").unwrap();
    let named =
        daemon.json(&format!("top --window all --by host --names-from {}", config.beside("hosts").display()));
    assert_eq!(named["rows"][0]["label"], "laptop");
    daemon.json_when("alerts", |report| report["alerts"][0]["key"] == "192.0.2.2");

    let curl = |route: &str| {
        let mut curl = net.router.command_line("curl --disable --silent --unix-socket");
        Outcome::of(curl.arg(daemon.socket()).arg(format!("http://localhost{route}?by=host&window=all")))
    };
    let points = curl("/v1/series").json()["points"].take();
    let charted = points.as_array().unwrap().iter().filter_map(|point| point["values"][0]["lower"].as_u64());
    assert_eq!(charted.sum::<u64>(), (up + down).bytes);
    let metrics = curl("/metrics");
    let is_download =
        |line: &str| line.starts_with("freqmon_top_to_bytes_per_second") && line.contains("192.0.2.2");
    assert!(metrics.success().lines().any(is_download), "{metrics:?}");
}

#[test]
fn outside_a_nat_hosts_and_accounts_name_the_inner_interface() {
    require!(Need::Root, Need::Tool("nft"));
    let net = Router::new();
    let rules = "add table ip nat; add chain ip nat out { type nat hook postrouting priority 100; }; \
                 add rule ip nat out oifname wan masquerade";
    Outcome::of(net.router.command("nft").arg(rules)).success();
    let config = ConfigFile::new(account("acme", &["192.0.2.0/24"]));
    let daemon = freqmon().daemon(&net.router, &format!("{LIGHT} --iface lan --iface wan {}", config.flag()));
    let sent = Udp::new(Router::CLIENT, Router::SERVER).count(10).send(&net.client);
    for view in ["host", "account"] {
        let outer = after(&daemon, sent, &format!("--by {view} --iface wan"))["warnings"].to_string();
        assert!(outer.contains("NAT") && outer.contains("--iface lan"), "{outer}");
        assert!(after(&daemon, sent, &format!("--by {view} --iface lan"))["warnings"].is_null());
    }
    let get = daemon.ask(&format!("get {} --by src --iface wan --window all", Router::CLIENT));
    assert!(get.stderr.contains("--iface lan"), "{get:?}");
}

#[test]
fn a_daemon_follows_its_leases_and_never_waits_for_dns() {
    require!(Need::Root, Need::Tool("unshare"));
    let (pair, etc) = (Pair::new(), tempfile::tempdir().unwrap());
    let server = pair.near.enter(|| UdpSocket::bind("127.0.0.1:53")).unwrap();
    server.set_read_timeout(Some(PATIENCE)).unwrap();
    // The daemon sees an /etc of its own, whose only name server is that socket.
    let files = [
        ("resolv.conf", "nameserver 127.0.0.1\noptions timeout:30 attempts:5\n"),
        ("nsswitch.conf", "hosts: dns\n"),
        ("leases", ""),
    ];
    files.iter().for_each(|(name, text)| fs::write(etc.path().join(name), text).unwrap());
    let mut run = pair.near.command_line("unshare --mount sh -c");
    run.arg(r#"mount --bind "$0" /etc && exec "$@""#).arg(etc.path()).arg(freqmon().path());
    run.args(format!("run {LIGHT} --iface eth0 --names --names-from /etc/leases").split(' '));
    let daemon = freqmon().daemon_from(run);
    let sent = Udp::new(Pair::FAR, Pair::NEAR).send(&pair.far);
    assert!(after(&daemon, sent, "--by src")["rows"][0]["label"].is_null());

    let mut query = [0; 512];
    let (length, asker) = server.recv_from(&mut query).unwrap();
    // The question again, and one PTR record that points back at its name.
    let record = [&[0xc0, 12, 0, 12, 0, 1, 0, 0, 0, 60, 0, 13][..], b"\x03far\x07example\0"].concat();
    let reply = [&query[..2], &[0x81, 0x80, 0, 1, 0, 1, 0, 0, 0, 0], &query[12..length], &record].concat();
    server.send_to(&reply, asker).unwrap();
    let is_named = |name: &str| (after(&daemon, sent, "--by src")["rows"][0]["label"] == name).then_some(());
    eventually("the name from DNS", || is_named("far.example"));
    fs::write(etc.path().join("leases"), "0 02:00:00:00:00:01 192.0.2.2 laptop *\n").unwrap();
    eventually("the name from the lease", || is_named("laptop"));
}
