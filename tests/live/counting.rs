//! Exact counts, windows and memory on one link.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use freqmon_lab::{Count, Need, Packet, Pair, Signal, Udp, cpus, eventually, in_vm, require};

use super::{HOOKS, counted, entry, flips, kernel_bytes, seconds, send_ten, settle, wait_for_flips, watch};
use crate::answer::{assert_bounds_hold, counts, exact, keys, number, rows, skipped, total};
use crate::{cases, freqmon};

#[test]
fn the_defaults_count_both_directions_in_six_views() {
    require!(Need::Root);
    let pair = Pair::new();
    let mut daemon = freqmon().daemon(&pair.near, "--iface eth0");
    let incoming = send_ten(&pair) + Udp::new(Pair::FAR_V6, Pair::NEAR_V6).send(&pair.far);
    let outgoing = Udp::new(Pair::NEAR, Pair::FAR).payload(1000).count(3).send(&pair.near);

    let top = daemon.top_after(14, "");
    assert_eq!(keys(&top), ["192.0.2.1", "192.0.2.2", "2001:db8::2"]);
    assert_eq!(
        [&top["by"], &top["metric"], &top["direction"], &top["interfaces"][0]],
        ["src", "bytes", "both", "eth0"]
    );
    for by in ["src", "dst", "flow"] {
        for metric in ["bytes", "packets"] {
            let top = daemon.json(&format!("top --window all --by {by} --metric {metric}"));
            assert_eq!(exact(&top).into_values().sum::<Count>(), incoming + outgoing);
        }
    }
    let status = daemon.json("status");
    for (direction, hook, sent) in [("in", "tc", incoming), ("out", "tc", outgoing)] {
        assert_eq!(total(&daemon.json(&format!("top --window all --direction {direction}"))), sent);
        assert_eq!(entry(&status, "eth0", direction)["hook"], hook);
        assert_eq!(total(entry(&status, "eth0", direction)), sent);
    }
    assert!(daemon.ask("top --window all").success().contains("192.0.2.2"));
    assert!(daemon.ask("status").success().contains("eth0"));
    assert_eq!(daemon.stop(Signal::SIGTERM).success(), "");
}

#[test]
fn totals_and_the_heavy_key_are_exact_across_hundreds_of_flips_with_a_sender_on_every_cpu() {
    require!(Need::Root);
    for hook in ["xdp", "tc"] {
        let pair = Pair::new();
        let (interval, rate) = if in_vm() { ("50ms", 100) } else { ("20ms", 20_000) };
        let args =
            format!("--iface eth0 --direction in --hook {hook} --interval {interval} --by src --counters 16");
        let daemon = freqmon().daemon(&pair.near, &args);
        let done = AtomicBool::new(false);
        let steady = Udp::new(Pair::FAR, Pair::NEAR).count(2_000_000).per_second(rate);
        let send = |cpu| steady.cpu(cpu).send_while(&pair.far, || !done.load(Ordering::Relaxed));
        let sent: Count = thread::scope(|scope| {
            let senders: Vec<_> = cpus().into_iter().map(|cpu| scope.spawn(move || send(cpu))).collect();
            // In steps, each of which has the whole patience.
            (0..4).for_each(|_| wait_for_flips(&daemon, if in_vm() { 25 } else { 50 }));
            done.store(true, Ordering::Relaxed);
            senders.into_iter().map(|sender| sender.join().unwrap()).sum()
        });
        assert!(sent.packets > 100);
        for metric in ["--metric bytes", "--metric packets"] {
            assert_eq!(exact(&counted(&daemon, sent, metric)), counts([(Pair::FAR, sent)]), "{hook}");
        }
    }
}

#[test]
fn bounds_hold_across_cpus_and_slots_with_far_more_talkers_than_counters() {
    require!(Need::Root);
    let pair = Pair::new();
    let talkers = pair.talkers(100);
    let daemon =
        freqmon().daemon(&pair.near, "--iface eth0 --interval 50ms --by src --counters 8 --filter 2");
    let bursts = cpus().into_iter().flat_map(|cpu| talkers.iter().zip(1..).map(move |talker| (cpu, talker)));
    let truth = counts(bursts.map(|(cpu, (&source, rank))| {
        let burst = Udp::new(source, Pair::NEAR).count(1 + 600 / rank / rank).payload(1400 / rank as usize);
        (source, burst.cpu(cpu).send(&pair.far))
    }));
    for metric in ["bytes", "packets"] {
        let top = counted(&daemon, truth.values().copied().sum(), &format!("--metric {metric}"));
        assert_bounds_hold(&top, &truth);
        assert_eq!(keys(&top)[0], talkers[0].to_string());
    }
    // `get` bounds a key whether it is listed, unlisted or silent.
    for key in [talkers[0], talkers[50], Pair::FAR].map(|address| address.to_string()) {
        let answer = daemon.json(&format!("get {key} --window all --metric packets"));
        assert_eq!(keys(&answer), [&key]);
        let (row, sent) = (&rows(&answer)[0], truth.get(&key).map_or(0, |count| count.packets));
        assert!((number(&row["lower"])..=number(&row["upper"])).contains(&sent), "{sent}: {row}");
    }
}

