//! Many routers in ClickHouse.

use std::fs;
use std::ops::Range;
use std::path::Path;

use freqmon::clickhouse::{Expiry, Server, send_unsent};
use freqmon::history::{Retention, Store};
use freqmon_lab::clickhouse::{Clickhouse, PASSWORD, URL, sql};
use freqmon_lab::{Count, Daemon, Namespace, Need, Outcome, Pair, Signal, eventually, require};
use freqmon_summary::answer::Direction::{Both, In};
use rusqlite::Connection;
use serde_json::{Value, json};

use super::chdb::{need_chdb, with_chdb};
use super::clock::Clock;
use super::simulated::{Simulated, crowd, span};
use super::{figures, formats, from_file, keeping, packets, send_ten};
use crate::answer::{assert_bounds_hold, counts, number};
use crate::freqmon;

pub(super) const CLUSTER_SCHEMA: &str = include_str!("../../contrib/clickhouse-cluster.sql");

fn ask(namespace: &Namespace, args: &str) -> Outcome {
    let ever = if args.contains("--to") { "" } else { "--window all" };
    Outcome::of(&mut freqmon().command_in(namespace, &format!("top --clickhouse {URL} {ever} {args}")))
}

#[track_caller]
pub(super) fn fleet(namespace: &Namespace, args: &str) -> Value {
    ask(namespace, &format!("{args} --format json")).json()
}

#[track_caller]
pub fn send(namespace: &Namespace, router: &Simulated, name: &str) {
    send_history(namespace, &router.path, name);
}

#[track_caller]
pub(super) fn send_history(namespace: &Namespace, path: &Path, name: &str) {
    // A store belongs to one thread, so the one in the namespace opens its own.
    namespace.enter(|| {
        let server = Server::new(URL.parse().unwrap(), None, None).unwrap();
        server.ensure_table().unwrap();
        let store = Store::open(path, Retention::new(&[], None)).unwrap();
        send_unsent(&server, &store, name).unwrap();
    });
}

/// Returns when the server has deleted what is due.
pub(super) fn expire(namespace: &Namespace, expiry: Expiry) {
    namespace.enter(|| expiry.apply(&Server::new(URL.parse().unwrap(), None, None).unwrap()).unwrap());
    let pending = "SELECT count() FROM system.mutations WHERE NOT is_done";
    eventually("the deletion", || (sql(namespace, pending) == "0").then_some(()));
}

/// As if every receipt had been lost on its way.
fn forget_receipts(history: &Path) {
    assert!(Connection::open(history).unwrap().execute("UPDATE minutes SET sent = 0", []).unwrap() > 0);
}

