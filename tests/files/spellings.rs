//! Flags and values as people type them.

use std::fs;

use freqmon_lab::Outcome;
use freqmon_lab::capture::pcap;

use super::{plain, read};
use crate::answer::{keys, total};
use crate::freqmon;

#[test]
fn names_take_any_case_and_prefixes_a_dotted_mask() {
    let file = pcap([plain().frame()]);
    let top =
        read(&file, "--by SRC/255.255.255.0+DPort --metric Packets --only DST=192.0.2.0/255.255.255.252");
    assert_eq!(keys(&top), ["192.0.2.0/24,9"]);
    assert!(keys(&read(&file, "--except src=192.0.0.0/255.255.0.0")).is_empty());
    assert_eq!(keys(&read(&file, "--match net(192.0.2.0/255.255.255.0) --direction BOTH")).len(), 1);
    for mask in ["0.0.0.255", "255.0.255.0"] {
        freqmon().read(&file, &format!("--only src=192.0.2.0/{mask}")).assert_refused(2, &[mask, "ones"]);
    }
}

#[test]
fn get_takes_a_key_as_it_is_spoken() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, pcap([plain().ports(40_000, 53).frame()])).unwrap();
    for (args, key) in [
        ("domain --by dport --window 2Hours", "53"),
        ("192.0.2.1,udp/53 --by host+service", "udp/53,192.0.2.1"),
        ("udp/53,192.0.2.1 --by host+service", "udp/53,192.0.2.1"),
    ] {
        let line = format!("get {args} --local 192.0.2.0/24 --format JSON -r {}", file.path().display());
        let row = &freqmon().run(&line).json()["rows"][0];
        assert_eq!((&row["key"], &row["packets"]), (&key.into(), &1.into()), "{args}");
    }
}

#[test]
fn a_capture_that_is_named_twice_warns() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, pcap([plain().frame()])).unwrap();
    let top = freqmon().run(&format!("read {0} /.{0} --json", file.path().display())).json();
    assert_eq!(total(&top).packets, 2);
    assert!(top["warnings"].to_string().contains("more than once"), "{top}");
}

#[test]
fn json_is_short_for_the_format() {
    let file = pcap([plain().frame()]);
    assert_eq!(freqmon().read(&file, "--json").json(), read(&file, ""));
    freqmon().read(&file, "--json --format csv").assert_refused(2, &["--json", "--format"]);
}

#[test]
fn every_command_takes_the_short_spellings_and_names_them_in_its_help() {
    for line in
        ["top -i eth0 --json --since 2h --until -1h", "get 192.0.2.1 --since 23:00 --json", "status --json"]
    {
        freqmon().run(&format!("{line} --socket /nowhere/a.sock")).assert_refused(1, &["/nowhere/a.sock"]);
    }
    for (command, words) in [
        ("run", &["-i, --iface", "--cells", "--filter"][..]),
        ("watch", &["-i, --iface"]),
        ("doctor", &["-i, --iface", "--json"]),
        ("top", &["--since", "--until]", "--json"]),
    ] {
        let help = freqmon().run(&format!("{command} --help"));
        assert!(words.iter().all(|word| help.success().contains(word)), "{}", help.stdout);
    }
}

#[test]
fn cells_has_both_names_as_a_flag_and_in_a_configuration() {
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("freqmon.toml");
    let file = pcap([plain().frame()]);
    let with_config = |text: &str, args: &str| {
        fs::write(&config, text).unwrap();
        freqmon().read(&file, &format!("--config {} --json {args}", config.display()))
    };
    // Without cells, the metric defaults to packets.
    for (text, args, metric) in [
        ("", "--cells 0", "packets"),
        ("cells = 0", "", "packets"),
        ("filter = 0", "", "packets"),
        ("filter = 0", "--cells 8", "bytes"),
        ("cells = 0", "--filter 8", "bytes"),
    ] {
        assert_eq!(with_config(text, args).json()["metric"], metric, "{text} {args}");
    }
    with_config("cells = 1\nfilter = 2", "").assert_refused(2, &["line 2", "cells"]);
    freqmon().read(&file, "--filter udp").assert_refused(2, &["--cells", "--only"]);
}

#[test]
fn a_misspelt_zone_warns() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, pcap([plain().frame()])).unwrap();
    for (zone, warns) in [("Europe/Berln", true), ("UTC", false), ("CET-1", false), ("", false)] {
        let outcome = Outcome::of(freqmon().command("read --json").arg(file.path()).env("TZ", zone));
        assert_eq!(total(&outcome.json()).packets, 1);
        assert_eq!(outcome.stderr.contains("TZ="), warns, "{zone}: {outcome:?}");
    }
}
