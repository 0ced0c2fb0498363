//! `--match` selects the packets that tcpdump does, in files and in the kernel.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use freqmon::kernel::Entry;
use freqmon_common::packet::{self, Start, ether_type};
use freqmon_lab::capture::Pcap;
use freqmon_lab::{Count, Need, Outcome, require};
use freqmon_summary::filter::Match;
use freqmon_summary::{Counting, KeySpec, Metric};

use super::generate::Generator;
use crate::answer::{skipped, total};
use crate::freqmon;
use crate::kernel::Loaded;

/// Frames in a file, where each one's time is its number.
struct Sample {
    frames: Vec<Vec<u8>>,
    file: tempfile::NamedTempFile,
}

impl Sample {
    fn new(generator: &mut Generator) -> Self {
        let (frames, file) = (generator.frames(600), tempfile::NamedTempFile::new().unwrap());
        let timed = (0..).map(Duration::from_secs).zip(&frames);
        std::fs::write(&file, Pcap::default().timed_file(timed)).unwrap();
        Self { frames, file }
    }

    fn count(&self, numbers: &BTreeSet<usize>) -> Count {
        Count::of_frames(&numbers.iter().map(|&number| self.frames[number].clone()).collect::<Vec<_>>())
    }
}

/// Without its optimiser, which refuses what can match nothing and has had faults of its own.
fn tcpdump(file: &Path, expression: &str) -> BTreeSet<usize> {
    let outcome = Outcome::of(Command::new("tcpdump").args(["-O", "-nqtt", "-r"]).arg(file).arg(expression));
    outcome.success().lines().filter_map(|line| line.split_once(".000000 ")?.0.parse().ok()).collect()
}

/// None for an expression that is refused because no packet can match it.
fn parse(text: &str) -> Option<Match> {
    text.parse::<Match>().inspect_err(|error| assert!(error.0.contains("no IP packet"), "{error}")).ok()
}

#[test]
fn generated_expressions_select_the_same_packets() {
    require!(Need::Tool("tcpdump"));
    let rounds = std::env::var("FREQMON_EXPRESSIONS").map_or(300, |it| it.parse().unwrap());
    let mut generator = Generator::new(1);
    let (sample, mut telling) = (Sample::new(&mut generator), 0);
    for round in 0..rounds {
        let text = generator.expression(round % 4);
        let selects = |expression: &Match, frame: &[u8]| {
            let start = Start { kind: ether_type::ETHERNET, offset: 0 };
            expression.matches(
                &packet::read(&frame, start, frame.len() as u64, expression.fields(), false).unwrap(),
            )
        };
        let (expression, theirs) = (parse(&text), tcpdump(sample.file.path(), &text));
        for (number, frame) in sample.frames.iter().enumerate() {
            let ours = expression.as_ref().is_some_and(|it| selects(it, frame));
            assert_eq!(ours, theirs.contains(&number), "{text}\n{:02x?}", &frame[..70.min(frame.len())]);
        }
        telling += u32::from(!theirs.is_empty() && theirs.len() < sample.frames.len());
    }
    assert!(telling > rounds / 2, "only {telling} expressions told packets apart");
}

#[test]
fn read_counts_what_tcpdump_selects_and_excludes_the_rest() {
    require!(Need::Tool("tcpdump"));
    let mut generator = Generator::new(2);
    let sample = Sample::new(&mut generator);
    for text in (0..30).map(|_| generator.expression(3)).filter(|text| parse(text).is_some()) {
        let mut read = freqmon().command("read --format json --match");
        let top = Outcome::of(read.arg(&text).arg(sample.file.path())).json();
        let excluded = skipped(&top).get("excluded").copied().unwrap_or_default();
        assert_eq!(total(&top), Count::of_frames(&sample.frames));
        assert_eq!(total(&top) - excluded, sample.count(&tcpdump(sample.file.path(), &text)), "{text}");
    }
}

#[test]
fn both_hooks_count_what_tcpdump_selects() {
    require!(Need::Root, Need::Tool("tcpdump"));
    let mut generator = Generator::new(3);
    let sample = Sample::new(&mut generator);
    for entry in [Entry::Xdp, Entry::Tc, Entry::XdpMultiBuffer].repeat(4) {
        let (text, expected) = std::iter::repeat_with(|| generator.expression(3))
            .map(|text| (tcpdump(sample.file.path(), &text), text))
            .find_map(|(selected, text)| (50..550).contains(&selected.len()).then_some((text, selected)))
            .unwrap();
        let usual = Counting::new(Counting::views_of(&[KeySpec::SRC], &[Metric::Packets]), 1);
        let mut program = Loaded::new(&Counting { filter: parse(&text).unwrap().into(), ..usual }, entry);
        program.run(&sample.frames);
        let keyed = program.flip()[0].totals.keyed;
        assert_eq!(Count::new(keyed.packets, keyed.bytes), sample.count(&expected), "{entry:?}: {text}");
    }
}
