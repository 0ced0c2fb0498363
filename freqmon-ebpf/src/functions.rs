//! Global functions. The verifier walks each one once, where it walks an ordinary function again for every
//! way of reaching it. In return they take only integers, the context and pointers that may be null.

use aya_ebpf::bindings::__sk_buff;
use freqmon_common::count::{self, SlowPath};
use freqmon_common::hints::{opaque, opaque_ref};
use freqmon_common::{Count, Plan, Record};

use crate::bank::{Bank, unknown_zero};
use crate::frames::{Buffer, SocketBuffer};
use crate::plan::plan;

/// Where the network header starts, up to 255. The kernel does not tell a program, but it refuses a read from
/// that header that passes the end of the first buffer, so a binary search finds it.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn network_offset(context: *mut __sk_buff) -> u64 {
    let buffer = SocketBuffer(context);
    let (start, end) = buffer.bounds();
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
pub struct SlowCalls;

impl SlowPath<Bank> for SlowCalls {
    #[inline(always)]
    fn is_lazy(_: &Plan) -> bool {
        !cfg!(feature = "papers")
    }

    #[inline(always)]
    fn add(_: &Plan, bank: &mut Bank, hash: u32, wire: Count) {
        count_missed_key(bank.number(), hash, wire.packets, wire.bytes);
    }

    #[inline(always)]
    fn rejects(_: &Plan, record: &Record) -> u64 {
        filter_rejects(opaque_ref(record))
    }

    #[inline(always)]
    fn rejections(_: &Plan, record: &Record) -> u64 {
        filters_of_views(opaque_ref(record))
    }
}

#[unsafe(no_mangle)]
#[inline(never)]
#[optimize(size)]
pub extern "C" fn filter_rejects(record: *const Record) -> u64 {
    // SAFETY: the verifier has checked that the pointer is null or valid.
    opaque(unsafe { record.as_ref() }.map_or(0, |record| plan().program.rejects(record)))
}

#[unsafe(no_mangle)]
#[inline(never)]
#[optimize(size)]
pub extern "C" fn filters_of_views(record: *const Record) -> u64 {
    // SAFETY: as above.
    opaque(unsafe { record.as_ref() }.map_or(0, |record| plan().program.rejections(record)))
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
        if SlowCalls::is_lazy(plan) {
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
