//! `top --for`: a count of its own, beside the daemon or without one.

use std::process::Command;

use freqmon_lab::{Count, Need, Outcome, Pair, Process, Signal, Udp, require};

use super::{LIGHT, assert_no_tc_filter, during};
use crate::answer::{counts, exact, keys, skipped, total};
use crate::config::{ConfigFile, label};
use crate::freqmon;

fn alone(pair: &Pair, args: &str) -> Command {
    freqmon().command_in(&pair.near, &format!("top --socket /nowhere/freqmon.sock {args}"))
}

fn counting(command: &mut Command) -> Process {
    let drill = Process::spawn(command.args(["--for", "5m", "--format", "json"]));
    drill.wait_for_log("counting for 5m");
    drill
}

#[test]
fn two_drills_count_beside_a_daemon_and_answer_when_interrupted() {
    require!(Need::Root);
    let pair = Pair::new();
    let file = ConfigFile::new(label("far", &["192.0.2.2"]));
    let mut daemon = freqmon().daemon(&pair.near, &format!("{LIGHT} --hook tc --by dst {}", file.flag()));
    let mut ports = counting(&mut alone(&pair, "--iface eth0 --only dst=192.0.2.1 --by proto+sport"));
    let mut sources =
        counting(freqmon().command_in(&pair.near, "top --except sport=53 --socket").arg(daemon.socket()));

    let send =
        |from, to, port, count| Udp::new(from, to).ports(port, Udp::DISCARD).count(count).send(&pair.far);
    let (time, names) = (send(Pair::FAR, Pair::NEAR, 123, 30), send(Pair::FAR, Pair::NEAR, 53, 5));
    let elsewhere = send(Pair::FAR_V6, Pair::NEAR_V6, 123, 7);
    daemon.top_after(42, "");

    let top = ports.stop(Signal::SIGINT).json();
    assert_eq!(exact(&top), counts([("123,17", time), ("53,17", names)]));
    assert_eq!((&top["by"], skipped(&top)), (&"proto+sport".into(), counts([("excluded", elsewhere)])));
    let top = sources.stop(Signal::SIGTERM).json();
    assert_eq!(exact(&top), counts([(Pair::FAR, time), (Pair::FAR_V6, elsewhere)]));
    assert_eq!(top["rows"][0]["label"], "far", "it takes the daemon's interfaces and labels");

    let all: Count = time + names + elsewhere + send(Pair::FAR, Pair::NEAR, 1, 1);
    assert_eq!(total(&daemon.top_after(all.packets, "")), all);
    daemon.stop(Signal::SIGTERM);
    if Need::find("tc").is_some() {
        assert_no_tc_filter(&pair.near);
    }
}

#[test]
fn the_error_for_a_view_that_is_not_counted_prints_a_command_that_counts_it() {
    require!(Need::Root);
    let pair = Pair::new();
    let daemon = freqmon().daemon(&pair.near, &format!("{LIGHT} --by src"));
    daemon.ask("top --prefixes dst --metric packets --certain").assert_refused(
        2,
        &["add: --prefixes dst", "freqmon top --iface eth0 --prefixes dst --metric packets --for 5s"],
    );
    daemon.ask("top --by account").assert_refused(2, &["account = true"]);

    let refusal = daemon.ask("top --by proto+sport --certain");
    refusal.assert_refused(2, &["src by bytes", "freqmon top --iface eth0 --by proto+sport --for 5s"]);
    let args = refusal.stderr.rsplit_once("freqmon top").unwrap().1.replace("5s", "1s");
    let mix = [(&pair.far, Udp::new(Pair::FAR, Pair::NEAR).ports(123, Udp::DISCARD))];
    let top = during(&mix, || Outcome::of(alone(&pair, &args).args(["--format", "json"])).json());
    assert_eq!(keys(&top), ["123,17"]);
    assert!(top["window"]["seconds"].as_f64() >= Some(1.0), "{top}");
}

#[test]
fn a_wrong_drill_is_refused_before_it_counts() {
    require!(Need::Root);
    let pair = Pair::new();
    let mistakes = [
        ("--for 1s", 2, "--iface IF"),
        ("--iface eth9 --for 1s", 1, "no interface eth9"),
        ("--iface eth0 --for 0s", 2, "above 0"),
        ("--iface eth0 --only colour=red", 2, "FIELD=VALUE"),
        ("--iface eth0 --for 1s --window 5m", 2, "cannot look back"),
        ("--iface eth0 --for 1s --by account", 2, "account = true"),
    ];
    for (args, code, words) in mistakes {
        Outcome::of(&mut alone(&pair, args)).assert_refused(code, &[words]);
    }
}
