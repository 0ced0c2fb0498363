//! Every algorithm at equal memory: the size and the settings that each gets for one trace.

use freqmon_common::frequent::MAX_COUNTERS;

use super::Trace;
use super::inference::first_past;
use super::sizing::bank_memory;
use crate::counting::options::{Extent, Options, USUAL_BASIC_PACKETS};
use crate::query::Share;
use crate::summary::Row;
use crate::{Algorithm, Counting, Invalid, Summary};

/// As in Golab's experiments.
const MOST_BASIC_WINDOWS: u64 = 100;

pub struct Contender {
    pub counting: Counting,
    /// Its bank and hash map, and its synopses at their largest.
    pub memory_bytes: u64,
}

impl Contender {
    fn new(counting: Counting, synopsis_bytes: u64) -> Result<Self, Invalid> {
        Ok(Self { memory_bytes: bank_memory(&counting.layout()?) + synopsis_bytes, counting })
    }

    /// The flags with which `freqmon read` counts in the same way.
    pub fn flags(&self) -> String {
        let Counting { algorithm, counters, cells_per_counter, options, .. } = &self.counting;
        let shown = |flag: &str, value: Option<String>| value.map(|value| format!(" --{flag} {value}"));
        let has_cells =
            !algorithm.has_rounds() && !matches!(algorithm, Algorithm::Majority | Algorithm::MoreFrequent);
        let flags = [
            shown("counters", Some(counters.to_string())),
            shown("filter", has_cells.then(|| cells_per_counter.to_string())),
            shown("stream-length", options.stream_length.map(|it| it.to_string())),
            shown("rate", options.rate.map(|it| it.to_string())),
            shown("basic-window", options.basic_window.map(|it| it.to_string())),
            shown("keep", options.keep.map(|it| it.to_string())),
            shown("keys", options.keys.clone()),
            shown("over", options.over.map(|it| it.to_string())),
        ];
        format!("--algorithm {algorithm}{}", flags.into_iter().flatten().collect::<String>())
    }
}

/// `frequent`, then the paper's FREQUENT and every other algorithm, each as large as fits the memory of the first.
///
/// Each is told what a user could at best have guessed: the length of the stream, the two heaviest keys, and the
/// share of the `k`-th. `more-frequent` is left out if there are no two keys.
pub fn contenders(trace: &Trace, frequent: &Counting, k: usize) -> Result<Vec<Contender>, Invalid> {
    use Algorithm::*;
    let (budget, packets) = (bank_memory(&frequent.layout()?), trace.packets().max(1));
    let heaviest = trace.heaviest(k.max(2));
    let kth = heaviest.iter().take(k).next_back().map_or(1, |(_, count)| *count);
    // Half of the k-th key's share, so that it achieves in most basic windows.
    let over: Share = format!("{:.9}", (kth as f64 / packets as f64 / 2.0).max(1e-9)).parse()?;

    let plain = Options::default;
    let largest = |algorithm, options| {
        largest_within(&frequent.clone().with_algorithm(algorithm, options, None, Some(0)), budget)
    };
    let known_length = || Options { stream_length: Some(packets), ..plain() };
    // A sample that just fills the counters.
    let mut sampled = largest(Sampled, Options { rate: Some(1), ..plain() });
    sampled.options.rate = Some(packets.div_ceil(sampled.counters.into()));
    let counting = [
        frequent.clone(),
        largest(Frequent, plain()),
        frequent.clone().with_algorithm(Majority, plain(), None, None),
        largest(Probabilistic, known_length()),
        largest(ProbabilisticInplace, known_length()),
        sampled,
    ];

    // Half of the memory counts the open basic window, and half holds the synopses.
    let open = largest_within(frequent, budget / 2);
    // A key is listed only if it is well above the last count kept.
    let keep = (4 * k).min(open.counters as usize) as u32;
    let rivals = heaviest.get(1).map(|(second, _)| format!("{},{second}", heaviest[0].0));
    let windowed = [
        Some((WindowTop, Options { keep: Some(keep), ..plain() }, keep.into())),
        rivals.map(|keys| (MoreFrequent, Options { keys: Some(keys), ..plain() }, 2)),
        Some((MostFrequent, plain(), 1)),
        Some((OverThreshold, Options { over: Some(over), ..plain() }, over.fraction().recip() as u64)),
    ];
    let windowed = windowed.into_iter().flatten().map(|(algorithm, options, entries)| {
        with_synopses(Counting { algorithm, options, ..open.clone() }, entries, packets, budget / 2)
    });
    counting.into_iter().map(|counting| Contender::new(counting, 0)).chain(windowed).collect()
}

/// `counting` with the most counters that fit `bytes`, though at least the 2 that every algorithm can work with.
fn largest_within(counting: &Counting, bytes: u64) -> Counting {
    let with = |counters: u64| Counting { counters: counters as u32, ..counting.clone() };
    let fits = |counters: u64| with(counters).layout().is_ok_and(|layout| bank_memory(&layout) <= bytes);
    with(first_past(2, MAX_COUNTERS.into(), |counters| !fits(counters + 1)))
}

/// Cuts `packets` into as many basic windows as fit `bytes`, when each synopsis has up to `entries` keys.
fn with_synopses(
    mut counting: Counting,
    entries: u64,
    packets: u64,
    bytes: u64,
) -> Result<Contender, Invalid> {
    let entries = entries.min(counting.counters.into());
    let synopsis = size_of::<Summary>() as u64 + entries * size_of::<Row>() as u64;
    let size = packets.div_ceil((bytes / synopsis).clamp(1, MOST_BASIC_WINDOWS)).max(USUAL_BASIC_PACKETS);
    counting.options.basic_window = Some(Extent::Packets(size));
    // More counters than a basic window can have keys would only cost time.
    let most_keys = if counting.algorithm == Algorithm::MoreFrequent { 2 } else { size.max(entries) };
    if most_keys <= counting.counters.into() {
        (counting.counters, counting.cells_per_counter) = (most_keys as u32, 0);
    }
    Contender::new(counting, packets.div_ceil(size) * synopsis)
}
