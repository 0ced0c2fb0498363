//! Global functions. The verifier walks each one once, where it walks an ordinary function again for every
//! way of reaching it. In return they take only integers, the context and pointers that may be null.
//!
//! Optimised for speed, the parser's loops take a shape that Linux 6.1 refuses; `build-ebpf` checks for it.

use aya_ebpf::bindings::{__sk_buff, xdp_md};
use freqmon_common::packet::{self, Packet, Skip};
use freqmon_common::steer::{opaque, opaque_ref};
use freqmon_common::{Count, Key, count};

use crate::bank::{Bank, plan};
use crate::frames::{SocketBuffer, XdpBuffer};

/// The result of parsing, as one of these functions can pass it.
type Parsed = u64;
const KEYED: Parsed = Skip::ALL.len() as Parsed;

#[inline(always)]
fn encode(parsed: Result<(), Skip>) -> Parsed {
    parsed.map_or_else(|reason| reason as Parsed, |()| KEYED)
}

#[inline(always)]
pub fn decode(parsed: Parsed) -> Result<(), Skip> {
    // The compiler knows what a function can return and would drop checks that the verifier needs.
    match opaque(parsed) {
        KEYED.. => Ok(()),
        0 => Err(Skip::ALL[0]),
        1 => Err(Skip::ALL[1]),
        2 => Err(Skip::ALL[2]),
        3 => Err(Skip::ALL[3]),
    }
}

#[unsafe(no_mangle)]
#[inline(never)]
#[optimize(size)]
pub extern "C" fn parse_xdp_buffer(
    context: *mut xdp_md,
    first: u16,
    offset: usize,
    packet: *mut Packet,
) -> Parsed {
    // SAFETY: the verifier has checked that the pointer is null or valid.
    let Some(packet) = (unsafe { packet.as_mut() }) else { return 0 };
    encode(packet::parse(&XdpBuffer(context), first, offset, packet))
}

#[unsafe(no_mangle)]
#[inline(never)]
#[optimize(size)]
pub extern "C" fn parse_socket_buffer(
    context: *mut __sk_buff,
    first: u16,
    offset: usize,
    packet: *mut Packet,
) -> Parsed {
    // SAFETY: the verifier has checked that the pointer is null or valid.
    let Some(packet) = (unsafe { packet.as_mut() }) else { return 0 };
    encode(packet::parse(&SocketBuffer(context), first, offset, packet))
}

/// The result means nothing, here and below, but a global function must have one.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn count_in_view(bank: u32, key: *const Key, hash: u32, packets: u64, bytes: u64) -> u64 {
    // SAFETY: the verifier has checked that the pointer is null or valid, and the caller holds this bank.
    if let (Some(key), Some(bank)) = unsafe { (key.as_ref(), Bank::numbered(bank)) } {
        // Linux 6.1 takes a map's key from the stack, but not from a global function's argument.
        let copy = *key;
        count::in_view(plan(), bank, opaque_ref(&copy), hash, Count { packets, bytes });
    }
    opaque(0)
}

/// Called at most once per CPU and interval.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn report_refused_key(error: i32) -> u64 {
    aya_log_ebpf::warn!(&(), "the hash map refused a key (error {}); bounds stay true but widen", error);
    opaque(0)
}
