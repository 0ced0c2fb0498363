//! The filters in the real nftables, BIRD and ExaBGP.

use std::net::{IpAddr, UdpSocket};
use std::process::Command;
use std::time::Duration;

use freqmon_lab::flood::{self, FLOODS, Header, Scene, TRANSFERS, VICTIM};
use freqmon_lab::{Namespace, Need, Outcome, Pair, Udp, require};

use super::{explain, file, json, kind, matched};
use crate::freqmon;

/// Every kind of test that a rule can have, in both families.
fn scenes() -> Vec<Scene> {
    let mixed = |titles: &[&str]| {
        titles
            .iter()
            .zip(1..)
            .fold(Scene::default(), |scene, (title, seed)| scene.with(kind(title), 2500, 30.0..60.0, seed))
    };
    let first =
        mixed(&["DNS in fragments", "random flags", "ping", "GRE", "one sender", "three unknown ports"]);
    [first, by_ttl()].into_iter().flat_map(|scene| [scene.clone().in_ipv6(), scene]).collect()
}

/// Only the TTL tells the flood from the victim's own SYNs.
fn by_ttl() -> Scene {
    let flood = kind("SYN like Linux's");
    let own =
        Scene::default().with(flood, 300, 0.0..60.0, 2).added.into_iter().map(|it| Header { ttl: 55, ..it });
    Scene { real: own.collect(), added: Vec::new() }.with(flood, 5000, 30.0..60.0, 1)
}

#[test]
fn the_expression_matches_what_is_reported_in_tcpdump_and_in_freqmon() {
    require!(Need::Tool("tcpdump"));
    let mut tagged = by_ttl();
    tagged.added.iter_mut().step_by(2).for_each(|packet| packet.vlan = true);
    for scene in scenes().into_iter().chain([tagged]) {
        let filter = &json(&scene)["filter"];
        let expression = filter["match"].as_str().unwrap();
        let count = matched(scene.all(), expression);
        assert_eq!(filter["packets"]["estimate"], count, "{expression}");
        let capture = file(&flood::pcap(scene.all()));
        let mut read = freqmon().command("read --format json --match");
        assert_eq!(Outcome::of(read.arg(expression).arg(capture.path())).json()["keyed"]["packets"], count);
    }
}

#[test]
fn bird_accepts_the_routes() {
    require!(Need::Tool("bird"));
    for scene in scenes() {
        let routes = explain(&scene, "--format bird").success().to_owned();
        assert!(routes.contains("route flow"), "{routes}");
        let config = file(format!("router id 192.0.2.1;\n{routes}").as_bytes());
        let outcome = Outcome::of(Command::new("bird").args(["-p", "-c"]).arg(config.path()));
        assert_eq!((outcome.success(), &*outcome.stderr), ("", ""), "{routes}");
    }
}

#[test]
fn exabgp_accepts_the_routes() {
    require!(Need::Root, Need::Tool("exabgp"));
    let namespace = Namespace::new();
    let check = |routes: &str| {
        let neighbor = "router-id 192.0.2.1; local-address 127.0.0.1; local-as 64500; peer-as 64500;";
        let config = file(
            format!("neighbor 127.0.0.2 {{\n{}\n{routes}}}\n", neighbor.replace("; ", ";\n")).as_bytes(),
        );
        let mut command = namespace.command("exabgp");
        command
            .arg("--validate")
            .arg(config.path())
            .env("exabgp_daemon_user", "root")
            .env("exabgp_api_cli", "false");
        let outcome = Outcome::of(&mut command);
        outcome.stdout + &outcome.stderr
    };
    let routes: Vec<String> =
        scenes().iter().map(|it| explain(it, "--format exabgp").success().to_owned()).collect();
    let complains = |text: &str| {
        ["error", "invalid", "problem", "traceback"].iter().any(|it| text.to_lowercase().contains(it))
    };
    let log = check(&routes.concat());
    assert!(!complains(&log), "{log}");
    assert!(complains(&check(&routes[0].replace("discard", "discord"))));
}

#[test]
fn flowspec_says_what_it_costs_to_have_no_ttl() {
    assert!(explain(&by_ttl(), "--format nft").success().contains("ip ttl 236-250"));
    for format in ["bird", "exabgp"] {
        let outcome = explain(&by_ttl(), &format!("--format {format}"));
        assert!(
            outcome.success().contains("cannot test the TTL")
                && outcome.stderr.contains("cannot test the TTL")
        );
        assert!(!outcome.stdout.contains("dropped 0 "), "{}", outcome.stdout);
    }
}

#[test]
fn nftables_accepts_every_kind_of_rule() {
    require!(Need::Root, Need::Tool("nft"));
    let namespace = Namespace::new();
    let strays = Scene::default().with(&FLOODS[5], 5000, 0.0..60.0, 1).impure(1).carpet(8, 1);
    for scene in scenes().into_iter().chain([strays]) {
        let ruleset = file(explain(&scene, "--format nft").success().as_bytes());
        namespace.run(&format!("nft -f {}", ruleset.path().display()));
        assert!(namespace.run("nft list table inet freqmon").contains("drop"));
    }
}

#[test]
fn nftables_stops_a_flood_with_its_fragments_while_other_traffic_passes() {
    require!(Need::Root, Need::Tool("nft"));
    const PORT: u16 = 5000;
    let pair = Pair::new();
    let calm =
        Scene { real: Scene::default().with(&TRANSFERS[0], 500, 0.0..60.0, 1).added, added: Vec::new() };
    let scene =
        calm.with(kind("DNS in fragments"), 6000, 30.0..60.0, 1).with(kind("NTP"), 3000, 30.0..60.0, 2);
    for (scene, near, far) in
        [(scene.clone(), Pair::NEAR, Pair::FAR), (scene.in_ipv6(), Pair::NEAR_V6, Pair::FAR_V6)]
    {
        let victim: IpAddr = if near.is_ipv4() { VICTIM } else { scene.added[0].dst };
        let aim = |it: &Header| Header {
            dst: near,
            length: it.length.min(if near.is_ipv4() { 1500 } else { 1496 }),
            ..*it
        };
        let [real, added] = [&scene.real, &scene.added]
            .map(|all| all.iter().filter(|it| it.dst == victim).map(aim).collect());
        let ruleset = file(explain(&Scene { real, added }, "--format nft").success().as_bytes());

        let socket = pair.near.enter(|| UdpSocket::bind((near, PORT)).unwrap());
        socket.set_read_timeout(Some(Duration::from_millis(300))).unwrap();
        let source_ports_received = || {
            for (port, payload) in [(53, 3500), (123, 440), (443, 1200), (53, 100)] {
                Udp::new(far, near).ports(port, PORT).payload(payload).count(5).send(&pair.far);
            }
            let received = std::iter::from_fn(|| socket.recv_from(&mut [0; 4000]).ok());
            let mut kinds: Vec<_> = received.map(|(length, from)| (from.port(), length)).collect();
            kinds.sort_unstable();
            kinds.chunk_by(PartialEq::eq).map(|same| (same[0], same.len())).collect::<Vec<_>>()
        };
        assert_eq!(source_ports_received().len(), 4);
        pair.near.run(&format!("nft -f {}", ruleset.path().display()));
        assert_eq!(source_ports_received(), [((53, 100), 5), ((443, 1200), 5)]);
        let rules = pair.near.run("nft list table inet freqmon");
        let dropped = rules
            .split("counter packets ")
            .skip(1)
            .map(|it| it.split(' ').next().unwrap().parse::<u32>().unwrap());
        assert_eq!(dropped.sum::<u32>(), 5 * 3 + 5, "{rules}");
    }
}
