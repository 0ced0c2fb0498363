//! PROBABILISTIC and PROBABILISTIC-INPLACE (Demaine, López-Ortiz and Munro, 2002, sections 4.2 and 4.3).
//!
//! A round monitors the first keys that it meets. The paper's old and current lists are the two ends of
//! FREQUENT's one sorted list: a counter's value is the round's base plus its count, and each base is above
//! every earlier value. A spare counter, the fence, stands at the base. A round therefore ends by moving
//! the fence, and a counter is reset when a later round first touches it.

mod heats;
mod schedule;

use bytemuck::{Pod, Zeroable};

use crate::bank::{Allocator, Host, Memory};
use crate::frequent::Table;
use crate::{Count, Key};
pub use heats::{Entrant, Heats};
pub use schedule::{Clock, Schedule};

/// The stretch of a bank's packets in which a counter has missed none of its key's.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
struct Watch {
    since: u64,
    until: u64,
    seen: Count,
    hash: u64,
}

impl Watch {
    #[inline(always)]
    fn entrant(&self, key: &Key, position: u64) -> Entrant {
        let watched = self.until.min(position) - self.since;
        Entrant {
            key: *key,
            seen: self.seen,
            watched,
            spells: 1,
            best: self.seen.packets,
            best_out_of: watched,
        }
    }
}

/// Where one view's rounds lie in a bank, beside a [`Table`] with one more counter than the algorithm has.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Rounds {
    schedule: Schedule,
    /// Empty in place, where the winners stay in their counters.
    pub heats: Heats,
    clock_at: u64,
    watches_at: u64,
    index_mask: u64,
}

impl Rounds {
    pub fn new(bank: &mut Allocator, table: &Table, schedule: Schedule, heats: Heats) -> Self {
        let index_mask = (table.counters + 1).next_power_of_two() - 1;
        let watches_at = bank.masked_array::<Watch>(table.counters + 1, index_mask);
        Self { schedule, heats, clock_at: bank.array::<Clock>(1), watches_at, index_mask }
    }

    #[inline(always)]
    pub fn add(&self, table: &Table, host: &mut impl Host, key: &Key, hash: u32, wire: Count) {
        if self.clock(host).is_round_over() {
            self.begin_round(table, host);
        }
        let clock = self.clock(host);
        let (base, is_open) = (clock.base(), clock.taken < self.schedule.quota);
        clock.position += wire.packets;
        clock.chances += u64::from(is_open);

        let mut index = table.find(host, key, hash);
        let value = table.counter(host, index).value;
        if value > base {
            self.watch(host, index).seen += wire;
            table.counter(host, index).value = value + wire.packets;
            return table.ladder.raise(host, index, value + wire.packets);
        }

        let defends_title = self.heats.is_empty() && self.watch(host, index).seen.packets != 0;
        if !defends_title {
            if !is_open {
                return;
            }
            index = self.reassign(table, host, key, hash.into());
            if index == 0 {
                return;
            }
        }
        self.watch(host, index).seen += wire;
        self.clock(host).taken += 1;
        table.counter(host, index).value = base + wire.packets;
        let fence = table.counter(host, table.counters).group;
        table.ladder.lift(host, index, fence.into(), base + wire.packets);
    }

    #[inline(never)]
    fn begin_round(&self, table: &Table, host: &mut impl Host) {
        let roll = self.schedule.roll(host);
        let clock = self.clock(host);
        self.schedule.advance(clock, roll);
        let base = clock.base();
        table.ladder.raise_to_top(host, table.counters, base);
    }

    /// Starts a watch on `key`, in its own old counter or else the lowest. Returns the counter, or 0.
    #[inline(never)]
    fn reassign(&self, table: &Table, host: &mut impl Host, key: &Key, hash: u64) -> u64 {
        let own = table.find(host, key, hash as u32);
        let index = if own == 0 { table.lowest_group(host).first.into() } else { own };
        self.retire(table, host, index);
        if own == 0 && !table.admit(host, key, hash as u32, index) {
            return 0;
        }
        let clock = self.clock(host);
        let (since, until) = (clock.start, if self.heats.is_empty() { u64::MAX } else { clock.end });
        *self.watch(host, index) = Watch { since, until, seen: Count::default(), hash };
        index
    }

    /// Ends the watch of an old counter.
    #[inline(never)]
    fn retire(&self, table: &Table, host: &mut impl Host, index: u64) {
        let lost = if self.heats.is_empty() {
            table.counter(host, index).value.saturating_sub(self.clock(host).previous_base)
        } else {
            let watch = *self.watch(host, index);
            let entrant = watch.entrant(&table.counter(host, index).key, u64::MAX);
            self.heats.enter(host, &entrant, watch.hash)
        };
        self.watch(host, index).seen = Count::default();
        let clock = self.clock(host);
        clock.largest_lost = clock.largest_lost.max(lost);
    }

    #[inline(always)]
    pub fn clock<'a>(&self, bank: &'a mut (impl Memory + ?Sized)) -> &'a mut Clock {
        bank.at(self.clock_at)
    }

    #[inline(always)]
    fn watch<'a>(&self, bank: &'a mut (impl Memory + ?Sized), index: u64) -> &'a mut Watch {
        bank.at(self.watches_at + (index & self.index_mask) * size_of::<Watch>() as u64)
    }

    /// What the counters hold now.
    pub fn held(&self, table: &Table, bank: &mut [u8]) -> impl Iterator<Item = Entrant> {
        let position = self.clock(bank).position;
        (1..table.counters)
            .map(move |index| {
                let key = table.counter(bank, index).key;
                self.watch(bank, index).entrant(&key, position)
            })
            .filter(|entrant| entrant.seen.packets != 0)
    }

    /// Starts a new stream, in a table that was just reset.
    pub fn reset(&self, table: &Table, bank: &mut [u8]) {
        *self.clock(bank) = self.schedule.first_clock();
        for index in 1..table.counters {
            *self.watch(bank, index) = Watch::default();
        }
        self.heats.drain(bank).for_each(drop);
    }
}
