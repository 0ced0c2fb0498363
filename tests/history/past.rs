//! Questions to a history, over simulated days.

use std::fs;
use std::ops::Range;

use freqmon::history::{Retention, Store};
use freqmon::model::SourceFacts;
use freqmon_lab::{Count, Outcome, stream};
use freqmon_summary::answer::Direction::{Both, In, Out};
use rusqlite::Connection;
use serde_json::{Value, json};

use super::simulated::{DAY, HOUR, MINUTE, Simulated, crowd, host, span, time};
use super::{ask_file, from_file, packets};
use crate::answer::{assert_bounds_hold, counts, exact, keys, number};
use crate::freqmon;

/// The answer for `asked` has exactly the packets of `covered`, and its bounds hold.
#[track_caller]
fn assert_covers(router: &Simulated, asked: Range<i64>, covered: Range<i64>) -> Value {
    let ask = |(args, direction)| {
        let top = router.json(&format!("top -k all {} {args}", span(&asked)));
        let truth = router.truth(&covered, direction);
        assert_eq!(Count::of(&top["keyed"]), truth.values().copied().sum(), "{asked:?} {args}");
        assert_bounds_hold(&top, &truth);
        top
    };
    ask(("--direction out --metric packets", Out));
    ask(("", Both))
}

/// In whole seconds.
fn gaps(top: &Value) -> Vec<Range<i64>> {
    let second = |at: &Value| {
        at.as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second() - time(0).as_second()
    };
    top["gaps"].as_array().unwrap().iter().map(|gap| second(&gap["start"])..second(&gap["end"])).collect()
}

fn warns(top: &Value, words: &str) -> bool {
    top["warnings"].to_string().contains(words)
}

#[test]
fn every_part_that_overlaps_counts_once_at_the_finest_grain_that_is_left() {
    let mut router = Simulated::new(&["minutes=3h", "hours=2d"], None);
    router.run(0..4 * DAY, HOUR, 0);
    router.run(4 * DAY..4 * DAY + 130 * MINUTE, MINUTE, 0);
    router.stop();
    let (today, now) = (4 * DAY, 4 * DAY + 130 * MINUTE);

    let all = assert_covers(&router, 0..now, 0..now);
    assert_eq!((all["window"]["seconds"].as_f64(), gaps(&all)), (Some(now as f64), vec![]));
    assert!(number(&all["unlisted_max"]) > 0 && !warns(&all, "more than was asked"));
    // Minutes, across an hour that is folded already.
    assert_covers(&router, today + 90..today + 3700, today + MINUTE..today + 62 * MINUTE);
    assert_covers(&router, today + MINUTE..today + 2 * MINUTE, today + MINUTE..today + 2 * MINUTE);
    let hours = assert_covers(&router, 3 * DAY + 90..3 * DAY + 3700, 3 * DAY..3 * DAY + 2 * HOUR);
    assert!(warns(&hours, "whole hours"), "{hours}");
    let days = assert_covers(&router, HOUR..3 * DAY + HOUR, 0..3 * DAY + HOUR);
    assert!(
        warns(&days, "whole UTC days") && days["window"]["start"] == "2026-01-05T00:00:00.003Z",
        "{days}"
    );
}

#[test]
fn a_restart_adds_to_its_minute_and_the_time_between_is_a_gap() {
    let mut router = Simulated::new(&[], None);
    router.run(0..80, 10, 0);
    router.restart("src", 16);
    router.run(100..180, 10, 0);
    router.stop();

    let minute = assert_covers(&router, 60..120, 60..120);
    assert_eq!((gaps(&minute), &minute["window"]["seconds"]), (Vec::from_iter(Some(80..100)), &json!(40.0)));
    assert_eq!(minute["gaps"][0]["interfaces"], json!(["eth0"]));
    assert_eq!(gaps(&assert_covers(&router, -60..600, 0..180)), [-60..0, 80..100, 180..600]);
    let nothing = router.json(&format!("top {}", span(&(DAY..2 * DAY))));
    assert_eq!((packets(&nothing), gaps(&nothing)), (0, Vec::from_iter(Some(DAY..2 * DAY))));
    let table = ask_file(&router.path, &format!("top {}", span(&(0..180))));
    assert!(table.success().contains("gap      20.0 s from 2026-01-05T00:01:20Z on eth0"), "{table:?}");
}

#[test]
fn an_interval_that_straddles_a_minute_belongs_where_its_middle_is() {
    let mut router = Simulated::new(&[], None);
    router.run(0..126, 7, 0);
    router.stop();
    // 56 to 63 has its middle before the minute, and 119 to 126 after the next.
    assert_covers(&router, 0..60, 0..63);
    assert_covers(&router, 60..120, 63..119);
    assert_covers(&router, 120..180, 119..126);
}

