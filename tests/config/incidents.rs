//! A daemon's incidents: their figures, their explanation, and where they are kept.

use std::net::IpAddr;

use freqmon_lab::clickhouse::{Clickhouse, URL};
use freqmon_lab::{Daemon, Need, Outcome, Packet, Pair, Signal, Udp, eventually, require};
use serde_json::{Value, json};

use super::webhook::Webhook;
use super::{ConfigFile, touchy_rule};
use crate::freqmon;

fn incidents(pair: &Pair, source: &str) -> Vec<Value> {
    let args = format!("alerts --from -7d --format json {source}");
    Outcome::of(&mut freqmon().command_in(&pair.near, &args)).json()["incidents"].as_array().unwrap().clone()
}

/// Returns the flags that read its history.
fn daemon_with_history(file: &ConfigFile, pair: &Pair, more: &str) -> (Daemon, String) {
    let history = format!("--history {}", file.beside("history.db").display());
    (file.daemon(&pair.near, &format!("--by src {history} {more}")), history)
}

#[test]
fn an_incident_has_the_same_exact_figures_in_cleared_and_in_every_source() {
    require!(Need::Root, Clickhouse::NEED);
    let pair = Pair::new();
    let (hook, _server) = (Webhook::new(&pair.near), Clickhouse::start(&pair.near, 0, ""));
    let file = ConfigFile::new(touchy_rule("any", &(hook.setting() + "clear = 0\ntimeout = '5m'")));
    let (daemon, history) = daemon_with_history(&file, &pair, &format!("--clickhouse {URL} --router edge-1"));
    let fleet = format!("--clickhouse {URL}");
    assert_eq!([incidents(&pair, &history).len(), incidents(&pair, &fleet).len()], [0, 0]);

    let sent = Udp::new(Pair::FAR, Pair::NEAR).count(60).per_second(30).send(&pair.far);
    let (fired, cleared) = (hook.next().answer(200), hook.next().answer(200));
    assert_eq!(cleared["volume"], json!({"estimate": sent.bytes, "lower": sent.bytes, "upper": sent.bytes}));
    assert!(
        cleared["duration"].as_f64() > Some(1.5) && cleared["incident"] == fired["incident"],
        "{cleared}"
    );

    let is_closed = |list: &Vec<Value>| list.first().is_some_and(|it| it["end"].is_string());
    for source in [format!("--socket {}", daemon.socket().display()), history.clone(), fleet.clone()] {
        let list = eventually("the closed incident", || Some(incidents(&pair, &source)).filter(is_closed));
        let [incident] = &list[..] else { panic!("{list:?}") };
        assert_eq!(incident["id"], fired["incident"]);
        for name in ["key", "start", "end", "volume"] {
            assert_eq!(incident[name], cleared[name], "{name} of {source}");
        }
        let rates = incident["rates"].as_array().unwrap().iter().map(|rate| rate.as_f64().unwrap());
        let (bits, highest) = (rates.clone().sum::<f64>(), rates.fold(0.0, f64::max));
        assert!((bits / 8.0 / sent.bytes as f64 - 1.0).abs() < 0.05, "{incident}");
        assert!(incident["peak"]["rate"].as_f64() >= Some(highest * 0.99), "{incident}");
        assert_eq!(incidents(&pair, &format!("{source} --to -1h")).len(), 0);
        assert_eq!(incidents(&pair, &format!("{source} --iface eth0")).len(), 1);
        // A store refuses the name too, once it has a minute to know its interfaces by.
        let args = format!("alerts --from -7d {source} --iface other");
        let other = Outcome::of(&mut freqmon().command_in(&pair.near, &args));
        assert!(matches!(other.code, Some(0 | 2)) && !other.stdout.contains("192.0.2.2"), "{}", other.stdout);
    }
    assert_eq!(incidents(&pair, &format!("{fleet} --router edge-*"))[0]["router"], "edge-1");
    assert_eq!(incidents(&pair, &format!("{fleet} --router core")).len(), 0);
    let table = daemon.ask("alerts --from -1h").stdout;
    assert!(
        table.contains(fired["incident"].as_str().unwrap()) && table.contains("src 192.0.2.2"),
        "{table}"
    );
    daemon.ask("alerts --from -1h --iface other").assert_refused(2, &["other is not watched"]);
    daemon.ask("explain --incident 000000000000").assert_refused(2, &["no incident"]);
}

