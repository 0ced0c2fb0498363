//! The kernel program against the same code in user space, with packets handed over by `BPF_PROG_TEST_RUN`.

use aya::programs::{Program, TestRun, TestRunOptions};
use freqmon::kernel::{Counters, Entry};
use freqmon_common::Key;
use freqmon_common::bank::{Header, Memory};
use freqmon_common::packet::{self, ether_type};
use freqmon_lab::{Need, capture, cpus, require, stay_on, stream};
use freqmon_summary::algorithms::Tracker;
use freqmon_summary::counting::options::Options;
use freqmon_summary::query::Limit;
use freqmon_summary::{Algorithm, Answer, Counting, KeySpec, Metric, Query, Recorder, Window};

use super::frame;
use crate::freqmon;

const SEED: u64 = 7;

/// Each way of counting, with the flags that ask `read` for it.
fn countings(keys: &[KeySpec], counters: u32) -> Vec<(Counting, String)> {
    let plain = Options::default;
    let cases = [
        (Algorithm::Frequent, plain(), "--filter 0"),
        (Algorithm::Majority, plain(), ""),
        (Algorithm::Probabilistic, plain(), ""),
        (Algorithm::Probabilistic, Options { stream_length: Some(6000), ..plain() }, "--stream-length 6000"),
        (Algorithm::ProbabilisticInplace, plain(), ""),
        (Algorithm::ProbabilisticInplace, Options { perturb: true, ..plain() }, "--perturb"),
        (Algorithm::Sampled, Options { rate: Some(5), ..plain() }, "--rate 5"),
    ];
    let case = |(algorithm, options, flags): (Algorithm, Options, &str)| {
        let counters = if algorithm == Algorithm::Majority { 1 } else { counters };
        let cells = (algorithm == Algorithm::Frequent).then_some(0);
        let counting = Counting::new(Counting::views_of(keys, &[Metric::Packets]), SEED);
        (
            counting.with_algorithm(algorithm, options, Some(counters), cells),
            format!("--algorithm {algorithm} --counters {counters} --seed {SEED} {flags}"),
        )
    };
    cases.into_iter().map(case).collect()
}

/// Returns the CPU, whose banks this thread's packets will reach.
fn stay_on_one_cpu() -> usize {
    let cpu = cpus()[0];
    stay_on(cpu);
    cpu
}

fn answer(counting: &Counting, tracker: &Tracker, view: usize) -> Answer {
    let query = Query { limit: Some(Limit::All), ..Query::default() };
    Tracker::answer(counting, &[tracker], view, Window::All, &query).unwrap()
}

fn flip(counters: &mut Counters, tracker: &mut Tracker) {
    Counters::flip([&mut *counters], || ()).unwrap();
    let harvest = counters.harvest(&mut []);
    assert_eq!(harvest.faults, 0);
    tracker.push(None, &harvest.summaries, &harvest.evidence);
}

#[test]
fn each_algorithm_answers_in_the_kernel_as_in_read() {
    require!(Need::Root);
    let cpu = stay_on_one_cpu();
    let frames: Vec<_> = stream::flooded(stream::zipf(200, 1.2, 1), 0.3, 1).take(6000).map(frame).collect();
    let file = capture::pcap(&frames);
    for (counting, flags) in countings(&[KeySpec::SRC], 16) {
        // Each CPU has random numbers of its own, and `read` has the first one's.
        if cpu != 0 && (counting.options.perturb || counting.options.rate.is_some()) {
            continue;
        }
        let mut counters = Counters::new(counting.layout().unwrap()).unwrap();
        let Program::Xdp(program) = counters.program(Entry::Xdp).unwrap() else { panic!("not XDP") };
        for frame in &frames {
            program.test_run(TestRunOptions { data_in: Some(frame), ..TestRunOptions::new() }).unwrap();
        }
        let mut tracker = Tracker::new(&counting, None).unwrap();
        flip(&mut counters, &mut tracker);

        let read = freqmon().read(&file, &format!("{flags} -k all --format json")).json();
        let read: Answer = serde_json::from_value(read).unwrap();
        assert!(!read.rows.is_empty(), "{flags}");
        assert_eq!(Answer { window: read.window, ..answer(&counting, &tracker, 0) }, read, "{flags}");
    }
}

#[test]
fn aggregates_and_flips_are_counted_as_in_user_space() {
    require!(Need::Root);
    let cpu = stay_on_one_cpu() as u64;
    let keys = [KeySpec::SRC, KeySpec::FLOW];
    for (counting, flags) in countings(&keys, 8) {
        let mut counters = Counters::new(counting.layout().unwrap()).unwrap();
        let mut recorders = [cpu, counters.layout().plan.cpus + cpu].map(|number| {
            let mut recorder = Recorder::new(counting.layout().unwrap());
            recorder.bank().at::<Header>(0).number = number;
            recorder
        });
        let [mut in_kernel, mut in_user_space] = [(); 2].map(|()| Tracker::new(&counting, None).unwrap());

        let mut packets = stream::zipf(60, 1.0, 2).zip(stream::zipf(40, 1.5, 3));
        for interval in 0..5 {
            let recorder = &mut recorders[interval % 2];
            for (key, extra) in packets.by_ref().take(400) {
                let frame =
                    freqmon_lab::Packet::udp(stream::ipv4(key), super::SERVER).payload(extra as usize + 1);
                let (frame, segments) = (frame.frame(), extra + 1);
                crate::kernel::run_aggregate(&mut counters, &frame, u32::from(segments > 1), segments);
                let wire =
                    freqmon_common::Count { packets: segments.into(), bytes: 43 * u64::from(segments) };
                recorder.record(Ok(&tuple(&frame)), wire);
            }
            flip(&mut counters, &mut in_kernel);
            let harvest = recorder.harvest();
            in_user_space.push(None, &harvest.summaries, &harvest.evidence);
        }
        for view in 0..keys.len() {
            assert_eq!(
                answer(&counting, &in_kernel, view),
                answer(&counting, &in_user_space, view),
                "{flags}"
            );
        }
    }
}

fn tuple(frame: &[u8]) -> Key {
    let mut packet = packet::Packet::default();
    packet::parse(&frame, ether_type::ETHERNET, 0, &mut packet).unwrap();
    packet.tuple
}
