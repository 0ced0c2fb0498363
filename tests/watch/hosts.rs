//! The screen of local hosts.

use std::net::IpAddr;

use freqmon_lab::{Need, Pair, Router, Udp, require};

use super::during;
use super::tmux::Terminal;
use crate::freqmon;

#[test]
fn a_link_with_local_hosts_opens_on_them_and_an_uplink_does_not() {
    require!(Need::Root, Need::Tool("tmux"));
    let net = Router::new();
    net.router.run(&format!("ip route add default via {}", Router::SERVER));
    let watch = |args: &str| {
        Terminal::run(
            &freqmon().command_in(&net.router, &format!("watch --socket /nowhere/freqmon.sock {args}")),
        )
    };
    let mix = [
        (&net.client, Udp::new(Router::CLIENT, Router::SERVER).ports(40_000, 123).count(10)),
        (&net.server, Udp::new(Router::SERVER, Router::CLIENT).ports(123, 40_000)),
    ];
    during(&mix, || {
        watch("-i wan").shows(&["src by bytes"]);
        let terminal = watch("-i lan");
        terminal.shows(&["host by bytes"]);
        terminal.shows(&["▶", "192.0.2.2", "down"]);
        terminal.shows(&["  up"]);
        terminal.press("Enter");
        assert!(!terminal.shows(&["▶", "udp/123 ntp"]).contains("40000"));
        terminal.press("Enter");
        terminal.shows(&["▶", "192.0.2.2", "198.51.100.2"]);
        terminal.press("Escape");
        terminal.shows(&["udp/123 ntp"]);
        terminal.press("Escape");
        terminal.shows(&["host by bytes"]);
        terminal.press("v");
        terminal.shows(&["src by bytes"]);
    });
}

#[test]
fn the_last_line_has_what_the_screen_has_no_room_for() {
    require!(Need::Tool("tmux"));
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("capture");
    let from = |host: u8| freqmon_lab::Packet::udp([11, 0, 0, host], Router::SERVER).frame();
    let frames = (0..200).map(from).chain(std::iter::repeat_n(from(0), 200));
    std::fs::write(&path, freqmon_lab::capture::pcap(frames)).unwrap();
    let screen = Terminal::run(freqmon().command("watch --read").arg(&path)).shows(&["(others)"]);
    let share =
        |line: &str| line.split_whitespace().find_map(|word| word.strip_suffix('%')?.parse::<f64>().ok());
    let shares: f64 = screen.lines().filter_map(share).sum();
    assert!((98.0..102.0).contains(&shares), "{screen}");
}

#[test]
fn going_down_from_a_private_source_shows_its_service_and_not_its_port() {
    require!(Need::Root, Need::Tool("tmux"));
    let pair = Pair::new();
    let [router, host] = [1, 5].map(|last| IpAddr::from([10, 0, 0, last]));
    pair.near.add_addresses("eth0", &[router]);
    pair.far.add_addresses("eth0", &[host]);
    during(&[(&pair.far, Udp::new(host, router).ports(40_000, 123))], || {
        let args = "watch --socket /nowhere/freqmon.sock -i eth0 --by src";
        let terminal = Terminal::run(&freqmon().command_in(&pair.near, args));
        terminal.shows(&["▶", "10.0.0.5"]);
        terminal.press("Enter");
        assert!(!terminal.shows(&["▶", "udp/123 ntp"]).contains("40000"));
    });
}
