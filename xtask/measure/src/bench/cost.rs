//! Nanoseconds per packet in the kernel, net of an empty program, beside the per-CPU LRU hash map.

use std::sync::{Arc, Barrier};

use anyhow::{Result, ensure};
use aya::programs::ProgramFd;
use freqmon::kernel::{Counters, Entry};
use freqmon_common::frequent::MAX_COUNTERS;
use freqmon_lab::{Need, cpus};
use freqmon_summary::algorithms::Options;
use freqmon_summary::counting::{DEFAULT_COUNTERS, DEFAULT_KEYS};
use freqmon_summary::labels::{Label, Labels};
use freqmon_summary::{Algorithm, Counting, KeySpec, Metric};

use super::figures::ratio;
use super::rig::{Rig, on_cpu, on_cpus};
use super::streams::Stream;
use super::{available, capacity, fastest, median};
use crate::page::Page;
use crate::plot::{Axis, Chart, Mark};

const RUNS: usize = 7;
const ACCOUNTS: u32 = 10_000;

pub fn one_view() -> Counting {
    Counting::new(Counting::views_of(&[KeySpec::SRC], &[Metric::Packets]), rand::random())
}

pub fn default_views() -> Counting {
    Counting::new(Counting::views_of(&DEFAULT_KEYS, &[Metric::Bytes, Metric::Packets]), rand::random())
}

/// freqmon's program as the daemon would attach it.
struct Subject {
    counters: Counters,
    program: ProgramFd,
}

