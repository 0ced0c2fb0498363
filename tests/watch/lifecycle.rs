//! Starting, losing the daemon, and giving the terminal back.

use std::fs;

use freqmon_lab::{Need, Pair, Signal, Udp, eventually, require};

use super::tmux::Terminal;
use super::{LIGHT, assert_no_tc_filter, bpf_descriptors, during, watch};
use crate::freqmon;

fn alone(pair: &Pair, args: &str) -> Terminal {
    Terminal::run(&freqmon().command_in(&pair.near, &format!("watch --socket /nowhere/freqmon.sock {args}")))
}

#[test]
fn it_outlives_a_daemon_that_hangs_dies_and_comes_back() {
    require!(Need::Root, Need::Tool("tmux"));
    let pair = Pair::new();
    let mut daemon = freqmon().daemon(&pair.near, &format!("{LIGHT} --by src"));
    during(&[(&pair.far, Udp::new(Pair::FAR, Pair::NEAR))], || {
        let terminal = watch(&pair.near, &daemon, "--iface eth0");
        terminal.shows(&["▶", "192.0.2.2"]);
        assert_eq!(bpf_descriptors(terminal.pid()), 0, "the daemon counts this interface already");
        daemon.signal(Signal::SIGSTOP);
        terminal.shows(&["NO NEWS FOR"]);
        daemon.stop(Signal::SIGKILL);
        terminal.shows(&["Waiting for the daemon"]);
        daemon.restart();
        terminal.shows(&["▶", "192.0.2.2"]);

        daemon.signal(Signal::SIGSTOP);
        terminal.press("m q");
        terminal.assert_restored(0);
    });
}

#[test]
fn with_an_interface_and_no_daemon_it_counts_by_itself() {
    require!(Need::Root, Need::Tool("tmux"), Need::Tool("tc"));
    let pair = Pair::new();
    let terminal = alone(&pair, "--iface eth0");
    during(&[(&pair.far, Udp::new(Pair::FAR, Pair::NEAR).ports(4000, Udp::DISCARD))], || {
        terminal.shows(&["▶", "192.0.2.2", "in"]);
        terminal.press("v v");
        terminal.shows(&["192.0.2.2:4000 → 192.0.2.1:9 udp"]);
    });
    pair.near.run("ip link delete eth0");
    terminal.shows(&["eth0 is missing"]);
    pair.connect();
    terminal.when("no warning", |screen| !screen.contains("eth0 is"));
    terminal.signal(Signal::SIGTERM);
    terminal.assert_restored(0);
    assert_no_tc_filter(&pair.near);
}

#[test]
fn however_it_ends_or_stops_the_terminal_is_as_it_was() {
    require!(Need::Root, Need::Tool("tmux"));
    let pair = Pair::new();
    let waiting = || {
        let terminal = alone(&pair, "");
        terminal.shows(&["sudo freqmon watch --iface IF"]);
        terminal
    };
    for key in ["q", "C-c"] {
        let terminal = waiting();
        terminal.press(key);
        terminal.assert_restored(0);
    }
    for signal in [Signal::SIGINT, Signal::SIGHUP] {
        let terminal = waiting();
        terminal.signal(signal);
        terminal.assert_restored(0);
    }

    let mut terminal = waiting();
    terminal.press("C-z");
    terminal.assert_restored(128 + Signal::SIGTSTP as i32);
    terminal.press("Enter");
    terminal.shows(&["Waiting for the daemon"]);
    let status = format!("/proc/{}/status", terminal.pid());
    terminal.hang_up();
    eventually("its end", || {
        (!fs::read_to_string(&status).is_ok_and(|it| !it.contains("zombie"))).then_some(())
    });
}

#[test]
fn a_wrong_call_is_an_ordinary_error_and_a_missing_view_a_screen() {
    require!(Need::Root, Need::Tool("tmux"));
    freqmon()
        .run("watch --socket /nowhere/freqmon.sock")
        .assert_refused(2, &["needs a terminal", "freqmon top"]);
    let pair = Pair::new();
    assert!(alone(&pair, "--iface eth9").assert_restored(1).contains("there is no interface eth9"));

    let daemon = freqmon().daemon(&pair.near, &format!("{LIGHT} --by src --no-samples"));
    let terminal = watch(&pair.near, &daemon, "--by sport");
    terminal.shows(&["that view is not counted"]);
    terminal.press("v");
    terminal.shows(&["freqmon", "src by bytes"]);
}
