//! The samples of packets and flows, from the bank that the kernel fills to the bounds.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use freqmon_common::field::Field;
use freqmon_common::sample::restore_service;
use freqmon_common::{Count, Key, Record};
use freqmon_summary::answer::Direction;
use freqmon_summary::sample::{FlowPopulation, Population, Sample, SampleSettings, Sizes, Tally};
use freqmon_summary::stored::TimedSample;
use freqmon_summary::stored::bytes::Reader;
use freqmon_summary::windows::SampleWindows;
use freqmon_summary::{Counting, KeySpec, Metric, Recorder, Span, Window};
use jiff::Timestamp;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

const SMALL: Sizes = Sizes { packets: 64, flows: 64 };

fn recorder(sizes: Sizes, flow_key: u64, seed: u64) -> Recorder {
    let views = Counting::views_of(&["proto".parse::<KeySpec>().unwrap()], &[Metric::Packets]);
    let layout = Counting { counters: 2, ..Counting::new(views, 0) }.layout().unwrap();
    Recorder::new(layout.with_samples(Some(SampleSettings { sizes, flow_key, seed })))
}

/// Each item is a source's number, and what it sent at once.
fn sample(recorder: &mut Recorder, traffic: impl IntoIterator<Item = (u64, Count)>) -> Sample {
    for (source, wire) in traffic {
        recorder.record(Ok(&Key { src: [source, 0], ..Key::default() }), wire);
    }
    let sample = recorder.sample().unwrap();
    recorder.harvest();
    sample
}

fn one(bytes: u64) -> Count {
    Count { packets: 1, bytes }
}

fn second(number: i64) -> Span {
    Span { end: Timestamp::from_second(number + 1).unwrap(), duration: Duration::from_secs(1) }
}

#[test]
fn every_packet_has_the_same_chance_whatever_its_place_its_aggregate_and_its_cpus_load() {
    const RUNS: u64 = 3000;
    // Each source is 100 packets: the first CPU has one, the second eight, and the third nine in aggregates.
    let singles = |sources: std::ops::Range<u64>| sources.flat_map(|source| [(source, one(100)); 100]);
    let aggregates = || (9..18).flat_map(|source| [(source, Count { packets: 10, bytes: 1005 }); 10]);
    let (mut cpus, mut drawn) = ([1, 2, 3].map(|seed| recorder(SMALL, 0, seed)), [0.0; 18]);
    for _ in 0..RUNS {
        let mut sum = sample(&mut cpus[0], singles(0..1));
        sum.absorb(&sample(&mut cpus[1], singles(1..9)), SMALL);
        sum.absorb(&sample(&mut cpus[2], aggregates()), SMALL);
        assert_eq!((sum.packets.packets.len(), sum.packets.longest), (64, 101));
        sum.packets.packets.iter().for_each(|packet| drawn[packet.record.tuple.src[0] as usize] += 1.0);
    }
    let expected = RUNS as f64 * 64.0 / 18.0;
    assert!(drawn.iter().all(|count: &f64| (count - expected).abs() < 4.0 * expected.sqrt()), "{drawn:?}");
}

#[test]
fn a_sample_with_room_for_all_is_exact_in_bytes_too() {
    let all = sample(&mut recorder(SMALL, 0, 0), [(1, Count { packets: 7, bytes: 1000 }), (2, one(60))]);
    let (mut population, mut tally) = (Population::default(), Tally::default());
    population.add(&all);
    all.packets
        .packets
        .iter()
        .filter(|it| it.record.tuple.src[0] == 1)
        .for_each(|it| tally.add(&all.packets, it));
    let interval = population.interval(&tally, Metric::Bytes);
    assert_eq!((interval.lower, interval.estimate, interval.upper), (1000, 1000, 1000));
}

