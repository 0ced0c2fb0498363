//! Keeping a packet that was drawn for the samples, in global functions: see [`crate::functions`].

use aya_ebpf::bindings::{__sk_buff, xdp_md};
use freqmon_common::hints::{opaque, opaque_ref};
use freqmon_common::sample::FIELDS;

use crate::bank::Bank;
use crate::frames::{SocketBuffer, XdpBuffer};
use crate::parser::Parsed;
use crate::plan::plan;

#[inline(always)]
pub fn sample_xdp(buffer: XdpBuffer, bank: &Bank) {
    xdp_complete_record(buffer.0, bank.number());
    keep_sample(bank.number());
}

#[inline(always)]
pub fn sample_tc(buffer: SocketBuffer, bank: &Bank) {
    tc_complete_record(buffer.0, bank.number());
    keep_sample(bank.number());
}

/// Before Linux 6.8 the verifier walks even a function that is never called, so each asks the plan.
#[inline(always)]
fn entered(bank: u32) -> Option<&'static mut Bank> {
    // SAFETY: the caller has entered this bank.
    if plan().sampling.is_on() { unsafe { Bank::numbered(bank) } } else { None }
}

#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn xdp_complete_record(context: *mut xdp_md, bank: u32) -> u64 {
    if let Some(bank) = entered(bank) {
        Parsed::of(bank).read_details(XdpBuffer(context), plan().sampling.state(bank).wire.bytes, FIELDS);
    }
    opaque(0)
}

#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn tc_complete_record(context: *mut __sk_buff, bank: u32) -> u64 {
    let Some(bank) = entered(bank) else { return opaque(0) };
    let (buffer, parsed) = (SocketBuffer(context), Parsed::of(bank));
    let [first_details, _, _, numbers, countries, ..] = parsed.record.details;
    parsed.read_details(buffer, buffer.get(|it| &it.len).into(), FIELDS.union(plan().fields));
    let state = plan().sampling.state(bank);
    if parsed.last_segment.bytes != 0 {
        // The plan has divided the aggregate already, and its views are yet to count the last segment.
        let details = &mut parsed.record.details;
        (details[0], details[3], details[4]) = (first_details, numbers, details[4] | countries);
    } else if state.wire.packets > 1 {
        // Until an aggregate is divided, that word has the length of its headers.
        let (headers, link_bytes) =
            (parsed.last_segment.first_details as usize, parsed.offsets().network.into());
        state.last_segment =
            buffer.aggregate().split_last(headers, link_bytes, &mut parsed.record, &mut { state.wire });
    }
    opaque(0)
}

#[unsafe(no_mangle)]
#[inline(never)]
#[optimize(size)]
pub extern "C" fn keep_sample(bank: u32) -> u64 {
    if let Some(bank) = entered(bank) {
        let record = opaque_ref(&Parsed::of(bank).record);
        plan().sampling.keep(bank, record);
    }
    opaque(0)
}
