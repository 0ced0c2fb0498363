//! One packet's way into a bank: the totals, the filter, then every view.

use core::mem::offset_of;

use crate::bank::{Count, Header, Host};
use crate::majority::Vote;
use crate::packet::Skip;
use crate::plan::Method;
use crate::steer::opaque_ref;
use crate::{Key, Plan};

/// Counts a packet that has addresses. `wire` is more than one packet for an offloaded aggregate.
#[inline(always)]
pub fn keyed(plan: &Plan, host: &mut impl Host, tuple: &Key, wire: Count) {
    if plan.filter.rule_count != 0 && !plan.filter.passes(tuple) {
        return skipped(host, Skip::Excluded, wire);
    }
    host.tally(offset_of!(Header, keyed) as u64, wire);
    if plan.accounts.room != 0 {
        plan.accounts.add(host, &{ *tuple }, wire);
    }
    if !host.enter() {
        return host.tally(offset_of!(Header, contended) as u64, wire);
    }
    if plan.method == Method::FREQUENT {
        each_view::<true>(plan, host, tuple, wire);
    } else {
        let wire = if plan.method == Method::SAMPLED { plan.sampler.sample(host, wire) } else { wire };
        if wire.packets != 0 {
            each_view::<false>(plan, host, tuple, wire);
        }
    }
    host.leave();
}

#[inline(always)]
fn each_view<const FREQUENT: bool>(plan: &Plan, host: &mut impl Host, tuple: &Key, wire: Count) {
    let (mut key, mut hash) = (Key::default(), 0);
    for view in &plan.views {
        let view = opaque_ref(view);
        if view.tag == 0 {
            break;
        }
        if view.new_key != 0 {
            hash = view.project(tuple, &opaque_ref(plan).hasher, &mut key);
        }
        key.rest = key.rest & !Key::TAG | view.tag;
        // Read from memory, a key is cheaper to compare than spilled in parts.
        let key = opaque_ref(&key);
        if !(FREQUENT && view.table.add_quickly(host, key, hash, wire)) {
            host.add_to_view(plan, key, hash, wire);
        }
    }
}

/// Counts a key in the view that its tag names, whatever that takes.
#[inline(always)]
pub fn in_view(plan: &Plan, host: &mut impl Host, key: &Key, hash: u32, wire: Count) {
    // A search, not an index: that way the verifier knows which view's offsets it is checking.
    let Some(view) =
        plan.views.iter().take_while(|view| view.tag != 0).find(|view| view.tag == key.rest & Key::TAG)
    else {
        return;
    };
    match plan.method {
        Method::MAJORITY => host.at::<Vote>(view.vote_at).add(key, wire),
        Method::ROUNDS => view.rounds.add(&view.table, host, key, hash, wire),
        _ => view.table.add(host, key, hash, wire),
    }
}

#[inline(always)]
pub fn skipped(host: &mut impl Host, reason: Skip, wire: Count) {
    host.tally((offset_of!(Header, skipped) + reason as usize * size_of::<Count>()) as u64, wire);
}