/// Slots of unequal load. Some keys come in one burst, some in step with the stream, and some in few long packets.
#[test]
fn the_bounds_of_all_keys_hold_together_in_999_of_1000_runs() {
    const RUNS: u64 = 4000;
    let slots: [Vec<(u64, Count)>; 3] = [
        (0..50).map(|at| (at % 3, one(1500))).collect(),
        (0..400).map(|at| if at % 4 == 0 { (1, one(9000)) } else { (10 + at / 20, one(60 + at)) }).collect(),
        (0..600)
            .map(|at| match at {
                100..400 => (2, Count { packets: 8, bytes: 8 * 64 }),
                _ if at % 100 == 0 => (3, one(9000)),
                _ => (30 + at % 25, one(200)),
            })
            .collect(),
    ];
    let mut truth: HashMap<u64, Count> = HashMap::new();
    slots.iter().flatten().for_each(|&(source, wire)| *truth.entry(source).or_default() += wire);

    let (mut recorder, mut failed_runs) = (recorder(SMALL, 0, 7), 0);
    for run in 0..RUNS {
        let mut parts: Vec<Sample> =
            slots.iter().map(|slot| sample(&mut recorder, slot.iter().copied())).collect();
        if run % 2 == 0 {
            let last = parts.pop().unwrap();
            parts[0].absorb(&last, SMALL);
        }
        let (mut population, mut tallies) = (Population::default(), HashMap::<u64, Tally>::new());
        for part in &parts {
            population.add(part);
            for packet in &part.packets.packets {
                tallies.entry(packet.record.tuple.src[0]).or_default().add(&part.packets, packet);
            }
        }
        let metric = if run % 4 < 2 { Metric::Bytes } else { Metric::Packets };
        failed_runs += u64::from(truth.iter().any(|(source, &sent)| {
            let interval = population.interval(&tallies.get(source).copied().unwrap_or_default(), metric);
            !(interval.lower..=interval.upper).contains(&metric.of(sent))
        }));
    }
    assert!(failed_runs <= RUNS / 1000, "{failed_runs}");
}

#[test]
fn a_tenth_of_a_minute_is_known_to_3_percent_even_in_one_burst() {
    let mut recorder = recorder(Sizes::USUAL, 0, 1);
    for _ in 0..10 {
        let mut minute = Sample::default();
        for second in 0..60 {
            let traffic =
                (0..if second == 30 { 94_100 } else { 100 }).map(|at| (u64::from(at >= 84_100), one(60)));
            minute.absorb(&sample(&mut recorder, traffic), Sizes::USUAL);
        }
        let (mut population, mut tally) = (Population::default(), Tally::default());
        population.add(&minute);
        let of_key = minute.packets.packets.iter().filter(|packet| packet.record.tuple.src[0] == 1);
        of_key.for_each(|packet| tally.add(&minute.packets, packet));
        let it = population.interval(&tally, Metric::Packets);
        assert!((it.lower..=it.upper).contains(&10_000), "{it:?}");
        assert!(it.upper - it.estimate <= 3000 && it.estimate - it.lower <= 3000, "{it:?}");
    }
}

#[test]
fn flows_that_two_samples_share_count_once_and_their_bounds_hold() {
    const RUNS: u64 = 2000;
    let (mut failed_runs, mut sum_of_estimates) = (0, 0);
    for key in 0..RUNS {
        let mut recorder = recorder(SMALL, key, 0);
        let mut sum = sample(&mut recorder, (0..1200).map(|at| (at % 600, one(60))));
        sum.absorb(&sample(&mut recorder, (200..1000).map(|source| (source, one(60)))), SMALL);
        let [set] = &sum.flows.sets[..] else { panic!("{:?}", sum.flows) };
        let all = FlowPopulation::new(set, 1).interval(set.flows.len() as u64);
        failed_runs += u64::from(!(all.lower..=all.upper).contains(&1000));
        sum_of_estimates += all.estimate;
    }
    assert!(
        failed_runs <= RUNS / 1000 && (sum_of_estimates / RUNS).abs_diff(1000) < 12,
        "{sum_of_estimates}"
    );
}

