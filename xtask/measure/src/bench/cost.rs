//! Nanoseconds per packet in the kernel, net of an empty program, beside the per-CPU LRU hash map.

use std::collections::HashMap;
use std::sync::Barrier;

use anyhow::{Result, ensure};
use freqmon::kernel::{Counters, Entry};
use freqmon_common::frequent::MAX_COUNTERS;
use freqmon_lab::{Need, cpus};
use freqmon_summary::algorithms::Options;
use freqmon_summary::counting::DEFAULT_KEYS;
use freqmon_summary::sample::{SampleSettings, Sizes};
use freqmon_summary::{Algorithm, Counting, KeySpec, Metric};

use super::figures::ratio;
use super::rig::{Measured, Rig, on_cpu, on_cpus};
use super::streams::Stream;
use super::{adversaries, available, capacity, fastest, median};
use crate::page::Page;
use crate::plot::{Axis, Chart, Mark};

const RUNS: usize = 7;

pub fn one_view() -> Counting {
    Counting::new(Counting::views_of(&[KeySpec::SRC], &[Metric::Packets]), rand::random())
}

pub fn default_views() -> Counting {
    Counting::new(Counting::views_of(&DEFAULT_KEYS, &[Metric::Bytes, Metric::Packets]), rand::random())
}

/// freqmon's program as the daemon would attach it.
pub struct Subject {
    pub counters: Counters,
    program: Measured,
}

impl Subject {
    pub fn new(counting: &Counting) -> Result<Self> {
        Self::at(Entry::XdpMultiBuffer, counting)
    }

    fn at(entry: Entry, counting: &Counting) -> Result<Self> {
        let samples = SampleSettings { sizes: Sizes::USUAL, flow_key: counting.seed, seed: counting.seed };
        Self::with_samples(entry, counting, Some(samples))
    }

    fn with_samples(entry: Entry, counting: &Counting, samples: Option<SampleSettings>) -> Result<Self> {
        let mut counters = Counters::new(counting.layout()?.with_samples(samples))?;
        let program = Measured::of(counters.program(entry)?)?;
        Ok(Self { counters, program })
    }

    /// Ends an interval, and makes sure that the time was spent on counting.
    fn flip(&mut self, packets: u64) -> Result<()> {
        Counters::flip([&mut self.counters], || ())?;
        let harvest = self.counters.harvest(&mut []);
        let keyed = harvest.summaries[0].totals.keyed.packets;
        ensure!(keyed == packets && harvest.faults == 0, "{keyed} of {packets} packets were counted");
        Ok(())
    }
}

/// Nanoseconds a packet above the empty program at the same hook.
#[derive(Clone, Copy)]
pub struct Cost {
    pub median: f64,
    pub fastest: f64,
}

impl Cost {
    fn above(empty: &[f64], times: &[f64]) -> Self {
        let by = |pick: fn(Vec<f64>) -> f64| pick(times.to_vec()) - pick(empty.to_vec());
        Self { median: by(median), fastest: by(fastest) }
    }

    pub fn nanoseconds(self) -> String {
        format!("{:.0} ({:.0})", self.median, self.fastest)
    }

    fn beside(self, peer: Cost) -> [String; 2] {
        [
            self.nanoseconds(),
            format!("{} ({})", ratio(self.median, peer.median), ratio(self.fastest, peer.fastest)),
        ]
    }
}

/// The baseline's cost, and each subject's. They take turns, so that noise affects them alike.
pub fn measure(stream: &Stream, subjects: &mut [Subject]) -> Result<(Cost, Vec<Cost>)> {
    on_cpu(cpus()[0], || {
        let mut rig = Rig::new(stream)?;
        let peers = [rig.program("empty_xdp")?, rig.program("empty_tc")?, rig.program("lru")?];
        let mut times = vec![Vec::new(); peers.len() + subjects.len()];
        for _ in 0..RUNS {
            for (peer, times) in peers.iter().zip(&mut times) {
                times.push(rig.time(peer)?);
            }
            for (subject, times) in subjects.iter_mut().zip(&mut times[peers.len()..]) {
                times.push(rig.time(&subject.program)?);
                subject.flip(rig.packets())?;
            }
        }
        let empty = |subject: &Subject| &times[usize::from(matches!(subject.program, Measured::Tc(_)))];
        let ours =
            subjects.iter().zip(&times[peers.len()..]).map(|(it, times)| Cost::above(empty(it), times));
        Ok((Cost::above(&times[0], &times[2]), ours.collect()))
    })
}

const COLUMNS: [&str; 6] = ["stream", "LRU map, ns", "one view, ns", "ratio", "six views, ns", "ratio"];

/// The baseline, one view and the default views.
struct Costs(String, [Cost; 3]);

impl Costs {
    fn of(stream: Stream) -> Result<Self> {
        let subjects = &mut [Subject::new(&one_view())?, Subject::new(&default_views())?];
        let (baseline, ours) = measure(&stream, subjects)?;
        Ok(Self(stream.name, [baseline, ours[0], ours[1]]))
    }

