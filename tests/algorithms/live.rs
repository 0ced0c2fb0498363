//! Each algorithm in the daemon, on a veth pair.

use std::net::IpAddr;

use freqmon_lab::{Count, Daemon, Need, Pair, Process, Udp, eventually, require};
use serde_json::Value;

use crate::freqmon;

/// Frames from two talkers in random order, about four from the first for each from the second.
fn send_shuffled(pair: &Pair, talkers: &[IpAddr], count: usize) -> [u64; 2] {
    let senders: Vec<usize> =
        freqmon_lab::stream::zipf(2, 2.0, 1).take(count).map(|it| it as usize).collect();
    let frames: Vec<_> =
        senders.iter().map(|&it| freqmon_lab::Packet::udp(talkers[it], Pair::NEAR).frame()).collect();
    pair.far.send_frames("eth0", &frames);
    [0, 1].map(|talker| senders.iter().filter(|&&it| it == talker).count() as u64)
}

fn start(pair: &Pair, flags: &str) -> Daemon {
    freqmon().daemon(&pair.near, &format!("--iface eth0 --interval 50ms --seed 1 --algorithm {flags}"))
}

#[track_caller]
fn assert_first(answer: &Value, talker: IpAddr, packets: u64) {
    let row = &answer["rows"][0];
    assert_eq!(row["key"], talker.to_string(), "{answer}");
    let (lower, upper) = (row["lower"].as_u64().unwrap_or(0), row["upper"].as_u64().unwrap_or(u64::MAX));
    assert!((lower..=upper).contains(&packets), "{packets} is out of bounds in {answer}");
}

#[test]
fn every_algorithm_finds_the_heavier_talker() {
    require!(Need::Root);
    let pair = Pair::new();
    let talkers = pair.talkers(2);
    let rivals = format!("more-frequent --keys {},{} --confidence 0.9999", talkers[0], talkers[1]);
    for flags in [
        "majority",
        "probabilistic --counters 8",
        "probabilistic-inplace --counters 8 --perturb --stream-length 3000",
        "sampled --rate 4 --confidence 0.999999",
        "window-top --keep 3 --basic-window 100ms --window 1m",
        &rivals,
        "most-frequent",
        "over-threshold --over 50% --confidence 0.9999",
    ] {
        let daemon = start(&pair, flags);
        let sent = send_shuffled(&pair, &talkers, 3000);
        let answer = daemon.top_after(3000, "");
        let name = flags.split(' ').next().unwrap();
        assert_eq!((answer["algorithm"].as_str(), answer["metric"].as_str()), (Some(name), Some("packets")));
        assert_eq!(Count::of(&answer["total"]).packets, 3000);
        assert_eq!(answer["confidence"] == 1.0, ["majority", "window-top"].contains(&name), "{answer}");
        assert_first(&answer, talkers[0], sent[0]);
        assert_first(&daemon.json(&format!("get {} --window all", talkers[1])), talkers[1], sent[1]);
        daemon.ask("top --metric bytes").assert_refused(2, &["packets"]);
    }
}

#[test]
fn a_round_outlasts_flips() {
    require!(Need::Root);
    let pair = Pair::new();
    let daemon = start(&pair, "probabilistic --stream-length 1000000");
    let mut answer = Value::Null;
    for sent in 1..=6 {
        Udp::new(Pair::FAR, Pair::NEAR).count(10).cpu(freqmon_lab::cpus()[0]).send(&pair.far);
        answer = daemon.top_after(10 * sent, "");
    }
    // One round in each of the CPU's two banks.
    assert!(answer["rounds"]["count"].as_u64().unwrap() <= 2, "{answer}");
    assert_eq!(answer["rounds"]["length"], 32_000);
    assert_eq!((&answer["rows"][0]["lower"], &answer["rows"][0]["upper"]), (&60.into(), &60.into()));
}

#[test]
fn reset_starts_a_landmark_window() {
    require!(Need::Root);
    let pair = Pair::new();
    let talkers = pair.talkers(2);
    for flags in ["frequent", "probabilistic-inplace", "window-top"] {
        let daemon = start(&pair, flags);
        for sent in 1..=3 {
            Udp::new(talkers[0], Pair::NEAR).count(10).send(&pair.far);
            daemon.top_after(10 * sent, "");
        }
        daemon.ask("reset").success();
        let mut answer = Value::Null;
        for sent in 1..=3 {
            Udp::new(talkers[1], Pair::NEAR).count(2).send(&pair.far);
            answer = daemon.top_after(2 * sent, "--metric packets");
        }
        assert_eq!(Count::of(&answer["total"]).packets, 6, "{flags}");
        assert_eq!(answer["rows"].as_array().unwrap().len(), 1, "{flags}");
        assert_first(&answer, talkers[1], 6);
        assert_eq!(Count::of(&daemon.json("status")["interfaces"][0]["total"]).packets, 36);
    }
}

#[test]
fn the_daemon_stops_once_it_is_confident() {
    require!(Need::Root);
    let pair = Pair::new();
    let talkers = pair.talkers(2);
    let mut daemon = start(&pair, "probabilistic --until-confidence 0.99");
    assert_eq!(daemon.json("top")["confidence"], 0.0);
    send_shuffled(&pair, &talkers, 3000);
    let answer = daemon.wait().json();
    assert!(answer["confidence"].as_f64().unwrap() >= 0.99);
    assert_eq!(answer["rows"][0]["key"], talkers[0].to_string());
}

#[test]
fn top_waits_until_it_is_confident() {
    require!(Need::Root);
    let pair = Pair::new();
    let talkers = pair.talkers(2);
    let daemon = start(&pair, "probabilistic-inplace");
    let mut top = Process::spawn(&mut daemon.client("top --until-confidence 0.99 --format json"));
    eventually("top to start waiting", || top.log().contains("waiting").then_some(()));
    send_shuffled(&pair, &talkers, 3000);
    assert!(top.wait().json()["confidence"].as_f64().unwrap() >= 0.99);
}

#[test]
fn windows_that_the_daemon_cannot_keep_are_refused() {
    for (flags, words) in [
        ("--basic-window 100p --window 10000p", ["freqmon read", "packets"]),
        ("--basic-window 1500ms", ["whole number of slots", "1s"]),
        ("--basic-window 2s --window 5s", ["whole number of basic windows", "2s"]),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let socket = folder.path().join("socket");
        let call = format!("run --iface none0 --socket {} --algorithm window-top {flags}", socket.display());
        freqmon().run(&call).assert_refused(2, &words);
    }
}
