//! Demaine, López-Ortiz and Munro, section 3: what holds in any order.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result};
use freqmon_common::{Count, Key};
use freqmon_lab::stream;
use freqmon_summary::counting::options::Options;
use freqmon_summary::{Algorithm, Recorder};

use super::steps::most_accesses;
use super::{Claim, all_rows, counting, frequent, listed, name, papers_counter, row, trace};
use crate::page::Page;
use crate::plot::{Axis, Chart, Corner, Mark};

pub fn run(page: &mut Page) -> Result<Vec<Claim>> {
    let mut claims = held_keys()?;
    let (work, work_chart) = constant_work()?;
    let (adversary, adversary_chart) = adversary()?;
    claims.extend(work.into_iter().chain([adversary]));
    page.plot("papers-worst-case", &[work_chart, adversary_chart])?;
    Ok(claims)
}

fn key(number: u32) -> Key {
    Key { src: Key::words(stream::ipv4(number).into()), ..Key::default() }
}

/// Flooded Zipf traffic: as it comes, with the heavy keys first, and with them last.
fn streams() -> impl Iterator<Item = Vec<u32>> {
    (0..20).flat_map(|seed| {
        let zipf = stream::zipf(40, 0.5 + seed as f64 / 6.0, seed);
        let mixed: Vec<u32> = stream::flooded(zipf, (seed % 4) as f64 / 5.0, seed).take(1000).collect();
        let mut sorted = mixed.clone();
        sorted.sort_unstable();
        [mixed, sorted.iter().copied().rev().collect(), sorted]
    })
}

/// Section 3.2 word for word, with a pass over all counters for a decrement.
fn plain_frequent(stream: &[u32], counters: usize) -> BTreeMap<String, u64> {
    let mut held = BTreeMap::new();
    for key in stream {
        if held.contains_key(key) || held.len() < counters {
            *held.entry(*key).or_insert(0) += 1;
        } else {
            held.values_mut().for_each(|count| *count -= 1);
            held.retain(|_, count| *count > 0);
        }
    }
    held.into_iter().map(|(key, count)| (name(key), count)).collect()
}

fn held_keys() -> Result<Vec<Claim>> {
    let (mut majorities, mut elected, mut heavy, mut held, mut runs, mut alike) = (0, 0, 0, 0, 0, 0);
    for stream in streams() {
        let trace = trace(stream.iter().copied());
        let over = |parts: u32| {
            (0..40).filter(|&key| trace.count(&name(key)) * u64::from(parts) > 1000).collect::<Vec<_>>()
        };
        let vote = all_rows(&trace, &counting(Algorithm::Majority, Options::default(), 1, 1))?;
        majorities += over(2).len();
        elected += over(2).into_iter().filter_map(|key| row(&vote, key)).count();
        for counters in [1, 3, 10, 30] {
            let answer = all_rows(&trace, &frequent(counters))?;
            heavy += over(counters + 1).len();
            held += over(counters + 1).into_iter().filter_map(|key| row(&answer, key)).count();

            let values = answer.rows.iter().map(|row| (row.key.clone(), papers_counter(&answer, row)));
            let positive: BTreeMap<_, _> = values.filter(|&(_, value)| value > 0).collect();
            runs += 1;
            alike += u32::from(positive == plain_frequent(&stream, counters as usize));
        }
    }
    Ok(vec![
        Claim::new(
            "3.1",
            "one counter ends on the majority",
            format!("in {elected} of {majorities} streams with one"),
            elected == majorities,
        ),
        Claim::new(
            "Theorem 1",
            "m counters hold every key over n/(m+1)",
            format!("{held} of {heavy} such keys, for m from 1 to 30"),
            held == heavy,
        ),
        Claim::new(
            "Theorem 2",
            "the linked groups count as plain FREQUENT does",
            format!("the same counters in {alike} of {runs} runs"),
            alike == runs,
        ),
    ])
}

