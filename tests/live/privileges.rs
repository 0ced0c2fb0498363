//! What the daemon needs, what it keeps, and who may ask it.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

use freqmon_lab::{Daemon, Need, Outcome, Pair, Signal, require};
use nix::unistd::{Group, User};

use super::{LIGHT, counted, refusal, replace_link, send_ten, watch};
use crate::freqmon;

const NET_ADMIN_PERFMON_AND_BPF: u64 = 1 << 12 | 1 << 38 | 1 << 39;

/// `freqmon run`, as a root that holds only these capabilities.
fn run_holding(pair: &Pair, capabilities: &str) -> Command {
    // The one extra lets it reach a checkout in somebody's private home.
    let set = format!("--bounding-set=-all,+dac_read_search{capabilities}");
    let mut run = pair.near.command("setpriv");
    run.arg(set).arg(freqmon().path()).args(["run", "--iface", "eth0"]).args(LIGHT.split(' '));
    run
}

#[track_caller]
fn assert_keeps_only_three_capabilities(daemon: &Daemon) {
    for thread in fs::read_dir(format!("/proc/{}/task", daemon.pid())).unwrap() {
        let Ok(status) = fs::read_to_string(thread.unwrap().path().join("status")) else { continue };
        for set in ["CapEff:", "CapPrm:"] {
            let held = status.lines().find_map(|line| line.strip_prefix(set)).unwrap().trim();
            assert_eq!(
                u64::from_str_radix(held, 16).unwrap() & !NET_ADMIN_PERFMON_AND_BPF,
                0,
                "{set} {held}"
            );
        }
    }
}

#[test]
fn three_capabilities_are_enough() {
    require!(Need::Root, Need::Tool("setpriv"));
    let pair = Pair::new();
    let daemon = freqmon().daemon_from(run_holding(&pair, ",+bpf,+net_admin,+perfmon"));
    counted(&daemon, send_ten(&pair), "");
}

#[test]
fn a_missing_capability_is_named_with_the_fix() {
    require!(Need::Root, Need::Tool("setpriv"));
    let (pair, folder) = (Pair::new(), tempfile::tempdir().unwrap());
    for (held, missing) in [
        (",+net_admin,+perfmon", "CAP_BPF"),
        (",+bpf,+perfmon", "CAP_NET_ADMIN"),
        (",+bpf,+net_admin", "CAP_PERFMON"),
        ("", "CAP_BPF"),
    ] {
        let outcome = refusal(run_holding(&pair, held).arg("--socket").arg(folder.path().join("socket")));
        outcome.assert_refused(1, &[missing, "sudo"]);
        assert_eq!(outcome.stderr.lines().count(), 1, "{outcome:?}");
    }
}

#[test]
fn an_ordinary_user_hears_of_the_capabilities_before_the_socket() {
    require!(Need::Root, Need::Tool("setpriv"));
    let pair = Pair::new();
    let outcome = refusal(run_holding(&pair, "").args(["--socket", "/proc/closed/freqmon.sock"]));
    outcome.assert_refused(1, &["CAP_BPF", "sudo"]);
}

#[test]
fn root_gives_up_all_other_capabilities() {
    require!(Need::Root);
    let pair = Pair::new();
    assert_keeps_only_three_capabilities(&watch(&pair.near, "--iface eth0"));
}

#[test]
fn as_another_user_it_still_attaches_again_and_stops_cleanly() {
    require!(Need::Root);
    let pair = Pair::new();
    let mut daemon = watch(&pair.near, "--iface eth0 --user nobody");
    let nobody = User::from_name("nobody").unwrap().unwrap();
    assert!(daemon.proc_status("Uid").split_whitespace().all(|id| id == nobody.uid.to_string()));
    assert!(daemon.proc_status("Gid").split_whitespace().all(|id| id == nobody.gid.to_string()));
    assert!(!daemon.proc_status("Groups").split_whitespace().any(|id| id == "0"));
    assert_keeps_only_three_capabilities(&daemon);

    replace_link(&pair, &daemon);
    counted(&daemon, send_ten(&pair), "");
    daemon.stop(Signal::SIGTERM).success();
    daemon.restart();
}

#[test]
fn the_sockets_group_may_ask_and_others_may_not() {
    require!(Need::Root, Need::Tool("setpriv"), Need::Tool("curl"));
    let pair = Pair::new();
    let daemon = watch(&pair.near, "--iface eth0 --socket-group users");
    let operators = Group::from_name("users").unwrap().unwrap().gid.as_raw();
    let socket = fs::metadata(daemon.socket()).unwrap();
    assert_eq!((socket.mode() & 0o777, socket.gid()), (0o660, operators));

    let ask_in_group = |group: u32| {
        let mut curl = Command::new("setpriv");
        curl.args([
            "--reuid=65534",
            &format!("--regid={group}"),
            "--clear-groups",
            "curl",
            "--disable",
            "--silent",
        ]);
        Outcome::of(curl.arg("--unix-socket").arg(daemon.socket()).arg("http://localhost/v1/status"))
    };
    assert_eq!(ask_in_group(operators).json()["schema"], 1);
    let cannot_connect = 7;
    assert_eq!(ask_in_group(65534).code, Some(cannot_connect));
}
