//! One packet at either hook: find the bank, parse, work out what was on the wire, and count.

use core::hint::cold_path;

use aya_ebpf::bindings::{__sk_buff, TC_ACT_UNSPEC, xdp_action::XDP_PASS, xdp_md};
use bytemuck::Zeroable;
use freqmon_common::bank::Host;
use freqmon_common::field::FieldSet;
use freqmon_common::hints::{opaque, opaque_ref};
use freqmon_common::packet::details::FROM_HEADERS;
use freqmon_common::packet::offload::{LastSegment, PER_SEGMENT, headers_after_ip};
use freqmon_common::packet::{Skip, Start, ether_type, headers};
use freqmon_common::{Count, count};

use crate::bank::Bank;
use crate::exceptions::{tc_skips, xdp_skips};
use crate::frames::{Direct, SocketBuffer, XdpBuffer};
use crate::functions::SlowCalls;
use crate::parser::{Calls, Parsed, Whole};
use crate::plain;
use crate::plan::plan;
use crate::prefixes::fill_origins;
use crate::samples::{sample_tc, sample_xdp};

#[inline(always)]
pub fn watch_xdp(buffer: XdpBuffer, length: u64) -> u32 {
    if !xdp_skips(|| buffer.interface())
        && let Some(bank) = Bank::active(plan(), || buffer.interface())
    {
        if bank.enter() {
            if !plain::count_xdp(buffer, bank, length) {
                let parsed = Parsed::of(bank);
                count_xdp::<true>(buffer, bank, parsed, length);
            }
            bank.leave();
        } else {
            cold_path();
            xdp_not_entered(buffer.0, bank.number(), length);
        }
    }
    XDP_PASS
}

/// The bytes before `start` are no part of the packet.
#[inline(always)]
pub fn watch_tc(buffer: SocketBuffer, start: Start) -> i32 {
    if !tc_skips(buffer)
        && let Some(bank) = Bank::active(plan(), || buffer.get(|it| &it.ifindex))
    {
        if bank.enter() {
            if !plain::count_tc(buffer, bank, start) {
                let parsed = Parsed::of(bank);
                count_tc::<true>(buffer, bank, parsed, start);
            }
            bank.leave();
        } else {
            cold_path();
            tc_not_entered(buffer.0, bank.number(), start.kind, start.offset as u8);
        }
    }
    // Unlike TC_ACT_OK, this lets later programs and filters run.
    TC_ACT_UNSPEC
}

/// Another packet has the scratch space, so this one is parsed on the stack. It is a global function.
#[unsafe(no_mangle)]
#[inline(never)]
#[optimize(size)]
pub extern "C" fn xdp_not_entered(context: *mut xdp_md, bank: u32, length: u64) -> u64 {
    // SAFETY: the caller had this bank from `Bank::active`.
    if let Some(bank) = unsafe { Bank::numbered(bank) } {
        count_xdp::<false>(XdpBuffer(context), bank, &mut Parsed::zeroed(), length);
    }
    opaque(0)
}

#[unsafe(no_mangle)]
#[inline(never)]
#[optimize(size)]
pub extern "C" fn tc_not_entered(context: *mut __sk_buff, bank: u32, kind: u16, offset: u8) -> u64 {
    // SAFETY: as above.
    if let Some(bank) = unsafe { Bank::numbered(bank) } {
        count_tc::<false>(
            SocketBuffer(context),
            bank,
            &mut Parsed::zeroed(),
            Start { kind, offset: offset.into() },
        );
    }
    opaque(0)
}

#[inline(always)]
fn count_xdp<const ENTERED: bool>(buffer: XdpBuffer, bank: &mut Bank, parsed: &mut Parsed, length: u64) {
    let direct = if ENTERED { Direct::of(buffer) } else { None };
    let outcome = parsed.locate(direct, buffer, Start { kind: ether_type::ETHERNET, offset: 0 });
    if outcome.is_ok() {
        read_further(parsed, buffer, length);
    }
    if count::<ENTERED>(bank, outcome, parsed, Count { packets: 1, bytes: length }, || buffer.interface()) {
        sample_xdp(buffer, bank);
    }
}