fn constant_work() -> Result<(Vec<Claim>, Chart)> {
    const SIZES: [u32; 4] = [16, 128, 1024, 8192];
    let packets: Vec<Key> =
        stream::flooded(stream::zipf(5000, 1.0, 1), 0.5, 1).take(60_000).map(key).collect();
    let mut chart = Chart::new(
        "Theorem 2: the costliest packet",
        Axis::log("counters", 10.0..10_000.0),
        Axis::linear("memory accesses", 0.0..150.0),
    )
    .legend(Corner::UpperRight);
    let mut claims = Vec::new();
    for (source, claimed, algorithm) in [
        ("Theorem 2", "constant work per packet", Algorithm::Frequent),
        ("4.2", "constant work per packet", Algorithm::Probabilistic),
        ("4.3", "no work at a round's end that grows with m", Algorithm::ProbabilisticInplace),
    ] {
        let at = |counters| most_accesses(&counting(algorithm, Options::default(), counters, 1), &packets);
        let most: Vec<u64> = SIZES.into_iter().map(at).collect::<Result<_>>()?;
        let measured = format!(
            "at most {} accesses for m = {}",
            listed(&most, u64::to_string),
            listed(SIZES, |it| it.to_string())
        );
        // Which branches the costliest packet takes varies with m, though their number does not.
        claims.push(Claim::new(source, claimed, measured, most.iter().all(|&it| 2 * it <= 3 * most[0])));
        let points = || SIZES.into_iter().zip(&most).map(|(size, &most)| (size.into(), most as f64));
        chart = chart.with(Mark::Line, algorithm.name(), points()).with(Mark::Dots, "", points());
    }
    Ok((claims, chart))
}

/// The keys in the counters, read from a copy of the bank so that the counting can go on.
fn stored(recorder: &mut Recorder) -> Vec<Key> {
    let mut copy: Vec<u64> = bytemuck::cast_slice(recorder.bank()).to_vec();
    let harvest = recorder.layout().harvest(&mut [bytemuck::cast_slice_mut(&mut copy)]);
    harvest.summaries[0].rows.iter().map(|row| row.key).collect()
}

/// Theorem 3's stream, in which key 0 is heavy and no other repeats.
///
/// Each packet is a new key, of the one class in m + 1 that the counters do not hold. At the end, the members of
/// the largest class turn out to have been one key, except the member that is held.
fn play_against(counters: u32, packets: u32) -> Result<Vec<u32>> {
    let mut recorder = Recorder::new(frequent(counters).layout()?);
    let (mut classes, mut held) = (Vec::new(), Vec::<u32>::new());
    for number in 1..=packets {
        let taken: BTreeSet<u32> = held.iter().map(|&it| classes[it as usize - 1]).collect();
        classes
            .push((0..=counters).find(|class| !taken.contains(class)).context("more than m keys are held")?);
        recorder.record(Ok(&key(number)), Count { packets: 1, bytes: 64 });
        held.push(number);
        let stored = stored(&mut recorder);
        held.retain(|&it| stored.contains(&key(it)));
    }
    let largest = (0..=counters).max_by_key(|class| classes.iter().filter(|&it| it == class).count());
    let reveal = |(number, class)| if Some(class) == largest && !held.contains(&number) { 0 } else { number };
    Ok((1..).zip(classes).map(reveal).collect())
}

fn adversary() -> Result<(Claim, Chart)> {
    const PACKETS: u32 = 3000;
    const SIZES: [u32; 6] = [1, 2, 4, 8, 16, 32];
    let (mut sizes, mut escapes, mut caught_by_cells) = (Vec::new(), 0, 0);
    for counters in SIZES {
        let trace = trace(play_against(counters, PACKETS)?);
        let count = trace.count(&name(0));
        let is_large = count + 1 >= u64::from(PACKETS / (counters + 1));
        escapes += usize::from(is_large && row(&all_rows(&trace, &frequent(counters))?, 0).is_none());
        let with_cells = freqmon_summary::Counting { counters, ..trace.counting(1) };
        caught_by_cells += usize::from(row(&all_rows(&trace, &with_cells)?, 0).is_some());
        sizes.push((f64::from(counters), count as f64));
    }
    let measured = format!(
        "it escaped for {escapes} of {} sizes from m = 1 to 32; with cells, which the theorem's model forbids, it was \
         held for {caught_by_cells}",
        SIZES.len()
    );
    let chart = Chart::new(
        "Theorem 3: the key that escapes",
        Axis::log("counters", 0.9..36.0),
        Axis::log("its packets, of 3000", 60.0..2000.0),
    )
    .legend(Corner::UpperRight)
    .with(Mark::Dashes, "n/(m+1)", super::curve(1.0, 32.0, |counters| f64::from(PACKETS) / (counters + 1.0)))
    .with(Mark::Dots, "hidden from the real counters", sizes);
    let claimed = "an adversary can hide a key of n/(m+1) - 1 packets";
    Ok((Claim::new("Theorem 3", claimed, measured, escapes == SIZES.len()), chart))
}
