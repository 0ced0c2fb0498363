//! Hours and days in ClickHouse: every packet counts once, whichever parts hold it.

use std::ops::Range;

use freqmon::clickhouse::{Server, send_unsent};
use freqmon::history::{Retention, Store};
use freqmon_lab::clickhouse::{Clickhouse, URL, sql};
use freqmon_lab::{Count, Namespace, Need, Outcome, eventually, require};
use freqmon_summary::answer::Direction::{Both, In};
use rusqlite::Connection;
use serde_json::{Value, json};

use super::chdb::{need_chdb, with_chdb};
use super::fleet::{expire, fleet, send};
use super::packets;
use super::simulated::{DAY, HOUR, MINUTE, Simulated, crowd, host, span};
use crate::answer::{assert_bounds_hold, counts};
use crate::freqmon;

const PARTS: &str = "freqmon_parts_v1";

/// A minute of traffic at the start of every `step`.
fn count(router: &mut Simulated, seconds: Range<i64>, step: i64, seed: i64) {
    seconds.step_by(step as usize).for_each(|start| router.run(start..start + MINUTE, MINUTE, seed));
}

fn router(seconds: Range<i64>, step: i64, seed: i64) -> Simulated {
    let mut router = Simulated::new(&[], None);
    count(&mut router, seconds, step, seed);
    router
}

#[track_caller]
fn assert_exactly_once(
    namespace: &Namespace,
    routers: &[&Simulated],
    asked: Range<i64>,
    covered: Range<i64>,
) -> Value {
    let top = fleet(namespace, &format!("-k all {}", span(&asked)));
    let truth = counts(routers.iter().flat_map(|router| router.truth(&covered, Both)));
    assert_eq!(Count::of(&top["keyed"]), truth.values().copied().sum(), "{asked:?}");
    assert_bounds_hold(&top, &truth);
    for (direction, side) in [("in", &top["directions"]["in"]), ("out", &top["directions"]["out"])] {
        assert_eq!(top["link_usage"][direction]["volume"]["lower"], side["bytes"], "{asked:?}");
    }
    top
}

fn counts_each_packet_once(namespace: &Namespace) {
    const END: i64 = DAY + 3 * HOUR;
    // As the released version left it: minutes alone.
    let released = router(0..END, 5 * HOUR, 1);
    let before_upgrade = router(0..HOUR + 30 * MINUTE, 10 * MINUTE, 2);
    send(namespace, &released, "released");
    send(namespace, &before_upgrade, "upgraded");
    sql(namespace, &format!("DROP TABLE {PARTS}"));
    // It goes on with a new history, within the hour.
    let upgraded = router(HOUR + 30 * MINUTE..END, 100 * MINUTE, 3);
    send(namespace, &upgraded, "upgraded");
    let mut steady = router(0..END, 50 * MINUTE, 4);
    send(namespace, &steady, "steady");
    // A clock that is set back adds a late minute to an hour and a day that were sent.
    count(&mut steady, 5 * HOUR + 7 * MINUTE..5 * HOUR + 8 * MINUTE, MINUTE, 5);
    count(&mut steady, END + 10 * MINUTE..END + 11 * MINUTE, MINUTE, 6);
    send(namespace, &steady, "steady");
    // Every receipt is lost, and the name changes.
    Connection::open(&steady.path)
        .unwrap()
        .execute_batch("UPDATE minutes SET sent = 0; DELETE FROM sent_periods")
        .unwrap();
    count(&mut steady, END + 20 * MINUTE..END + 2 * HOUR, 45 * MINUTE, 7);
    send(namespace, &steady, "renamed");
    assert_eq!(sql(namespace, &format!("SELECT uniqExact(router) FROM {PARTS} WHERE seconds = 86400")), "2");

    let all = [&released, &before_upgrade, &upgraded, &steady];
    for seconds in
        [0..2 * DAY, 0..DAY, 70 * MINUTE..DAY + 70 * MINUTE, HOUR..2 * HOUR, 5 * HOUR..5 * HOUR + 600]
    {
        assert_exactly_once(namespace, &all, seconds.clone(), seconds);
    }
    let whole = span(&(0..2 * DAY));
    let expected = fleet(namespace, &whole);
    let sum_of_periods = |every: &str| {
        let args = format!("top --clickhouse {URL} {whole} --every {every} --format json");
        let lines = Outcome::of(&mut freqmon().command_in(namespace, &args)).success().to_owned();
        lines.lines().map(|line| packets(&serde_json::from_str(line).unwrap())).sum::<u64>()
    };
    assert_eq!(["90m", "6h"].map(sum_of_periods), [packets(&expected); 2]);

    let expire = |keep: &str| expire(namespace, keep.parse().unwrap());
    let minutes_of = |router: &str| {
        sql(namespace, &format!("SELECT uniqExact(minute) FROM freqmon_minutes_v1 WHERE router = '{router}'"))
    };
    expire("minutes=1d,hours=forever");
    // What no hour holds stays: all of the released router, and the other's time before its upgrade and its last.
    assert_eq!(["released", "upgraded"].map(minutes_of), ["6", "10"]);
    let after = assert_exactly_once(namespace, &all, 0..2 * DAY, 0..2 * DAY);
    assert_eq!((&after["link_usage"], &after["gaps"]), (&expected["link_usage"], &expected["gaps"]));
    let cut = fleet(namespace, &format!("--router steady {}", span(&(5 * HOUR + 60..5 * HOUR + 120))));
    assert_eq!(Count::of(&cut["keyed"]), steady.truth(&(5 * HOUR..6 * HOUR), Both).values().copied().sum());
    assert!(cut["warnings"].to_string().contains("expired"), "{cut}");
    expire("minutes=1d,hours=1d");
    assert_exactly_once(namespace, &all, 0..2 * DAY, 0..2 * DAY);
    assert_eq!(sum_of_periods("6h"), packets(&expected));
}

