//! A router whose days pass in moments: the real counters, minutes and store, on a pretend clock.

use std::fs;
use std::net::IpAddr;
use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use freqmon::config::Config;
use freqmon::history::{MinuteBuilder, Retention, Store};
use freqmon::model::{Reading, SourceFacts};
use freqmon_common::Key;
use freqmon_common::packet::Skip;
use freqmon_lab::{Count, stream};
use freqmon_summary::answer::Direction;
use freqmon_summary::{Counting, Metric, Recorder, Slot, Span};
use jiff::Timestamp;
use serde_json::Value;
use tempfile::TempDir;

use super::from_file;
use crate::answer::{Counts, counts};

pub const MINUTE: i64 = 60;
pub const HOUR: i64 = 3600;
pub const DAY: i64 = 86_400;
/// 2026-01-05T00:00:00Z, from which times count here.
const START: i64 = 1_767_571_200;

/// Each packet's source, and its bytes.
pub type Traffic = Vec<(IpAddr, u64)>;

pub fn time(second: i64) -> Timestamp {
    Timestamp::from_second(START + second).unwrap()
}

pub fn span(seconds: &Range<i64>) -> String {
    format!("--from {} --to {}", time(seconds.start), time(seconds.end))
}

pub fn host(number: u8) -> IpAddr {
    [192, 0, 2, number].into()
}

/// Many more sources than a summary holds, of both families.
pub fn crowd(seed: i64) -> Traffic {
    let address = |key: u32| if key % 3 == 1 { stream::ipv6(key).into() } else { stream::ipv4(key).into() };
    let keys = stream::flooded(stream::zipf(300, 1.1, seed as u64), 0.2, seed as u64);
    keys.take(300).map(|key| (address(key), 60 + u64::from(key % 7) * 200)).collect()
}

pub struct Simulated {
    pub folder: TempDir,
    pub path: PathBuf,
    pub store: Store,
    pub facts: Vec<SourceFacts>,
    builder: MinuteBuilder,
    recorder: Recorder,
    sent: Vec<(i64, Direction, Traffic)>,
}

impl Simulated {
    /// Counts `src` with 16 counters, and keeps it as `--history-keep` would.
    pub fn new(keep: &[&str], max_bytes: Option<u64>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("history.db");
        let keep: Vec<_> = keep.iter().map(|text| text.parse().unwrap()).collect();
        let store = Store::open(&path, Retention::new(&keep, max_bytes)).unwrap();
        let recorder = recorder(&folder, "src", 16);
        Self {
            folder,
            path,
            store,
            facts: Vec::new(),
            builder: MinuteBuilder::default(),
            recorder,
            sent: Vec::new(),
        }
    }

    /// A clean stop, and a start with these keys.
    pub fn restart(&mut self, keys: &str, counters: u32) {
        self.stop();
        self.recorder = recorder(&self.folder, keys, counters);
    }

    pub fn stop(&mut self) {
        self.store.add(std::mem::take(&mut self.builder).close().as_slice()).unwrap();
    }

    /// One interval, which ends a little late as real ones do.
    pub fn flip(&mut self, seconds: Range<i64>, points: &[(&str, Direction, Traffic)]) {
        let duration = Duration::from_secs((seconds.end - seconds.start) as u64);
        let span = Span { end: time(seconds.end) + Duration::from_millis(3), duration };
        let mut readings = Vec::new();
        for (source, direction, traffic) in points {
            for &(address, bytes) in traffic {
                let rest =
                    u64::from(address.is_ipv6()) << Key::IPV6_SHIFT | bytes << Key::DPORT_SHIFT & Key::DPORT;
                let key = Key { src: Key::words(address), rest, ..Key::default() };
                self.recorder.record(Ok(&key), freqmon_common::Count { packets: 1, bytes });
            }
            if traffic.len() > 100 {
                self.recorder.record(Err(Skip::Truncated), freqmon_common::Count { packets: 1, bytes: 20 });
            }
            self.sent.push((seconds.start, *direction, traffic.clone()));
            let (source, slot) = (source.to_string(), Slot { span, summaries: self.recorder.take() });
            let evidence = Default::default();
            readings.push(Reading {
                source,
                index: None,
                direction: *direction,
                attached: true,
                slot,
                evidence,
            });
        }
        let over = self.builder.add(&readings, duration, || self.facts.clone());
        self.store.add(&over).unwrap();
    }

    /// A [`crowd`] each way on eth0, in intervals of `step`.
    pub fn run(&mut self, seconds: Range<i64>, step: i64, seed: i64) {
        for start in seconds.step_by(step as usize) {
            let (incoming, outgoing) = (crowd(start + seed), crowd(!start - seed));
            self.flip(
                start..start + step,
                &[("eth0", Direction::In, incoming), ("eth0", Direction::Out, outgoing)],
            );
        }
    }

    /// By source, of the intervals that began in these seconds.
    pub fn truth(&self, seconds: &Range<i64>, direction: Direction) -> Counts {
        let sent =
            self.sent.iter().filter(|(at, way, _)| seconds.contains(at) && direction.each().contains(way));
        counts(
            sent.flat_map(|(_, _, traffic)| traffic).map(|&(address, bytes)| (address, Count::new(1, bytes))),
        )
    }

    #[track_caller]
    pub fn json(&self, args: &str) -> Value {
        from_file(&self.path, args)
    }
}

/// The account `acme` is the lower half of [`host`]s, and each of 200 others is one address of a [`crowd`].
fn recorder(folder: &TempDir, keys: &str, counters: u32) -> Recorder {
    let account = |name: &str, prefix: &str| {
        format!("[[label]]\nname = '{name}'\nprefixes = ['{prefix}']\naccount = true\n")
    };
    // Half of the names are too long for a key to hold.
    let name = |key: u32| format!("customer {key}{}", "有限公司".repeat(key as usize % 2 * 20));
    let others = (0..200).map(|key| account(&name(key), &stream::ipv4(key).to_string()));
    let path = folder.path().join("freqmon.toml");
    fs::write(&path, account("acme", "192.0.2.0/25") + &others.collect::<String>()).unwrap();
    let keys: Vec<_> = keys.split(' ').map(|key| key.parse().unwrap()).collect();
    let usual = Counting::new(Counting::views_of(&keys, &[Metric::Bytes, Metric::Packets]), 1);
    Config::load(&path).unwrap().recorder(Counting { counters, cells_per_counter: 2, ..usual }).unwrap()
}
