//! Under PREEMPT_RT, a packet can interrupt another that is halfway through the counters.

use std::mem::offset_of;
use std::os::fd::{AsFd, AsRawFd};

use freqmon::kernel::Entry;
use freqmon_common::bank::Header;
use freqmon_lab::{Count, Need, Packet, Pair, cpus, require, stay_on};
use freqmon_summary::KeySpec;
use memmap2::MmapOptions;

use super::{Loaded, answer, by_both_metrics};
use crate::answer::{assert_bounds_hold, counts, exact, keys, number, rows, total};

/// Marks `cpu`'s first bank as a packet does while it is in the counters. No test can time a real preemption.
#[expect(unsafe_code)]
fn set_busy(program: &mut Loaded, cpu: usize, busy: bool) {
    let bank_bytes = program.counters.layout().bank_bytes;
    let maps = program.maps();
    let banks = maps.iter().find(|map| map.info().unwrap().name() == b"BANKS").unwrap();
    // SAFETY: the program is attached to nothing, so it runs only when this thread runs it.
    let memory =
        unsafe { MmapOptions::new().len((cpu + 1) * bank_bytes).map_mut(banks.fd().as_fd().as_raw_fd()) };
    memory.unwrap()[cpu * bank_bytes + offset_of!(Header, busy)] = busy.into();
}

#[test]
fn a_packet_that_preempts_another_reaches_the_totals_and_widens_the_bounds() {
    require!(Need::Root);
    let cpu = cpus()[0];
    stay_on(cpu);
    let mut program = Loaded::preemptible(&by_both_metrics(&[KeySpec::SRC]), Entry::Tc);
    let from = |source, count| vec![Packet::udp(source, Pair::NEAR).frame(); count];
    let stranger = [192, 0, 2, 77].into();

    program.run(from(Pair::FAR, 60));
    set_busy(&mut program, cpu, true);
    program.run([from(Pair::FAR, 3), from(stranger, 4)].concat());
    set_busy(&mut program, cpu, false);
    program.run(from(Pair::FAR, 40));

    let truth = counts([(Pair::FAR, Count::new(103, 103 * 142)), (stranger, Count::new(4, 4 * 142))]);
    for (summary, weight) in program.flip().iter().zip([142, 1]) {
        let top = answer(summary);
        assert_bounds_hold(&top, &truth);
        assert_eq!((total(&top).packets, keys(&top)), (107, vec!["192.0.2.2"]));
        let bounds = [&top["unlisted_max"], &rows(&top)[0]["lower"], &rows(&top)[0]["upper"]];
        assert_eq!(bounds.map(number), [7 * weight, 100 * weight, 107 * weight]);
    }
    // With no preemption it is exact, in the other bank and in the same one again.
    for _ in 0..2 {
        program.run(from(stranger, 10));
        assert_eq!(exact(&answer(&program.flip()[0])), counts([(stranger, Count::new(10, 1420))]));
    }
}