#[test]
fn a_pause_is_no_gap_and_no_minute_of_it_is_given_as_idle() {
    let mut router = Simulated::new(&[], None);
    router.run(0..50, 10, 0);
    router.run(50..186, 136, 0);
    router.run(186..240, 6, 0);
    router.stop();
    // The pause has its middle in the second minute.
    for (minute, covered) in [(0, 0..50), (1, 50..186), (2, 50..186), (3, 186..240)] {
        let top = assert_covers(&router, minute * MINUTE..(minute + 1) * MINUTE, covered);
        assert_eq!((gaps(&top), warns(&top, "paused")), (vec![], matches!(minute, 1 | 2)), "{top}");
    }
    assert!(!warns(&assert_covers(&router, 0..240, 0..240), "paused"));
}

#[test]
fn a_day_is_that_of_the_local_zone() {
    let mut router = Simulated::new(&[], None);
    router.run(0..2 * DAY, HOUR, 0);
    let mut top = freqmon().command("top --from 2026-01-05 --to 2026-01-06 --format json --history");
    let top = Outcome::of(top.arg(&router.path).env("TZ", "EST5")).json();
    assert_eq!(
        [&top["window"]["start"], &top["window"]["end"]],
        ["2026-01-05T05:00:00.003Z", "2026-01-06T05:00:00.003Z"]
    );
}

#[test]
fn peak_answers_for_the_busiest_minute_in_the_metric() {
    let mut router = Simulated::new(&["minutes=1h"], None);
    for minute in 0..5 {
        let traffic = match minute {
            1 => vec![(host(1), 9000); 2],
            3 => vec![(host(3), 60); 50],
            _ => vec![(host(9), 100); 3],
        };
        router.flip(minute * MINUTE..(minute + 1) * MINUTE, &[("eth0", In, traffic)]);
    }
    let top = router.json("top --peak");
    assert_eq!(
        (keys(&top), &top["peak"], &top["window"]["seconds"]),
        (vec!["192.0.2.1"], &json!(time(60)), &json!(60.0))
    );
    assert_eq!(keys(&router.json("top --peak --metric packets")), ["192.0.2.3"]);
    assert_eq!(keys(&router.json(&format!("top --peak --from {}", time(120)))), ["192.0.2.3"]);

    router.run(HOUR..4 * HOUR, HOUR, 0);
    assert!(warns(&router.json("top --peak"), "no minutes are left before"));
    ask_file(&router.path, &format!("top --peak {}", span(&(0..HOUR))))
        .assert_refused(2, &["--peak needs minutes"]);
}

#[test]
fn get_gives_volume_and_percentile_and_refuses_that_on_coarser_data() {
    let mut router = Simulated::new(&["minutes=1d"], None);
    router.restart("src account", 16);
    // Forty periods, in which the key sends 100 to 4,000 bytes in, half in each of two minutes; out, it is idle in all but two.
    for period in 0..40 {
        let incoming = vec![(host(7), (period * 17 % 40 + 1) as u64 * 50), (host(200), 1)];
        let outgoing = if period < 2 { vec![(host(7), 999)] } else { vec![] };
        for seconds in [0..120, 120..300].map(|it| period * 300 + it.start..period * 300 + it.end) {
            router.flip(seconds, &[("eth0", In, incoming.clone()), ("eth0", Out, outgoing.clone())]);
        }
    }
    let span = span(&(0..4 * HOUR));
    let check = |get: &Value| {
        let (incoming, outgoing) = (&get["usage"]["in"], &get["usage"]["out"]);
        assert_eq!(
            incoming["volume"],
            json!({"estimate": 82_000, "lower": 82_000, "upper": 82_000}),
            "{get}"
        );
        assert_eq!(
            [&incoming["samples"], &incoming["p95"]["lower"], &incoming["p95"]["upper"]],
            [40, 3800, 3800]
        );
        assert_eq!([&outgoing["volume"]["upper"], &outgoing["p95"]["upper"]], [3996, 0]);
        assert_eq!(get["link_usage"]["in"]["p95"]["upper"], 3802);
    };
    router.stop();
    check(&router.json(&format!("get 192.0.2.7 {span}")));
    check(&router.json(&format!("get acme --by account {span}")));
    assert!(ask_file(&router.path, &format!("get 192.0.2.7 {span}")).success().contains("101 bit/s"));
    assert!(
        ask_file(&router.path, &format!("get 192.0.2.7 {span} --format csv"))
            .success()
            .contains(",82000,82000,3800,3800,")
    );

    router.run(DAY..3 * DAY, 6 * HOUR, 0);
    check(&router.json(&format!("get acme --by account {span}")));
    assert_eq!(
        router.json(&format!("get acme,from --by account --metric packets {span}"))["usage"]["in"]["p95"]["lower"],
        2
    );
    let usage = &router.json(&format!("get 192.0.2.7 {span}"))["usage"]["in"];
    assert_eq!((&usage["volume"]["lower"], &usage["p95"]), (&json!(82_000), &Value::Null));
    assert!(usage["refused"].as_str().unwrap().contains("only coarser"));
}

