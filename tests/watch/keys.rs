//! What the keys do.

use std::fs;
use std::net::UdpSocket;

use freqmon_lab::{Need, Pair, Router, Udp, eventually, require};

use super::tmux::{Terminal, line_with};
use super::{LIGHT, bpf_descriptors, during, watch};
use crate::config::{ConfigFile, label};
use crate::freqmon;

#[test]
fn keys_choose_the_view_metric_interface_direction_and_window() {
    require!(Need::Root, Need::Tool("tmux"));
    let net = Router::new();
    let args = "--iface lan --iface wan --interval 200ms --counters 64 --by src --by dport --prefixes dst";
    let daemon = freqmon().daemon(&net.router, args);
    during(&[(&net.client, Udp::new(Router::CLIENT, Router::SERVER))], || {
        let terminal = watch(&net.router, &daemon, "");
        terminal.shows(&["src by bytes", "lan, wan in "]);
        let steps: [(&str, &[&str]); _] = [
            ("v", &["▶", "to port 9"]),
            ("m", &["dport by packets"]),
            ("V V", &["dst prefixes by packets"]),
            ("w", &["10s", "[60s]"]),
            ("w", &["60s", "[5m]"]),
            ("i", &["  lan in+out"]),
            ("i", &["  wan in+out"]),
            ("", &["▶", "198.51.100.0/24", "out"]),
            ("d", &["No packets in this window"]),
            ("?", &["pause the screen"]),
            ("x", &["No packets in this window"]),
            ("Enter", &["there is no row to drill into"]),
        ];
        for (keys, words) in steps {
            terminal.press(keys);
            terminal.shows(words);
        }
    });
}

#[test]
fn pause_holds_the_screen_while_counting_goes_on() {
    require!(Need::Root, Need::Tool("tmux"));
    let pair = Pair::new();
    let daemon = freqmon().daemon(&pair.near, &format!("{LIGHT} --by src --metric bytes"));
    let terminal = watch(&pair.near, &daemon, "--window all");
    terminal.shows(&["No packets"]);
    terminal.press("m");
    terminal.shows(&["not counted by packets"]);
    terminal.press("p");
    terminal.shows(&["PAUSED"]);
    let paused = terminal.shows(&["p go on"]);

    Udp::new(Pair::FAR, Pair::NEAR).send(&pair.far);
    let seconds = |top: &serde_json::Value| top["window"]["seconds"].as_f64().unwrap();
    let counted_at = seconds(&daemon.top_after(1, ""));
    daemon.json_when("top --window all", |top| seconds(top) > counted_at + 1.5);
    assert_eq!(terminal.screen(), paused);
    terminal.press("p");
    terminal.shows(&["▶", "192.0.2.2"]);
}

#[test]
fn enter_counts_the_chosen_row_by_other_keys_until_escape() {
    require!(Need::Root, Need::Tool("tmux"));
    let pair = Pair::new();
    let talkers = pair.talkers(2);
    let file = ConfigFile::new(label("reflector", &["192.0.2.11"]));
    let daemon = freqmon().daemon(&pair.near, &format!("{LIGHT} --by dst {}", file.flag()));
    let to_near = |talker: usize, port, count| {
        (&pair.far, Udp::new(talkers[talker], Pair::NEAR).ports(port, Udp::DISCARD).count(count))
    };
    let mix = [
        (&pair.far, Udp::new(Pair::FAR_V6, Pair::NEAR_V6).ports(53, Udp::DISCARD).count(60)),
        to_near(1, 123, 20),
        to_near(0, 443, 1),
    ];
    during(&mix, || {
        let terminal = watch(&pair.near, &daemon, "");
        terminal.when("both targets", |it| {
            line_with(it, &["2001:db8::1"]) == Some(2) && line_with(it, &["192.0.2.1"]) == Some(3)
        });
        terminal.press("Down Enter");
        terminal.shows(&["ONLY", "dst=192.0.2.1"]);
        terminal.shows(&["udp from port 443"]);
        assert!(!terminal.shows(&["▶", "udp from port 123"]).contains("port 53"));
        assert!(bpf_descriptors(terminal.pid()) > 0);

        terminal.press("Enter");
        terminal.shows(&["ONLY", "dst=192.0.2.1", "sport=123", "proto=17"]);
        terminal.shows(&["▶", "192.0.2.0/24"]);
        terminal.press("v");
        assert!(!terminal.shows(&["▶", "192.0.2.11 reflector"]).contains("192.0.2.10"));

        terminal.press("Escape");
        terminal.shows(&["udp from port 443"]);
        terminal.press("Escape");
        assert!(!terminal.shows(&["2001:db8::1"]).contains("ONLY"));
        eventually("it to detach", || (bpf_descriptors(terminal.pid()) == 0).then_some(()));
    });
}