#[test]
fn an_incident_that_outlives_its_daemon_or_its_rule_is_closed_with_the_reason() {
    require!(Need::Root);
    let (pair, file) = (Pair::new(), ConfigFile::new(touchy_rule("any", "clear = '1h'")));
    let (mut daemon, history) = daemon_with_history(&file, &pair, "");
    for (count, signal) in [(1, Some(Signal::SIGKILL)), (2, Some(Signal::SIGTERM)), (3, None)] {
        Udp::new(Pair::FAR, Pair::NEAR).send(&pair.far);
        let open = eventually("a stored incident", || incidents(&pair, &history).get(count - 1).cloned());
        assert!(open["end"].is_null(), "{open}");
        if let Some(signal) = signal {
            daemon.stop(signal);
            daemon.restart();
        }
    }
    file.reload(&daemon, "");
    let list = daemon
        .json_when("alerts --from -1h", |list| (0..3).all(|it| list["incidents"][it]["end"].is_string()));
    for (place, reason) in ["killed", "stopped", "removed"].into_iter().enumerate() {
        let incident = &list["incidents"][place];
        assert!(
            incident["closed"].to_string().contains(reason) && incident["volume"]["lower"] == 142,
            "{list}"
        );
    }
}

fn reflection(reflectors: &[IpAddr]) -> Vec<Vec<u8>> {
    let reply = |(&from, port)| Packet::udp(from, Pair::NEAR).ports(123, port).payload(440).frame();
    reflectors.iter().cycle().zip(10_000..15_000).map(reply).collect()
}

#[test]
fn a_source_is_not_blamed_for_a_flood_to_another_host() {
    require!(Need::Root);
    let pair = Pair::new();
    let (talkers, file) = (pair.talkers(100), ConfigFile::new(""));
    let other_host = super::ip("192.0.2.200");
    pair.near.add_addresses("eth0", &[other_host]);
    let daemon = file.daemon(&pair.near, "--by src --direction in");
    let mut frames = reflection(&talkers);
    frames.extend(
        (0..300).map(|_| Packet::udp(Pair::FAR, other_host).ports(443, 50_000).payload(1200).frame()),
    );
    daemon.top_after(pair.far.send_frames("eth0", &frames).packets, "");

    let rule = |source: IpAddr| {
        let rule =
            format!("[[rule]]\nname = '{source}'\nby = 'src'\nonly = 'src={source}'\nrate = '1 bit/s'\n");
        rule + "window = '1m'\nclear = '1h'\n"
    };
    file.reload(&daemon, &(rule(Pair::FAR) + &rule(talkers[0])));
    // One thread explains them in the order of the rules.
    let list = daemon.json_when("alerts --from -1h", |list| list.to_string().contains("NTP reflection"));
    let is_explained = |source: IpAddr| {
        let mut incidents = list["incidents"].as_array().unwrap().iter();
        incidents.find(|it| it["key"] == source.to_string()).unwrap()["explanation"].is_object()
    };
    assert_eq!([is_explained(Pair::FAR), is_explained(talkers[0])], [false, true], "{list}");
}

#[test]
fn a_flood_is_explained_in_its_alert_and_again_from_the_history() {
    require!(Need::Root);
    let pair = Pair::new();
    let (hook, talkers) = (Webhook::new(&pair.near), pair.talkers(100));
    // It is loaded after the flood, so that the explanation has all of it.
    let rule = "[[rule]]\nname = 'flood'\nby = 'dst'\nrate = '1 bit/s'\nwindow = '1m'\nclear = '1h'\ntimeout = '5m'\n";
    let file = ConfigFile::new("");
    let (mut daemon, history) = daemon_with_history(&file, &pair, "--by dst");
    daemon.top_after(pair.far.send_frames("eth0", &reflection(&talkers)).packets, "");
    file.reload(&daemon, &(rule.to_owned() + "direction = 'in'\n" + &hook.setting()));

    let fired = hook.next().answer(200);
    let filter = fired["explanation"]["filter"]["match"].as_str().unwrap_or_else(|| panic!("{fired}"));
    assert!(filter.contains("123") && fired["text"].as_str().unwrap().contains("NTP reflection"), "{fired}");
    daemon.stop(Signal::SIGTERM);
    let id = fired["incident"].as_str().unwrap();
    let reopened = freqmon().run(&format!("explain --incident {id} {history} --format tcpdump"));
    assert_eq!(reopened.success().trim(), filter);
}
