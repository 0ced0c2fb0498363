//! The statistical algorithms on seeded streams: intervals hold as often as they say, and the papers' numbers
//! come out.

mod bursts;
mod coverage;
mod golab;
mod samples;
mod sizing;

use freqmon_lab::stream;
use freqmon_summary::algorithms::Trace;
use freqmon_summary::counting::options::{Extent, Options};
use freqmon_summary::query::Limit;
use freqmon_summary::{Algorithm, Answer, Query};

fn trace(keys: impl IntoIterator<Item = u32>) -> Trace {
    Trace::of_sources(keys.into_iter().map(stream::ipv4))
}

/// Key number i with `counts[i]` packets, and then keys that occur once, up to `packets`. They are not shuffled.
fn planted(counts: &[usize], packets: usize) -> Trace {
    let heavy = (0..).zip(counts).flat_map(|(key, &count)| std::iter::repeat_n(key, count));
    trace(heavy.chain(stream::all_new()).take(packets))
}

fn name(key: u32) -> String {
    stream::ipv4(key).to_string()
}

/// Every row that `algorithm` gives.
fn answer(
    trace: &Trace,
    algorithm: Algorithm,
    options: &Options,
    counters: Option<u32>,
    seed: u64,
) -> Answer {
    let counting = trace.counting(seed).with_algorithm(algorithm, options.clone(), counters, None);
    trace.replay(&counting, &Query { limit: Some(Limit::All), ..Query::default() }).unwrap()
}

fn basic_windows(size: u64) -> Options {
    Options { basic_window: Some(Extent::Packets(size)), ..Options::default() }
}

/// Keys 0 and 1, in basic windows of `size`.
fn rivals(size: u64) -> Options {
    Options { keys: Some(format!("{},{}", name(0), name(1))), ..basic_windows(size) }
}

fn over(share: &str, size: u64) -> Options {
    Options { over: Some(share.parse().unwrap()), ..basic_windows(size) }
}
