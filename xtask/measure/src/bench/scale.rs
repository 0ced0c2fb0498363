//! The daemon's work at sizes that this machine does not have: hundreds of CPUs, and an hour of floods.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use freqmon::daemon::Selected;
use freqmon::model::{Scope, SourceFacts};
use freqmon_summary::answer::Direction;
use freqmon_summary::stored::Bundle;
use freqmon_summary::{Query, Recorder, Slot, Span, Summary, Window, Windows};

use super::cost::default_views;
use super::fastest;
use super::streams::{Stream, Variation};
use crate::page::Page;

const RUNS: usize = 7;
/// Enough to fill every counter many times over.
const PACKETS_PER_BANK: usize = 1 << 15;

pub fn run(page: &mut Page) -> Result<()> {
    // As in the daemon, large blocks then come fresh from the kernel each time.
    freqmon::heap::keep_little();
    let floods: Vec<Variation> =
        (0..8).flat_map(|part| Stream::all_new(part).with_destinations().packets).collect();
    let usual = Stream::long_zipf(8).with_destinations().packets;
    let mut rows = Vec::new();
    for cpus in [2, 64, 256] {
        let [usual, flood] = [&usual, &floods].map(|packets| flip(packets, cpus));
        rows.push(vec![format!("flip and merge, {cpus} CPUs"), milliseconds(usual?), milliseconds(flood?)]);
    }
    let [usual, flood] = [&usual, &floods].map(|packets| query(packets));
    rows.push(vec!["query over an hour, both directions".into(), milliseconds(usual?), milliseconds(flood?)]);
    page.table("scale", &["work", "Zipf 1.1", "all keys new"], rows)
}

fn milliseconds(seconds: f64) -> String {
    format!("{:.1} ms", seconds * 1e3)
}

fn record(recorder: &mut Recorder, packets: &[Variation]) {
    packets.iter().for_each(|packet| recorder.record(Ok(&packet.tuple()), packet.wire()));
}

/// Reading, merging and resetting a full bank for each CPU.
fn flip(packets: &[Variation], cpus: usize) -> Result<f64> {
    let layout = default_views().layout()?;
    let fill = |packets| {
        let mut recorder = Recorder::new(layout.clone());
        record(&mut recorder, packets);
        bytemuck::cast_slice::<u8, u64>(recorder.bank()).to_vec()
    };
    let full: Vec<Vec<u64>> = packets.chunks(PACKETS_PER_BANK).take(cpus).map(fill).collect();
    let (mut banks, mut times) = (full.clone(), Vec::new());
    for _ in 0..RUNS {
        banks.clone_from(&full);
        let mut banks: Vec<&mut [u8]> = banks.iter_mut().map(|it| bytemuck::cast_slice_mut(it)).collect();
        let start = Instant::now();
        let harvest = layout.harvest(&mut banks);
        times.push(start.elapsed().as_secs_f64());
        ensure!(harvest.summaries[0].totals.keyed.packets == (cpus * PACKETS_PER_BANK) as u64);
    }
    Ok(fastest(times))
}

/// The widest view over 60 full minutes, from the windows to JSON.
fn query(packets: &[Variation]) -> Result<f64> {
    const MINUTE: Duration = Duration::from_secs(60);
    let counting = default_views();
    let (mut recorder, mut parts) = (Recorder::new(counting.layout()?), packets.chunks(PACKETS_PER_BANK));
    let points = [Direction::In, Direction::Out].map(|direction| {
        let mut windows = Windows::new(&counting, MINUTE);
        for packets in parts.by_ref().take(70) {
            record(&mut recorder, packets);
            windows.push(&Slot {
                span: Span { end: Default::default(), duration: MINUTE },
                summaries: recorder.take(),
            });
        }
        (direction, windows)
    });

    let (view, mut times) = (counting.views.len() - 1, Vec::new());
    for _ in 0..RUNS {
        let start = Instant::now();
        let parts = |windows: &Windows| windows.unopened_parts(view, Window::Last(60 * MINUTE)).collect();
        let selected = Selected {
            scope: Scope::choose(&[SourceFacts::default()], Direction::Both, &[], None)?,
            empty: Summary::empty(counting.views[view], counting.counters),
            lanes: points.iter().map(|(direction, windows)| (*direction, parts(windows))).collect(),
        };
        let answer = Bundle::over(selected.span(), vec![selected.sided()]).answer(&Query::default())?;
        std::hint::black_box(serde_json::to_string(&answer)?);
        times.push(start.elapsed().as_secs_f64());
        ensure!(answer.total.packets == 2 * 60 * PACKETS_PER_BANK as u64);
    }
    Ok(fastest(times))
}
