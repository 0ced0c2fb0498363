//! Rules with a `match`, `only`, `except`, `label` or `account` of their own.

use std::collections::BTreeSet;
use std::time::Duration;

use freqmon_lab::capture::{Pcap, START};
use freqmon_lab::{Count, Need, Packet, Pair, Signal, Udp, require};
use serde_json::Value;

use super::{ConfigFile, account, label};
use crate::answer::{counts, exact, keys, total};
use crate::freqmon;

fn rule(name: &str, more: &str) -> String {
    format!("[[rule]]\nname = \"{name}\"\nrate = \"5 pps\"\nwindow = \"1s\"\n{more}\n")
}

fn customers() -> String {
    account("acme", &["198.51.100.0/24"])
        + &account("tenant", &["198.51.100.128/25"])
        + &label("backup", &["198.51.100.2"])
}

/// The keys that fire over one second of these frames. The alert for unlisted keys is `?`.
fn fired(frames: Vec<Vec<u8>>, scope: &str, args: &str) -> String {
    let capture = Pcap::default().timed_file(frames.iter().zip(0..).map(|(frame, number)| {
        (START + Duration::from_micros(999_999 * number / (frames.len() as u64 - 1)), frame)
    }));
    let outcome = ConfigFile::new(customers() + &rule("r", scope))
        .read(&capture, &format!("--alerts --format json {args}"));
    let key = |line| {
        serde_json::from_str::<Value>(line).unwrap()["key"].as_str().unwrap_or("?").replace("198.51.100", "")
    };
    Vec::from_iter(outcome.success().lines().map(key).collect::<BTreeSet<_>>()).join(" ")
}

#[test]
fn a_rule_sees_only_its_scope() {
    let to = |host: u8| [198, 51, 100, host];
    let packets = [
        Packet::tcp(Pair::FAR, to(1)).ports(1, 443),
        Packet::udp(Pair::FAR, to(2)).ports(1, 873),
        Packet::udp(Pair::FAR, to(200)).ports(1, 53),
        Packet::udp(to(1), [203, 0, 113, 1]).ports(1, 123),
    ];
    let frames: Vec<_> = packets.iter().map(Packet::frame).cycle().take(40).collect();
    for (scope, expected) in [
        ("by = 'dst'", ".1 .2 .200 203.0.113.1"),
        ("by = 'dst'\nlabel = 'acme'", ".1 .2 .200"),
        ("by = 'dst'\naccount = 'acme'", ".1 .2"),
        ("by = 'dst'\nlabel = ['backup', 'tenant']", ".2 .200"),
        ("by = 'dst'\naccount = 'acme'\nexcept = 'dst=198.51.100.2'", ".1"),
        ("by = 'dst'\nmatch = 'udp'\nlabel = 'acme'", ".2 .200"),
        ("by = 'dst'\nonly = ['port=53,123', 'src=192.0.2.0/24']", ".200"),
        ("by = 'dst/24'\nlabel = 'backup'", ".0/24"),
        ("by = 'host'\naccount = 'acme'", ".1 .2"),
        ("by = 'host'\nlabel = 'acme'\nexcept = 'host=198.51.100.2'", ".1 .200"),
        ("by = 'host'\nonly = 'host=198.51.100.2-198.51.100.255'", ".2 .200"),
        ("by = 'dport'\naccount = 'acme'", "123 443 873"),
        ("by = 'dport'\nonly = 'dport=100-500'", "123 443"),
        ("by = 'account'\naccount = 'tenant'", "tenant"),
        ("prefixes = 'dst'\nmatch = 'port ntp'", "203.0.113.0/24"),
    ] {
        assert_eq!(fired(frames.clone(), scope, ""), expected, "{scope}");
    }
}

#[test]
fn the_bounds_of_a_filtered_view_are_those_of_its_own_packets() {
    let spread = |number: u16| [10, 0, (number >> 8) as u8, number as u8];
    let frame = |number: u16| match number % 200 {
        0 if number.is_multiple_of(2000) => Packet::tcp(Pair::FAR, [198, 51, 100, 1]).frame(),
        0 => Packet::tcp(Pair::FAR, spread(number)).frame(),
        _ => Packet::udp(Pair::FAR, spread(number)).frame(),
    };
    assert_eq!(
        fired((0..20_000).map(frame).collect(), "by = 'dst'\nmatch = 'tcp'", "--counters 32 --seed 1"),
        ".1"
    );
}

#[test]
fn only_a_scope_beyond_the_key_takes_a_view_and_mistakes_name_their_line() {
    let many = |scope: &str| {
        let one =
            |n: u8| rule(&format!("r{n}"), &format!("by = 'dst'\n{}", scope.replace('N', &n.to_string())));
        ConfigFile::new(customers() + &(0..40).map(one).collect::<String>()).check()
    };
    many("only = 'dst=10.N.0.0/16,2001:db8:N::/48'\nmatch = 'tcp[13] = 2'").success();
    many("match = 'dst host 10.0.0.N'\naccount = 'acme'").success();
    many("only = 'src=10.N.0.0/16'").assert_refused(2, &["40 views", "16"]);
    for (scope, words) in [
        ("by = 'dst'\nlabel = 'acne'", &["line 17", "no [[label]]"]),
        ("by = 'dst'\naccount = 'backup'", &["line 17", "not an account"]),
        ("by = 'dst'\nmatch = 'tcp and'", &["line 17", "^"]),
        ("by = 'account'\nmatch = 'tcp'", &["line 12", "all of its packets"]),
    ] {
        ConfigFile::new(customers() + &rule("r", scope)).check().assert_refused(2, words);
    }
    ConfigFile::new(customers() + "only = 'port=1'").check().assert_refused(2, &["[[rule]]", "accounts too"]);
}

