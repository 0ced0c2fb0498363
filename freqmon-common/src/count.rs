//! One packet's way into a bank: the totals, the filter, then every view.

use core::mem::offset_of;

use crate::bank::{Count, Header, Host};
use crate::majority::Vote;
use crate::packet::Skip;
use crate::plan::{Method, ViewPlan};
use crate::{Key, Plan};

/// Counts a packet that has addresses. `wire` is more than one packet for an offloaded aggregate.
#[inline(always)]
pub fn keyed(plan: &Plan, host: &mut impl Host, tuple: &Key, wire: Count) {
    if plan.filter.rule_count != 0 && !plan.filter.passes(tuple) {
        return skipped(host, Skip::Excluded, wire);
    }
    host.tally(offset_of!(Header, keyed) as u64, wire);
    if plan.accounts.room != 0 {
        plan.accounts.add(host, tuple, wire);
    }
    if !host.enter() {
        return host.tally(offset_of!(Header, contended) as u64, wire);
    }
    match plan.method {
        Method::FREQUENT => each_view(plan, tuple, |view, key, hash| view.table.add(host, key, hash, wire)),
        Method::MAJORITY => majority(plan, host, tuple, wire),
        Method::ROUNDS => rounds(plan, host, tuple, wire),
        _ => sampled(plan, host, tuple, wire),
    }
    host.leave();
}

// The other methods stay out of line, so that they cost FREQUENT neither registers nor stack.

#[inline(never)]
fn majority(plan: &Plan, host: &mut impl Host, tuple: &Key, wire: Count) {
    each_view(plan, tuple, |view, key, _| host.at::<Vote>(view.vote_at).add(key, wire));
}

#[inline(never)]
fn rounds(plan: &Plan, host: &mut impl Host, tuple: &Key, wire: Count) {
    each_view(plan, tuple, |view, key, hash| view.rounds.add(&view.table, host, key, hash, wire));
}

#[inline(never)]
fn sampled(plan: &Plan, host: &mut impl Host, tuple: &Key, wire: Count) {
    let sample = plan.sampler.sample(host, wire);
    if sample.packets != 0 {
        each_view(plan, tuple, |view, key, hash| view.table.add(host, key, hash, sample));
    }
}

#[inline(always)]
fn each_view(plan: &Plan, tuple: &Key, mut add: impl FnMut(&ViewPlan, &Key, u32)) {
    let mut key = Key::default();
    let mut hash = 0;
    for view in plan.views.iter().take(plan.view_count as usize) {
        if view.new_key != 0 {
            hash = view.project(tuple, &plan.hasher, &mut key);
        }
        key.rest = key.rest & !Key::TAG | view.tag;
        add(view, &key, hash);
    }
}

#[inline(always)]
pub fn skipped(host: &mut impl Host, reason: Skip, wire: Count) {
    host.tally((offset_of!(Header, skipped) + reason as usize * size_of::<Count>()) as u64, wire);
}