#[test]
fn each_packet_counts_once_through_upgrades_retries_late_minutes_and_expiry() {
    require!(Need::Root, Clickhouse::NEED, Need::Tool("curl"));
    let namespace = Namespace::new();
    let _server = Clickhouse::start(&namespace, 0, "");
    counts_each_packet_once(&namespace);
}

#[test]
fn todays_engine_counts_each_packet_once_and_reads_less_with_true_bounds() {
    require!(Need::Root, need_chdb(), Need::Tool("curl"));
    for test in [counts_each_packet_once, reads_less] {
        let namespace = Namespace::new();
        with_chdb(&namespace, || test(&namespace));
    }
}

fn reads_less(namespace: &Namespace) {
    let mut router = Simulated::new(&[], None);
    router.restart("src", 256);
    count(&mut router, 0..2 * HOUR + 20 * MINUTE, 10 * MINUTE, 1);
    send(namespace, &router, "edge");
    let (seconds, args) = (10 * MINUTE..3 * HOUR, "-k 200 --metric packets");
    let top = |more: &str| fleet(namespace, &format!("{args} {} {more}", span(&seconds)));
    let full = top("");
    // The cost is judged by the counters, so a router that claims a million makes the question a large one.
    let mut large = Simulated::new(&[], None);
    large.flip(HOUR..HOUR + MINUTE, &[("eth0", In, vec![])]);
    send(namespace, &large, "large");
    sql(
        namespace,
        &format!(
            "INSERT INTO freqmon_minutes_v1 (view_key, metric, router, minute, interface, direction, token, stacking, \
             counters, total_packets, total_bytes) SELECT view_key, metric, 'edge', minute + 7140, interface, direction, \
             1, stacking, 1000000, total_packets, total_bytes FROM {PARTS} WHERE router = 'large'"
        ),
    );
    let less = top("--router edge");
    assert_eq!(less["total"], full["total"]);
    assert!(less["rows"] != full["rows"] && less["rows"][0] == full["rows"][0]);
    assert!(less["warnings"].to_string().contains("largest rows"));
    assert_bounds_hold(&less, &router.truth(&seconds, Both));
}

#[test]
fn a_large_question_reads_the_largest_rows_and_its_bounds_hold() {
    require!(Need::Root, Clickhouse::NEED, Need::Tool("curl"));
    let namespace = Namespace::new();
    let _server = Clickhouse::start(&namespace, 0, "");
    reads_less(&namespace);
}

