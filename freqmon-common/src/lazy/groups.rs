//! The order of the counters, from which the lowest are taken for new keys.
//!
//! A counter is filed in a group by one metric, at the level that it has then, and may grow unnoticed. When
//! spare counters run short, an order's base rises to the least level in its lowest group, and that group is
//! filed anew. Whatever is then at or under both bases is spare.

use super::state::{BYTES, GROUPS, List, Order, PACKETS, Pair, State};
use super::table::{LazyTable, levels};
use crate::bank::{Host, Memory};
use crate::hints::opaque;

/// The steps of sorting that one admission does ahead of need.
const STEPS_AHEAD: u64 = 64;

impl LazyTable<'_> {
    /// The first spare counter, which stays in its list. It is 0 only if the host cut the search short.
    #[inline(always)]
    pub(super) fn find_spare(&self, host: &mut impl Host) -> u64 {
        self.state(host).steps_left = STEPS_AHEAD;
        let table = *self;
        host.repeat(move |host| table.sort_step(host));
        let table = self.anew();
        let spare = table.state(host).spare;
        let first = table.first(host, spare);
        if table.is_spare(host, first) { first } else { 0 }
    }

    /// One step towards a full reserve, or with no steps left towards one spare counter. False if none is needed.
    #[inline(always)]
    fn sort_step(&self, bank: &mut impl Memory) -> bool {
        let state = self.state(bank);
        state.steps_left = state.steps_left.saturating_sub(1);
        let wanted = if state.steps_left == 0 { 1 } else { self.reserve };
        let (spare, unfiled) = (state.spare, state.unfiled);
        let index = if u64::from(spare.length) >= wanted {
            let first = self.first(bank, spare);
            if self.is_spare(bank, first) {
                return false;
            }
            self.state(bank).spare = self.pop(bank, spare);
            first
        } else if unfiled.length != 0 {
            let first = self.first(bank, unfiled);
            self.state(bank).unfiled = self.pop(bank, unfiled);
            first
        } else {
            self.anew().open_lowest_group(bank);
            return true;
        };
        self.anew().file(bank, index);
        true
    }

    /// Files the first spare counter anew, now that a key has taken it.
    #[inline(always)]
    pub(super) fn refile_spare(&self, bank: &mut impl Memory) {
        let spare = self.state(bank).spare;
        let first = self.first(bank, spare);
        self.state(bank).spare = self.pop(bank, spare);
        self.anew().file(bank, first);
    }

    #[inline(always)]
    fn is_spare(&self, bank: &mut impl Memory, index: u64) -> bool {
        let levels = levels(self.upper(bank, index));
        let orders = &self.state(bank).orders;
        levels[PACKETS] <= orders[PACKETS].base && levels[BYTES] <= orders[BYTES].base
    }

    #[inline(always)]
    fn file(&self, bank: &mut impl Memory, index: u64) {
        let levels = levels(self.upper(bank, index));
        let state = self.state(bank);
        let is_above = |metric: usize| levels[metric] > state.orders[metric].base;
        let by_bytes = match (is_above(PACKETS), is_above(BYTES)) {
            (false, false) => {
                let spare = state.spare;
                self.state(bank).spare = self.push(bank, spare, index);
                return;
            }
            (true, true) => bytes_lead(state, levels),
            (_, by_bytes) => by_bytes,
        };
        let (metric, level) = if by_bytes { (BYTES, levels[BYTES]) } else { (PACKETS, levels[PACKETS]) };
        let order = &mut state.orders[metric];
        let place = highest_bit(level ^ order.base);
        order.filed += 1;
        order.occupied |= 1 << place;
        let group = &mut order.groups[place];
        if group.members.length == 0 || level < group.least {
            group.least = level;
        }
        let members = group.members;
        self.state(bank).orders[metric].groups[place].members = self.push(bank, members, index);
    }

    /// Raises the base of the order that is further under its floor. Past the floor that takes m+1 counters in
    /// the order, and with the reserve short and nothing unfiled, one of the two has as many.
    #[inline(always)]
    fn open_lowest_group(&self, bank: &mut impl Memory) {
        let state = self.state(bank);
        let least = [least(&state.orders[PACKETS]), least(&state.orders[BYTES])];
        let may_rise = |metric: usize| {
            let filed = state.orders[metric].filed;
            filed > self.promised || filed != 0 && least[metric] <= state.floors[metric].level
        };
        if may_rise(PACKETS) && (!may_rise(BYTES) || bytes_lead(state, least)) {
            self.open(bank, PACKETS);
        } else {
            self.open(bank, BYTES);
        }
    }

    #[inline(always)]
    fn open(&self, bank: &mut impl Memory, metric: usize) {
        let state = self.state(bank);
        let order = &mut state.orders[metric];
        let place = lowest_bit(order.occupied);
        let group = &mut order.groups[place];
        let base = group.least;
        state.unfiled = core::mem::replace(&mut group.members, List { last: 0, length: 0 });
        order.base = base;
        order.occupied &= !(1 << place);
        order.filed -= u64::from(state.unfiled.length);
        if base > state.floors[metric].level {
            self.raise_floor(bank, metric, base);
        }
    }

    #[inline(always)]
    fn first(&self, bank: &mut impl Memory, list: List) -> u64 {
        self.counter(bank, list.last.into()).next_in_list.into()
    }

    /// The list without its first counter.
    #[inline(always)]
    fn pop(&self, bank: &mut impl Memory, list: List) -> List {
        let first = self.first(bank, list);
        self.counter(bank, list.last.into()).next_in_list = self.counter(bank, first).next_in_list;
        List { last: if list.length == 1 { 0 } else { list.last }, length: list.length - 1 }
    }

    /// The list with `index` at its end.
    #[inline(always)]
    fn push(&self, bank: &mut impl Memory, list: List, index: u64) -> List {
        let first = match list.length {
            0 => index as u32,
            _ => core::mem::replace(&mut self.counter(bank, list.last.into()).next_in_list, index as u32),
        };
        self.counter(bank, index).next_in_list = first;
        List { last: index as u32, length: list.length + 1 }
    }

    /// Leaves every counter unfiled. Call it after the floors were reset.
    pub(super) fn reset_groups(&self, bank: &mut [u8]) {
        for index in 1..=self.counters {
            self.counter(bank, index).next_in_list = (index % self.counters + 1) as u32;
        }
        let state = self.state(bank);
        state.unfiled = List { last: self.counters as u32, length: self.counters as u32 };
        for metric in [PACKETS, BYTES] {
            state.orders[metric].base = state.floors[metric].level;
        }
    }
}

/// Whether `levels` are a larger share of the floor by bytes than by packets. Only speed rests on the answer, so
/// the products may wrap.
#[inline(always)]
fn bytes_lead(state: &State, levels: Pair) -> bool {
    let floor = |metric: usize| state.floors[metric].level.wrapping_add(1);
    levels[BYTES].wrapping_mul(floor(PACKETS)) > levels[PACKETS].wrapping_mul(floor(BYTES))
}

#[inline(always)]
fn least(order: &Order) -> u64 {
    order.groups[lowest_bit(order.occupied)].least
}

/// Masked in a way that the compiler keeps, for the verifier's sake.
#[inline(always)]
fn highest_bit(bits: u64) -> usize {
    opaque((bits | 1).ilog2().into()) as usize % GROUPS
}

#[inline(always)]
fn lowest_bit(bits: u64) -> usize {
    highest_bit(opaque(bits & bits.wrapping_neg()))
}
