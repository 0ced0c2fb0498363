//! Kernel memory, as the kernel reports it.

use std::fs;
use std::os::fd::{AsFd, AsRawFd};

use aya::maps::{MapData, MapType};
use freqmon::kernel::{self, Counters, Entry};
use freqmon_lab::{Need, Packet, Pair, in_vm, require, stream};
use freqmon_summary::merge;

use super::{Loaded, answer, default_views};
use crate::answer::{keys, total};

fn kernel_bytes(program: &mut Loaded) -> u64 {
    let bytes = |map: &MapData| -> u64 {
        let info = fs::read_to_string(format!("/proc/self/fdinfo/{}", map.fd().as_fd().as_raw_fd())).unwrap();
        info.lines().find_map(|line| line.strip_prefix("memlock:")).unwrap().trim().parse().unwrap()
    };
    // Older kernels report the trie of accounts as if it were full. Here it is empty.
    let is_measured = |map: &&MapData| {
        kernel::is_at_least((6, 4)) || map.info().unwrap().map_type().unwrap() != MapType::LpmTrie
    };
    program.maps().iter().filter(is_measured).map(bytes).sum()
}

#[test]
fn the_default_views_take_at_most_4_mib_a_cpu_their_samples_640_kib_and_status_knows_it() {
    require!(Need::Root);
    let cpus = aya::util::nr_cpus().unwrap() as u64;
    let counters = Counters::new(default_views().layout().unwrap()).unwrap();
    let alone = kernel_bytes(&mut Loaded { counters, entry: Entry::Xdp });
    assert!(alone <= cpus * (4 << 20), "{alone} bytes for {cpus} CPUs");

    let mut program = Loaded::new(&default_views(), Entry::Xdp);
    let bytes = kernel_bytes(&mut program);
    println!("{} KiB a CPU, and {} with samples", (alone / cpus) >> 10, (bytes / cpus) >> 10);
    assert!(bytes <= alone + cpus * (640 << 10), "{bytes} bytes for {cpus} CPUs");
    // It leaves out only the small maps that do not grow with the views.
    assert!((bytes - (128 << 10)..=bytes).contains(&program.counters.kernel_bytes()), "{bytes} bytes");
}

#[test]
fn two_million_new_ipv6_sources_take_no_memory_and_hide_no_heavy_key() {
    require!(Need::Root);
    const INTERVALS: usize = 5;
    const SOURCE_AT: usize = 14 + 8;
    let per_interval = if in_vm() { 5000 } else { 450_000 };
    let counting = default_views();
    let mut program = Loaded::new(&counting, Entry::Xdp);
    let idle = kernel_bytes(&mut program);

    let empty: [u8; 62] = Packet::udp(Pair::FAR_V6, Pair::NEAR_V6).payload(0).frame().try_into().unwrap();
    let mut flood = stream::flooded(stream::zipf(5, 1.0, 1), 0.9, 1).map(|key| {
        let mut frame = empty;
        frame[SOURCE_AT..][..16].copy_from_slice(&stream::ipv6(key).octets());
        frame
    });
    let intervals = [(); INTERVALS].map(|()| {
        program.run(flood.by_ref().take(per_interval));
        assert_eq!(kernel_bytes(&mut program), idle);
        program.flip()
    });

    let heavy: Vec<_> = (0..5).map(|rank| stream::ipv6(rank).to_string()).collect();
    for (number, &view) in counting.views.iter().enumerate().filter(|(_, view)| view.key.src.is_some()) {
        let top = answer(&merge(view, counting.counters, intervals.iter().map(|views| &views[number])));
        assert_eq!(total(&top).packets, (INTERVALS * per_interval) as u64);
        let sources = keys(&top).into_iter().take(5).map(|key| key.split(',').next().unwrap());
        assert_eq!(Vec::from_iter(sources), heavy, "{view}");
    }
}
