//! The XDP and tc entry points. Each one only reads the packet, and always lets it go on.

#![no_std]
#![no_main]
#![feature(asm_experimental_arch, core_intrinsics, optimize_attribute)]
#![expect(internal_features, reason = "`core` offers no atomic read-modify-write on this target")]

mod bank;
mod frames;
mod functions;

use aya_ebpf::bindings::{TC_ACT_UNSPEC, xdp_action::XDP_PASS};
use aya_ebpf::macros::{classifier, xdp};
use aya_ebpf::programs::{TcContext, XdpContext};
use freqmon_common::Count;
use freqmon_common::packet::offload::{Aggregate, repeated_headers};
use freqmon_common::packet::{Frame, Packet, Skip, ether_type};

use bank::plan;
use frames::{Direct, SocketBuffer, XdpBuffer};
use functions::{count_packet, encode};

const VLAN_TAG_BYTES: u64 = 4;

/// For drivers that hold each frame in one buffer.
#[xdp]
fn freqmon_xdp(context: XdpContext) -> u32 {
    watch_xdp(&context, (context.data_end() - context.data()) as u64)
}

/// For drivers that chain buffers to hold a jumbo frame.
#[xdp(frags)]
fn freqmon_xdp_mb(context: XdpContext) -> u32 {
    watch_xdp(&context, XdpBuffer(context.ctx).length())
}

#[classifier]
fn freqmon_tc(context: TcContext) -> i32 {
    watch_tc(&context, ether_type::ETHERNET)
}

/// For links with no Ethernet header.
#[classifier]
fn freqmon_tc_raw(context: TcContext) -> i32 {
    watch_tc(&context, SocketBuffer(context.skb.skb).protocol())
}

#[inline(always)]
fn watch_xdp(context: &XdpContext, bytes: u64) -> u32 {
    let mut packet = Packet::default();
    let direct = Direct::new(context.data(), context.data_end());
    let parsed = parse(&direct, XdpBuffer(context.ctx), ether_type::ETHERNET, &mut packet);
    record(parsed, &packet, Count { packets: 1, bytes }, || context.ingress_ifindex() as u32);
    XDP_PASS
}

#[inline(always)]
fn watch_tc(context: &TcContext, first_header: u16) -> i32 {
    let buffer = SocketBuffer(context.skb.skb);
    let mut packet = Packet::default();
    let direct = Direct::new(context.data(), context.data_end());
    let parsed = parse(&direct, buffer, first_header, &mut packet);

    let (length, segment_size) = (buffer.get(|it| &it.len), buffer.get(|it| &it.gso_size));
    let mut wire = Count { packets: 1, bytes: length.into() };
    if segment_size != 0 {
        let headers = if parsed.is_ok() { repeated_headers(&buffer, &packet) } else { 0 };
        wire =
            Aggregate { length, segment_size, segments: buffer.get(|it| &it.gso_segs) }.on_the_wire(headers);
        // On the way out the kernel has its own sum, which also knows tunnels on unusual ports.
        wire.bytes = wire.bytes.max(buffer.get(|it| &it.wire_len).into());
    }
    // The flag is 0 or 1. A tag that was taken off, or is yet to be put on, is on the wire all the same.
    wire.bytes += u64::from(buffer.get(|it| &it.vlan_present)) * VLAN_TAG_BYTES * wire.packets;
    record(parsed, &packet, wire, || buffer.get(|it| &it.ifindex));
    // Unlike TC_ACT_OK, this lets later programs and filters run.
    TC_ACT_UNSPEC
}

#[inline(always)]
fn parse(direct: &Direct, whole: impl Frame, first: u16, packet: &mut Packet) -> Result<(), Skip> {
    match direct.parse(first, 0, packet) {
        Err(Skip::TooDeep) => whole.parse(first, 0, packet),
        result => result,
    }
}

#[inline(always)]
fn record(parsed: Result<(), Skip>, packet: &Packet, wire: Count, interface: impl Fn() -> u32) {
    let interface = if plan().members_at != 0 { interface() } else { 0 };
    count_packet(encode(parsed), &packet.tuple, wire.packets, wire.bytes, interface);
}

/// `value`, with all that the compiler knows of it forgotten. The verifier forgets nothing.
#[inline(always)]
fn opaque(mut value: u64) -> u64 {
    // SAFETY: the instruction changes nothing.
    unsafe { core::arch::asm!("{0} = {0}", inout(reg) value, options(pure, nomem, nostack)) };
    value
}

/// The verifier refuses a program that can reach this.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";
