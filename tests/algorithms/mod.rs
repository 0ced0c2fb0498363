//! The papers' other algorithms, and the commands that go with them.

mod compare;
mod counting;
mod exact;
mod kernel;
mod live;
mod plan;
mod refusals;
mod windows;

use std::net::Ipv4Addr;

use freqmon_lab::{Count, Outcome, Packet, capture, stream};
use serde_json::Value;

use crate::answer::{Counts, counts};
use crate::freqmon;

const SERVER: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);

fn frame(key: u32) -> Vec<u8> {
    Packet::udp(stream::ipv4(key), SERVER).payload(key as usize % 7).frame()
}

fn name(key: u32) -> String {
    stream::ipv4(key).to_string()
}

/// A packet a millisecond, from each of these sources in turn.
fn pcap(keys: &[u32]) -> Vec<u8> {
    capture::pcap(keys.iter().copied().map(frame))
}

fn truth(keys: &[u32]) -> Counts {
    counts(keys.iter().map(|&key| (name(key), Count::new(1, frame(key).len() as u64))))
}

/// So many packets of each key, one key after another.
fn runs(counts: &[(u32, usize)]) -> Vec<u32> {
    counts.iter().flat_map(|&(key, count)| std::iter::repeat_n(key, count)).collect()
}

fn zipf(packets: usize) -> Vec<u32> {
    stream::zipf(300, 1.4, 1).take(packets).collect()
}

#[track_caller]
fn read(capture: &[u8], flags: &str) -> Value {
    freqmon().read(capture, &format!("--format json --algorithm {flags}")).json()
}

/// `freqmon COMMAND FILE FLAGS`, for what standard input will not do for.
fn on_file(command: &str, capture: &[u8], flags: &str) -> Outcome {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, capture).unwrap();
    freqmon().run(&format!("{command} {} {flags}", file.path().display()))
}

/// Every algorithm with the least that it needs, for traffic in which keys 0 and 1 are the heaviest.
fn every_algorithm() -> [String; 9] {
    [
        "frequent --filter 0",
        "majority",
        "probabilistic",
        "probabilistic-inplace",
        "sampled --rate 10",
        "window-top",
        &format!("more-frequent --keys {},{}", name(0), name(1)),
        "most-frequent",
        "over-threshold --over 10%",
    ]
    .map(String::from)
}
