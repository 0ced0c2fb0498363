//! Wrong calls exit 2 and bad files exit 1, each with one message that names the thing.

use std::fs;

use freqmon_lab::Outcome;
use freqmon_lab::capture::{self, Endian, Pcap, Pcapng, pcap};

use super::plain;
use crate::freqmon;

/// Reads `content` from a file called `odd.bin`.
fn read_file(content: &[u8]) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("odd.bin"), content).unwrap();
    Outcome::of(freqmon().command("read odd.bin").current_dir(&folder))
}

#[test]
fn a_wrong_flag_value_names_what_is_allowed() {
    let file = pcap([plain().frame()]);
    for (args, words) in [
        ("--by source", &["source", "src", "dport", "flow"][..]),
        ("--by src+", &["src+"]),
        ("--by src/33", &["33", "32"]),
        ("--by src/24/129", &["129", "128"]),
        ("--by dport/8", &["dport"]),
        ("--counters 0", &["--counters", "1"]),
        ("--counters 99999999", &["--counters", "99999999"]),
        ("--filter 99999999", &["--filter"]),
        ("--metric bits", &["bits", "bytes", "packets"]),
        ("--metric both", &["--metric"]),
        ("-", &["standard input", "once"]),
        ("--algorithm magic", &["magic", "frequent"]),
        ("-k 0", &["-k", "all"]),
        ("-k many", &["many", "all"]),
        ("--over 120%", &["120%"]),
        ("--over NaN%", &["NaN"]),
        ("--every 0s", &["--every"]),
        ("--every soon", &["soon"]),
        ("--format xml", &["xml", "json", "csv"]),
        ("--only colour=red", &["colour", "dport"]),
        ("--only dport=70000", &["70000"]),
        ("--except dst=192.0.2.0/33", &["192.0.2.0/33"]),
        ("--except proto", &["proto", "="]),
    ] {
        freqmon().read(&file, args).assert_refused(2, words);
    }
}

#[test]
fn a_missing_file_is_named() {
    freqmon().run("read /nowhere/x.pcap").assert_refused(1, &["/nowhere/x.pcap", "No such file"]);
    freqmon().run("read /").assert_refused(1, &["directory"]);
}

#[test]
fn a_file_that_is_no_capture_is_named_with_the_cause() {
    read_file(b"").assert_refused(1, &["odd.bin", "empty"]);
    for content in [&b"hi"[..], b"These are not the packets that you are looking for.\n", &[0; 4096]] {
        read_file(content).assert_refused(1, &["odd.bin", "pcap"]);
    }
    read_file(&zstd::encode_all(&[b'x'; 100][..], 1).unwrap()).assert_refused(1, &["odd.bin", "pcap"]);
    read_file(&Pcap::default().header()[..20]).assert_refused(1, &["odd.bin"]);
}

#[test]
fn an_unknown_link_type_is_named() {
    let bluetooth = 187;
    let frame = plain().frame();
    read_file(&Pcap { link_type: bluetooth, ..Pcap::default() }.file([&frame]))
        .assert_refused(1, &["odd.bin", "187"]);
    let file = Pcapng::section(Endian::Little).interface(bluetooth, 0, &[]).packet(0, 0, &frame);
    read_file(&file.bytes()).assert_refused(1, &["odd.bin", "187"]);
}

#[test]
fn an_absurd_record_length_is_refused_at_its_offset() {
    let frame = plain().frame();
    let mut file = pcap([&frame, &frame]);
    let second = pcap([&frame]).len();
    file[second + 8..second + 12].copy_from_slice(&0xfff0_0000_u32.to_le_bytes());
    read_file(&file).assert_refused(1, &["odd.bin", &second.to_string()]);

    let section = Pcapng::section(Endian::Little).interface(capture::ETHERNET, 0, &[]);
    let block = section.clone().bytes().len();
    for length in [0xfff0_0000_u32, 0, 8] {
        let mut file = section.clone().packet(0, 0, &frame).bytes();
        file[block + 4..block + 8].copy_from_slice(&length.to_le_bytes());
        read_file(&file).assert_refused(1, &["odd.bin", &block.to_string()]);
    }
}

#[test]
fn a_packet_of_an_undescribed_interface_is_refused() {
    let file =
        Pcapng::section(Endian::Little).interface(capture::ETHERNET, 0, &[]).packet(7, 0, &plain().frame());
    read_file(&file.bytes()).assert_refused(1, &["odd.bin", "interface 7"]);
}

#[test]
fn a_client_without_a_daemon_names_the_socket_and_the_command_that_starts_one() {
    for client in ["top", "status", "get 192.0.2.1"] {
        let outcome = freqmon().run(&format!("{client} --socket /nowhere/freqmon.sock"));
        outcome.assert_refused(1, &["/nowhere/freqmon.sock", "freqmon run"]);
    }
}

#[test]
fn every_command_has_an_example_in_its_help() {
    let help = freqmon().run("--help");
    let listed = help.success().lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = listed.take_while(|line| !line.is_empty()).filter(|line| !line.starts_with("   "));
    let commands: Vec<_> = names.filter_map(|line| line.split_whitespace().next()).collect();
    assert!(commands.contains(&"read"), "{}", help.stdout);
    for command in commands.into_iter().filter(|&command| command != "help") {
        let help = freqmon().run(&format!("{command} --help"));
        assert!(help.success().contains("Example"), "{}", help.stdout);
    }
}
