//! What freqmon promises of any traffic, held against an exact count. Every stream is seeded.
//!
//! 1. For each listed key, `lower <= true count <= upper`.
//! 2. No key missing from the answer has more than `unlisted_max`.
//! 3. With m counters and weight n, every key over n/(m+1) is held, and `upper - lower <= n/(m+1)`.
//! 4. With at most m distinct keys, the answer is exact.
//! 5. `total = keyed + skipped`.

mod admissions;
mod bounds;
mod exact;
mod merging;
mod structure;
mod traffic;
mod windows;

use freqmon_summary::{Counting, KeySpec, Metric, Recorder};
use traffic::Packet;

/// Sources, by packets and by bytes.
fn counting(counters: u32, cells_per_counter: u32, seed: u64) -> Counting {
    let views = Counting::views_of(&[KeySpec::SRC], &[Metric::Packets, Metric::Bytes]);
    Counting { counters, cells_per_counter, ..Counting::new(views, seed) }
}

fn recorder(counting: &Counting) -> Recorder {
    Recorder::new(counting.layout().expect("a size that fits"))
}

fn record(recorder: &mut Recorder, packets: &[Packet]) {
    for packet in packets {
        recorder.record(packet.source.map(traffic::key).as_ref().map_err(|&reason| reason), packet.wire);
    }
}
