//! SIGHUP, with good files and bad ones.

use freqmon_lab::{Count, Need, Pair, Signal, Udp, require};

use super::webhook::Webhook;
use super::{ConfigFile, LIGHT, account, label, touchy_rule};
use crate::answer::{counts, exact};
use crate::freqmon;

#[test]
fn a_good_file_replaces_labels_and_rules_and_a_bad_one_changes_nothing() {
    require!(Need::Root);
    let pair = Pair::new();
    let hook = Webhook::new(&pair.near);
    let rule = |name: &str| touchy_rule(name, &(hook.setting() + "clear = \"1h\"\ntimeout = \"5m\""));
    let named = |name: &str| label(name, &["192.0.2.2"]);
    let file = ConfigFile::new(named("old") + &rule("first"));
    let daemon = file.daemon(&pair.near, "--by src");
    Udp::new(Pair::FAR, Pair::NEAR).send(&pair.far);
    assert_eq!(hook.next().answer(200)["event"], "fired");
    let shown = || daemon.top_after(1, "")["rows"][0]["label"].clone();

    for (bad, cause) in [
        (named("new") + "[[rule", "line 4"),
        (named("new") + &rule("first").replace("src", "account"), "only a restart"),
        (account("new", &["192.0.2.2"]), "max-accounts"),
    ] {
        assert!(file.reload(&daemon, &bad).contains(cause), "{}", daemon.log());
        daemon.json_when("status", |status| {
            status["config"]["error"].as_str().is_some_and(|it| it.contains(cause))
        });
        assert_eq!(shown(), "old");
    }

    file.reload(&daemon, &("wait = true\n".to_owned() + &named("new") + &rule("first")));
    daemon.wait_for_log("wait has changed in the file; that takes a restart");
    assert_eq!(shown(), "new");
    assert!(daemon.json("status")["config"]["error"].is_null());
    assert_eq!(daemon.json("alerts")["alerts"][0]["rule"], "first", "an unchanged rule keeps its alerts");

    file.reload(&daemon, &named("new"));
    assert_eq!(hook.next().answer(200)["event"], "cleared");
    assert_eq!(daemon.json("alerts")["rules"], serde_json::json!([]));
}

#[test]
fn accounts_come_and_go_and_no_packet_lands_on_the_wrong_bill() {
    require!(Need::Root);
    let pair = Pair::new();
    let talkers = pair.talkers(2);
    let accounts = |second: &str| account("stays", &["192.0.2.10"]) + &account(second, &["192.0.2.11"]);
    let file = ConfigFile::new(accounts("one"));
    let daemon = file.daemon(&pair.near, "--by src --max-accounts 2");
    let (mut bills, mut packets) = (Vec::new(), 0);
    for (name, count) in [("one", 1), ("two", 10), ("three", 100)] {
        file.reload(&daemon, &accounts(name));
        // The kernel follows at the next flip; with no room to spare, a newcomer waits for one more.
        let flips = |status: &serde_json::Value| status["flips"].as_u64().unwrap();
        let before = flips(&daemon.json("status"));
        daemon.json_when("status", |status| flips(status) > before + 3);
        let send = |talker: usize| Udp::new(talkers[talker], Pair::NEAR).count(count).send(&pair.far);
        bills.extend([("stays", send(0)), (name, send(1))]);
        packets += 2 * count;
    }
    assert_eq!(exact(&daemon.top_after(packets, "--by account")), counts(bills));
    let sent = daemon.json("get stays,from --by account --window all");
    assert_eq!(Count::of(&sent["rows"][0]), Count::new(111, 111 * 142));
}

#[test]
fn without_a_file_a_hangup_ends_nothing() {
    require!(Need::Root);
    let pair = Pair::new();
    let daemon = freqmon().daemon(&pair.near, &format!("{LIGHT} --by src"));
    daemon.signal(Signal::SIGHUP);
    daemon.wait_for_log("nothing to reload");
    daemon.ask("status").success();
}