#[test]
fn the_true_percentile_of_any_key_lies_within_its_bounds() {
    let mut router = Simulated::new(&[], None);
    router.restart("src account", 16);
    router.run(0..2 * HOUR, 150, 0);
    router.stop();
    let mut inexact = 0;
    for key in [0, 5, 20, 99, 198] {
        let address = stream::ipv4(key).to_string();
        let value =
            |start| router.truth(&(start..start + 300), In).get(&address).map_or(0, |count| count.bytes);
        let mut values: Vec<u64> = (0..2 * HOUR).step_by(300).map(value).collect();
        values.sort();
        let p95 = &router.json(&format!("get {address}"))["usage"]["in"]["p95"];
        assert!((number(&p95["lower"])..=number(&p95["upper"])).contains(&values[22]), "{p95}");
        inexact += u32::from(p95["lower"] != p95["upper"]);

        let mut get = freqmon().command("get --by account --format json --history");
        let get = Outcome::of(
            get.arg(&router.path).arg(format!("customer {key}{}", "有限公司".repeat(key as usize % 2 * 20))),
        )
        .json();
        assert_eq!(
            [&get["usage"]["in"]["p95"]["lower"], &get["usage"]["in"]["p95"]["upper"]],
            [values[22]; 2]
        );
    }
    assert!(inexact > 0);
}

#[test]
fn a_question_that_merges_in_stages_keeps_its_bounds() {
    let mut router = Simulated::new(&[], None);
    router.restart("src", 4096);
    let mut keys = stream::flooded(stream::zipf(50, 1.0, 1), 0.9, 1);
    for day in 0..80 {
        let traffic = keys.by_ref().take(5000).map(|key| (stream::ipv4(key).into(), 100)).collect();
        router.flip(day * DAY..day * DAY + 60, &[("eth0", In, traffic)]);
    }
    let top = router.json("top -k all");
    assert_bounds_hold(&top, &router.truth(&(0..80 * DAY), In));
    assert_eq!(top["rows"][0]["key"], stream::ipv4(0).to_string());
}

#[test]
fn stacked_interfaces_count_once_by_how_they_lay_at_the_time() {
    let mut router = Simulated::new(&[], None);
    let facts = |name: &str, under: Vec<usize>| SourceFacts {
        name: name.into(),
        stacked_on: vec![under],
        ..Default::default()
    };
    let one = |number| vec![(host(number), 100)];
    router.facts = vec![facts("eth0", vec![]), facts("br0", vec![0])];
    router.flip(
        0..60,
        &[("eth0", In, one(1)), ("eth0", Out, one(9)), ("br0", In, one(1)), ("br0", Out, one(9))],
    );
    router.facts[1] = facts("br0", vec![]);
    router.flip(
        60..120,
        &[("eth0", In, one(2)), ("eth0", Out, one(9)), ("br0", In, one(3)), ("br0", Out, one(9))],
    );

    let expected = |hosts: &[u8]| counts(hosts.iter().map(|&number| (host(number), Count::new(1, 100))));
    let top = router.json("top");
    assert_eq!(
        (exact(&top), &top["direction"], &top["left_out"]),
        (expected(&[1, 2, 3]), &json!("in"), &json!(["br0"]))
    );
    let bridge = router.json("top --iface br0");
    assert_eq!((exact(&bridge), &bridge["interfaces"]), (expected(&[1, 3, 9, 9]), &json!(["br0"])));
    ask_file(&router.path, "top --iface eth7").assert_refused(2, &["eth7", "br0"]);
}

#[test]
fn views_and_counters_may_change_between_runs() {
    let mut router = Simulated::new(&[], None);
    router.run(0..120, 60, 0);
    router.restart("dport src src/24 src/16/48 src/8/32", 8);
    router.run(120..240, 60, 0);
    router.run(DAY..DAY + 60, 60, 0);

    let top = router.json(&format!("top --by src -k all {}", span(&(0..240))));
    assert_bounds_hold(&top, &router.truth(&(0..240), Both));
    assert_eq!(keys(&top).len(), 8);
    let ports = router.json(&format!("top {}", span(&(0..240))));
    assert_eq!((&ports["by"], gaps(&ports)), (&json!("dport"), Vec::from_iter(Some(0..120))));
    assert_eq!(router.json(&format!("top {}", span(&(0..120))))["by"], "src");
    assert!(!keys(&router.json("top --prefixes src")).is_empty());
    ask_file(&router.path, "top --by flow").assert_refused(2, &["dport by bytes", "--by flow"]);
}

