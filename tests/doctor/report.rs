//! The doctor's forecasts, held against what the daemon then does.

use std::fs;
use std::process::Command;

use freqmon_lab::{Namespace, Need, OtherProgram, Outcome, Pair, Tun, require};
use serde_json::{Value, json};

use crate::answer::number;
use crate::freqmon;

const LIGHT: &str = "--by src --metric bytes --counters 256";

/// The report, after checking that the exit status agrees with it and that no problem lacks a fix.
#[track_caller]
fn report(doctor: &mut Command) -> Value {
    let outcome = Outcome::of(doctor.args(["--format", "json"]));
    let report: Value = serde_json::from_str(&outcome.stdout).unwrap_or_else(|_| panic!("{outcome:#?}"));
    let problems = findings(&report, "problem");
    assert_eq!(report["ready"], problems.is_empty(), "{report}");
    assert_eq!(outcome.code, Some(i32::from(!problems.is_empty())), "{outcome:#?}");
    assert!(problems.iter().chain(&findings(&report, "warning")).all(|it| it["fix"].is_string()), "{report}");
    report
}

#[track_caller]
fn examine(namespace: &Namespace, args: &str) -> Value {
    report(&mut freqmon().command_in(namespace, &format!("doctor {LIGHT} {args}")))
}

fn findings<'a>(report: &'a Value, level: &str) -> Vec<&'a Value> {
    report["findings"].as_array().unwrap().iter().filter(|finding| finding["level"] == level).collect()
}

#[track_caller]
fn assert_finds(report: &Value, level: &str, words: &[&str]) {
    let has_words = |finding: &&Value| words.iter().all(|word| finding.to_string().contains(word));
    assert!(findings(report, level).iter().any(has_words), "no {level} with {words:?} in {report}");
}

#[test]
fn it_foretells_the_daemons_hooks_and_memory() {
    require!(Need::Root);
    let pair = Pair::new();
    let _tun = Tun::new(&pair.near, "tun0", &[]);
    pair.near.ip(["link add br0 type bridge", "link add held type veth peer name spare"]);
    let _other = OtherProgram::xdp(&pair.near, "held", OtherProgram::XDP_PASS);
    let interfaces = "--iface eth0 --iface tun0 --iface br0 --iface held";
    let report = examine(&pair.near, interfaces);
    let status = freqmon().daemon(&pair.near, &format!("{LIGHT} {interfaces}")).json("status");

    let attached = status["interfaces"].as_array().unwrap();
    assert!(attached.iter().all(|entry| entry["hook"] == "tc"), "{status}");
    for entry in attached {
        let mut interfaces = report["interfaces"].as_array().unwrap().iter();
        let hooks = &interfaces.find(|interface| interface["name"] == entry["name"]).unwrap()["hooks"];
        let forecast = &hooks[usize::from(entry["direction"] == "out")];
        assert!(forecast["certain"] == true && forecast["hook"] == entry["hook"], "{entry}\n{report}");
    }
    for figure in ["kernel_bytes", "window_bytes", "cpus"] {
        assert_eq!(report["memory"][figure], status["memory"][figure], "{figure}");
    }
    assert_finds(&report, "warning", &["br0", "down", "ip link set br0 up"]);
    assert_finds(&report, "warning", &["held", "never reach tc"]);
    assert_finds(&report, "note", &["eth0", "offloads", "--hook xdp"]);
    assert_finds(
        &examine(&pair.near, "--iface eth0 --hook xdp"),
        "warning",
        &["eth0", "offloads", "--hook tc"],
    );
}

#[test]
fn it_lists_drivers_offloads_and_other_programs() {
    require!(Need::Root, Need::Tool("tc"), Need::Tool("ethtool"));
    let pair = Pair::new();
    pair.near.run("ip link set eth0 mtu 1400");
    pair.near.run("ethtool --offload eth0 tso off gso on gro on rxvlan off");
    let _xdp = OtherProgram::xdp(&pair.near, "eth0", OtherProgram::XDP_PASS);
    let tcx = OtherProgram::tcx(&pair.near, "eth0", OtherProgram::TC_OK);
    pair.near.run("tc qdisc add dev eth0 clsact");
    Outcome::of(pair.near.command_line("tc filter add dev eth0 egress bpf bytecode").arg("1,6 0 0 0"))
        .success();

    let report = examine(&pair.near, "");
    let [eth0] = report["interfaces"].as_array().unwrap().as_slice() else { panic!("{report}") };
    assert_eq!(
        [&eth0["driver"], &eth0["mtu"], &eth0["offloads"]],
        [&json!("veth"), &json!(1400), &json!(["gro", "gso"])]
    );
    let programs = eth0["programs"].as_array().unwrap().iter();
    let programs: Vec<_> = programs.map(|it| json!([it["hook"], it["direction"], it["name"]])).collect();
    let mut expected = vec![json!(["xdp", "in", OtherProgram::NAME])];
    expected.extend(tcx.as_ref().map(|_| json!(["tc", "in", OtherProgram::NAME])));
    expected.push(json!(["tc", "out", "bpf filter"]));
    assert_eq!(programs, expected);

    let table = Outcome::of(&mut freqmon().command_in(&pair.near, &format!("doctor {LIGHT}")));
    for words in ["veth", "1400", "gro gso", "other_firewall (xdp in)", "fix: ", "freqmon can run here"] {
        assert!(table.success().contains(words), "{}", table.stdout);
    }
    let forced = examine(&pair.near, "--iface eth0 --hook xdp");
    assert_finds(&forced, "problem", &["eth0", OtherProgram::NAME, "--hook tc"]);
    assert_eq!(forced["interfaces"][0]["hooks"][0]["hook"], Value::Null);
}

