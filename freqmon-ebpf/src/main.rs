//! The XDP and tc entry points. Each one only reads the packet, and always lets it go on.
//!
//! They are optimised for size, since their loops would otherwise take a shape that Linux 6.1 refuses. aya's macros
//! cannot pass that on, and would add a call whose return costs as much as counting a key.

#![no_std]
#![no_main]
#![feature(asm_experimental_arch, core_intrinsics, optimize_attribute)]
#![expect(internal_features, reason = "`core` offers no atomic read-modify-write on this target")]

mod bank;
mod exceptions;
mod frames;
mod functions;
mod parser;
mod plain;
mod plan;
mod prefixes;
mod samples;
mod watch;

use aya_ebpf::bindings::{__sk_buff, xdp_md};
use freqmon_common::packet::Start;
use freqmon_common::packet::ether_type;

use frames::{Buffer, SocketBuffer, XdpBuffer};
use functions::network_offset;
use watch::{watch_tc, watch_xdp};

/// For drivers that hold each frame in one buffer.
#[unsafe(no_mangle)]
#[unsafe(link_section = "xdp")]
#[optimize(size)]
extern "C" fn freqmon_xdp(context: *mut xdp_md) -> u32 {
    let (start, end) = XdpBuffer(context).bounds();
    watch_xdp(XdpBuffer(context), end - start)
}

/// For drivers that chain buffers to hold a jumbo frame.
#[unsafe(no_mangle)]
#[unsafe(link_section = "xdp.frags")]
#[optimize(size)]
extern "C" fn freqmon_xdp_mb(context: *mut xdp_md) -> u32 {
    watch_xdp(XdpBuffer(context), XdpBuffer(context).length())
}

#[unsafe(no_mangle)]
#[unsafe(link_section = "classifier")]
#[optimize(size)]
extern "C" fn freqmon_tc(context: *mut __sk_buff) -> i32 {
    watch_tc(SocketBuffer(context), Start { kind: ether_type::ETHERNET, offset: 0 })
}

/// For links with no Ethernet header. Some show tc a header all the same, such as that of an IPsec packet's
/// carrier or the outer headers of multipoint GRE, so counting starts at the network header.
#[unsafe(no_mangle)]
#[unsafe(link_section = "classifier")]
#[optimize(size)]
extern "C" fn freqmon_tc_raw(context: *mut __sk_buff) -> i32 {
    let offset = network_offset(context) as usize;
    watch_tc(SocketBuffer(context), Start { kind: SocketBuffer(context).protocol(), offset })
}

/// The verifier refuses a program that can reach this.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";
