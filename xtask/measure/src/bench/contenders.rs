//! freqmon and its peers as ways to name a stream's heaviest sources, each within a budget of memory.

use std::collections::HashMap;

use anyhow::Result;
use datasketches::frequencies::{ErrorType, FrequentItemsSketch};
use freqmon_summary::{Counting, Metric, Recorder};
use heavykeeper::TopK;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::streams::Variation;

/// An IPv6 address: the least that a monitor of both families can store of a source.
type Address = [u32; 4];
/// Sources with their estimates, in no order.
pub type Estimates = Vec<(u32, u64)>;

pub struct Task<'a> {
    pub packets: &'a [Variation],
    pub metric: Metric,
    pub seed: u64,
}

impl Task<'_> {
    pub fn weighted(&self) -> impl Iterator<Item = (u32, u64)> {
        self.packets.iter().map(|packet| (packet.source, self.metric.of(packet.wire())))
    }
}

pub fn freqmon(task: &Task, counting: &Counting) -> Result<Estimates> {
    let mut recorder = Recorder::new(counting.layout()?);
    task.packets.iter().for_each(|packet| recorder.record(Ok(&packet.tuple()), packet.wire()));
    Ok(recorder.take()[0].rows.iter().map(|row| (row.key.src[0] as u32, row.estimate)).collect())
}

pub fn heavykeeper(task: &Task, bytes: usize, listed: usize, depth: usize) -> Estimates {
    const DECAY: f64 = 0.9;
    let sketch = |width| TopK::<Address>::with_seed(listed, width, depth, DECAY, task.seed);
    let [fixed, wider] = [1, 2].map(|width| sketch(width).mem_bytes(|_| 0));
    let mut sketch = sketch(1 + (bytes - fixed) / (wider - fixed));
    task.weighted().for_each(|(source, weight)| sketch.add(&[source, 0, 0, 0], weight));
    sketch.list().into_iter().map(|node| (node.item[0], node.count)).collect()
}

/// Its sizes are powers of two, so it gets the first that is not below the budget.
pub fn datasketches(task: &Task, bytes: usize) -> Result<Estimates> {
    let entry = size_of::<Option<Address>>() + size_of::<u64>() + size_of::<u16>();
    let mut sketch = FrequentItemsSketch::<Address>::new((bytes / entry).next_power_of_two())?;
    task.weighted().for_each(|(source, weight)| sketch.update_with_weight([source, 0, 0, 0], weight));
    let rows = sketch.frequent_items_with_threshold(ErrorType::NoFalseNegatives, 0);
    Ok(rows.iter().map(|row| (row.item()[0], row.estimate())).collect())
}

/// Exact counts of a random sample, as dense as the budget allows with nothing spent on the table itself.
pub fn sampling(task: &Task, bytes: usize) -> Estimates {
    let room = bytes / (size_of::<Address>() + size_of::<u64>());
    let sample = |rate: u64| {
        let (mut random, mut counts) =
            (Xoshiro256PlusPlus::seed_from_u64(task.seed.rotate_right(8)), HashMap::new());
        for (source, weight) in task.weighted().filter(|_| random.random_range(0..rate) == 0) {
            *counts.entry(source).or_default() += weight * rate;
            if counts.len() > room {
                return None;
            }
        }
        Some(counts.into_iter().collect())
    };
    std::iter::successors(Some(1u64), |rate| Some(rate + rate.div_ceil(8)))
        .find_map(sample)
        .unwrap_or_default()
}
