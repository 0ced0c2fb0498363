//! The XDP and tc entry points. Each one only reads the packet, and always lets it go on.
//!
//! They are `inline(always)` because aya wraps each in a function, and a return costs as much as counting a key.

#![no_std]
#![no_main]
#![feature(asm_experimental_arch, core_intrinsics, optimize_attribute)]
#![expect(internal_features, reason = "`core` offers no atomic read-modify-write on this target")]

mod bank;
mod exceptions;
mod frames;
mod functions;
mod prefixes;

use aya_ebpf::bindings::{TC_ACT_UNSPEC, xdp_action::XDP_PASS};
use aya_ebpf::macros::{classifier, xdp};
use aya_ebpf::programs::{TcContext, XdpContext};
use freqmon_common::hints::opaque_ref;
use freqmon_common::packet::offload::{Aggregate, repeated_headers};
use freqmon_common::packet::{Frame, Packet, Skip, ether_type};
use freqmon_common::{Count, count};

use bank::{Bank, plan, unknown_zero};
use exceptions::{tc_skips, xdp_skips};
use frames::{Direct, SocketBuffer, XdpBuffer};
use functions::{Calls, network_offset};

const VLAN_TAG_BYTES: u64 = 4;

/// For drivers that hold each frame in one buffer.
#[xdp]
#[inline(always)]
fn freqmon_xdp(context: XdpContext) -> u32 {
    watch_xdp(&context, || (context.data_end() - context.data()) as u64)
}

/// For drivers that chain buffers to hold a jumbo frame.
#[xdp(frags)]
#[inline(always)]
fn freqmon_xdp_mb(context: XdpContext) -> u32 {
    watch_xdp(&context, || XdpBuffer(context.ctx).length())
}

#[classifier]
#[inline(always)]
fn freqmon_tc(context: TcContext) -> i32 {
    watch_tc(&context, ether_type::ETHERNET, 0)
}

/// For links with no Ethernet header. Some show tc a header all the same, such as that of an IPsec packet's
/// carrier or the outer headers of multipoint GRE, so counting starts at the network header.
#[classifier]
#[inline(always)]
fn freqmon_tc_raw(context: TcContext) -> i32 {
    let start = network_offset(context.skb.skb) as usize;
    watch_tc(&context, SocketBuffer(context.skb.skb).protocol(), start)
}

#[inline(always)]
fn watch_xdp(context: &XdpContext, length: impl Fn() -> u64) -> u32 {
    let interface = || context.ingress_ifindex() as u32;
    if xdp_skips(interface) {
        return XDP_PASS;
    }
    let direct = Direct::new(context.data(), context.data_end());
    let mut packet = Packet::default();
    let outcome = parse(direct, XdpBuffer(context.ctx), ether_type::ETHERNET, 0, &mut packet);
    record(outcome, &packet, Count { packets: 1, bytes: length() }, interface);
    XDP_PASS
}

/// The bytes before `start` are no part of the packet.
#[inline(always)]
fn watch_tc(context: &TcContext, first_header: u16, start: usize) -> i32 {
    let buffer = SocketBuffer(context.skb.skb);
    if tc_skips(buffer) {
        return TC_ACT_UNSPEC;
    }
    let direct = if start == 0 { Direct::new(context.data(), context.data_end()) } else { None };
    let mut packet = Packet::default();
    let outcome = parse(direct, buffer, first_header, start, &mut packet);

    let (length, segment_size) = (buffer.get(|it| &it.len), buffer.get(|it| &it.gso_size));
    let mut wire = Count { packets: 1, bytes: length.into() };
    if segment_size != 0 {
        let headers = outcome.map_or(start, |()| repeated_headers(&buffer, &packet));
        wire =
            Aggregate { length, segment_size, segments: buffer.get(|it| &it.gso_segs) }.on_the_wire(headers);
        // On the way out the kernel has its own sum, which also knows tunnels on unusual ports.
        wire.bytes = wire.bytes.max(buffer.get(|it| &it.wire_len).into());
    }
    wire.bytes -= start as u64 * wire.packets;
    // The flag is 0 or 1. A tag that was taken off, or is yet to be put on, is on the wire all the same.
    wire.bytes += u64::from(buffer.get(|it| &it.vlan_present)) * VLAN_TAG_BYTES * wire.packets;
    let zero = unknown_zero();
    record(outcome, &packet, Count { packets: wire.packets ^ zero, bytes: wire.bytes ^ zero }, || {
        buffer.get(|it| &it.ifindex)
    });
    // Unlike TC_ACT_OK, this lets later programs and filters run.
    TC_ACT_UNSPEC
}

/// Fills `packet`, which stays in memory: the code that follows has no registers to spare for it.
#[inline(always)]
fn parse(
    direct: Option<Direct>,
    whole: impl Frame,
    first: u16,
    start: usize,
    packet: &mut Packet,
) -> Result<(), Skip> {
    match direct.map(|direct| direct.parse(first, 0, packet)) {
        None | Some(Err(Skip::TooDeep)) => whole.parse(first, start, packet),
        Some(outcome) => outcome,
    }
}

#[inline(always)]
fn record(outcome: Result<(), Skip>, packet: &Packet, wire: Count, interface: impl Fn() -> u32) {
    let plan = plan();
    let Some(bank) = Bank::active(plan) else { return };
    if plan.members_at != 0 {
        bank.tally_member(plan.members_at, interface(), wire);
    }
    match outcome {
        Ok(()) => count::keyed_with::<_, Calls>(plan, bank, &opaque_ref(packet).tuple, wire),
        Err(reason) => count::skipped(bank, reason, wire),
    }
}

/// The verifier refuses a program that can reach this.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";
