//! Heavy prefixes, and the attack that no single address shows.

use std::net::IpAddr;

use freqmon_lab::{Count, Need, Packet, Pair, Udp, capture, require};
use serde_json::json;

use super::{ConfigFile, ip};
use crate::answer::{keys, rows};
use crate::freqmon;

#[test]
fn each_prefix_is_reported_for_what_it_has_beyond_its_reported_children() {
    let spread = |count: u32, address: &dyn Fn(u32) -> String| {
        (0..count).map(|it| ip(&address(it))).collect::<Vec<_>>()
    };
    let targets = [
        spread(400, &|it| format!("198.51.100.{}", it % 250)),
        spread(200, &|it| format!("198.51.{}.1", it % 100)),
        spread(150, &|it| format!("2001:db8:0:1::{it:x}")),
        spread(100, &|it| format!("10.{it}.0.1")),
        spread(150, &|it| format!("{}.0.0.1", 11 + it)),
    ];
    let from = |to: IpAddr| if to.is_ipv4() { Pair::FAR } else { Pair::FAR_V6 };
    let capture = capture::pcap(targets.concat().into_iter().map(|to| Packet::udp(from(to), to).frame()));
    let listed = |args: &str| {
        let top = freqmon().read(&capture, &format!("--metric packets --format json {args}")).json();
        json!(rows(&top).iter().map(|row| [&row["key"], &row["lower"], &row["upper"]]).collect::<Vec<_>>())
    };
    let expected = json!([
        ["198.51.100.0/24", 400, 400],
        ["198.51.0.0/16", 200, 200],
        ["2001:db8:0:1::/64", 150, 150],
        ["10.0.0.0/8", 100, 100],
    ]);
    assert_eq!(listed("--prefixes dst"), expected);
    assert_eq!(listed("--prefixes dst --over 30%"), json!([["198.51.100.0/24", 400, 400]]));
    assert_eq!(listed("--prefixes dst --over 50%"), json!([["198.51.0.0/16", 600, 600]]));
    assert_eq!(listed("--prefixes src"), json!([["192.0.2.0/24", 850, 850], ["2001:db8::/64", 150, 150]]));
    freqmon().read(&capture, "--prefixes dst --by src").assert_refused(2, &["leave out --by"]);
}

#[test]
fn an_attack_spread_over_a_24_is_caught_by_the_prefix_view_and_its_alert() {
    require!(Need::Root);
    let pair = Pair::new();
    let victims: Vec<_> = (1..=200).map(|host| IpAddr::from([198, 51, 100, host])).collect();
    pair.near.add_addresses("eth0", &victims);
    pair.far.ip(["route add 198.51.100.0/24 dev eth0"]);
    // That is 2 to 10 kB as the window fills. The network gets 100 kB, and each address 500 bytes.
    let rule = |name: &str, subject: &str| {
        format!(
            "[[rule]]\nname = \"{name}\"\n{subject} = \"dst\"\nrate = \"16 kbit/s\"\nwindow = \"5s\"\nclear = \"1h\"\n"
        )
    };
    let file = ConfigFile::new(rule("host", "by") + &rule("carpet", "prefixes"));
    let daemon = file.daemon(&pair.near, "--by dst --prefixes dst");
    daemon.json_when("top --window all", |top| top["window"]["seconds"].as_f64() > Some(1.0));

    let frames: Vec<_> = victims
        .iter()
        .map(|&to| Packet::udp(Pair::FAR, to).ports(123, Udp::DISCARD).payload(458).frame())
        .collect();
    let sent = pair.far.send_frames("eth0", &frames);
    let top = daemon.top_after(sent.packets, "--prefixes dst");
    assert_eq!((keys(&top), Count::of(&top["rows"][0])), (vec!["198.51.100.0/24"], sent));
    assert_eq!(keys(&daemon.json("top --window all --by dst --over 5%")), [""; 0]);

    let report = daemon.json_when("alerts", |report| report["alerts"][0].is_object());
    let alerts =
        report["alerts"].as_array().unwrap().iter().map(|it| [&it["rule"], &it["key"], &it["level"]]);
    assert_eq!(json!(alerts.collect::<Vec<_>>()), json!([["carpet", "198.51.100.0/24", "certain"]]));
}
