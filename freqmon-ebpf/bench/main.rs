//! The programs that `cargo xtask bench` needs beside freqmon's own. None is ever attached to an interface.

#![no_std]
#![no_main]

use aya_ebpf::bindings::xdp_action::{XDP_ABORTED, XDP_PASS};
use aya_ebpf::bindings::{TC_ACT_SHOT, TC_ACT_UNSPEC};
use aya_ebpf::helpers::generated::{bpf_skb_change_tail, bpf_xdp_adjust_tail, bpf_xdp_get_buff_len};
use aya_ebpf::macros::{classifier, map, xdp};
use aya_ebpf::maps::{Array, LruPerCpuHashMap, PerCpuArray, ProgramArray};
use aya_ebpf::programs::{TcContext, XdpContext};
use freqmon_common::Count;
use freqmon_common::packet::ether_type::{IPV4, IPV6};

/// What differs between a stream's packets.
#[repr(C)]
#[derive(Clone, Copy)]
struct Variation {
    source: u32,
    destination: u32,
    ports: u32,
    length: u16,
    protocol: u16,
}

/// The benchmark sets its length.
#[map]
static STREAM: Array<Variation> = Array::with_max_entries(1, aya_ebpf::bindings::BPF_F_MMAPABLE);

#[map]
static POSITION: PerCpuArray<u32> = PerCpuArray::with_max_entries(1, 0);

#[map]
static MEASURED_XDP: ProgramArray = ProgramArray::with_max_entries(1, 0);

#[map]
static MEASURED_TC: ProgramArray = ProgramArray::with_max_entries(1, 0);

/// By source, destination, ports and protocol.
#[map]
static TALKERS: LruPerCpuHashMap<[u32; 10], Count> = LruPerCpuHashMap::with_max_entries(131_072, 0);

/// `BPF_PROG_TEST_RUN` repeats one packet, so this makes it the stream's next before the measured program runs.
#[xdp(frags)]
fn feed_xdp(context: XdpContext) -> u32 {
    let Some(next) = next_variation() else { return XDP_ABORTED };
    let growth = i32::from(next.length) - (context.data_end() - context.data()) as i32;
    // SAFETY: the pointer is the running program's context.
    unsafe {
        if growth != 0 {
            bpf_xdp_adjust_tail(context.ctx, growth);
        }
        if Bytes(context.data(), context.data_end()).rewrite(&next).is_some() {
            MEASURED_XDP.tail_call(&context, 0);
        }
    }
    XDP_ABORTED
}

#[classifier]
fn feed_tc(context: TcContext) -> i32 {
    let Some(next) = next_variation() else { return TC_ACT_SHOT };
    // SAFETY: the pointer is the running program's context.
    unsafe {
        if context.len() != next.length.into() {
            bpf_skb_change_tail(context.skb.skb, next.length.into(), 0);
        }
        if Bytes(context.data(), context.data_end()).rewrite(&next).is_some() {
            MEASURED_TC.tail_call(&context, 0);
        }
    }
    TC_ACT_SHOT
}

#[inline(always)]
fn next_variation() -> Option<Variation> {
    // SAFETY: the position is this CPU's own.
    let position = unsafe { &mut *POSITION.get_ptr_mut(0)? };
    *position += 1;
    STREAM.get(*position - 1).copied()
}

#[xdp(frags)]
fn empty_xdp(_: XdpContext) -> u32 {
    XDP_PASS
}

#[classifier]
fn empty_tc(_: TcContext) -> i32 {
    TC_ACT_UNSPEC
}

/// Asks for the frame's length and no more, as any program must that wants to count jumbo frames right.
#[xdp(frags)]
fn length(context: XdpContext) -> u32 {
    // SAFETY: the pointer is the running program's context.
    if unsafe { bpf_xdp_get_buff_len(context.ctx) } == 0 { XDP_ABORTED } else { XDP_PASS }
}

/// The baseline: packets and bytes per flow in a per-CPU LRU hash map, as eBPF top-talker tools keep them.
#[xdp(frags)]
fn lru(context: XdpContext) -> u32 {
    let bytes = (context.data_end() - context.data()) as u64;
    let Some(flow) = Bytes(context.data(), context.data_end()).flow() else { return XDP_PASS };
    match TALKERS.get_ptr_mut(flow) {
        // SAFETY: the count is this CPU's own.
        Some(count) => unsafe {
            *count = Count { packets: (*count).packets + 1, bytes: (*count).bytes + bytes };
        },
        None => drop(TALKERS.insert(flow, Count { packets: 1, bytes }, 0)),
    }
    XDP_PASS
}

/// A frame's start and end.
struct Bytes(usize, usize);

impl Bytes {
    #[inline(always)]
    fn rewrite(&self, with: &Variation) -> Option<()> {
        if u16::from_be(*self.at(12)?) == IPV4 {
            *self.at(26)? = [with.source, with.destination, with.ports];
            *self.at(23)? = with.protocol as u8;
        } else {
            // A whole word is written, as a card would have, so that no load waits for a narrower store.
            let prefix = u64::from(u32::from_ne_bytes([0x20, 0x01, 0x0d, 0xb8]));
            *self.at(54)? = with.ports;
            *self.at(22)? = prefix | u64::from(with.source) << 32;
            *self.at(38)? = prefix | u64::from(with.destination) << 32;
            *self.at(20)? = with.protocol as u8;
        }
        Some(())
    }

    #[inline(always)]
    fn flow(&self) -> Option<[u32; 10]> {
        match u16::from_be(*self.at(12)?) {
            IPV4 => {
                let [source, destination, ports]: [u32; 3] = *self.at(26)?;
                Some([source, 0, 0, 0, destination, 0, 0, 0, ports, u32::from(*self.at::<u8>(23)?)])
            }
            IPV6 => {
                let [a, b, c, d, e, f, g, h, ports]: [u32; 9] = *self.at(22)?;
                Some([a, b, c, d, e, f, g, h, ports, u32::from(*self.at::<u8>(20)?)])
            }
            _ => None,
        }
    }

    #[inline(always)]
    fn at<T>(&self, offset: usize) -> Option<&'static mut T> {
        let after = freqmon_common::hints::opaque((self.0 + offset + size_of::<T>()) as u64) as usize;
        // SAFETY: the place is inside the packet, and no caller keeps the reference.
        (after <= self.1).then(|| unsafe { &mut *(after as *mut T).sub(1) })
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";
