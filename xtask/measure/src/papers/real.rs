//! Golab and others, figures 6 and 7: the inference on real traffic, and on the same packets shuffled.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use freqmon::capture::Files;
use freqmon_common::Key;
use freqmon_lab::shared;
use freqmon_summary::KeySpec;
use freqmon_summary::algorithms::Trace;
use freqmon_summary::query::Share;

use super::inference::{Observation, Setting};
use super::{Claim, listed, percent};
use crate::page::Page;
use crate::plot::Mark;

/// The paper's 10,000 is more than the public captures have.
const WINDOW: u64 = 2000;
const WINDOWS_PER_CAPTURE: usize = 20;
const KEYS_PER_WINDOW: usize = 3;
const TCP: u8 = 6;
const UDP: u8 = 17;

pub fn run(page: &mut Page, given: &[PathBuf]) -> Result<Vec<Claim>> {
    let paths = if given.is_empty() { public_captures() } else { given.to_vec() };
    if paths.is_empty() {
        println!("SKIPPED figures 6 and 7: they need ../shared/captures, or --capture FILE\n");
        return Ok(Vec::new());
    }
    let captures: Vec<Vec<Key>> = paths.into_iter().map(tuples).collect::<Result<_>>()?;
    let setting = |basic, threshold| Setting { window: WINDOW, basic, threshold, confidence: 0.99 };

    let by_protocol = windows(&captures, "proto".parse()?, |tuple| [TCP, UDP].contains(&tuple.proto()))?;
    let sizes = [5, 25, 125].map(|basic| (format!("b = {basic}"), setting(basic, None)));
    let mut claims = figure(page, 6, &sizes, &by_protocol, |setting, trace| {
        [("tcp", "udp"), ("udp", "tcp")]
            .iter()
            .map(|(key, rival)| setting.observe(trace, key, rival))
            .collect()
    })?;

    let by_source = windows(&captures, KeySpec::SRC, |_| true)?;
    let thresholds = [8, 12, 24]
        .map(Share::percent)
        .map(|share| (format!("threshold {}", share.fraction()), setting(25, Some(share))));
    claims.extend(figure(page, 7, &thresholds, &by_source, |setting, trace| {
        trace.heaviest(KEYS_PER_WINDOW).iter().map(|(key, _)| setting.observe(trace, key, "")).collect()
    })?);
    Ok(claims)
}

fn public_captures() -> Vec<PathBuf> {
    let is_real = |name: &str| name.starts_with("real-") && name.ends_with(".pcap");
    let entries = shared().join("captures").read_dir().into_iter().flatten().flatten();
    let mut paths: Vec<_> =
        entries.filter(|it| is_real(&it.file_name().to_string_lossy())).map(|it| it.path()).collect();
    paths.sort();
    paths
}

fn tuples(path: PathBuf) -> Result<Vec<Key>> {
    let mut tuples = Vec::new();
    Files::new(&[path])?.read(|record| {
        tuples.extend(record.tuple());
        Ok(())
    })?;
    Ok(tuples)
}

/// Windows at even steps through each capture, of the packets that are `wanted`.
fn windows(captures: &[Vec<Key>], spec: KeySpec, wanted: impl Fn(&Key) -> bool) -> Result<Vec<Trace>> {
    let mut traces = Vec::new();
    for capture in captures {
        let tuples: Vec<Key> = capture.iter().copied().filter(&wanted).collect();
        let starts = tuples.windows(WINDOW as usize);
        let step = starts.len().div_ceil(WINDOWS_PER_CAPTURE).max(1);
        for window in starts.step_by(step) {
            let mut trace = Trace::new(spec);
            window.iter().for_each(|tuple| trace.push(tuple));
            traces.push(trace);
        }
    }
    ensure!(!traces.is_empty(), "no capture has {WINDOW} packets of TCP and UDP: give a longer one");
    Ok(traces)
}

fn figure(
    page: &mut Page,
    number: u32,
    panels: &[(String, Setting)],
    windows: &[Trace],
    observe: impl Fn(&Setting, &Trace) -> Result<Vec<Observation>>,
) -> Result<Vec<Claim>> {
    let mut shuffled = windows.to_vec();
    (0..).zip(&mut shuffled).for_each(|(seed, trace)| trace.shuffle(seed));
    let (mut charts, mut real, mut control) = (Vec::new(), Vec::new(), Vec::new());
    for (title, setting) in panels {
        let all = |traces: &[Trace]| -> Result<Vec<Observation>> {
            Ok(traces.iter().map(|trace| observe(setting, trace)).collect::<Result<Vec<_>>>()?.concat())
        };
        let (as_captured, mixed) = (all(windows)?, all(&shuffled)?);
        let points =
            |observations: &[Observation]| observations.iter().map(Observation::point).collect::<Vec<_>>();
        let chart =
            setting.chart(&format!("Figure {number}: {title}"), 0.0..if number == 6 { 1.0 } else { 0.7 });
        charts.push(chart.with(Mark::Specks, "real", points(&as_captured)).with(
            Mark::Specks,
            "shuffled",
            points(&mixed),
        ));
        real.push(as_captured);
        control.push(mixed);
    }
    page.plot(&format!("papers-golab-{number}"), &charts)?;

    let count =
        |panel: &[Observation], test: fn(&Observation) -> bool| panel.iter().filter(|it| test(it)).count();
    let rates =
        |panels: &[Vec<Observation>], test| listed(panels, |panel| percent(count(panel, test), panel.len()));
    let fails = |it: &Observation| !it.is_covered();
    let is_too_often = |panel: &Vec<Observation>| 100 * count(panel, fails) > panel.len();
    let missed: Vec<Observation> = real.concat().into_iter().filter(fails).collect();
    let heavy: Vec<Observation> = missed.iter().copied().filter(|it| it.won > 0.5).collect();
    let too_low = count(&heavy, |it| it.inferred.upper < it.share);
    let source = if number == 6 { "figure 6" } else { "figure 7" };
    Ok(vec![
        Claim::new(
            source,
            format!(
                "on real traffic the 99% interval fails, at {}",
                listed(panels, |(title, _)| title.clone())
            ),
            format!(
                "it fails in {} of {} cases each, and in {} once shuffled. freqmon warned in {} of the failures, and in {} of the shuffled cases",
                rates(&real, fails),
                real[0].len(),
                rates(&control, fails),
                percent(count(&missed, |it| it.warned), missed.len()),
                rates(&[control.concat()], |it| it.warned),
            ),
            real.iter().any(is_too_often) && !control.iter().any(is_too_often),
        ),
        Claim::new(
            source,
            "keys that win most basic windows are underestimated",
            format!("in {too_low} of the {} failures for such keys", heavy.len()),
            2 * too_low > heavy.len(),
        ),
    ])
}
