//! `freqmon plan`.

use freqmon_lab::{Need, Pair, require};
use serde_json::{Value, json};

use super::{name, pcap, read, runs};
use crate::answer::{keys, number};
use crate::freqmon;

fn plan(flags: &str) -> Value {
    freqmon().run(&format!("plan {flags} --format json")).json()
}

#[test]
fn a_link_and_a_share_give_the_counters_and_the_limits() {
    let plan = plan("--rate 10G --window 10s --share 0.1% --heaviest 60%");
    assert_eq!((&plan["packets"], &plan["counters"]), (&json!(148_809_523), &json!(999)));
    let packets = |part: &Value| number(&part["packets"]);
    assert_eq!([&plan["held_over"], &plan["largest_error"]].map(packets), [148_809, 59_583]);
    let limits = ["missed_in_any_order", "missed_in_random_order", "deterministic_error", "randomized_error"];
    assert_eq!(limits.map(|limit| packets(&plan["limits"][limit])), [148_809, 385, 59_523, 59]);
}

#[test]
fn the_stricter_of_share_and_error_decides() {
    for (flags, counters) in [
        ("", 999),
        ("--share 1%", 99),
        ("--share 1% --error 0.1%", 999),
        ("--share 1% --error 0.1% --heaviest 75%", 250),
        ("--error 5%", 19),
        ("--counters 64", 64),
    ] {
        assert_eq!(plan(flags)["counters"], counters, "{flags}");
    }
}

#[test]
fn the_planned_counters_hold_a_key_that_one_fewer_would_lose() {
    let counters = number(&plan("--rate 1000pps --window 1s --share 10%")["counters"]);
    let stream = [runs(&[(0, 101)]), (1..=899).collect()].concat();
    let holds = |counters: u64| {
        let top = read(&pcap(&stream), &format!("frequent --filter 0 --counters {counters} -k all"));
        keys(&top).contains(&name(0).as_str())
    };
    assert!(holds(counters) && !holds(counters - 1));
}

#[test]
fn the_table_is_for_people() {
    let outcome = freqmon().run("plan --rate 1G --packet-size 1230 --share 2%");
    for words in ["1000000 packets in 10s", "over 2% (20000 packets)", "No algorithm", "--counters 49"] {
        assert!(outcome.success().contains(words), "{words}: {outcome:?}");
    }
}

#[test]
fn a_plan_too_large_to_run_says_so() {
    let outcome = freqmon().run("plan --share 0.001% --format json");
    assert_eq!((&outcome.json()["counters"], &outcome.json()["supported"]), (&json!(99_999), &json!(false)));
    assert!(outcome.stderr.contains("at most 32768 counters"), "{outcome:?}");
}

#[test]
fn nonsense_is_refused() {
    for (flags, reason) in [
        ("--share 0", "above 0%"),
        ("--error 101%", "not a share"),
        ("--rate fast", "not a rate"),
        ("--rate 0", "0 packets"),
        ("--rate 1000T --window 50y", "packets"),
        ("--window 0s", "length of time"),
        ("--counters 8 --share 1%", "cannot be used with"),
    ] {
        freqmon().run(&format!("plan {flags}")).assert_refused(2, &[reason]);
    }
}

#[test]
fn the_planned_memory_is_what_the_daemon_takes() {
    require!(Need::Root);
    let pair = Pair::new();
    let taken = freqmon().daemon(&pair.near, "--iface eth0 --counters 2000").json("status")["memory"].clone();
    let planned = plan("--counters 2000")["memory"].clone();
    assert_eq!(planned["window_bytes"], taken["window_bytes"]);
    let ratio = number(&planned["kernel_bytes"]) as f64 / number(&taken["kernel_bytes"]) as f64;
    // Kernels differ in how they account for a hash map.
    assert!((0.8..1.3).contains(&ratio), "planned {planned}, taken {taken}");
}
