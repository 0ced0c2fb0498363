//! One packet's way into a bank: the totals, the filter, then every view.

use core::mem::offset_of;

use crate::bank::{Count, Header, Host};
use crate::packet::Skip;
use crate::{Key, Plan};

/// Counts a packet that has addresses. `wire` is more than one packet for an offloaded aggregate.
#[inline(always)]
pub fn keyed(plan: &Plan, host: &mut impl Host, tuple: &Key, wire: Count) {
    if plan.filter.rule_count != 0 && !plan.filter.passes(tuple) {
        return skipped(host, Skip::Excluded, wire);
    }
    host.tally(offset_of!(Header, keyed) as u64, wire);
    if !host.enter() {
        return host.tally(offset_of!(Header, contended) as u64, wire);
    }
    let mut key = Key::default();
    let mut hash = 0;
    for view in plan.views.iter().take(plan.view_count as usize) {
        if view.new_key != 0 {
            hash = view.project(tuple, &plan.hasher, &mut key);
        }
        key.rest = key.rest & !Key::TAG | view.tag;
        view.table.add(host, &key, hash, wire);
    }
    host.leave();
}

#[inline(always)]
pub fn skipped(host: &mut impl Host, reason: Skip, wire: Count) {
    host.tally((offset_of!(Header, skipped) + reason as usize * size_of::<Count>()) as u64, wire);
}
