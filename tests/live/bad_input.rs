//! Starts and questions that must be refused, each with one message that names the thing.

use std::fs;
use std::process::Command;

use freqmon_lab::{Need, Outcome, Pair, refuse_bpf_on_this_thread, require};

use super::{counted, refusal, send_ten, watch};
use crate::freqmon;

fn start(pair: &Pair, args: &str) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("socket");
    let outcome = refusal(freqmon().command_in(&pair.near, &format!("run {args} --socket")).arg(&socket));
    assert!(!socket.exists(), "a failed start left its socket behind");
    outcome
}

#[test]
fn a_wrong_start_is_refused_and_attaches_nothing() {
    require!(Need::Root);
    let pair = Pair::new();
    for (args, code, words) in [
        ("--iface eth9", 1, &["eth9", "eth0", "lo", "--wait"][..]),
        ("--iface eth0 --iface ppp*", 1, &["ppp*", "eth0"]),
        ("--iface lo --hook xdp", 1, &["lo", "--hook"]),
        ("--iface eth0 --user no-such-user", 1, &["no-such-user"]),
        ("--iface eth0 --socket-group no-such-group", 1, &["no-such-group"]),
        ("", 2, &["--iface"]),
        ("--iface eth[", 2, &["eth["]),
        ("--iface eth0 --hook bpf", 2, &["bpf", "xdp-generic"]),
        ("--iface eth0 --interval 0s", 2, &["--interval"]),
        ("--iface eth0 --counters 0", 2, &["--counters"]),
        ("--iface eth0 --by src/40", 2, &["40", "32"]),
    ] {
        start(&pair, args).assert_refused(code, words);
        assert!(!pair.near.run("ip link show eth0").contains("xdp"), "{args}");
    }
}

#[test]
fn an_old_kernel_is_named_in_one_line() {
    require!(Need::Root, Need::Tool("setarch"));
    let (pair, folder) = (Pair::new(), tempfile::tempdir().unwrap());
    let mut run = Command::new("setarch");
    run.arg("--uname-2.6").arg(freqmon().path()).args(["run", "--iface", "eth0", "--socket"]);
    let outcome = pair.near.enter(|| {
        refuse_bpf_on_this_thread();
        refusal(run.arg(folder.path().join("socket")))
    });
    outcome.assert_refused(1, &["Linux 2.6", "6.1 or later"]);
    assert_eq!(outcome.stderr.lines().count(), 1, "{outcome:?}");
}

#[test]
fn what_is_at_the_sockets_path_is_left_alone() {
    require!(Need::Root);
    let pair = Pair::new();
    let daemon = watch(&pair.near, "--iface eth0");
    let file = daemon.socket().with_file_name("notes.txt");
    fs::write(&file, "precious").unwrap();
    for path in [daemon.socket(), &file] {
        let mut second = freqmon().command_in(&pair.near, "run --iface eth0 --socket");
        refusal(second.arg(path)).assert_refused(1, &[path.to_str().unwrap()]);
    }
    assert_eq!(fs::read_to_string(file).unwrap(), "precious");
    counted(&daemon, send_ten(&pair), "");
}

#[test]
fn a_question_that_the_daemon_cannot_answer_says_what_it_can() {
    require!(Need::Root);
    let pair = Pair::new();
    let daemon = watch(&pair.near, "--iface eth0 --direction in --by src --by dst/24");
    for (args, words) in [
        ("top --by dport --certain", &["src", "dst/24", "--by dport"][..]),
        ("top --metric packets --certain", &["bytes", "--metric"]),
        ("top --iface eth9", &["eth9", "eth0"]),
        ("top --direction out", &["--direction"]),
        ("top --window 0s", &["0s"]),
        ("top --window yesterday", &["yesterday", "all"]),
        ("get 192.0.2.300", &["192.0.2.300"]),
        ("get 192.0.2.1,9", &["192.0.2.1,9"]),
    ] {
        daemon.ask(args).assert_refused(2, words);
    }
}