impl Subject {
    fn new(counting: &Counting) -> Result<Self> {
        let mut counters = Counters::new(counting.layout()?)?;
        let program = counters.program(Entry::XdpMultiBuffer)?.fd()?.try_clone()?;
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

/// The baseline's cost, and each subject's. They take turns, so that a slow moment hits them alike.
fn measure(stream: &Stream, subjects: &mut [Subject]) -> Result<(f64, Vec<f64>)> {
    on_cpu(cpus()[0], || {
        let mut rig = Rig::new(stream)?;
        let (empty, baseline) = (rig.empty.try_clone()?, rig.baseline.try_clone()?);
        let mut times = vec![Vec::new(); 2 + subjects.len()];
        for _ in 0..RUNS {
            times[0].push(rig.time(&empty)?);
            times[1].push(rig.time(&baseline)?);
            for (subject, times) in subjects.iter_mut().zip(&mut times[2..]) {
                times.push(rig.time(&subject.program)?);
                subject.flip(rig.packets())?;
            }
        }
        let times: Vec<f64> = times.into_iter().map(fastest).collect();
        Ok((times[1] - times[0], times[2..].iter().map(|time| time - times[0]).collect()))
    })
}

/// The baseline, one view and the default views, in nanoseconds.
struct Costs(String, [f64; 3]);

impl Costs {
    fn of(stream: Stream) -> Result<Self> {
        let subjects = &mut [Subject::new(&one_view())?, Subject::new(&default_views())?];
        let (baseline, ours) = measure(&stream, subjects)?;
        Ok(Self(stream.name, [baseline, ours[0], ours[1]]))
    }

    fn row(&self) -> Vec<String> {
        let Self(name, [baseline, one, six]) = self;
        let beside = |cost: &f64| [format!("{cost:.1}"), ratio(*cost, *baseline)];
        [[name.clone(), format!("{baseline:.1}")], beside(one), beside(six)].concat()
    }
}

/// What one call of a kernel helper costs here, in nanoseconds.
fn helper_call() -> Result<f64> {
    on_cpu(cpus()[0], || {
        let mut rig = Rig::new(&Stream::one_key())?;
        let (empty, length) = (rig.empty.try_clone()?, rig.length.try_clone()?);
        Ok(median((0..RUNS).map(|_| Ok(rig.time(&length)? - rig.time(&empty)?)).collect::<Result<_>>()?))
    })
}

pub fn by_stream(page: &mut Page) -> Result<()> {
    if !available("cost per packet", &[Need::Root]) {
        return Ok(());
    }
    let zipf = || Stream::zipf(1.1, 1);
    let (usual, flood) = (Costs::of(zipf())?, Costs::of(Stream::all_new(0))?);
    let mut rows = vec![usual.row(), flood.row()];
    let others = [
        Stream::one_key(),
        Stream::zipf(0.8, 1),
        Stream::zipf(1.5, 1),
        Stream::flood(1),
        zipf().over_ipv6(),
        Stream::all_new(0).over_ipv6(),
        zipf().with_mixed_sizes(),
        zipf().with_destinations(),
        Stream::all_new(0).with_destinations(),
    ];
    for stream in others.into_iter().chain(Stream::real()?.map(Stream::repeated)) {
        rows.push(Costs::of(stream)?.row());
    }

    let worst = Costs::of(Stream::worst(DEFAULT_COUNTERS))?;
    rows.push(worst.row());

    page.table("cost", &["stream", "LRU map, ns", "one view, ns", "ratio", "six views, ns", "ratio"], rows)?;
    page.replace("helper", &format!("Here that call takes {:.1} ns.\n", helper_call()?))?;
    let counters = Subject::new(&default_views())?.counters;
    let per_cpu = counters.kernel_bytes() / counters.layout().plan.cpus;
    capacity::estimate(page, [usual.1[2], flood.1[2], worst.1[2]], per_cpu)
}

pub fn by_variant(page: &mut Page) -> Result<()> {
    if !available("cost per packet", &[Need::Root]) {
        return Ok(());
    }
    by_counters(page)?;
    by_algorithm(page)?;
    let mut rows = vec![Costs::of(Stream::zipf(1.1, 1))?.row(), Costs::of(Stream::long_zipf(10))?.row()];
    rows.extend([on_all_cpus(&Stream::zipf(1.1, 1))?.row(), on_all_cpus(&Stream::all_new(0))?.row()]);
    page.table(
        "spread",
        &["stream", "LRU map, ns", "one view, ns", "ratio", "six views, ns", "ratio"],
        rows,
    )?;
    with_accounts(page)
}

/// A table of `countings` on Zipf traffic and in a flood, and those costs.
fn on_both_streams(page: &mut Page, name: &str, countings: &[(String, Counting)]) -> Result<[Vec<f64>; 2]> {
    let mut subjects: Vec<Subject> =
        countings.iter().map(|(_, it)| Subject::new(it)).collect::<Result<_>>()?;
    let (usual, flood) =
        (measure(&Stream::zipf(1.1, 1), &mut subjects)?, measure(&Stream::all_new(0), &mut subjects)?);
    let row = |(index, (label, _)): (usize, &(String, Counting))| {
        let cells =
            [&usual, &flood].map(|(peer, ours)| [format!("{:.1}", ours[index]), ratio(ours[index], *peer)]);
        [std::slice::from_ref(label), cells.as_flattened()].concat()
    };
    let header = [name, "Zipf 1.1, ns", "ratio", "all keys new, ns", "ratio"];
    page.table(name, &header, countings.iter().enumerate().map(row).collect())?;
    Ok([usual.1, flood.1])
}

fn by_counters(page: &mut Page) -> Result<()> {
    let sizes = [64, 256, 1024, 4096, 16_384, MAX_COUNTERS];
    let countings = sizes.map(|counters| (counters.to_string(), Counting { counters, ..one_view() }));
    let [usual, flood] = on_both_streams(page, "counters", &countings)?;
    let highest = usual.iter().chain(&flood).copied().fold(0.0, f64::max);
    let (x, y) = (Axis::log("counters", 50.0..40_000.0), Axis::linear("ns per packet", 0.0..1.3 * highest));
    let points = |costs: Vec<f64>| sizes.map(f64::from).into_iter().zip(costs);
    let chart = Chart::new("One view, by its size", x, y).with(Mark::Line, "Zipf 1.1", points(usual)).with(
        Mark::Line,
        "all keys new",
        points(flood),
    );
    page.plot("cost-by-counters", &[chart])
}

fn by_algorithm(page: &mut Page) -> Result<()> {
    let with = |algorithm, options, cells| one_view().with_algorithm(algorithm, options, None, cells);
    let plain = |algorithm: Algorithm| (algorithm.to_string(), with(algorithm, Options::default(), None));
    let countings = [
        plain(Algorithm::Frequent),
        ("frequent --filter 0".into(), with(Algorithm::Frequent, Options::default(), Some(0))),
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
    let programs = [&rigs[0].empty, &rigs[0].baseline, &subjects[0].program, &subjects[1].program];
    let programs: Vec<ProgramFd> = programs.iter().map(|it| it.try_clone()).collect::<Result<_, _>>()?;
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
    let times: Vec<f64> = times.into_iter().map(fastest).collect();
    let name = format!("{}, on {} CPUs at once", stream.name, rigs.len());
    Ok(Costs(name, [1, 2, 3].map(|index| times[index] - times[0])))
}

fn with_accounts(page: &mut Page) -> Result<()> {
    let account = |number: u32| {
        let prefix = format!("{}/32", std::net::Ipv4Addr::from_bits(10 << 24 | number)).parse()?;
        anyhow::Ok(Label { name: number.to_string(), prefixes: vec![prefix], account: true })
    };
    let labels = Arc::new(Labels::new((0..ACCOUNTS).map(account).collect::<Result<_>>()?));
    let mut counting = Counting { account_room: ACCOUNTS, ..default_views() };
    counting.add_views(Counting::views_of(&["account".parse()?], &[Metric::Bytes]));
    let mut subjects = [Subject::new(&default_views())?, Subject::new(&counting)?];
    subjects[1].counters.follow_accounts(&labels)?;

    let (peer, ours) = measure(&Stream::zipf(1.1, 1).towards(ACCOUNTS), &mut subjects)?;
    let row = |name: String, cost: f64| vec![name, format!("{cost:.1}"), ratio(cost, peer)];
    let rows =
        vec![row("six views".into(), ours[0]), row(format!("six views and {ACCOUNTS} accounts"), ours[1])];
    page.table("accounts", &["counted", "ns", "ratio"], rows)
}
