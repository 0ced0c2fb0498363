//! The programs that `cargo xtask bench` needs beside freqmon's own. None is ever attached to an interface.

#![no_std]
#![no_main]

use aya_ebpf::bindings::xdp_action::{XDP_ABORTED, XDP_PASS};
use aya_ebpf::helpers::generated::{bpf_xdp_adjust_tail, bpf_xdp_get_buff_len};
use aya_ebpf::macros::{map, xdp};
use aya_ebpf::maps::{Array, LruPerCpuHashMap, PerCpuArray, ProgramArray};
use aya_ebpf::programs::XdpContext;
use freqmon_common::Count;
use freqmon_common::packet::ether_type::{IPV4, IPV6};

/// What differs between a stream's packets: source, destination, both ports, and the frame's length.
type Variation = [u32; 4];

/// The benchmark sets its length.
#[map]
static STREAM: Array<Variation> = Array::with_max_entries(1, aya_ebpf::bindings::BPF_F_MMAPABLE);

#[map]
static POSITION: PerCpuArray<u32> = PerCpuArray::with_max_entries(1, 0);

#[map]
static MEASURED: ProgramArray = ProgramArray::with_max_entries(1, 0);

#[map]
static TALKERS: LruPerCpuHashMap<[u32; 4], Count> = LruPerCpuHashMap::with_max_entries(131_072, 0);

/// `BPF_PROG_TEST_RUN` repeats one packet, so this makes it the stream's next before the measured program runs.
#[xdp(frags)]
fn feed(context: XdpContext) -> u32 {
    let _ = feed_next(&context);
    XDP_ABORTED
}

#[inline(always)]
fn feed_next(context: &XdpContext) -> Option<()> {
    let position = POSITION.get_ptr_mut(0)?;
    // SAFETY: the position is this CPU's own, and `at` checks each place against the packet's end.
    unsafe {
        let [source, destination, ports, length] = *STREAM.get(*position)?;
        *position += 1;
        let growth = length as i32 - (context.data_end() - context.data()) as i32;
        if growth != 0 {
            bpf_xdp_adjust_tail(context.ctx, growth);
        }
        if u16::from_be(*at(context, 12)?) == IPV4 {
            *at(context, 26)? = [source, destination, ports];
        } else {
            let words = at::<[u32; 9]>(context, 22)?;
            ((*words)[1], (*words)[5], (*words)[8]) = (source, destination, ports);
        }
        MEASURED.tail_call(context, 0);
    }
    None
}

#[xdp(frags)]
fn empty(_: XdpContext) -> u32 {
    XDP_PASS
}

/// Asks for the frame's length and no more, as any program must that wants to count jumbo frames right.
#[xdp(frags)]
fn length(context: XdpContext) -> u32 {
    // SAFETY: the pointer is the running program's context.
    if unsafe { bpf_xdp_get_buff_len(context.ctx) } == 0 { XDP_ABORTED } else { XDP_PASS }
}

/// The baseline: packets and bytes per source in a per-CPU LRU hash map, as eBPF top-talker tools keep them.
#[xdp(frags)]
fn lru(context: XdpContext) -> u32 {
    let _ = count_source(&context);
    XDP_PASS
}

#[inline(always)]
fn count_source(context: &XdpContext) -> Option<()> {
    let bytes = (context.data_end() - context.data()) as u64;
    // SAFETY: `at` checks each place against the packet's end, and the count is this CPU's own.
    unsafe {
        let source = match u16::from_be(*at(context, 12)?) {
            IPV4 => [*at(context, 26)?, 0, 0, 0],
            IPV6 => *at(context, 22)?,
            _ => return None,
        };
        match TALKERS.get_ptr_mut(source) {
            Some(count) => *count = Count { packets: (*count).packets + 1, bytes: (*count).bytes + bytes },
            None => TALKERS.insert(source, Count { packets: 1, bytes }, 0).ok()?,
        }
    }
    Some(())
}

#[inline(always)]
fn at<T>(context: &XdpContext, offset: usize) -> Option<*mut T> {
    let start = context.data() + offset;
    (start + size_of::<T>() <= context.data_end()).then_some(start as *mut T)
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";
