//! What each entry point counts.

use std::net::IpAddr;

use freqmon::kernel::Entry;
use freqmon_lab::capture::{self, Pcap};
use freqmon_lab::{Count, Need, Packet, Pair, cpus, require, stay_on, stream};
use freqmon_summary::{Counting, KeySpec};

use super::{Loaded, SEED, answer, by_both_metrics, default_views};
use crate::answer::{counts, exact, number, skipped};
use crate::{cases, freqmon};

/// Far more flows than counters, of both families and many sizes.
fn mixed_traffic() -> Vec<Packet> {
    let keys = stream::flooded(stream::zipf(300, 1.1, 1), 0.3, 1).zip(stream::zipf(1400, 0.3, 2));
    let packet = |(key, payload): (u32, u32)| {
        let [a, b, c, _] = stream::ipv4(key).octets();
        let (src, dst): (IpAddr, IpAddr) = match key % 3 {
            0 => {
                let dst = [0x2001, 0xdb8, 0, 0, 0, 0, 0, c.into()];
                ([0x2001, 0xdb8, 0x86dd, a.into(), 0, 0, 0, b.into()].into(), dst.into())
            }
            _ => ([0x08, 0x00, a, b].into(), [198, 51, 100, c].into()),
        };
        Packet::udp(src, dst).ports(payload as u16 % 3, 53).payload(payload as usize + 30)
    };
    keys.take(3000).map(packet).collect()
}

#[test]
fn with_one_seed_every_entry_point_answers_as_read_does() {
    require!(Need::Root);
    stay_on(cpus()[0]);
    let mut counting = Counting { counters: 16, cells_per_counter: 4, ..default_views() };
    counting.selection.except.push("dst=198.51.100.0/27".parse().unwrap());
    let flags = format!("--counters 16 --filter 4 --except dst=198.51.100.0/27 --seed {SEED} -k all");

    let packets = mixed_traffic();
    let bare: Vec<_> = packets.iter().map(Packet::ip).collect();
    let carried: Vec<_> = packets.iter().map(Packet::frame).collect();
    let mut frames = carried.clone();
    // A test run refuses some short frames, and splits long ones.
    let odd = cases::all().into_iter().map(|mut case| case.frames.swap_remove(0));
    frames.extend(odd.filter(|frame| (54..3000).contains(&frame.len())));

    for (link_type, captured, frames, entries) in [
        (capture::ETHERNET, &frames, &frames, &[Entry::Xdp, Entry::XdpMultiBuffer, Entry::Tc][..]),
        // As on an xfrm interface, tc sees an Ethernet header that is no part of the packet.
        (capture::RAW, &bare, &carried, &[Entry::TcRaw]),
    ] {
        let file = Pcap { link_type, ..Pcap::default() }.file(captured);
        let read = counting.views.iter().map(|view| {
            let args = format!("{flags} --by {} --metric {} --format json", view.key, view.metric);
            freqmon().read(&file, &args).json()
        });
        let read: Vec<_> = read.collect();
        for &entry in entries {
            let mut program = Loaded::new(&counting, entry);
            program.run(frames);
            for (summary, read) in program.flip().iter().zip(&read) {
                assert!(number(&read["unlisted_max"]) > 0 && skipped(read).contains_key("excluded"));
                let mut in_kernel = answer(summary);
                in_kernel["window"] = read["window"].clone();
                assert_eq!(&in_kernel, read, "{entry:?}, {}", summary.view);
            }
        }
    }
}

#[test]
fn headers_are_followed_across_the_buffers_of_a_jumbo_frame() {
    require!(Need::Root);
    let mut program = Loaded::new(&by_both_metrics(&[KeySpec::FLOW]), Entry::XdpMultiBuffer);
    let long: Vec<_> = cases::all().into_iter().filter(|case| case.frames[0].len() > 4096).collect();
    assert!(!long.is_empty());
    for case in long {
        program.run(&case.frames);
        assert_eq!(exact(&answer(&program.flip()[0])), case.keyed, "{}", case.name);
    }
}

#[test]
fn each_cpu_counts_into_banks_of_its_own_on_both_sides() {
    require!(Need::Root);
    // Together the CPUs have just as many keys as one has counters.
    let counting = Counting { counters: 1 + cpus().len() as u32, ..by_both_metrics(&[KeySpec::SRC]) };
    let mut program = Loaded::new(&counting, Entry::Xdp);
    for interval in 1..=4 {
        let mut sent = Vec::new();
        for cpu in cpus() {
            stay_on(cpu);
            let own = IpAddr::from(stream::ipv4(1000 * interval + cpu as u32));
            for source in [Pair::FAR, own] {
                let frames = vec![Packet::udp(source, Pair::NEAR).frame(); interval as usize + cpu];
                program.run(&frames);
                sent.push((source, Count::of_frames(&frames)));
            }
        }
        for summary in program.flip() {
            assert_eq!(exact(&answer(&summary)), counts(sent.clone()), "interval {interval}");
        }
    }
}
