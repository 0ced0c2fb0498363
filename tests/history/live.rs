//! A real daemon's history.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

use freqmon_lab::{Need, Outcome, Pair, Router, Signal, Udp, require};
use serde_json::json;

use super::clock::Clock;
use super::{figures, from_file, keeping, packets, recording_daemon, send_ten};
use crate::answer::keys;
use crate::freqmon;

#[test]
fn a_clean_stop_stores_the_unfinished_minute_and_a_restart_adds_to_it() {
    require!(Need::Root, Need::Tool("curl"));
    let (pair, folder) = (Pair::new(), tempfile::tempdir().unwrap());
    let path = folder.path().join("new/history.db");
    let mut daemon = recording_daemon(&pair.near, &path, "");
    send_ten(&pair, &daemon, 10);
    // No flip comes between these and the stop.
    Udp::new(Pair::FAR, Pair::NEAR).count(5).send(&pair.far);
    daemon.stop(Signal::SIGTERM).success();
    assert_eq!(packets(&from_file(&path, "top --from -1h")), 15);

    daemon.restart();
    send_ten(&pair, &daemon, 25);
    let top = daemon.json("top --from -1h");
    assert_eq!((keys(&top), top["gaps"].as_array().unwrap().len()), (vec!["192.0.2.2"], 2), "{top}");
    assert_eq!(daemon.json("get 192.0.2.2 --from yesterday")["usage"]["in"]["volume"]["lower"], 25 * 142);
    assert!(daemon.json("top --peak --window 1h")["peak"].is_string());
    assert_eq!(daemon.json("status")["history"]["problems"], json!([]));

    let get = |target: &str| {
        let mut curl = Command::new("curl");
        curl.args(["--disable", "--silent", "--unix-socket"]).arg(daemon.socket());
        Outcome::of(curl.arg(format!("http://localhost/v1/{target}"))).json()
    };
    assert_eq!(packets(&get("top?from=2020-01-01T00:00:00+01:00&to=now")), 25);
    assert_eq!(packets(&get("top?from=-2h&to=-1h")), 0);
    assert!(get("top?from=soon")["error"].as_str().unwrap().contains("from: \"soon\" is not a time"));
}

#[test]
fn sigkill_loses_only_the_unfinished_minute() {
    require!(Need::Root, Clock::need());
    let (pair, folder, clock) =
        (Pair::new(), tempfile::tempdir().unwrap(), Clock::at("2026-01-05T12:00:00Z"));
    let path = folder.path().join("history.db");
    let mut daemon = freqmon().daemon_from(clock.govern(freqmon().command_in(&pair.near, &keeping(&path))));
    send_ten(&pair, &daemon, 10);
    clock.set("2026-01-05T12:30:58Z");
    daemon.json_when("status", |status| status["history"]["newest"].as_str() >= Some("2026-01-05T12:30:00Z"));
    clock.set("2026-01-05T12:40:00Z");
    send_ten(&pair, &daemon, 20);
    daemon.stop(Signal::SIGKILL);

    assert_eq!(packets(&from_file(&path, "top --to 2026-01-05T12:30:00Z")), 10);
    let kept = packets(&from_file(&path, "top"));
    daemon.restart();
    send_ten(&pair, &daemon, kept + 10);
}

#[test]
fn a_forwarded_packet_counts_once_in_the_past_too() {
    require!(Need::Root);
    let (network, folder) = (Router::new(), tempfile::tempdir().unwrap());
    let args = format!(
        "--iface lan --iface wan --interval 100ms --by src --history {}/history.db",
        folder.path().display()
    );
    let daemon = freqmon().daemon(&network.router, &args);
    Udp::new(Router::CLIENT, Router::SERVER).count(100).send(&network.client);
    daemon.json_when("top --from -1h --direction both", |top| packets(top) == 200);
    let top = daemon.json("top --from -1h");
    assert_eq!(
        (packets(&top), &top["direction"], &top["interfaces"]),
        (100, &json!("in"), &json!(["lan", "wan"]))
    );
}

#[test]
fn as_another_user_it_writes_even_in_a_folder_that_is_closed_to_it() {
    require!(Need::Root);
    let (pair, folder) = (Pair::new(), tempfile::tempdir().unwrap());
    fs::set_permissions(&folder, std::os::unix::fs::PermissionsExt::from_mode(0o700)).unwrap();
    let path = folder.path().join("history.db");
    for (args, expected) in [("", 10), ("--user nobody", 20), ("--user nobody", 30), ("", 40)] {
        let mut daemon = recording_daemon(&pair.near, &path, args);
        send_ten(&pair, &daemon, expected);
        daemon.stop(Signal::SIGTERM).success();
        assert_eq!(packets(&from_file(&path, "top")), expected, "{}", daemon.log());
    }
    let owners = ["db", "db-wal", "db-shm"].map(|it| fs::metadata(path.with_extension(it)).unwrap().uid());
    assert_eq!(owners, [65534; 3]);
}

#[test]
fn top_saves_what_it_shows_and_a_daemon_without_history_says_so() {
    require!(Need::Root);
    let (pair, folder) = (Pair::new(), tempfile::tempdir().unwrap());
    let daemon = freqmon().daemon(&pair.near, "--iface eth0 --interval 100ms --by src");
    for talker in pair.talkers(3) {
        Udp::new(talker, Pair::NEAR).count(10).send(&pair.far);
    }
    daemon.top_after(30, "");
    let file = folder.path().join("saved").display().to_string();
    let top = daemon.json(&format!("top --window all -k 1 --save {file}"));
    let merged = |args: &str| freqmon().run(&format!("merge {file} --format json {args}")).json();
    assert_eq!(figures(&merged("-k 1")), figures(&top));
    assert_eq!((keys(&merged("")).len(), &merged("")["interfaces"]), (3, &json!(["eth0"])));
    daemon.ask("top --from -1h").assert_refused(2, &["--history FILE"]);
}