#[test]
fn flows_under_different_keys_merge_only_when_one_side_has_them_all() {
    let flows = |key, sources: std::ops::Range<u64>| {
        sample(&mut recorder(SMALL, key, 0), sources.map(|it| (it, one(60))))
    };
    let mut few = flows(1, 0..20);
    few.absorb(&flows(2, 10..30), SMALL);
    let sources: HashSet<u64> =
        few.flows.sets[0].flows.iter().map(|(_, record)| record.tuple.src[0]).collect();
    assert_eq!((few.flows.sets.len(), few.flows.sets[0].flows.len(), sources), (1, 30, (0..30).collect()));
    few.absorb(&flows(3, 0..1000), SMALL);
    few.absorb(&flows(4, 0..1000), SMALL);
    assert_eq!(few.flows.sets.iter().map(|set| set.key).collect::<Vec<_>>(), [3, 4]);
}

#[test]
fn a_flood_leaves_the_calm_its_samples_in_the_windows_and_in_a_folded_hour() {
    let (mut recorder, mut windows) = (recorder(SMALL, 0, 0), SampleWindows::new(Duration::from_secs(1)));
    let mut parts = Vec::new();
    for number in 0..150 {
        let traffic =
            if number < 140 { (1, one(60)) } else { (2, Count { packets: 10_000, bytes: 600_000 }) };
        let sample = sample(&mut recorder, [traffic; 10]);
        windows.push(second(number), &sample);
        parts.push(TimedSample { direction: Direction::In, coverage: Some(second(number)).into(), sample });
    }
    let calm =
        |sample: &Sample| sample.packets.packets.iter().filter(|it| it.record.tuple.src[0] == 1).count();
    let in_window = |window| windows.parts(window).iter().map(|(_, it)| calm(&it.open())).collect::<Vec<_>>();
    assert_eq!(in_window(Window::Last(Duration::from_secs(30))).iter().sum::<usize>(), 200);
    assert_eq!(in_window(Window::All)[1..], [600, 600]);
    let folded = TimedSample::fold(&parts, SMALL);
    let shape = folded.iter().map(|it| (it.coverage.duration().as_secs(), calm(&it.sample)));
    assert_eq!(shape.collect::<Vec<_>>(), [(140, 32), (10, 0)]);
}

#[test]
fn a_sample_comes_back_whole_from_its_bytes_and_damage_never_panics() {
    let (mut random, mut recorder) = (SmallRng::seed_from_u64(1), recorder(SMALL, 5, 0));
    for _ in 0..200 {
        let (ipv6, is_repeated) = (random.random_bool(0.5), random.random_bool(0.5));
        let mut word = || if is_repeated { 1 } else { random.random::<u64>() };
        let tuple = Key { src: [word(), word()], dst: [word(), word()], rest: word() & !Key::IPV6 };
        let tuple = Key { rest: tuple.rest | u64::from(ipv6) << Key::IPV6_SHIFT, ..tuple };
        let mut record = Record::from(tuple.masked(&KeySpec::FLOW.mask(ipv6)));
        for field in [Field::TcpFlags, Field::Length, Field::Ttl, Field::Icmp, Field::Vlan, Field::DstMac] {
            record.set(field, word() % 200);
        }
        record.details[5..].fill_with(&mut word);
        if ipv6 {
            restore_service(&mut record);
        }
        recorder.count(Ok(&record), one(word() % 2000));
    }
    let sample = recorder.sample().unwrap();
    let bytes = sample.to_bytes();
    let mut read = Sample::read(&mut Reader(&bytes)).unwrap();
    let sorted = |sample: &Sample| {
        let mut packets: Vec<_> = sample.packets.packets.iter().map(|packet| format!("{packet:?}")).collect();
        packets.sort();
        packets
    };
    assert_eq!(sorted(&read), sorted(&sample));
    read.packets.packets.clone_from(&sample.packets.packets);
    assert_eq!(read, sample);
    for at in 0..bytes.len() {
        assert!(Sample::read(&mut Reader(&bytes[..at])).is_err());
        let mut changed = bytes.clone();
        changed[at] = random.random();
        if let Ok(mut damaged) = Sample::read(&mut Reader(&changed)) {
            damaged.absorb(&sample, SMALL);
        }
    }
}
