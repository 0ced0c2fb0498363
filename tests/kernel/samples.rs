//! The kernel's samples are those of the same code in user space.

use freqmon::kernel::{Counters, Entry};
use freqmon_common::packet::{self, Start, ether_type};
use freqmon_common::{Count, Record, sample};
use freqmon_lab::{Need, Packet, Pair, cpus, in_vm, require, stay_on, stream};
use freqmon_summary::sample::{Population, Sample, SampledPacket, Tally};
use freqmon_summary::stored::bytes::Reader;
use freqmon_summary::{Metric, Recorder};

use super::{Loaded, default_views, sampled};

fn frames(count: u32) -> Vec<Vec<u8>> {
    let packet = |number: u32| match number % 4 {
        0 => Packet::udp(stream::ipv4(number), Pair::NEAR).ports(123, 9).payload(number as usize % 1400),
        1 => Packet::tcp(stream::ipv6(number), Pair::NEAR_V6).ports(443, 50_000).extension(60, 8),
        2 => Packet::tcp(Pair::FAR, Pair::NEAR).ports(22, 40_000).options(8),
        _ => Packet::new(1, stream::ipv4(number / 8), Pair::NEAR),
    };
    (0..count).map(|number| packet(number).frame()).collect()
}

fn in_kernel(program: &mut Loaded, frames: &[Vec<u8>]) -> Sample {
    program.run(frames);
    Counters::flip([&mut program.counters], || ()).unwrap();
    let sample = program.counters.sample().unwrap();
    program.counters.harvest(&mut []);
    sample
}

fn parsed(frame: &[u8]) -> Record {
    let start = Start { kind: ether_type::ETHERNET, offset: 0 };
    packet::read(&frame, start, frame.len() as u64, sample::FIELDS, false).unwrap()
}

fn in_user_space(frames: &[Vec<u8>]) -> Sample {
    let mut recorder = Recorder::new(sampled(default_views().layout().unwrap()));
    for frame in frames {
        recorder.count(Ok(&parsed(frame)), Count { packets: 1, bytes: frame.len() as u64 });
    }
    recorder.sample().unwrap()
}

#[test]
fn both_hooks_keep_every_field_and_draw_evenly_from_a_long_stream() {
    require!(Need::Root);
    stay_on(cpus()[0]);
    let (few, many) = (frames(200), frames(if in_vm() { 8000 } else { 40_000 }));
    let ordered = |sample: Sample| Sample::read(&mut Reader(&sample.to_bytes())).unwrap();
    for entry in [Entry::XdpMultiBuffer, Entry::Tc] {
        let counters = Counters::new(sampled(default_views().layout().unwrap())).unwrap();
        let mut program = Loaded { counters, entry };
        let [ours, theirs] = [in_kernel(&mut program, &few), in_user_space(&few)].map(ordered);
        assert_eq!(ours.packets.packets.len(), few.len());
        let is_kept = |frame: &Vec<u8>| ours.packets.packets.iter().any(|it| it.record == parsed(frame));
        assert!(few.iter().all(is_kept), "{entry:?}");
        assert_eq!((ours.packets.packets, ours.flows), (theirs.packets.packets, theirs.flows), "{entry:?}");

        let sample = in_kernel(&mut program, &many);
        assert_eq!(sample.flows, in_user_space(&many).flows, "{entry:?}");
        let (mut population, mut ntp) = (Population::default(), Tally::default());
        population.add(&sample);
        let is_ntp = |packet: &&SampledPacket| packet.record.tuple.sport() == 123;
        sample.packets.packets.iter().filter(is_ntp).for_each(|packet| ntp.add(&sample.packets, packet));
        let truth = many.iter().step_by(4).map(|frame| frame.len() as u64).sum::<u64>();
        let bytes = population.interval(&ntp, Metric::Bytes);
        assert!(
            (bytes.lower..=bytes.upper).contains(&truth) && sample.packets.packets.len() == 3072,
            "{bytes:?}"
        );
    }
}
