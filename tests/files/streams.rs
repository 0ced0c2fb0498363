//! Captures that are long in packets or in time, or never end.

use std::fs;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::process::{Command, Stdio};
use std::time::Duration;

use freqmon_lab::capture::{Pcap, START, pcap};
use freqmon_lab::{Count, Need, Outcome, Packet, Pair, Signal, require, stream};
use nix::sys::signal::kill;
use nix::unistd::Pid;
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

#[test]
fn a_pipe_that_stays_open_is_answered_period_by_period_and_at_ctrl_c() {
    let mut command = freqmon().command("read - --every 1s --format json");
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let (mut pipe, mut lines) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()).lines());
    let mut next_total = || total(&serde_json::from_str(&lines.next().unwrap().unwrap()).unwrap()).packets;

    pipe.write_all(&pcap(vec![plain().frame(); 1003])).unwrap();
    assert_eq!(next_total(), 1000);
    kill(Pid::from_raw(child.id().cast_signed()), Signal::SIGINT).unwrap();
    assert_eq!(next_total(), 3);
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.starts_with(b"warning: interrupted"), "{output:?}");
}

#[test]
fn a_terminal_gets_a_progress_bar_and_is_not_read_as_a_capture() {
    require!(Need::Tool("script"));
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.pcap"), pcap(vec![plain().frame(); 10_000])).unwrap();
    let on_terminal = |args: &str| {
        let mut script = Command::new("script");
        script.args(["--quiet", "--return", "--command", &format!("\"$FREQMON\" read {args}"), "/dev/null"]);
        script.env("FREQMON", freqmon().path()).env("TERM", "xterm").env("SHELL", "/bin/sh");
        Outcome::of(script.current_dir(&folder).stdin(Stdio::null()))
    };
    assert!(on_terminal("a.pcap --format json >a.json").success().contains("of 1.58 MB"));
    let top = serde_json::from_slice(&fs::read(folder.path().join("a.json")).unwrap()).unwrap();
    assert_eq!(total(&top).packets, 10_000);

    let refused = on_terminal("-");
    assert!(refused.code == Some(2) && refused.stdout.contains("terminal"), "{refused:?}");
}
