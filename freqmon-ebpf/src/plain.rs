//! The commonest case, kept short: one packet with the usual headers, under a plain plan.
//!
//! It fills no record, unless the samples want the packet. `count_xdp` and `count_tc` return false if they have
//! counted nothing.

use core::hint::cold_path;

use freqmon_common::Count;
use freqmon_common::count::{self, SlowPath};
use freqmon_common::packet::{self, Start, ether_type};

use crate::bank::Bank;
use crate::frames::{Direct, SocketBuffer, XdpBuffer};
use crate::functions::SlowCalls;
use crate::parser::{Calls, Parsed};
use crate::plan::plan;
use crate::samples::{sample_tc, sample_xdp};

#[inline(always)]
pub fn count_xdp(buffer: XdpBuffer, bank: &mut Bank, length: u64) -> bool {
    let is_wanted =
        count(buffer, bank, Start { kind: ether_type::ETHERNET, offset: 0 }, length, || buffer.interface());
    if is_wanted == Some(true) {
        sample_xdp(buffer, bank);
    }
    is_wanted.is_some()
}

#[inline(always)]
pub fn count_tc(buffer: SocketBuffer, bank: &mut Bank, start: Start) -> bool {
    if start.offset != 0 || buffer.get(|it| &it.gso_size) != 0 {
        return false;
    }
    let length = u64::from(buffer.get(|it| &it.len)) + buffer.stripped_bytes();
    let is_wanted = count(buffer, bank, start, length, || buffer.get(|it| &it.ifindex));
    if is_wanted == Some(true) {
        sample_tc(buffer, bank);
    }
    is_wanted.is_some()
}

/// If it has counted the packet, whether the samples want it. Its tuple is then in the bank's record.
#[inline(always)]
fn count(
    buffer: impl Calls,
    bank: &mut Bank,
    start: Start,
    bytes: u64,
    interface: impl Fn() -> u32,
) -> Option<bool> {
    let (plan, start, parsed) = (plan(), Start { offset: 0, ..start }, Parsed::of(bank));
    if !SlowCalls::is_lazy(plan) || !plan.is_plain() {
        return None;
    }
    let is_wanted = packet::with_tuple(
        &Direct::of(buffer)?,
        start,
        &mut parsed.record.tuple,
        #[inline(always)]
        |tuple, is_ipv6| {
            if plan.members_at != 0 {
                bank.tally_member(plan.members_at, interface(), Count { packets: 1, bytes });
            }
            count::plain::<_, SlowCalls>(plan, bank, tuple, is_ipv6, bytes)
        },
    )?;
    if !is_wanted {
        return Some(false);
    }
    cold_path();
    let parsed = Parsed::of(bank);
    parsed.last_segment.bytes = 0;
    Some(parsed.locate(Direct::of(buffer), buffer, start).is_ok())
}