    fn row(&self) -> Vec<String> {
        let Self(name, [baseline, one, six]) = self;
        [[name.clone(), baseline.nanoseconds()], one.beside(*baseline), six.beside(*baseline)].concat()
    }
}

/// What one call of a kernel helper costs here, in nanoseconds.
fn helper_call() -> Result<f64> {
    on_cpu(cpus()[0], || {
        let mut rig = Rig::new(&Stream::one_key())?;
        let (empty, length) = (rig.program("empty_xdp")?, rig.program("length")?);
        Ok(median((0..RUNS).map(|_| Ok(rig.time(&length)? - rig.time(&empty)?)).collect::<Result<_>>()?))
    })
}

/// The three streams that the README quotes, at both hooks and in both families.
pub fn headline(page: &mut Page) -> Result<()> {
    if !available("cost per packet", &[Need::Root]) {
        return Ok(());
    }
    let streams =
        [Some(Stream::usual()), Stream::real()?.map(Stream::in_laps), Some(Stream::spoofed_flood())];
    let streams = streams
        .into_iter()
        .flatten()
        .chain([Stream::usual(), Stream::spoofed_flood()].map(Stream::over_ipv6));
    let (mut rows, mut six_views) = (Vec::new(), HashMap::new());
    for stream in streams {
        let mut subjects = Vec::new();
        for entry in [Entry::XdpMultiBuffer, Entry::Tc] {
            subjects.extend([Subject::at(entry, &one_view())?, Subject::at(entry, &default_views())?]);
        }
        let (baseline, ours) = measure(&stream, &mut subjects)?;
        for (hook, ours) in ["XDP", "tc"].into_iter().zip(ours.chunks(2)) {
            rows.push(Costs(format!("{}, {hook}", stream.name), [baseline, ours[0], ours[1]]).row());
        }
        six_views.insert(stream.name, ours[1].median);
    }
    page.table("cost", &COLUMNS, rows)?;
    without_samples(page)?;
    page.replace("helper", &format!("Here that call takes {:.1} ns.\n", helper_call()?))?;
    let counters = Subject::new(&default_views())?.counters;
    let per_cpu = counters.kernel_bytes() / counters.layout().plan.cpus;
    capacity::estimate(page, [six_views["usual"], six_views["flood"]], per_cpu)
}

/// The default views with and without the packet and flow samples, in turns.
fn without_samples(page: &mut Page) -> Result<()> {
    let mut rows = Vec::new();
    for stream in [Stream::usual(), Stream::spoofed_flood()] {
        let alone = |counting| Subject::with_samples(Entry::XdpMultiBuffer, &counting, None);
        let subjects = &mut [alone(one_view())?, alone(default_views())?, Subject::new(&default_views())?];
        let (peer, ours) = measure(&stream, subjects)?;
        let cells = ours.iter().flat_map(|cost| cost.beside(peer));
        rows.push([stream.name].into_iter().chain(cells).collect());
    }
    let header = ["stream", "one view, ns", "ratio", "six views, ns", "ratio", "with samples, ns", "ratio"];
    page.table("samples", &header, rows)
}

/// The costliest patterns that a search in user space finds, beside the LRU map on usual traffic.
pub fn worst(page: &mut Page) -> Result<()> {
    if !available("the worst case", &[Need::Root]) {
        return Ok(());
    }
    let subjects = &mut [Subject::new(&default_views())?];
    let (peer, _) = measure(&Stream::usual(), subjects)?;
    let mut rows = Vec::new();
    for (stream, admitted) in adversaries::costliest_of_each_kind()? {
        let cost = measure(&stream, subjects)?.1[0];
        rows.push([[stream.name, format!("{:.1}%", 100.0 * admitted)], cost.beside(peer)].concat());
    }
    let ratio = format!("ratio to {} ns", peer.nanoseconds());
    page.table("worst", &["pattern", "packets admitted", "six views, ns", &ratio], rows)
}

pub fn by_variant(page: &mut Page) -> Result<()> {
    if !available("cost per packet", &[Need::Root]) {
        return Ok(());
    }
    by_counters(page)?;
    by_algorithm(page)?;
    let streams = [
        Stream::one_key(),
        Stream::zipf(0.8, 1),
        Stream::zipf(1.5, 1),
        Stream::flood(1),
        Stream::usual().with_mixed_sizes(),
        Stream::all_new(0).with_destinations(),
    ];
    let streams = streams.into_iter().chain(Stream::real()?.map(Stream::repeated));
    let mut rows: Vec<_> = streams.map(|stream| Ok(Costs::of(stream)?.row())).collect::<Result<_>>()?;
    rows.extend([on_all_cpus(&Stream::usual())?.row(), on_all_cpus(&Stream::spoofed_flood())?.row()]);
    page.table("spread", &COLUMNS, rows)
}