/// What every engine and every form of the schema must do. `settle` waits until all that was sent can be read.
pub(super) fn merges_as_freqmon_does(namespace: &Namespace, settle: impl Fn()) {
    const KEYS: &str = "src flow dport account src/24 src/16/48 src/8/32";
    let names = ["edge-1", "edge-2", "core 'x'\t\\"];
    let mut routers = [0, 1, 2].map(|_| Simulated::new(&[], None));
    for ((seed, router), name) in (1..).zip(&mut routers).zip(names) {
        router.restart(KEYS, 12 + 4 * seed as u32);
        router.run(0..90, 30, 1000 * seed);
        router.restart(KEYS, 12 + 4 * seed as u32);
        router.run(100..240, 20, 1000 * seed);
        send(namespace, router, name);
    }
    forget_receipts(&routers[0].path);
    send(namespace, &routers[0], "renamed");
    settle();

    // One router: its own history merges the same parts.
    let whole = span(&(0..240));
    for query in [
        "-k all",
        "--metric packets --over 2%",
        "--by flow --direction out -k all",
        "--by dport --direction in",
        "--by account --metric packets -k all",
        "--prefixes src",
        "--peak",
    ] {
        let args = format!("{whole} {query}");
        let (remote, local) =
            (fleet(namespace, &format!("--router edge-1 {args}")), routers[0].json(&format!("top {args}")));
        assert_eq!(figures(&remote), figures(&local), "{query}");
    }

    // All routers: `merge` does, when each file holds one part.
    let parts: [Range<i64>; 3] = [0..60, 120..180, 180..240];
    let mut files = String::new();
    for (router, part) in routers.iter().flat_map(|router| parts[1..].iter().map(move |part| (router, part)))
    {
        let file = router.folder.path().join(part.start.to_string());
        router.json(&format!("top --direction in {} --save {}", span(part), file.display()));
        files += &format!(" {}", file.display());
    }
    let remote = fleet(namespace, &format!("--direction in -k all {}", span(&(120..240))));
    assert_eq!(
        figures(&remote),
        figures(&freqmon().run(&format!("merge {files} -k all --format json")).json())
    );
    assert!(number(&remote["unlisted_max"]) > 0);

    let all = fleet(namespace, &format!("-k all {whole}"));
    let truth = counts(routers.iter().flat_map(|router| router.truth(&(0..240), Both)));
    assert_bounds_hold(&all, &truth);
    assert_eq!(Count::of(&all["keyed"]), truth.values().copied().sum());
    assert_eq!(
        all["gaps"][0]["interfaces"],
        json!([format!("{}:eth0", names[2]), "edge-1:eth0", "edge-2:eth0"])
    );
    assert_eq!(fleet(namespace, "--router edge-* --peak")["routers"], json!(["edge-1", "edge-2"]));
    assert_eq!(packets(&fleet(namespace, "--router nobody")), 0);
    ask(namespace, "--by dst").assert_refused(2, &["src by bytes"]);

    // Once a router has two interfaces, a forwarded packet counts once on all.
    let mut forwarder = Simulated::new(&[], None);
    forwarder.flip(0..60, &["lan", "wan"].map(|name| (name, In, crowd(7))));
    send(namespace, &forwarder, "forwarder");
    settle();
    let mixed = fleet(namespace, &span(&parts[0]));
    assert_eq!((&mixed["direction"], packets(&mixed)), (&json!("in"), (3 * 2 + 2) * 301));
    assert_eq!(fleet(namespace, "--iface wan")["routers"], json!(["forwarder"]));
}

#[test]
fn debians_server_merges_as_freqmon_does() {
    require!(Need::Root, Clickhouse::NEED, Need::Tool("curl"));
    let namespace = Namespace::new();
    let _server = Clickhouse::start(&namespace, 0, "");
    ask(&namespace, "").assert_refused(1, &["freqmon_minutes_v1", "makes the table"]);
    merges_as_freqmon_does(&namespace, || {});
    formats::assert_rows_of_format_1_answer(&namespace);
}

#[test]
fn todays_engine_merges_as_freqmon_does() {
    require!(Need::Root, need_chdb(), Need::Tool("curl"));
    let namespace = Namespace::new();
    with_chdb(&namespace, || {
        merges_as_freqmon_does(&namespace, || {});
        formats::assert_rows_of_format_1_answer(&namespace);
        // It has no cluster, so it can only parse these.
        for statement in CLUSTER_SCHEMA.split_terminator(";\n") {
            sql(&namespace, &format!("EXPLAIN AST {statement}"));
        }
    });
}

/// Waits until the daemon has sent all that it stored, and the server has these packets.
#[track_caller]
fn wait_for_delivery(daemon: &Daemon, namespace: &Namespace, expected: u64) {
    daemon.json_when("status", |status| {
        let (history, sending) = (&status["history"], &status["clickhouse"]);
        history["waiting_minutes"] == 0
            && sending["unsent_minutes"] == 0
            && sending["last_sent"].is_string()
            && sending["error"].is_null()
            && packets(&fleet(namespace, "")) >= expected
    });
    assert_eq!(packets(&fleet(namespace, "")), expected);
}

