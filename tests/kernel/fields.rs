//! The fields beyond the 5-tuple, and the inside of tunnels, in the kernel.

use freqmon::kernel::Entry;
use freqmon_lab::capture::pcap;
use freqmon_lab::{Count, Need, Packet, Pair, require};
use freqmon_summary::{Counting, KeySpec, Metric};

use super::{Loaded, SEED, answer};
use crate::answer::{counts, exact};
use crate::{cases, freqmon, tunnels};

const KEYS: [&str; 3] =
    ["tcp-flags+length+ttl+dscp+icmp+fragment+vlan+src-mac+dst-mac+service", "flow+vlan", "src"];

fn counting(keys: &[&str]) -> Counting {
    let keys: Vec<KeySpec> = keys.iter().map(|key| key.parse().unwrap()).collect();
    Counting::new(Counting::views_of(&keys, &[Metric::Packets]), SEED)
}

#[test]
fn both_hooks_and_both_programs_read_every_field_as_read_does() {
    require!(Need::Root);
    let odd = cases::all().into_iter().flat_map(|case| case.frames.into_iter().take(3));
    let tunnelled = tunnels::opened().into_iter().chain(tunnels::closed()).map(|(_, frame)| frame);
    // A test run refuses some short frames, and splits long ones.
    let frames: Vec<_> = odd.chain(tunnelled).filter(|frame| (54..3000).contains(&frame.len())).collect();
    for (inside, cells_per_counter, entry) in [
        (false, 24, Entry::XdpMultiBuffer),
        (true, 24, Entry::Xdp),
        (true, 24, Entry::Tc),
        (false, 0, Entry::Tc),
    ] {
        let counting = Counting { cells_per_counter, ..counting(&KEYS).with_inside(inside) };
        let mut program = Loaded::new(&counting, entry);
        program.run(&frames);
        for (summary, by) in program.flip().iter().zip(KEYS) {
            let args = format!("--by {by} -k all --format json {}", if inside { "--inside" } else { "" });
            assert_eq!(
                exact(&answer(summary)),
                exact(&freqmon().read(&pcap(&frames), &args).json()),
                "{entry:?}, {args}"
            );
        }
    }
}

#[test]
fn an_aggregates_last_segment_has_its_own_length_and_flags() {
    require!(Need::Root);
    const FLAGS_AT: usize = 14 + 20 + 13;
    let mut frame = Packet::tcp(Pair::FAR, Pair::NEAR).payload(2300).frame();
    frame[FLAGS_AT] = 0x18;
    let headers = frame.len() as u64 - 2300;
    let mut program = Loaded::new(&counting(&["tcp-flags+length"]), Entry::Tc);
    super::run_aggregate(&mut program.counters, &frame, 1000, 3);
    let segments = |flags, payload: u64, count| {
        (format!("{flags},{}", headers - 14 + payload), Count::new(count, count * (headers + payload)))
    };
    assert_eq!(
        exact(&answer(&program.flip()[0])),
        counts([segments("ACK", 1000, 2), segments("PSH+ACK", 300, 1)])
    );
}
