//! Several captures: rotated files, and streams that were joined or compressed.

use std::fs::{self, File};
use std::process::Command;
use std::time::Duration;

use freqmon_lab::capture::{self, Endian, Pcap, Pcapng, START, pcap};
use freqmon_lab::{Count, Need, Outcome, require};
use serde_json::Value;

use super::{plain, read};
use crate::answer::total;
use crate::freqmon;

const COMPRESSORS: [&str; 6] = ["gzip", "zstd", "xz", "xz --format=lzma", "bzip2", "lz4"];

fn compressed(line: &str, bytes: &[u8]) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    let mut words = line.split(' ');
    let mut command = Command::new(words.next().unwrap());
    let output = command.args(words).args(["-1", "-c"]).stdin(File::open(&file).unwrap()).output().unwrap();
    assert!(output.status.success(), "{line}: {output:?}");
    output.stdout
}

#[test]
fn every_compressor_opens_whole_in_members_and_cut_off() {
    require!(Need::Tool("xz"), Need::Tool("bzip2"), Need::Tool("lz4"), Need::Tool("zstd"));
    let file = pcap(vec![plain().frame(); 2000]);
    let (head, tail) = file.split_at(200_001);
    for line in COMPRESSORS {
        let members = [compressed(line, head), compressed(line, tail)].concat();
        for whole in [compressed(line, &file), members.clone(), [&members[..], &[0; 512]].concat()] {
            let outcome = freqmon().read(&whole, "--json");
            assert_eq!((total(&outcome.json()).packets, outcome.stderr.as_str()), (2000, ""), "{line}");
        }
        for missing in [1, 8, 100] {
            let outcome = freqmon().read(&members[..members.len() - missing], "--json");
            assert!(total(&outcome.json()).packets >= 1265, "{line}");
            assert!(outcome.stderr.contains("cut off"), "{line}, {missing}: {outcome:?}");
        }
        let followed = [&members[..], b"These are not the packets"].concat();
        freqmon().read(&followed, "").assert_refused(1, &["not a capture"]);
    }
}

#[test]
fn captures_of_any_formats_can_be_joined() {
    require!(Need::Tool("xz"), Need::Tool("bzip2"), Need::Tool("lz4"), Need::Tool("zstd"));
    let frame = plain().frame();
    let mut parts = vec![
        pcap([&frame]),
        Pcap { endian: Endian::Big, nanoseconds: true, ..Pcap::default() }.file([&frame]),
        Pcap { link_type: capture::RAW, ..Pcap::default() }.file([plain().payload(114).ip()]),
        Pcapng::section(Endian::Big).interface(capture::ETHERNET, 0, &[]).packet(0, 0, &frame).bytes(),
    ];
    parts.extend(COMPRESSORS.iter().zip(parts.clone().iter().cycle()).map(|(line, it)| compressed(line, it)));
    let pairs = parts.iter().flat_map(|first| parts.iter().map(move |second| [&first[..], second].concat()));
    let outcome = freqmon().read(&pairs.flatten().collect::<Vec<u8>>(), "--json");
    assert_eq!((total(&outcome.json()), outcome.stderr.as_str()), (Count::new(200, 200 * 142), ""));
    assert_eq!(
        read(&[pcap([&frame]), Pcap::default().header(), pcap([&frame])].concat(), "")["total"]["packets"],
        2
    );
}

#[test]
fn a_time_that_looks_like_a_magic_number_is_a_time() {
    let times = [0x0008_8b1f, 0xfd2f_b528, 0x0a0d_0d0a, 0xa1b2_c3d4, 0x5d].map(Duration::from_secs);
    let file = Pcap::default().timed_file(times.map(|time| (time, plain().frame())));
    assert_eq!(total(&read(&file, "")).packets, 5);
}

/// Reads files that hold a packet at each of these seconds. One with none has 0 bytes.
fn read_files(files: &[Vec<u64>], args: &str) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    let mut names: Vec<String> = (0..files.len()).map(|number| format!("cap{number}")).collect();
    for (name, seconds) in names.iter().zip(files) {
        let records = seconds.iter().map(|&second| (START + Duration::from_secs(second), plain().frame()));
        let file = if seconds.is_empty() { Vec::new() } else { Pcap::default().timed_file(records) };
        fs::write(folder.path().join(name), file).unwrap();
    }
    names.sort();
    Outcome::of(freqmon().command(&format!("read {} {args}", names.join(" "))).current_dir(&folder))
}

fn packets_of_periods(outcome: &Outcome) -> Vec<u64> {
    outcome
        .success()
        .lines()
        .map(|line| total(&serde_json::from_str::<Value>(line).unwrap()).packets)
        .collect()
}

#[test]
fn rotated_files_are_taken_in_the_order_of_their_times() {
    let mut files: Vec<Vec<u64>> = (0..12).map(|number| vec![20 * number, 20 * number + 10]).collect();
    files.push(Vec::new());
    let outcome = read_files(&files, "--every 1m --json");
    assert_eq!(packets_of_periods(&outcome), [6; 4]);
    assert!(outcome.stderr.lines().count() == 1 && outcome.stderr.contains("cap12 is empty"), "{outcome:?}");
    read_files(&[Vec::new(), Vec::new()], "").assert_refused(1, &["empty"]);
}

#[test]
fn files_of_the_same_minutes_give_each_minute_once() {
    let outcome = read_files(&[vec![30, 70, 130], vec![0, 61, 62, 190], vec![65]], "--every 1m --json");
    assert_eq!(packets_of_periods(&outcome), [2, 4, 1, 1]);
    assert_eq!(total(&read_files(&vec![vec![0, 1]; 70], "--json").json()).packets, 140);
}

#[test]
fn a_minute_that_comes_again_in_one_stream_warns_once() {
    let outcome = read_files(&[vec![0, 60, 1, 61, 2]], "--every 1m --json");
    assert_eq!(packets_of_periods(&outcome), [1; 5]);
    assert!(outcome.stderr.lines().count() == 1 && outcome.stderr.contains("more than once"), "{outcome:?}");
}