#[test]
fn a_server_that_is_killed_midway_gets_every_minute_once() {
    require!(Need::Root, Clickhouse::NEED, Clock::need());
    let (pair, folder, clock) =
        (Pair::new(), tempfile::tempdir().unwrap(), Clock::at("2026-01-05T12:00:00Z"));
    let (path, mut server) = (folder.path().join("history.db"), Clickhouse::start(&pair.near, 0, ""));
    let run = freqmon().command_in(&pair.near, &format!("{} --clickhouse {URL}", keeping(&path)));
    let mut daemon = freqmon().daemon_from(clock.govern(run));
    send_ten(&pair, &daemon, 10);
    clock.set("2026-01-05T12:10:00Z");
    wait_for_delivery(&daemon, &pair.near, 10);

    // It dies with a request in its hands.
    server.process.signal(Signal::SIGSTOP);
    send_ten(&pair, &daemon, 20);
    clock.set("2026-01-05T12:20:00Z");
    daemon.json_when("status", |status| status["clickhouse"]["unsent_minutes"] != 0);
    server.kill();
    daemon.json_when("status", |status| status["clickhouse"]["error"].to_string().contains("cannot reach"));
    ask(&pair.near, "").assert_refused(1, &["cannot reach", URL]);
    send_ten(&pair, &daemon, 30);
    clock.set("2026-01-05T12:30:00Z");
    server.restart(&pair.near);
    wait_for_delivery(&daemon, &pair.near, 30);

    send_ten(&pair, &daemon, 40);
    daemon.stop(Signal::SIGTERM).success();
    forget_receipts(&path);
    daemon.restart();
    wait_for_delivery(&daemon, &pair.near, 40);
    let span = "--to 2026-01-05T12:30:00Z";
    assert_eq!(figures(&fleet(&pair.near, span)), figures(&from_file(&path, &format!("top {span}"))));
    assert_eq!(fleet(&pair.near, "")["routers"], json!([dns_lookup::get_hostname().unwrap()]));
}

#[test]
fn credentials_come_from_a_file_and_tls_is_verified() {
    require!(Need::Root, Clickhouse::NEED, Need::Tool("openssl"));
    let (pair, folder) = (Pair::new(), tempfile::tempdir().unwrap());
    let at = folder.path().display();
    pair.near.run(&format!(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=db -keyout {at}/key \
         -out {at}/ca -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE"
    ));
    let tls = format!(
        "<https_port>8443</https_port><openSSL><server><certificateFile>{at}/ca</certificateFile>\
         <privateKeyFile>{at}/key</privateKeyFile><verificationMode>none</verificationMode></server></openSSL>"
    );
    let _server = Clickhouse::start(&pair.near, 0, &tls);
    for (name, text) in
        [("right", format!("noc:{PASSWORD}\n")), ("wrong", "noc:guess".into()), ("odd", "noc".into())]
    {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let access = |credentials: &str, authority: &str| {
        format!("--clickhouse https://127.0.0.1:8443 --clickhouse-credentials {at}/{credentials} {authority}")
    };
    let trust = format!("--clickhouse-ca {at}/ca");

    // With no --history, it keeps a spool of its own.
    let mut run = freqmon().command_in(
        &pair.near,
        &format!("run --iface eth0 --by src --router r1 {}", access("right", &trust)),
    );
    run.env("STATE_DIRECTORY", folder.path());
    let mut daemon = freqmon().daemon_from(run);
    send_ten(&pair, &daemon, 10);
    daemon.stop(Signal::SIGTERM).success();
    daemon.restart();
    let top =
        |args: &str| Outcome::of(&mut freqmon().command_in(&pair.near, &format!("top --format json {args}")));
    eventually("the minute", || {
        let outcome = top(&access("right", &trust));
        (outcome.code == Some(0) && packets(&outcome.json()) == 10).then_some(())
    });
    assert!(!(daemon.log() + daemon.ask("status").success()).contains(PASSWORD));

    top(&access("right", "")).assert_refused(1, &["certificate"]);
    top(&access("wrong", &trust)).assert_refused(1, &["--clickhouse-credentials"]);
    top(&access("odd", &trust)).assert_refused(1, &["odd", "USER:PASSWORD"]);
    top("--clickhouse http://noc:guess@127.0.0.1:8123").assert_refused(2, &["--clickhouse-credentials"]);
    top("--clickhouse 127.0.0.1:8123").assert_refused(2, &["https://"]);
}
