//! One packet's way into a bank: the totals, the filter, then every view.

use core::hint::cold_path;
use core::mem::offset_of;

use crate::bank::{Count, Header, Host, Scratch};
use crate::hints::{opaque, opaque_ref};
use crate::key::Hasher;
use crate::key_plan::both_addresses;
use crate::majority::Vote;
use crate::packet::Skip;
use crate::plan::{MAX_VIEWS, Method};
use crate::{Key, Plan, Record};

/// The rare and long part of counting a key. The kernel makes calls of it, which the verifier walks only once.
pub trait SlowPath<H: Host> {
    /// The kernel has a program for each answer, so that neither needs the other's stack.
    fn is_lazy(plan: &Plan) -> bool;

    /// Counts [`Scratch::missed`]: by [`in_table`] if the plan is lazy, and else by [`in_view`].
    fn add(plan: &Plan, host: &mut H, hash: u32, wire: Count);

    #[inline(always)]
    fn rejects(plan: &Plan, record: &Record) -> u64 {
        plan.program.rejects(record)
    }

    #[inline(always)]
    fn rejections(plan: &Plan, record: &Record) -> u64 {
        plan.program.rejections(record)
    }
}

struct InPlace;

impl<H: Host> SlowPath<H> for InPlace {
    #[inline(always)]
    fn is_lazy(plan: &Plan) -> bool {
        plan.method == Method::LAZY
    }

    #[inline(never)]
    fn add(plan: &Plan, host: &mut H, hash: u32, wire: Count) {
        let key = &{ Scratch::of(host).missed };
        match plan.method {
            Method::LAZY => in_table(plan, host, key, hash, wire),
            _ => in_view(plan, host, key, hash, wire),
        }
    }
}

/// [`record`], for a plan that needs only the 5-tuple.
#[inline(always)]
pub fn keyed(plan: &Plan, host: &mut impl Host, tuple: &Key, wire: Count) {
    record(plan, host, &Record::from(*tuple), wire);
}

/// Counts a packet that has addresses. `wire` is more than one packet for an offloaded aggregate.
#[inline(always)]
pub fn record(plan: &Plan, host: &mut impl Host, record: &Record, wire: Count) {
    if host.enter() {
        if entered::<_, InPlace>(plan, host, record, wire) {
            plan.sampling.keep(host, record);
        }
        host.leave();
    } else {
        not_entered::<_, InPlace>(plan, host, record, wire);
    }
}

/// [`record`] after [`Host::enter`] has succeeded, with a slow path of the caller's. Returns whether the caller must
/// fill every field and call [`Sampling::keep`](crate::sample::Sampling::keep).
#[inline(always)]
pub fn entered<H: Host, Slow: SlowPath<H>>(plan: &Plan, host: &mut H, record: &Record, wire: Count) -> bool {
    if !in_totals::<H, Slow>(plan, host, record, wire) {
        return false;
    }
    if Slow::is_lazy(plan) {
        in_tables::<H, Slow>(plan, host, &record.tuple, wire);
        in_detail_tables::<H, Slow>(plan, host, record, wire);
        let sampling = opaque_ref(&plan.sampling);
        sampling.is_on() && sampling.wants(host, opaque_ref(&record.tuple), wire)
    } else {
        in_views::<H, Slow>(plan, host, record, wire);
        false
    }
}

/// [`record`] after [`Host::enter`] has failed. The packet reaches no view, and is added to every upper bound.
#[inline(always)]
pub fn not_entered<H: Host, Slow: SlowPath<H>>(plan: &Plan, host: &mut H, record: &Record, wire: Count) {
    if in_totals::<H, Slow>(plan, host, record, wire) {
        host.tally(offset_of!(Header, contended) as u64, wire);
    }
}

/// Counts a packet in the totals and the accounts, and says whether the filter lets it on to the views.
#[inline(always)]
fn in_totals<H: Host, Slow: SlowPath<H>>(plan: &Plan, host: &mut H, record: &Record, wire: Count) -> bool {
    let tuple = &record.tuple;
    if plan.filter.rule_count != 0 && !plan.filter.passes(tuple)
        || plan.program.ends[0] != 0 && Slow::rejects(plan, record) != 0
    {
        skipped(host, Skip::Excluded, wire);
        return false;
    }
    host.tally(offset_of!(Header, keyed) as u64, wire);
    if plan.accounts.room != 0 {
        plan.accounts.add(host, tuple, wire);
    }
    true
}