#[test]
fn a_reload_adds_views_loses_no_packet_and_keeps_filtered_ones_apart() {
    require!(Need::Root);
    let pair = Pair::new();
    let talkers = pair.talkers(2);
    let touchy = |name: &str, more: &str| rule(name, more).replace("5 pps", "1 bit/s").replace("1s", "5s");
    let first = touchy("first", "by = 'src'\nmatch = 'udp and greater 500'");
    let file = ConfigFile::new(&first);
    let daemon = file.daemon(&pair.near, "--by src --direction in");
    let mut rounds = 0;
    let mut send_until = |done: &dyn Fn(&[String]) -> bool| {
        daemon.json_when("alerts", |report| {
            rounds += 1;
            Udp::new(talkers[0], Pair::NEAR).send(&pair.far);
            Udp::new(talkers[1], Pair::NEAR).payload(600).send(&pair.far);
            let text = |alert: &Value| format!("{} {}", alert["rule"], alert["key"]).replace('"', "");
            let mut alerts: Vec<_> = report["alerts"].as_array().unwrap().iter().map(text).collect();
            alerts.sort();
            done(&alerts)
        });
    };
    send_until(&|alerts| alerts == ["first 192.0.2.11"]);

    let more = touchy("second", "by = 'src'\nonly = 'length=0-200'") + &touchy("third", "by = 'proto'");
    assert!(file.reload(&daemon, &format!("by = 'dst'\n{first}{more}")).contains("reloaded"));
    send_until(&|alerts| alerts == ["first 192.0.2.11", "second 192.0.2.10", "third 17"]);
    assert_eq!(keys(&daemon.json("top --by proto")), ["17"]);
    assert_eq!(keys(&daemon.json("top --by dst")), ["192.0.2.1"]);
    assert_eq!(daemon.json("status")["views"].as_array().unwrap().len(), 3);

    file.reload(&daemon, "");
    daemon.json_when("status", |status| status["views"].as_array().unwrap().len() == 1);
    let top = daemon.top_after(2 * rounds, "--by src");
    let sent =
        [(talkers[0], Count::new(rounds, rounds * 142)), (talkers[1], Count::new(rounds, rounds * 642))];
    assert_eq!((exact(&top), total(&top).packets), (counts(sent), 2 * rounds));
}

#[test]
fn on_the_past_a_rule_keeps_its_scope_or_says_that_it_cannot() {
    let frames = [Packet::tcp(Pair::FAR, [198, 51, 100, 1]), Packet::udp(Pair::FAR, [198, 51, 100, 2])];
    let timed = (0..40).map(|n| (START + Duration::from_millis(25 * n), frames[n as usize % 2].frame()));
    let rules = rule("rows", "by = 'dst'\nlabel = 'backup'")
        + &rule("hosts", "by = 'host'\nlabel = 'backup'")
        + &rule("packets", "by = 'dst'\nmatch = 'tcp'");
    let file = ConfigFile::new(customers() + &rules);
    let [capture, saved] = ["a.pcap", "a.summary"].map(|name| file.beside(name).display().to_string());
    std::fs::write(&capture, Pcap::default().timed_file(timed)).unwrap();
    freqmon().run(&format!("read {capture} --by src --by dst --metric packets --save {saved}")).success();
    let tried = |source: &str| freqmon().run(&format!("alerts {} --window 1h --read {source}", file.flag()));
    let fired = |text: &str| ["100.1 ", "100.2 "].map(|key| text.matches(key).count());
    assert_eq!(fired(tried(&capture).success()), [1, 2]);
    let stored = tried(&saved);
    assert_eq!(fired(stored.success()), [0, 2]);
    assert!(stored.stderr.contains("packets was not tried"), "{stored:?}");
}

#[test]
fn the_hosts_of_a_rules_label_are_local_to_it() {
    require!(Need::Root);
    let pair = Pair::new();
    let touchy = rule("r", "by = 'host'\nlabel = 'far'").replace("5 pps", "1 bit/s").replace("1s", "5s");
    let file = ConfigFile::new(label("far", &["192.0.2.2"]) + &touchy);
    let daemon = file.daemon(&pair.near, "--local 10.0.0.0/8");
    let report = daemon.json_when("alerts", |report| {
        Udp::new(Pair::FAR, Pair::NEAR).send(&pair.far);
        report["alerts"][0].is_object()
    });
    assert_eq!(report["alerts"][0]["key"], "192.0.2.2");
}

#[test]
fn a_view_that_a_reload_adds_is_stored_from_then_on() {
    require!(Need::Root);
    let (pair, file) = (Pair::new(), ConfigFile::new(""));
    let history = format!("--history {}", file.beside("history.db").display());
    let mut daemon = file.daemon(&pair.near, &format!("--by src --direction in {history}"));
    let send = |count| Udp::new(Pair::FAR, Pair::NEAR).count(count).send(&pair.far);
    send(3);
    daemon.top_after(3, "");
    file.reload(&daemon, "by = 'dst'");
    daemon.json_when("status", |status| status["views"].as_array().unwrap().len() == 2);
    send(4);
    daemon.top_after(7, "");
    assert_eq!(total(&daemon.json("top --by dst --from -1h --certain")).packets, 4);
    daemon.stop(Signal::SIGTERM).success();

    let [old, new] =
        ["src", "dst"].map(|by| freqmon().run(&format!("top {history} --by {by} --certain --json")).json());
    assert_eq!([&old, &new].map(|top| total(top).packets), [7, 4]);
    assert!(new["window"]["seconds"].as_f64() < old["window"]["seconds"].as_f64(), "{old} {new}");
}