#[test]
fn without_privileges_enter_gives_the_command_instead() {
    require!(Need::Root, Need::Tool("tmux"), Need::Tool("setpriv"));
    let pair = Pair::new();
    let daemon = freqmon().daemon(&pair.near, &format!("{LIGHT} --by src"));
    Udp::new(Pair::FAR, Pair::NEAR).send(&pair.far);
    let mut command = pair.near.command_line("setpriv --bounding-set -all --inh-caps -all");
    command.arg(freqmon().path()).args(["watch", "--window", "all", "--socket"]).arg(daemon.socket());
    let terminal = Terminal::run(&command);
    terminal.shows(&["▶", "192.0.2.2"]);
    terminal.press("Enter");
    terminal.shows(&["CAP_BPF"]);
    terminal.shows(&["freqmon top --iface eth0 --only src=192.0.2.2/32 --by proto+sport --for 5s"]);
    terminal.press("Escape");
    terminal.shows(&["src by bytes"]);
}

#[test]
fn names_are_looked_up_only_on_request_and_a_silent_server_blocks_nothing() {
    require!(Need::Root, Need::Tool("tmux"), Need::Tool("unshare"));
    let (pair, folder) = (Pair::new(), tempfile::tempdir().unwrap());
    let daemon = freqmon().daemon(&pair.near, &format!("{LIGHT} --by src"));
    Udp::new(Pair::FAR, Pair::NEAR).count(2).send(&pair.far);
    Udp::new(pair.talkers(1)[0], Pair::NEAR).send(&pair.far);
    let server = pair.near.enter(|| UdpSocket::bind("127.0.0.1:53")).unwrap();
    server.set_nonblocking(true).unwrap();
    let was_asked = || server.recv(&mut [0; 512]).is_ok();

    // The screen sees an /etc of its own, whose only name server is that socket.
    let files = [
        ("resolv.conf", "nameserver 127.0.0.1\noptions timeout:30 attempts:5\n"),
        ("hosts", "192.0.2.10 talker.example\n"),
        ("nsswitch.conf", "hosts: files dns\n"),
    ];
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    let mut command = pair.near.command_line("unshare --mount sh -c");
    command.arg(r#"mount --bind "$0" /etc && exec "$@""#).arg(folder.path()).arg(freqmon().path());
    let terminal = Terminal::run(command.args(["watch", "--window", "all", "--socket"]).arg(daemon.socket()));
    terminal.shows(&["192.0.2.10"]);
    terminal.press("m");
    terminal.shows(&["src by packets"]);
    assert!(!was_asked());

    terminal.press("n");
    eventually("a query", || was_asked().then_some(()));
    terminal.shows(&["talker.example"]);
    terminal.press("m");
    terminal.shows(&["src by bytes"]);
    terminal.press("q");
    terminal.assert_restored(0);
}

#[test]
fn the_past_is_shown_with_its_views_and_is_not_drilled_into() {
    require!(Need::Tool("tmux"));
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("capture");
    let frame = freqmon_lab::Packet::udp(Pair::FAR, Pair::NEAR).frame();
    fs::write(&path, freqmon_lab::capture::pcap([&frame; 1001])).unwrap();
    let terminal = Terminal::run(freqmon().command("watch --read").arg(&path));
    terminal.shows(&["src by bytes, 1.0 s from 2026-01-0", "PAST"]);
    terminal.shows(&["▶", "192.0.2.2", "1.14M"]);
    terminal.shows(&["cum", "142 kB"]);
    for (keys, words) in [
        ("v", "dst by bytes"),
        ("m", "dst by packets"),
        ("Enter", "this is the past"),
        ("w", "--from and --to"),
    ] {
        terminal.press(keys);
        terminal.shows(&[words]);
    }
}

#[test]
fn e_explains_the_traffic_on_the_screen() {
    require!(Need::Tool("tmux"));
    let reflection = |number: u32| {
        let packet = freqmon_lab::Packet::udp([11, 0, (number >> 8) as u8, number as u8], [198, 51, 100, 7]);
        let frame = packet.ports(123, 1024 + number as u16).payload(440).frame();
        (
            std::time::Duration::from_secs(1_767_614_400)
                + std::time::Duration::from_micros(u64::from(number) * 100),
            frame,
        )
    };
    let capture = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&capture, freqmon_lab::capture::Pcap::default().timed_file((0..20_000).map(reflection)))
        .unwrap();
    let terminal = Terminal::run(freqmon().command("watch --by dst --read").arg(capture.path()));
    terminal.shows(&["▶", "198.51.100.7"]);
    terminal.press("e");
    terminal.shows(&["NTP reflection to 198.51.100.7"]);
    terminal.press("x");
    terminal.shows(&["▶", "198.51.100.7"]);
}