#[test]
fn a_silent_router_is_a_gap_a_paused_one_is_not_and_answers_split_by_both() {
    require!(Need::Root, Clickhouse::NEED, Need::Tool("curl"));
    let namespace = Namespace::new();
    let _server = Clickhouse::start(&namespace, 0, "");
    let mut paused = Simulated::new(&[], None);
    for seconds in [0..50, 50..186, 186..240] {
        paused.flip(
            seconds,
            &[("lan", In, vec![(host(1), 100)]), ("wan", In, vec![(host(1), 30), (host(2), 40)])],
        );
    }
    let mut silent = Simulated::new(&[], None);
    silent.flip(0..60, &[("wan", In, vec![(host(1), 1000)])]);
    send(&namespace, &paused, "paused");
    send(&namespace, &silent, "silent");

    let late = fleet(&namespace, &format!("--by router {}", span(&(180..240))));
    assert_eq!(late["routers"], json!(["paused", "silent"]));
    assert_eq!(
        (late["gaps"].as_array().unwrap().len(), &late["gaps"][0]["interfaces"]),
        (1, &json!(["silent:wan"]))
    );
    assert_eq!((&late["rows"][1]["key"], &late["rows"][1]["upper"]), (&json!("silent"), &Value::Null));

    let rows = |top: Value| {
        Vec::from_iter(top["rows"].as_array().unwrap().iter().map(|it| json!([it["key"], it["lower"]])))
    };
    let split = |args: &str| json!(rows(fleet(&namespace, &format!("{args} {}", span(&(0..240))))));
    assert_eq!(split("--by router"), json!([["silent", 1000], ["paused", 510]]));
    assert_eq!(split("--by iface"), json!([["wan", 1210], ["lan", 300]]));
    assert_eq!(split("--by router --peak"), json!([["silent", 1000], ["paused", 170]]));
    assert_eq!(
        split("--by Router+src+iface --over 10%"),
        json!([["192.0.2.1,silent,wan", 1000], ["192.0.2.1,paused,lan", 300]])
    );
    let of_history = paused.json(&format!("top --by src+iface {}", span(&(0..240))));
    assert_eq!(json!(rows(of_history)), split("--by src+iface --router paused"));
    let ask = |args: &str| {
        Outcome::of(
            &mut freqmon().command_in(&namespace, &format!("{args} --clickhouse {URL} {}", span(&(0..240)))),
        )
    };
    assert_eq!(
        json!(rows(ask("get 192.0.2.1,paused --by src+router --json").json())),
        json!([["192.0.2.1,paused", 390]])
    );
    let csv = ask("top --by router --every 2m --format csv");
    let lines: Vec<&str> = csv.success().lines().map(|line| &line[..17]).collect();
    assert_eq!(lines, ["key,router,estima", "silent,silent,100", "paused,paused,340", "paused,paused,170"]);
    let file = paused.folder.path().join("all").display().to_string();
    ask(&format!("top --save {file} --save-all-views")).success();
    let of_file = freqmon().run(&format!("merge {file} --metric packets --json")).json();
    assert_eq!(json!(rows(of_file)), split("--metric packets"));
    ask("get nobody --by router").assert_refused(2, &["nobody"]);
}

#[test]
fn hundreds_of_routers_that_send_at_once_all_count_once() {
    const ROUTERS: u64 = 200;
    require!(Need::Root, Clickhouse::NEED, Need::Tool("curl"));
    let namespace = Namespace::new();
    let _server = Clickhouse::start(&namespace, 0, "");
    // 18.16 can crash on an insert into a table that it is still making, so a fleet's schema is applied first.
    sql(&namespace, include_str!("../../contrib/clickhouse.sql"));
    sql(&namespace, include_str!("../../contrib/clickhouse-parts.sql"));
    let mut model = Simulated::new(&[], None);
    model.flip(0..60, &[("eth0", In, crowd(1))]);
    let start = std::sync::Barrier::new(ROUTERS as usize);
    let one = |number: u64, original: &std::path::Path| {
        let path = original.with_file_name(number.to_string());
        std::fs::copy(original, &path).unwrap();
        let store = Store::open(&path, Retention::new(&[], None)).unwrap();
        let server = Server::new(URL.parse().unwrap(), None, None).unwrap();
        start.wait();
        // As the daemon does, it tries again while the server has too much to do.
        let attempt =
            || server.ensure_table().and_then(|()| send_unsent(&server, &store, &format!("r{number}"))).ok();
        eventually("the server to take the minute", attempt);
    };
    let (original, one) = (&model.path, &one);
    namespace.enter(|| {
        std::thread::scope(|scope| (0..ROUTERS).for_each(|it| _ = scope.spawn(move || one(it, original))))
    });
    let top = fleet(&namespace, "");
    assert_eq!((packets(&top), top["routers"].as_array().unwrap().len() as u64), (ROUTERS * 301, ROUTERS));
}