#[test]
fn it_attaches_nothing() {
    require!(Need::Root, Need::Tool("strace"));
    let (pair, trace) = (Pair::new(), tempfile::NamedTempFile::new().unwrap());
    let mut traced = pair.near.command_line("strace --follow-forks --trace=bpf,sendto,sendmsg --output");
    traced.arg(trace.path()).arg(freqmon().path()).args(["doctor", "--iface", "eth0"]).args(LIGHT.split(' '));
    assert_eq!(report(&mut traced)["kernel"]["programs_load"], true);

    let calls = fs::read_to_string(&trace).unwrap();
    assert!(calls.contains("BPF_PROG_LOAD") && calls.contains("NLM_F_REQUEST"), "{calls}");
    // A netlink request that changes something asks for an acknowledgement; a question needs none.
    let changes = ["BPF_LINK_CREATE", "BPF_PROG_ATTACH", "NLM_F_ACK"];
    // The loader probes for a kernel feature with a call that is meant to fail.
    let mut succeeded = calls.lines().filter(|call| !call.contains(") = -1 "));
    assert_eq!(succeeded.find(|call| changes.iter().any(|change| call.contains(change))), None);
}

#[test]
fn without_privileges_it_names_them_and_estimates_the_memory() {
    require!(Need::Root, Need::Tool("setpriv"));
    let pair = Pair::new();
    let mut doctor = pair.near.command_line("setpriv --bounding-set=-all,+dac_read_search,+net_admin");
    let report = report(doctor.arg(freqmon().path()).args(["doctor", "--iface", "eth0"]));
    assert_eq!(report["capabilities"]["missing"], json!(["CAP_BPF", "CAP_PERFMON"]));
    assert_finds(&report, "problem", &["CAP_BPF", "sudo"]);
    assert_eq!(report["interfaces"][0]["driver"], "veth");

    let privileged = self::report(&mut freqmon().command_in(&pair.near, "doctor --iface eth0"));
    let [estimated, measured] = [&report["memory"], &privileged["memory"]];
    assert_eq!([&estimated["measured"], &measured["measured"]], [false, true]);
    let ratio = number(&estimated["kernel_bytes"]) as f64 / number(&measured["kernel_bytes"]) as f64;
    // Older kernels report a map's memory without its overhead.
    let most = if freqmon::kernel::is_at_least((6, 4)) { 1.1 } else { 2.0 };
    assert!((0.9..most).contains(&ratio), "{estimated} against {measured}");
}

#[test]
fn a_kernel_that_refuses_the_programs_is_a_problem() {
    require!(Need::Root);
    let pair = Pair::new();
    let report = pair.near.enter(|| {
        freqmon_lab::refuse_bpf_on_this_thread();
        report(&mut freqmon().command("doctor --iface eth0"))
    });
    assert_eq!(report["kernel"]["programs_load"], false);
    assert_finds(&report, "problem", &["the kernel refused"]);
}

#[test]
fn too_much_memory_is_a_problem_and_is_not_taken() {
    require!(Need::Root);
    let names: String = (0..2000).map(|number| format!(" --iface wan{number}")).collect();
    let namespace = Namespace::new();
    let mut doctor =
        freqmon().command_in(&namespace, &format!("doctor --wait --counters 4096 --filter 1024 {names}"));
    let report = report(&mut doctor);
    assert_finds(&report, "problem", &["memory", "lower --counters"]);
    assert_eq!(report["kernel"]["programs_load"], Value::Null);
}

#[test]
fn it_judges_a_configuration_and_its_missing_interfaces() {
    require!(Need::Root);
    let (pair, file) = (Pair::new(), tempfile::NamedTempFile::new().unwrap());
    fs::write(&file, "iface = ['eth0', 'wan']\nhook = 'tc'\ndirection = 'in'").unwrap();
    let config = format!("--config {}", file.path().display());
    let report = examine(&pair.near, &config);
    assert_finds(&report, "problem", &["wan", "no such interface", "eth0", "--wait"]);
    assert_eq!(report["interfaces"][0]["hooks"], json!([{"direction": "in", "hook": "tc", "certain": true}]));
    assert_eq!(examine(&pair.near, &format!("{config} --wait"))["ready"], true);

    Outcome::of(&mut freqmon().command_in(&pair.near, "doctor --counters 0"))
        .assert_refused(2, &["--counters"]);
}

#[test]
fn it_notices_a_running_daemon() {
    require!(Need::Root);
    let pair = Pair::new();
    let _daemon = freqmon().daemon(&pair.near, &format!("{LIGHT} --iface eth0"));
    let report = examine(&pair.near, "--iface eth0");
    assert_finds(&report, "note", &["attached already", "freqmon status"]);
    assert!(!report.to_string().contains("never reach tc"), "{report}");
}
