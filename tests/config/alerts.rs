//! A daemon's alerts and their actions.

use std::fs;
use std::net::IpAddr;
use std::path::Path;

use freqmon_lab::{Count, Need, Pair, Signal, Udp, eventually, require};
use serde_json::{Value, json};

use super::webhook::Webhook;
use super::{ConfigFile, HOSTILE, label, touchy_rule};
use crate::answer::total;

fn send(pair: &Pair, from: IpAddr) -> Count {
    Udp::new(from, Pair::NEAR).send(&pair.far)
}

#[test]
fn an_alert_is_logged_listed_posted_again_after_a_failure_and_cleared() {
    require!(Need::Root);
    let pair = Pair::new();
    let hook = Webhook::new(&pair.near);
    let rules = touchy_rule("brief", &(hook.setting() + "clear = 0\ntimeout = \"5m\""))
        + &touchy_rule("lasting", "clear = \"1h\"");
    let daemon = ConfigFile::new(label("far", &["192.0.2.2"]) + &rules).daemon(&pair.near, "--by src");
    assert!(daemon.ask("alerts").success().starts_with("no alerts; the rules are brief, lasting"));

    send(&pair, Pair::FAR);
    let first = hook.next();
    assert!(
        first.head.starts_with("post /hook/secret ") && first.head.contains("application/json"),
        "{}",
        first.head
    );
    let fired = first.answer(503);
    assert_eq!(hook.next().answer(204), fired);
    let fields =
        ["event", "rule", "level", "key", "label", "lower", "upper", "interfaces"].map(|name| &fired[name]);
    assert_eq!(json!(fields), json!(["fired", "brief", "certain", "192.0.2.2", "far", 142, 142, ["eth0"]]));
    let cleared = hook.next().answer(200);
    assert_eq!((&cleared["event"], &cleared["since"]), (&"cleared".into(), &fired["since"]));

    let report = daemon.json_when("alerts", |report| report["actions"][0]["delivered"] == 2);
    assert_eq!(report["alerts"].as_array().unwrap().len(), 1);
    let table = daemon.ask("alerts").stdout;
    assert!(
        ["lasting", "certain, clearing", "192.0.2.2 (far)"].iter().all(|it| table.contains(it)),
        "{table}"
    );
    let log = daemon.log();
    assert!(log.contains("alert brief fired (certain): src 192.0.2.2 (far) on eth0"), "{log}");
    assert!(!(log + &table).contains("secret"));
}

#[test]
fn a_program_gets_the_event_on_its_input_with_no_shell_and_no_capability() {
    require!(Need::Root);
    let (pair, file) = (Pair::new(), ConfigFile::new(""));
    let (events, status) = (file.beside("$(id); a b"), file.beside("status"));
    let copy = |name: &str, from: &str, to: &Path| {
        touchy_rule(
            name,
            &format!(
                "clear = \"1h\"\ntimeout = \"5m\"\nprogram = [\"/bin/dd\", \"status=none\", \"{from}\", \"of={}\"]",
                to.display()
            ),
        )
    };
    let rules = copy("event", "bs=1", &events) + &copy("rights", "if=/proc/self/status", &status);
    file.write(label(HOSTILE.0, &["192.0.2.2"]) + &rules);
    let daemon = file.daemon(&pair.near, "--by src");
    send(&pair, Pair::FAR);
    daemon.json_when("alerts", |report| [0, 1].iter().all(|&it| report["actions"][it]["delivered"] == 1));

    let event: Value = serde_json::from_slice(&fs::read(events).unwrap()).unwrap();
    assert_eq!((&event["event"], &event["key"]), (&"fired".into(), &"192.0.2.2".into()));
    assert!(fs::read_to_string(status).unwrap().contains("CapPrm:\t0000000000000000"));
    for text in [daemon.log(), daemon.ask("alerts").stdout] {
        assert!(text.contains(HOSTILE.1) && !text.contains('\x1b'), "{text}");
    }
}

#[test]
fn stuck_actions_stall_nothing_and_end_with_the_daemon() {
    require!(Need::Root);
    let (pair, file) = (Pair::new(), ConfigFile::new(""));
    let (stuck, working, pid_file) = (Webhook::new(&pair.near), Webhook::new(&pair.near), file.beside("pid"));
    let program = format!("program = [\"/bin/sh\", \"-c\", \"echo $$ >$0; exec sleep 300\", {pid_file:?}]\n");
    let patient = "clear = \"1h\"\ntimeout = \"5m\"";
    file.write(
        touchy_rule("stuck", &(stuck.setting() + &program + patient))
            + &touchy_rule("working", &(working.setting() + patient)),
    );
    let mut daemon = file.daemon(&pair.near, "--by src");

    let talkers = pair.talkers(3);
    for (&talker, count) in talkers.iter().zip(1..) {
        send(&pair, talker);
        assert_eq!(working.next().answer(200)["key"], talker.to_string());
        assert_eq!(total(&daemon.top_after(count, "")).packets, count);
    }
    daemon.json_when("alerts", |report| [0, 1].iter().all(|&it| report["actions"][it]["waiting"] == 3));

    let pid: u32 = eventually("the program", || fs::read_to_string(&pid_file).ok()?.trim().parse().ok());
    let end = daemon.stop(Signal::SIGTERM);
    assert!(end.code == Some(0) && end.stderr.contains("events not delivered: 3"), "{end:?}");
    assert!(!Path::new(&format!("/proc/{pid}")).exists(), "the program outlived the daemon");
}

#[test]
fn an_action_that_takes_too_long_or_fails_is_given_up_and_reported() {
    require!(Need::Root);
    let pair = Pair::new();
    let silent = Webhook::new(&pair.near);
    let slow = silent.setting()
        + "program = [\"/bin/sleep\", \"300\"]\ntimeout = \"200ms\"\nretries = 1\nclear = \"1h\"";
    let broken =
        |path: &str| touchy_rule(path, &format!("program = \"{path}\"\nclear = \"1h\"\ntimeout = \"5m\""));
    let daemon = ConfigFile::new(touchy_rule("slow", &slow) + &broken("/bin/false") + &broken("/nowhere"))
        .daemon(&pair.near, "--by src");
    send(&pair, Pair::FAR);
    let report = daemon.json_when("alerts", |report| (0..4).all(|it| report["actions"][it]["failed"] == 1));
    for (place, cause) in
        ["timeout", "was killed", "exit status: 1", "cannot be started"].into_iter().enumerate()
    {
        assert!(report["actions"][place]["last_error"].as_str().unwrap().contains(cause), "{report}");
    }
}