/// A table of `countings` on Zipf traffic and in a flood, and those costs.
fn on_both_streams(page: &mut Page, name: &str, countings: &[(String, Counting)]) -> Result<[Vec<f64>; 2]> {
    let mut subjects: Vec<Subject> =
        countings.iter().map(|(_, it)| Subject::new(it)).collect::<Result<_>>()?;
    let (usual, flood) =
        (measure(&Stream::usual(), &mut subjects)?, measure(&Stream::spoofed_flood(), &mut subjects)?);
    let row = |(index, (label, _)): (usize, &(String, Counting))| {
        let cells = [&usual, &flood].map(|(peer, ours)| ours[index].beside(*peer));
        [std::slice::from_ref(label), cells.as_flattened()].concat()
    };
    let header = [name, "usual, ns", "ratio", "flood, ns", "ratio"];
    page.table(name, &header, countings.iter().enumerate().map(row).collect())?;
    Ok([usual.1, flood.1].map(|costs| costs.iter().map(|cost| cost.median).collect()))
}

pub fn by_field(page: &mut Page) -> Result<()> {
    if !available("cost per packet", &[Need::Root]) {
        return Ok(());
    }
    let keys = [
        "dport",
        "tcp-flags",
        "length",
        "ttl",
        "dscp",
        "icmp",
        "fragment",
        "vlan",
        "src-mac",
        "service",
        "src+service",
    ];
    let mut subjects = vec![Subject::new(&default_views())?];
    for key in keys {
        let mut counting = default_views();
        counting.add_views(Counting::views_of(&[key.parse()?], &[Metric::Bytes]));
        subjects.push(Subject::new(&counting)?);
    }
    subjects.push(Subject::new(&default_views().with_inside(true))?);
    let (peer, ours) = measure(&Stream::usual(), &mut subjects)?;
    let names = ["nothing"].into_iter().chain(keys).chain(["--inside, with no tunnel"]);
    let rows = names.zip(ours).map(|(name, cost)| [&[name.to_owned()][..], &cost.beside(peer)].concat());
    page.table("fields", &["added", "ns", "ratio"], rows.collect())
}

fn by_counters(page: &mut Page) -> Result<()> {
    let sizes = [64, 256, 1024, 4096, 16_384, MAX_COUNTERS];
    let countings = sizes.map(|counters| (counters.to_string(), Counting { counters, ..one_view() }));
    let [usual, flood] = on_both_streams(page, "counters", &countings)?;
    let highest = usual.iter().chain(&flood).copied().fold(0.0, f64::max);
    let (x, y) = (Axis::log("counters", 50.0..40_000.0), Axis::linear("ns per packet", 0.0..1.3 * highest));
    let points = |costs: Vec<f64>| sizes.map(f64::from).into_iter().zip(costs);
    let chart = Chart::new("One view, by its size", x, y).with(Mark::Line, "usual", points(usual)).with(
        Mark::Line,
        "flood",
        points(flood),
    );
    page.plot("cost-by-counters", &[chart])
}

fn by_algorithm(page: &mut Page) -> Result<()> {
    let with = |algorithm, options, cells| one_view().with_algorithm(algorithm, options, None, cells);
    let plain = |algorithm: Algorithm| (algorithm.to_string(), with(algorithm, Options::default(), None));
    let countings = [
        plain(Algorithm::Frequent),
        ("frequent --cells 0".into(), with(Algorithm::Frequent, Options::default(), Some(0))),
        plain(Algorithm::Majority),
        plain(Algorithm::Probabilistic),
        plain(Algorithm::ProbabilisticInplace),
        (
            "sampled --rate 100".into(),
            with(Algorithm::Sampled, Options { rate: Some(100), ..Options::default() }, None),
        ),
    ];
    on_both_streams(page, "algorithm", &countings).map(drop)
}

/// Every CPU feeds the same programs at once. The slowest CPU's costs are reported.
fn on_all_cpus(stream: &Stream) -> Result<Costs> {
    let mut subjects = [Subject::new(&one_view())?, Subject::new(&default_views())?];
    let mut rigs: Vec<Rig> = cpus().iter().map(|_| Rig::new(stream)).collect::<Result<_>>()?;
    let mut programs = vec![rigs[0].program("empty_xdp")?, rigs[0].program("lru")?];
    for subject in &mut subjects {
        programs.push(Measured::of(subject.counters.program(Entry::XdpMultiBuffer)?)?);
    }
    let (together, mut times) = (&Barrier::new(rigs.len()), vec![Vec::new(); programs.len()]);
    for _ in 0..RUNS {
        for (program, times) in programs.iter().zip(&mut times) {
            let jobs = rigs.iter_mut().map(|rig| {
                move || {
                    together.wait();
                    rig.time(program)
                }
            });
            times.push(on_cpus(&cpus(), jobs)?.into_iter().fold(0.0, f64::max));
        }
        subjects.iter_mut().try_for_each(|it| it.flip(rigs.iter().map(Rig::packets).sum()))?;
    }
    let name = format!("{}, on {} CPUs at once", stream.name, rigs.len());
    Ok(Costs(name, [1, 2, 3].map(|index| Cost::above(&times[0], &times[index]))))
}
