//! One packet's way into a bank: the totals, the filter, then every view.

use core::hint::cold_path;
use core::mem::offset_of;

use crate::bank::{Count, Header, Host, Scratch};
use crate::hints::{opaque, opaque_ref};
use crate::key::Hasher;
use crate::key_plan::{DetailKeyPlan, KeyPlan, both_addresses};
use crate::majority::Vote;
use crate::packet::Skip;
use crate::plan::{MAX_VIEWS, Method, PLAIN_KEYS};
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
        if wire.packets > 1 || wire.bytes == 0 {
            cold_path();
            *host.at::<u64>(plan.merged_at) += wire.packets - u64::from(wire.bytes != 0);
        }
        in_tables::<H, Slow>(plan, host, &record.tuple, wire);
        in_detail_tables::<H, Slow>(plan, host, record, wire);
        let sampling = opaque_ref(&plan.sampling);
        sampling.is_on() && sampling.wants(host, opaque_ref(&record.tuple), wire)
    } else {
        in_views::<H, Slow>(plan, host, record, wire);
        false
    }
}

/// [`entered`] for a single packet of some `bytes`, under a lazy plan that [`Plan::is_plain`]. It needs no record, so
/// an IPv4 tuple stays in two registers.
#[inline(always)]
pub fn plain<H: Host, Slow: SlowPath<H>>(
    plan: &Plan,
    host: &mut H,
    tuple: &Key,
    is_ipv6: bool,
    bytes: u64,
) -> bool {
    let wire = Count { packets: 1, bytes };
    as_keyed(plan, host, tuple, wire);
    // Written out, so that the verifier deletes from each copy what its key does not need.
    let keys: [_; PLAIN_KEYS] = [&plan.keys[0], &plan.keys[1], &plan.keys[2], &plan.keys[3]];
    let _ = by_key::<H, Slow>(plan, keys[0], host, (tuple, is_ipv6), wire)
        && by_key::<H, Slow>(plan, keys[1], host, (tuple, is_ipv6), wire)
        && by_key::<H, Slow>(plan, keys[2], host, (tuple, is_ipv6), wire)
        && by_key::<H, Slow>(plan, keys[3], host, (tuple, is_ipv6), wire);
    let sampling = &opaque_ref(plan).sampling;
    sampling.is_on() && sampling.wants(host, tuple, wire)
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
    as_keyed(plan, host, tuple, wire);
    true
}

#[inline(always)]
fn as_keyed(plan: &Plan, host: &mut impl Host, tuple: &Key, wire: Count) {
    host.tally(offset_of!(Header, keyed) as u64, wire);
    if plan.accounts.room != 0 {
        plan.accounts.add(host, tuple, wire);
    }
}

/// Counts a tuple by one key, and says whether the plan has that key.
#[inline(always)]
fn by_key<H: Host, Slow: SlowPath<H>>(
    plan: &Plan,
    key: &KeyPlan,
    host: &mut H,
    (tuple, is_ipv6): (&Key, bool),
    wire: Count,
) -> bool {
    if key.is_unused() {
        return false;
    }
    let missed = match is_ipv6 {
        true => key.add_ipv6(host, tuple, wire),
        false => key.add_ipv4(host, both_addresses(tuple), tuple.rest, wire),
    };
    if let Some(missed) = missed {
        cold_path();
        Scratch::of(host).missed = missed.key;
        Slow::add(plan, host, missed.hash, wire);
    }
    true
}

#[inline(always)]
fn in_tables<H: Host, Slow: SlowPath<H>>(plan: &Plan, host: &mut H, tuple: &Key, wire: Count) {
    for key in &plan.keys {
        let (key, tuple) = (opaque_ref(key), opaque_ref(tuple));
        if !by_key::<H, Slow>(plan, key, host, (tuple, tuple.is_ipv6()), wire) {
            return;
        }
    }
}

#[inline(always)]
fn in_detail_tables<H: Host, Slow: SlowPath<H>>(plan: &Plan, host: &mut H, record: &Record, wire: Count) {
    // As a `for`, the loop takes a shape that Linux 6.1 refuses.
    let mut number = 0;
    while by_detail_key::<H, Slow>(
        plan,
        opaque_ref(&plan.detail_keys[number % MAX_VIEWS]),
        host,
        record,
        wire,
    ) && number < MAX_VIEWS - 1
    {
        number += 1;
    }
}

/// [`by_key`] for a key with other fields, or with a filter.
#[inline(always)]
fn by_detail_key<H: Host, Slow: SlowPath<H>>(
    plan: &Plan,
    key: &DetailKeyPlan,
    host: &mut H,
    record: &Record,
    wire: Count,
) -> bool {
    if key.is_unused() {
        return false;
    }
    if key.filter != 0 {
        // The first of such keys asks for all.
        if key.filter == 2 {
            Scratch::of(host).rejections = Slow::rejections(plan, record);
        }
        if Scratch::of(host).rejections & key.filter != 0 {
            return true;
        }
        let traffic = key.layout.table().own_traffic(host);
        *traffic = Count { packets: traffic.packets + wire.packets, bytes: traffic.bytes + wire.bytes };
    }
    if let Some(hash) = key.add(host, opaque_ref(record), wire) {
        cold_path();
        Slow::add(plan, host, hash, wire);
    }
    true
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
