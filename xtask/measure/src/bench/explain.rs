//! What samples add to a history, and how long `explain` takes on a capture and on a history.

use std::fs;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use freqmon::history::{MinuteBuilder, Retention, Store};
use freqmon::model::Reading;
use freqmon::model::units::with_unit;
use freqmon_common::packet::{self, Start, ether_type};
use freqmon_common::{Count, sample};
use freqmon_lab::flood::{self, Dice, FLOODS, Fragment, Header, Scene};
use freqmon_lab::{Freqmon, Outcome};
use freqmon_summary::answer::Direction;
use freqmon_summary::sample::{Sample, SampleSettings, Sizes};
use freqmon_summary::{Recorder, Slot, Span, Summary};

use super::cost::default_views;
use super::stored::{BUILD, MINUTE, at, seconds};
use super::streams::{Stream, Variation};
use crate::page::Page;

const MILLION: usize = 1_000_000;
const PACKETS_A_MINUTE: usize = 100_000;
/// The longest span that is read by the minute.
const MINUTES: usize = 360;

type Minute = (Vec<Summary>, Option<Sample>);

/// Its tables are in docs/internals/storage.md and explain.md.
pub fn run(dry_run: bool, freqmon: &Freqmon) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let file = |name: &str| folder.path().join(name);
    let usual = headers(&Stream::usual().with_mixed_sizes());
    let flood = |title: &str, count: usize| {
        let kind = FLOODS.iter().find(|kind| kind.title == title).expect("a kind of flood");
        Scene::default().with(kind, count, 30.0..60.0, 1).impure(1)
    };

    let of_flows = |count: usize| usual[..count].iter().copied().cycle().take(MILLION);
    let mut dice = Dice::new(1);
    let mut traffic = vec![
        ("usual", usual.clone()),
        ("200 flows, each of one length", of_flows(200).collect()),
        (
            "20 flows, any length",
            of_flows(20).map(|it| Header { length: dice.within(46..=1500), ..it }).collect(),
        ),
        ("a forged flood, IPv6", flood("UDP of any length to one port", MILLION).in_ipv6().added),
    ];
    traffic.splice(1..1, Stream::real()?.map(|real| ("real captures", headers(&real.in_laps()))));
    let mut rows = Vec::new();
    for (name, packets) in traffic {
        let minutes = counted(&packets)?;
        let bare: Vec<Minute> = minutes.iter().map(|(summaries, _)| (summaries.clone(), None)).collect();
        let without = store(&file(&format!("{name}, bare")), bare.iter().cycle().take(59))?;
        let with = store(&file(name), minutes.iter().cycle().take(59))?;
        let added = format!("{:.0}%", 100.0 * (with / without - 1.0));
        rows.push(vec![name.into(), with_unit(without, "B"), with_unit(with, "B"), added]);
    }
    let header = ["traffic", "a minute without samples", "with them", "added"];
    Page::new("storage.md", dry_run).table("samples-size", &header, rows)?;

    let mut rows = Vec::new();
    let mut time = |name: &str, flag: &str, path: &Path, has_flood: bool| {
        let mut command = freqmon.command(&format!("explain --format tcpdump {flag}"));
        assert_eq!(Outcome::of(command.arg(path)).success().is_empty(), !has_flood, "{name}");
        rows.push(vec![name.into(), format!("{:.2} s", seconds(&mut command))]);
    };
    for (name, title, count) in [
        ("a million packets, no flood", "SYN", 0),
        ("a million packets, 90% a SYN flood", "SYN", MILLION / 10 * 9),
        ("a million packets, 90% four vectors", "four at once", MILLION / 10 * 9),
    ] {
        let calm = usual.iter().step_by(MILLION / (MILLION - count)).take(MILLION - count);
        fs::write(file("capture"), flood::pcap(calm.chain(&flood(title, count).added)))?;
        time(name, "--read", &file("capture"), count > 0);
    }
    let (calm, flooded) = (counted(&usual)?, counted(&flood("four at once", MILLION).added)?);
    for (name, minutes) in [("20 minutes of history, four vectors", 20), ("6 hours of it", MINUTES)] {
        store(&file(name), calm.iter().cycle().take(minutes - 5).chain(&flooded[..5]))?;
        time(name, "--history", &file(name), true);
    }
    Page::new("explain.md", dry_run).table("explain-times", &["source", &format!("time{BUILD}")], rows)
}

/// The stream over a minute. Each source has a TTL of its own.
fn headers(stream: &Stream) -> Vec<Header> {
    let header = |(number, packet): (usize, &Variation)| {
        let tuple = packet.tuple();
        Header {
            time: flood::LENGTH * number as f64 / stream.packets.len() as f64,
            src: tuple.src_addr(),
            dst: tuple.dst_addr(),
            protocol: tuple.proto(),
            ports: [tuple.sport(), tuple.dport()],
            flags: 0x10,
            length: packet.length - 14,
            ttl: 40 + (packet.source % 24) as u8,
            fragment: Fragment::No,
            vlan: false,
        }
    };
    stream.packets.iter().enumerate().map(header).collect()
}

fn counted(packets: &[Header]) -> Result<Vec<Minute>> {
    let samples = SampleSettings { sizes: Sizes::USUAL, flow_key: 1, seed: 1 };
    let mut recorder = Recorder::new(default_views().layout()?.with_samples(Some(samples)));
    let minute = |packets: &[Header]| {
        for header in packets {
            let ((frame, length), start) = (header.frame(), Start { kind: ether_type::ETHERNET, offset: 0 });
            let record = packet::read(&&frame[..], start, length.into(), sample::FIELDS, false);
            recorder
                .count(record.as_ref().map_err(|&reason| reason), Count { packets: 1, bytes: length.into() });
        }
        let sample = recorder.sample();
        (recorder.take(), sample)
    };
    Ok(packets.chunks_exact(PACKETS_A_MINUTE).map(minute).collect())
}

/// Writes a history of one direction, and gives the bytes that a minute takes.
fn store<'a>(path: &Path, minutes: impl Iterator<Item = &'a Minute>) -> Result<f64> {
    let (mut store, mut builder) = (Store::open(path, Retention::new(&[], None))?, MinuteBuilder::default());
    let (empty, duration, mut count) = (path.metadata()?.len(), Duration::from_secs(60), 0);
    for (summaries, sample) in minutes {
        count += 1;
        let reading = Reading {
            source: "eth0".into(),
            index: None,
            direction: Direction::In,
            attached: true,
            slot: Slot { span: Span { end: at(count * MINUTE), duration }, summaries: summaries.clone() },
            evidence: Default::default(),
        };
        store.add(&builder.add_sampled(&[reading], sample.as_slice(), duration, Vec::new))?;
    }
    Ok((path.metadata()?.len() - empty) as f64 / count as f64)
}
