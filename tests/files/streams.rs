//! Captures that are long in packets or in time.

use std::fs;
use std::io::{BufWriter, Write};
use std::process::Stdio;
use std::time::Duration;

use freqmon_lab::capture::{Pcap, START};
use freqmon_lab::{Count, Packet, Pair, stream};
use serde_json::Value;

use super::{plain, read};
use crate::answer::{keys, total};
use crate::freqmon;

#[test]
fn two_million_new_ipv6_sources_leave_memory_flat_and_the_heavy_keys_listed() {
    const PACKETS: usize = 2_250_000;
    let mut command = freqmon().command("read - -k 5 --format json");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let peak_kib = |pid: u32| -> u64 {
        let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
        let line = status.lines().find(|line| line.starts_with("VmHWM")).unwrap();
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
    };

    let mut pipe = BufWriter::with_capacity(1 << 16, child.stdin.take().unwrap());
    pipe.write_all(&Pcap::default().header()).unwrap();
    let mut record =
        Pcap::default().record(START, &Packet::udp(Pair::FAR_V6, Pair::NEAR_V6).payload(0).frame());
    let source = 16 + 14 + 8;
    let mut early = 0;
    for (index, key) in stream::flooded(stream::zipf(5, 1.0, 1), 0.9, 1).take(PACKETS).enumerate() {
        record[source..source + 16].copy_from_slice(&stream::ipv6(key).octets());
        pipe.write_all(&record).unwrap();
        if index == PACKETS / 10 {
            early = peak_kib(child.id());
        }
    }
    let late = peak_kib(child.id());
    drop(pipe);

    let top: Value = serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(total(&top).packets, PACKETS as u64);
    assert_eq!(keys(&top), Vec::from_iter((0..5).map(|rank| stream::ipv6(rank).to_string())));
    assert!(late <= early + 1024, "the peak grew from {early} KiB to {late} KiB");
}

#[test]
fn timestamps_that_jump_ten_years_or_run_backwards_lose_nothing() {
    let decade = Duration::from_secs(10 * 365 * 86_400);
    let times = [START, START + decade, START + decade, START - decade, Duration::ZERO, START];
    let file = Pcap::default().timed_file(times.map(|time| (time, plain().frame())));
    let whole = read(&file, "");
    assert_eq!(total(&whole), Count::new(6, 6 * 142));
    assert!(whole["window"]["seconds"].as_f64().unwrap() >= 0.0);

    let outcome = freqmon().read(&file, "--every 1s --format json");
    let periods: Vec<Value> =
        outcome.success().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(periods.len() <= times.len(), "{} periods", periods.len());
    assert_eq!(periods.iter().map(total).sum::<Count>(), total(&whole));
}
