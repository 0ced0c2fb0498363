//! Signals, crashes, pauses and steps of the clock.

use std::process::Command;
use std::thread;
use std::time::Duration;

use freqmon_lab::{Need, Outcome, Pair, Signal, Udp, eventually, require};

use super::{HOOKS, Receiver, counted, seconds, send_ten, settle, watch};
use crate::answer::{number, total};

/// Where XDP programs and classic tc filters show. tcx programs go with their process.
fn attachments(pair: &Pair) -> [usize; 3] {
    let filters =
        |side| pair.near.run(&format!("tc filter show dev eth0 {side}")).matches("direct-action").count();
    [pair.near.run("ip link show eth0").matches("prog/xdp").count(), filters("ingress"), filters("egress")]
}

#[test]
fn sigint_and_sigterm_detach_remove_the_socket_and_exit_0() {
    require!(Need::Root, Need::Tool("tc"));
    let pair = Pair::new();
    for (hook, signal) in HOOKS.into_iter().zip([Signal::SIGINT, Signal::SIGTERM, Signal::SIGINT]) {
        let mut daemon = watch(&pair.near, &format!("--iface eth0 --hook {hook}"));
        assert_eq!(attachments(&pair)[0], usize::from(hook != "tc"));
        daemon.stop(signal).success();
        assert_eq!(attachments(&pair), [0; 3], "{hook}");
        assert!(!daemon.socket().exists());
    }
}

#[test]
fn after_sigkill_traffic_goes_on_and_a_new_daemon_attaches_once() {
    require!(Need::Root, Need::Tool("tc"));
    for hook in HOOKS {
        let pair = Pair::new();
        let receiver = Receiver::new(&pair);
        let mut daemon = watch(&pair.near, &format!("--iface eth0 --hook {hook}"));
        let attached = attachments(&pair);
        receiver.assert_ten_pass(&pair);

        daemon.stop(Signal::SIGKILL);
        receiver.assert_ten_pass(&pair);
        assert!(daemon.socket().exists());
        daemon.ask("status").assert_refused(1, &["freqmon.sock"]);

        daemon.restart();
        assert_eq!(attachments(&pair), attached, "{hook}");
        counted(&daemon, receiver.assert_ten_pass(&pair), "");
    }
}

#[test]
fn a_pause_of_five_seconds_loses_no_packet_and_spikes_no_rate() {
    require!(Need::Root);
    let pair = Pair::new();
    let daemon = watch(&pair.near, "--iface eth0");
    let late_before = number(&daemon.json("status")["late_flips"]);
    daemon.signal(Signal::SIGSTOP);
    eventually("the pause", || daemon.proc_status("State").starts_with('T').then_some(()));
    let sent = Udp::new(Pair::FAR, Pair::NEAR).count(501).per_second(100).send(&pair.far);
    daemon.signal(Signal::SIGCONT);

    // Any window that holds those packets must own up to the five seconds that they took.
    eventually("the packets", || {
        for window in ["100ms", "1s", "3s", "all"] {
            let top = daemon.json(&format!("top --window {window}"));
            assert!(total(&top).packets as f64 <= 101.0 * seconds(&top), "{top}");
        }
        (total(&daemon.json("top --window all")) == sent).then_some(())
    });
    assert!(number(&daemon.json("status")["late_flips"]) > late_before);
}

#[test]
fn a_step_of_the_wall_clock_changes_no_duration() {
    // No namespace has a wall clock of its own.
    require!(Need::Vm);
    let pair = Pair::new();
    let daemon = watch(&pair.near, "--iface eth0");
    let mut sent = send_ten(&pair);
    for step in [86_400, -86_400] {
        let before = seconds(&counted(&daemon, sent, ""));
        let then = jiff::Timestamp::now().as_second() + step;
        Outcome::of(Command::new("date").args(["-s", &format!("@{then}")])).success();
        sent = sent + send_ten(&pair);
        thread::sleep(Duration::from_millis(200));
        settle(&daemon);
        assert!((before..before + 3600.0).contains(&seconds(&counted(&daemon, sent, ""))));
        assert!((0.0..3600.0).contains(&seconds(&daemon.json("top --window 5s"))));
    }
}
