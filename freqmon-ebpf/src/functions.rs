//! Global functions. The verifier walks each one once, where it walks an ordinary function again for every
//! way of reaching it. In return they take only integers, the context and pointers that may be null.
//!
//! Optimised for speed, the parser's loops take a shape that Linux 6.1 refuses; `build-ebpf` checks for it.

use aya_ebpf::bindings::{__sk_buff, xdp_md};
use freqmon_common::count::{self, SlowPath};
use freqmon_common::hints::{opaque, opaque_ref};
use freqmon_common::packet::{self, Packet, Skip};
use freqmon_common::{Count, Key, Plan};

use crate::bank::{Bank, plan, unknown_zero};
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

/// Where the network header starts, up to 255. The kernel does not tell a program, but it refuses a read from
/// that header that passes the end of the first buffer, so a binary search finds it.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn network_offset(context: *mut __sk_buff) -> u64 {
    let buffer = SocketBuffer(context);
    let (start, end) =
        (opaque(buffer.get(|it| &it.data).into()), opaque(buffer.get(|it| &it.data_end).into()));
    let length = opaque(end - start);
    let is_at_least = |offset: u64| offset <= length && !buffer.has_network_byte((length - offset) as u32);
    if !is_at_least(1) {
        return opaque(0);
    }
    // The verifier then cannot tell the outcomes apart, and walks one path in place of 256.
    let mut offset = unknown_zero();
    for step in [128, 64, 32, 16, 8, 4, 2, 1] {
        if is_at_least(offset + step) {
            offset += step;
        }
        offset = opaque(offset) ^ unknown_zero();
    }
    offset
}

/// The slow path, as calls.
pub struct Calls;

impl SlowPath<Bank> for Calls {
    #[inline(always)]
    fn is_lazy(_: &Plan) -> bool {
        !cfg!(feature = "papers")
    }

    #[inline(always)]
    fn add(_: &Plan, bank: &mut Bank, key: &Key, hash: u32, wire: Count) {
        bank.scratch().missed = *key;
        count_missed_key(bank.number(), hash, wire.packets, wire.bytes);
    }
}

/// The result means nothing, here and below, but a global function must have one.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn count_missed_key(bank: u32, hash: u32, packets: u64, bytes: u64) -> u64 {
    // SAFETY: the caller holds this bank.
    if let Some(bank) = unsafe { Bank::numbered(bank) } {
        let missed = &raw const bank.scratch().missed;
        // SAFETY: only the caller writes this part of the bank.
        let key = opaque_ref(unsafe { &*missed });
        let (plan, wire) = (plan(), Count { packets, bytes });
        if Calls::is_lazy(plan) {
            count::in_table(plan, bank, key, hash, wire);
        } else {
            count::in_view(plan, bank, key, hash, wire);
        }
        if bank.scratch().refusal != 0 {
            report_refused_key(core::mem::take(&mut bank.scratch().refusal) as i32);
        }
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