#[test]
fn old_traffic_leaves_a_short_window_and_stays_in_the_long_ones() {
    require!(Need::Root);
    let pair = Pair::new();
    let daemon = watch(&pair.near, "--iface eth0");
    let sent = send_ten(&pair);
    counted(&daemon, sent, "");
    let recent = daemon.json_when("top --window 500ms", |top| total(top).packets == 0);
    assert!(rows(&recent).is_empty() && seconds(&recent) > 0.0);
    // An answer states the span that it really covers.
    let long = daemon.json("top --window 50m");
    assert_eq!(total(&long), sent);
    assert!(seconds(&long) < 3000.0);
}

#[test]
fn every_packet_case_gives_its_result_under_every_hook() {
    require!(Need::Root);
    for hook in HOOKS {
        let pair = Pair::new();
        let daemon = watch(&pair.near, &format!("--iface eth0 --direction in --hook {hook} --by flow"));
        // A busy machine may draw that warning, once.
        let log_lines = || daemon.log().lines().filter(|line| !line.contains("cannot keep up")).count();
        daemon.wait_for_log("answering");
        let lines_at_start = log_lines();
        let cases: Vec<_> = cases::all().into_iter().filter(|case| case.frames[0].len() <= 1514).collect();
        let sent = cases.iter().map(|case| pair.far.send_frames("eth0", &case.frames)).sum();
        let top = counted(&daemon, sent, "");
        assert_eq!(exact(&top), counts(cases.iter().flat_map(|case| case.keyed.clone())), "{hook}");
        assert_eq!(skipped(&top), counts(cases.iter().flat_map(|case| case.skipped.clone())), "{hook}");
        assert_eq!(log_lines(), lines_at_start, "{}", daemon.log());
    }
}

#[test]
fn filters_run_in_the_kernel() {
    require!(Need::Root);
    for ((filter, kept), hook) in cases::FILTERS.into_iter().zip(HOOKS.into_iter().cycle()) {
        let pair = Pair::new();
        let daemon =
            watch(&pair.near, &format!("--iface eth0 --direction in --hook {hook} --by sport {filter}"));
        let sent = pair.far.send_frames("eth0", &cases::for_filters());
        cases::assert_filtered(&daemon.top_after(sent.packets, ""), filter, kept);
    }
}

#[test]
fn the_daemon_stays_within_64_mib_under_a_flood_of_new_flows() {
    require!(Need::Root);
    let pair = Pair::new();
    let daemon = freqmon().daemon(&pair.near, "--iface eth0 --direction in --interval 100ms");
    settle(&daemon);
    let idle = (kernel_bytes(&daemon), daemon.open_descriptors(), daemon.memory_kib("RssAnon"));
    let flood = |first_port: u16| -> Count {
        let flow = |source, port| Packet::udp(Pair::FAR_V6, Pair::NEAR_V6).ports(source, port).payload(0);
        let frames: Vec<_> = (0..3000).map(|source| flow(source, first_port).frame()).collect();
        pair.far.send_frames("eth0", &frames)
    };
    // Enough intervals, each with more flows than counters, to fill every short slot.
    let (mut sent, mut port) = (Count::default(), 1000);
    let first = flips(&daemon);
    while flips(&daemon) < first + 70 && port < 3000 {
        (sent, port) = (sent + flood(port), port + 1);
    }
    counted(&daemon, sent, "--by flow");

    assert_eq!(kernel_bytes(&daemon), idle.0);
    // The windows take memory as rows come: here 60 slots of six full views, at under 64 bytes a row.
    let (before, after) = (idle.2, daemon.memory_kib("RssAnon"));
    println!("{before} KiB when idle, {after} KiB after the flood");
    assert!(after <= (64 << 10).min(before + 60 * 6 * 64), "{before} KiB grew to {after} KiB");
    eventually("closed connections", || (daemon.open_descriptors() <= idle.1).then_some(()));
}

#[test]
fn the_table_of_one_light_key_casts_no_doubt_on_a_rank() {
    require!(Need::Root);
    let pair = Pair::new();
    let daemon = watch(&pair.near, "--iface eth0");
    counted(&daemon, send_ten(&pair), "");
    assert_eq!(daemon.json("get 192.0.2.9 --window all")["rows"][0]["certain"], false);
    let table = daemon.ask("get 192.0.2.9 --window all");
    assert!(table.success().contains("192.0.2.9") && !table.success().contains('?'), "{}", table.stdout);
}