/// Runs `$count` for each key of a plan. The first four get code of their own, from which the verifier deletes
/// what that key does not need. More copies would slow the start, so the others share a loop.
macro_rules! for_each_key {
    ($plan:expr, |$key:ident| $count:expr) => {
        for_each_key!($plan, $key, $count, 0 1 2 3)
    };
    ($plan:expr, $key:ident, $count:expr, $($number:literal)*) => {{
        $(
            let $key = &$plan.keys[$number];
            if $key.is_unused() {
                return;
            }
            $count;
        )*
        for $key in &$plan.keys[[$($number),*].len()..] {
            let $key = opaque_ref($key);
            if $key.is_unused() {
                return;
            }
            $count;
        }
    }};
}

#[inline(always)]
fn in_tables<H: Host, Slow: SlowPath<H>>(plan: &Plan, host: &mut H, tuple: &Key, wire: Count) {
    if wire.packets > 1 || wire.bytes == 0 {
        cold_path();
        *host.at::<u64>(plan.merged_at) += wire.packets - u64::from(wire.bytes != 0);
    }
    if tuple.is_ipv6() {
        for_each_key!(plan, |key| if let Some(missed) = key.add_ipv6(host, tuple, wire) {
            cold_path();
            Scratch::of(host).missed = missed.key;
            Slow::add(plan, host, missed.hash, wire);
        });
    } else {
        let (addresses, rest) = (both_addresses(tuple), tuple.rest);
        for_each_key!(plan, |key| if let Some(missed) = key.add_ipv4(host, addresses, rest, wire) {
            cold_path();
            Scratch::of(host).missed = missed.key;
            Slow::add(plan, host, missed.hash, wire);
        });
    }
}

#[inline(always)]
fn in_detail_tables<H: Host, Slow: SlowPath<H>>(plan: &Plan, host: &mut H, record: &Record, wire: Count) {
    for key in &plan.detail_keys {
        let key = opaque_ref(key);
        if key.is_unused() {
            return;
        }
        if key.filter != 0 {
            // The first of such keys asks for all.
            if key.filter == 2 {
                Scratch::of(host).rejections = Slow::rejections(plan, record);
            }
            if Scratch::of(host).rejections & key.filter != 0 {
                continue;
            }
            let traffic = key.layout.table().own_traffic(host);
            *traffic = Count { packets: traffic.packets + wire.packets, bytes: traffic.bytes + wire.bytes };
        }
        if let Some(hash) = key.add(host, opaque_ref(record), wire) {
            cold_path();
            Slow::add(plan, host, hash, wire);
        }
    }
}

/// Counts a packed key in the table that its tag names, whatever that takes.
#[inline(always)]
pub fn in_table(plan: &Plan, host: &mut impl Host, key: &Key, hash: u32, wire: Count) {
    let number = opaque(((key.rest & Key::TAG) >> Key::TAG_SHIFT).wrapping_sub(1));
    if number < plan.key_count {
        plan.first_table.later_table(number).add(host, key, hash, wire);
    }
}

/// Counts a packet in every view, by any method but [`Method::LAZY`].
#[inline(always)]
fn in_views<H: Host, Slow: SlowPath<H>>(plan: &Plan, host: &mut H, record: &Record, wire: Count) {
    let wire = if plan.method == Method::SAMPLED { plan.sampler.sample(host, wire) } else { wire };
    if wire.packets == 0 {
        return;
    }
    for number in 0..MAX_VIEWS {
        let plan = opaque_ref(plan);
        let (view, packing) = (&plan.views[number], opaque_ref(&plan.packings[number]));
        if view.tag == 0 {
            break;
        }
        let key = &mut Scratch::of(host).missed;
        packing.write(opaque_ref(record), key);
        let (hasher, packed) = (&opaque_ref(plan).hasher, opaque_ref(key));
        let mut sum = hasher.short_sum(packed);
        if packed.is_ipv6() || packing.has_details() {
            sum = sum.wrapping_add(hasher.long_sum(opaque_ref(packed)));
        }
        key.rest |= view.tag;
        Slow::add(plan, host, Hasher::finish(sum), wire);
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
    let view = opaque_ref(view);
    match plan.method {
        Method::MAJORITY => host.at::<Vote>(view.vote_at).add(key, wire),
        Method::ROUNDS => view.rounds.add(&view.table, host, key, hash, wire),
        _ if view.table.add_quickly(host, key, hash, wire) => {}
        _ => opaque_ref(view).table.add(host, key, hash, wire),
    }
}

#[inline(always)]
pub fn skipped(host: &mut impl Host, reason: Skip, wire: Count) {
    host.tally((offset_of!(Header, skipped) + reason as usize * size_of::<Count>()) as u64, wire);
}
