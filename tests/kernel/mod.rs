//! The real program through the real verifier, fed by `BPF_PROG_TEST_RUN`.

mod accounts;
mod counting;
mod fields;
mod memory;
mod preemption;
mod samples;
mod verifier;

use aya::maps::{Array, Map, MapData, MapType};
use aya::programs::{Program, TestRun, TestRunOptions};
use freqmon::kernel::{Counters, Entry};
use freqmon_summary::counting::DEFAULT_KEYS;
use freqmon_summary::query::Limit;
use freqmon_summary::sample::{SampleSettings, Sizes};
use freqmon_summary::{Answer, Counting, KeySpec, Layout, Metric, Query, Summary};
use serde_json::Value;

const SEED: u64 = 7;

fn by_both_metrics(keys: &[KeySpec]) -> Counting {
    Counting::new(Counting::views_of(keys, &[Metric::Bytes, Metric::Packets]), SEED)
}

fn default_views() -> Counting {
    by_both_metrics(&DEFAULT_KEYS)
}

/// With samples, as a daemon has it.
fn sampled(layout: Layout) -> Layout {
    layout.with_samples(Some(SampleSettings { sizes: Sizes::USUAL, flow_key: SEED, seed: SEED }))
}

/// One entry point of a loaded program that is attached to nothing.
pub struct Loaded {
    counters: Counters,
    entry: Entry,
}

impl Loaded {
    pub fn new(counting: &Counting, entry: Entry) -> Self {
        Self { counters: Counters::new(sampled(counting.layout().unwrap())).unwrap(), entry }
    }

    /// As on a PREEMPT_RT kernel, whatever this one is.
    fn preemptible(counting: &Counting, entry: Entry) -> Self {
        Self { counters: Counters::with_preemption(counting.layout().unwrap(), true).unwrap(), entry }
    }

    /// Runs the program on this thread's CPU. It must let each frame go on, unchanged.
    pub fn run(&mut self, frames: impl IntoIterator<Item = impl AsRef<[u8]>>) {
        const XDP_PASS: u32 = 2;
        const TC_NEXT: u32 = u32::MAX;
        let program = self.counters.program(self.entry).unwrap();
        let mut after = vec![0; 1 << 16];
        for frame in frames {
            let frame = frame.as_ref();
            let run =
                TestRunOptions { data_in: Some(frame), data_out: Some(&mut after), ..Default::default() };
            let (result, go_on) = match program {
                Program::Xdp(program) => (program.test_run(run).unwrap(), XDP_PASS),
                Program::SchedClassifier(program) => (program.test_run(run).unwrap(), TC_NEXT),
                _ => panic!("{:?} is neither XDP nor tc", self.entry),
            };
            assert_eq!((result.return_value, &after[..result.data_size_out as usize]), (go_on, frame));
        }
    }

    /// Ends the interval, and returns a summary for each view.
    pub fn flip(&mut self) -> Vec<Summary> {
        Counters::flip([&mut self.counters], || ()).unwrap();
        let harvest = self.counters.harvest(&mut []);
        assert_eq!(harvest.faults, 0);
        harvest.summaries
    }

    /// Every map that the kernel says the program uses, with those inside other maps.
    fn maps(&mut self) -> Vec<MapData> {
        let open = |id| MapData::from_id(id).unwrap();
        let mut ids = self.counters.program(self.entry).unwrap().info().unwrap().map_ids().unwrap().unwrap();
        for outer in ids.clone().into_iter().map(open) {
            if outer.info().unwrap().map_type().unwrap() == MapType::ArrayOfMaps {
                // Read from user space, it is an array of ids.
                let inner: Array<_, u32> = Map::Array(outer).try_into().unwrap();
                ids.extend(inner.iter().map(Result::unwrap));
            }
        }
        ids.into_iter().map(open).collect()
    }
}

/// Runs the tc program on `frame` as an aggregate of `segments` packets, with `size` bytes of payload in each.
pub fn run_aggregate(counters: &mut Counters, frame: &[u8], size: u32, segments: u32) {
    // Words of `struct __sk_buff`.
    const GSO_SEGS: usize = 41;
    const GSO_SIZE: usize = 44;
    let mut context = [0u32; 48];
    (context[GSO_SEGS], context[GSO_SIZE]) = (segments, size);
    let Program::SchedClassifier(program) = counters.program(Entry::Tc).unwrap() else { panic!("not tc") };
    let ctx_in = Some(bytemuck::cast_slice(&context));
    program.test_run(TestRunOptions { data_in: Some(frame), ctx_in, ..TestRunOptions::new() }).unwrap();
}

/// The document of `-k all`.
fn answer(summary: &Summary) -> Value {
    let query = Query { limit: Some(Limit::All), ..Query::default() };
    serde_json::to_value(Answer::new(summary, None, &query).unwrap()).unwrap()
}