#[inline(always)]
fn count_tc<const ENTERED: bool>(buffer: SocketBuffer, bank: &mut Bank, parsed: &mut Parsed, start: Start) {
    let direct = if ENTERED && start.offset == 0 { Direct::of(buffer) } else { None };
    let outcome = parsed.locate(direct, buffer, start);

    let (mut wire, mut headers) =
        (Count { packets: 1, bytes: buffer.get(|it| &it.len).into() }, start.offset);
    if buffer.get(|it| &it.gso_size) != 0 {
        cold_path();
        if outcome.is_ok() {
            let (rest, transport) = (parsed.record.tuple.rest, parsed.offsets().transport.into());
            // The details are yet to be read, so their place is free.
            let Some(inner) = parsed.record.details.first_chunk_mut::<5>() else { return };
            let inner = bytemuck::must_cast_mut(inner);
            headers = headers_after_ip(&Whole(buffer), rest, transport, inner);
        }
        wire = buffer.aggregate().on_the_wire(headers);
        // On the way out the kernel has its own sum, which also knows tunnels on unusual ports.
        wire.bytes = wire.bytes.max(buffer.get(|it| &it.wire_len).into());
    }
    wire.bytes -= start.offset as u64 * wire.packets;
    wire.bytes += buffer.stripped_bytes() * wire.packets;

    let interface = || buffer.get(|it| &it.ifindex);
    if outcome.is_err() {
        count::<ENTERED>(bank, outcome, parsed, wire, interface);
        return;
    }
    // `headers` waits in a place that is still free, since the stack has none.
    (parsed.wire, parsed.last_segment) = (wire, LastSegment { first_details: headers as u64, bytes: 0 });
    read_further(parsed, buffer, buffer.get(|it| &it.len).into());
    if plan().fields.intersects(PER_SEGMENT) && parsed.wire.packets > 1 {
        let (link_bytes, headers) =
            (parsed.offsets().network.into(), opaque_ref(parsed).last_segment.first_details as usize);
        parsed.last_segment =
            buffer.aggregate().split_last(headers, link_bytes, &mut parsed.record, &mut parsed.wire);
    }
    let mut turns_left = u64::from(plan().fields.intersects(PER_SEGMENT));
    loop {
        if plan().fields.intersects(FieldSet::HEADERS) {
            fit_headers_to_wire(parsed);
        }
        // Read back from the bank, the amount is unknown to the verifier, whichever way led here.
        let wire = opaque_ref(parsed).wire;
        if count::<ENTERED>(bank, Ok(()), parsed, wire, interface) {
            sample_tc(buffer, bank);
        }
        if opaque(turns_left) == 0 || parsed.last_segment.bytes == 0 {
            return;
        }
        parsed.record.details[0] = parsed.last_segment.first_details;
        (parsed.wire, turns_left) = (Count { packets: 1, bytes: parsed.last_segment.bytes }, opaque(0));
    }
}

/// Makes the bytes that `--match` reads those of each packet on the wire. It is a global function.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn fit_headers_to_wire(parsed: *mut Parsed) -> u64 {
    // SAFETY: the verifier has checked that the pointer is null or valid.
    if let Some(Parsed { record, wire, last_segment, .. }) = unsafe { parsed.as_mut() } {
        headers::set_frame_length(record, wire.bytes / wire.packets.max(1));
        if last_segment.bytes != 0 {
            headers::fit_segment(record);
        }
    }
    opaque(0)
}

/// Does what the plan asks beyond the outer 5-tuple. The verifier deletes the rest.
#[inline(always)]
fn read_further(parsed: &mut Parsed, buffer: impl Calls, length: u64) {
    if plan().inside != 0 {
        parsed.go_inside(buffer);
    }
    if plan().fields.intersects(FROM_HEADERS.union(headers::FIELDS)) {
        parsed.read_details(buffer, length, plan().fields);
    }
    fill_origins(&mut parsed.record);
}

/// Returns whether the samples want the packet.
#[inline(always)]
fn count<const ENTERED: bool>(
    bank: &mut Bank,
    outcome: Result<(), Skip>,
    parsed: &Parsed,
    wire: Count,
    interface: impl Fn() -> u32,
) -> bool {
    // Read anew, so that no part of it is kept on the stack from one turn of the caller's loop to the next.
    let plan = opaque_ref(plan());
    if plan.members_at != 0 {
        bank.tally_member(plan.members_at, interface(), wire);
    }
    match outcome {
        Ok(()) if ENTERED => return count::entered::<_, SlowCalls>(plan, bank, &parsed.record, wire),
        Ok(()) => count::not_entered::<_, SlowCalls>(plan, bank, &parsed.record, wire),
        Err(reason) => count::skipped(bank, reason, wire),
    }
    false
}