#[test]
fn the_cap_shortens_the_finest_tiers_and_keeps_the_totals() {
    const MAX_BYTES: u64 = 300_000;
    let (mut capped, mut free) = (Simulated::new(&[], Some(MAX_BYTES)), Simulated::new(&[], None));
    let size = |router: &Simulated| {
        ["db", "db-wal", "db-shm"]
            .map(|it| fs::metadata(router.path.with_extension(it)).unwrap().len())
            .iter()
            .sum::<u64>()
    };
    for start in (0..2 * DAY).step_by(1200) {
        capped.run(start..start + 1200, 1200, 0);
        free.run(start..start + 1200, 1200, 0);
        assert!(size(&capped) <= MAX_BYTES);
    }
    assert!(size(&free) > MAX_BYTES * 3 / 2);
    assert_covers(&capped, 0..2 * DAY, 0..2 * DAY);
    assert_covers(&capped, 2 * DAY - 1200..2 * DAY, 2 * DAY - 1200..2 * DAY);
}

#[test]
fn a_stepped_clock_deletes_nothing_and_overwrites_nothing() {
    let mut router = Simulated::new(&[], None);
    router.run(0..180, 60, 0);
    router.run(3650 * DAY..3650 * DAY + 120, 60, 0);
    // Back into an hour and a day that are folded by now.
    router.run(60..240, 60, 1);
    router.run(DAY..DAY + 60, 60, 0);

    assert_eq!(assert_covers(&router, 60..120, 60..120)["window"]["seconds"], 120.0);
    assert_covers(&router, 0..DAY, 0..DAY);
    assert_covers(&router, 0..4000 * DAY, 0..4000 * DAY);
}

#[test]
fn a_damaged_part_costs_only_its_own_minute() {
    let mut router = Simulated::new(&[], None);
    for minute in 0..3 {
        router.flip(minute * MINUTE..(minute + 1) * MINUTE, &[("eth0", In, crowd(minute))]);
    }
    let damage = "UPDATE pages SET body = unhex('00' || hex(body)) WHERE part IN (SELECT id FROM parts WHERE start = ?)";
    assert!(Connection::open(&router.path).unwrap().execute(damage, [time(60).as_second()]).unwrap() > 0);
    router.flip(DAY..DAY + 60, &[("eth0", In, vec![])]);

    let top = router.json(&format!("top -k all {}", span(&(0..180))));
    assert!(warns(&top, "damaged") && gaps(&top) == Vec::from_iter(Some(60..120)), "{top}");
    assert_bounds_hold(&top, &counts([0..60, 120..180].iter().flat_map(|it| router.truth(it, In))));
}

#[test]
fn a_copy_answers_and_can_be_written_to() {
    let mut router = Simulated::new(&[], None);
    router.run(0..120, 60, 0);
    let copy = router.folder.path().join("a copy?.db");
    Connection::open(&router.path).unwrap().execute("VACUUM INTO ?", [copy.to_str()]).unwrap();
    assert_eq!(from_file(&copy, "top")["rows"], router.json("top")["rows"]);
    router.store = Store::open(&copy, Retention::new(&[], None)).unwrap();
    router.run(120..180, 60, 0);
    assert_eq!(packets(&from_file(&copy, "top")), 3 * 602);
}

#[test]
fn wrong_calls_and_wrong_files_are_refused() {
    let router = Simulated::new(&[], None);
    assert!(warns(&router.json("top --from -1h"), "nothing is stored yet"));
    for (args, words) in [
        ("top --from soon", "is not a time"),
        ("top --from yesterday --to yesterday", "--to today"),
        ("top --from 2099-01-01", "in the future"),
        ("top --from -1h --window 5m", "--window"),
        ("top --for 5s", "--for"),
        ("run --iface eth0 --algorithm majority", "--algorithm frequent"),
        ("run --iface eth0 --history-max 5", "100kB or more"),
        ("run --iface eth0 --history-keep weeks=1d", "the tiers are"),
    ] {
        ask_file(&router.path, args).assert_refused(2, &[words]);
    }
    let other = router.folder.path().join("other");
    ask_file(&other, "top").assert_refused(1, &["other", "No such file"]);
    fs::write(&other, [7; 5000]).unwrap();
    ask_file(&other, "top").assert_refused(1, &["other", "not a history"]);
    Connection::open(&router.path).unwrap().pragma_update(None, "user_version", 99).unwrap();
    ask_file(&router.path, "top").assert_refused(1, &["history.db", "newer format 99"]);
}
