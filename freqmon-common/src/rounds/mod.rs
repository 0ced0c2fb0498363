//! PROBABILISTIC and PROBABILISTIC-INPLACE (Demaine, López-Ortiz and Munro, 2002, sections 4.2 and 4.3).
//!
//! A round monitors the first keys that it meets. The paper's old and current lists are the two ends of
//! FREQUENT's one sorted list: a counter's value is the round's base plus its count, and each base is above
//! every earlier value. A spare counter, the marker, has the base as its value. A round therefore ends by moving
//! the marker, and a counter is reset when a later round first touches it.

mod schedule;
mod winners;

use bytemuck::{Pod, Zeroable};

use crate::bank::{Allocator, Host, Memory};
use crate::frequent::Table;
use crate::{Count, Key};
pub use schedule::{Clock, Schedule};
pub use winners::{Candidate, WinnerTable};

#[doc(hidden)]
pub use crate::compat::rounds::*;

/// The stretch of a bank's packets in which a counter has missed none of its key's.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
struct Observation {
    since: u64,
    until: u64,
    seen: Count,
    hash: u64,
}

impl Observation {
    #[inline(always)]
    fn candidate(&self, key: &Key, position: u64) -> Candidate {
        let watched = self.until.min(position) - self.since;
        Candidate {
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
    /// The winners of finished rounds. Empty for PROBABILISTIC-INPLACE, where they stay in their counters.
    pub heats: WinnerTable,
    clock_at: u64,
    observations_at: u64,
    index_mask: u64,
}

impl Rounds {
    pub fn new(bank: &mut Allocator, table: &Table, schedule: Schedule, winners: WinnerTable) -> Self {
        let index_mask = (table.counters + 1).next_power_of_two() - 1;
        let observations_at = bank.masked_array::<Observation>(table.counters + 1, index_mask);
        Self { schedule, heats: winners, clock_at: bank.array::<Clock>(1), observations_at, index_mask }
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
            self.observation(host, index).seen += wire;
            table.counter(host, index).value = value + wire.packets;
            return table.groups.raise(host, index, value + wire.packets);
        }

        let is_earlier_winner = self.heats.is_empty() && self.observation(host, index).seen.packets != 0;
        if !is_earlier_winner {
            if !is_open {
                return;
            }
            index = self.reassign(table, host, key, hash.into());
            if index == 0 {
                return;
            }
        }
        self.observation(host, index).seen += wire;
        self.clock(host).taken += 1;
        table.counter(host, index).value = base + wire.packets;
        let marker = table.counter(host, table.counters).group;
        table.groups.raise_from(host, index, marker.into(), base + wire.packets);
    }

    #[inline(never)]
    fn begin_round(&self, table: &Table, host: &mut impl Host) {
        let roll = self.schedule.roll(host);
        let clock = self.clock(host);
        self.schedule.advance(clock, roll);
        let base = clock.base();
        table.groups.raise_to_top(host, table.counters, base);
    }

    /// Starts to observe `key`, in its own old counter or else the lowest. Returns the counter, or 0.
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
        *self.observation(host, index) = Observation { since, until, seen: Count::default(), hash };
        index
    }

    /// Ends the observation of an old counter.
    #[inline(never)]
    fn retire(&self, table: &Table, host: &mut impl Host, index: u64) {
        let lost = if self.heats.is_empty() {
            table.counter(host, index).value.saturating_sub(self.clock(host).previous_base)
        } else {
            let observation = *self.observation(host, index);
            let candidate = observation.candidate(&table.counter(host, index).key, u64::MAX);
            self.heats.enter(host, &candidate, observation.hash)
        };
        self.observation(host, index).seen = Count::default();
        let clock = self.clock(host);
        clock.largest_lost = clock.largest_lost.max(lost);
    }

    #[inline(always)]
    pub fn clock<'a>(&self, bank: &'a mut (impl Memory + ?Sized)) -> &'a mut Clock {
        bank.at(self.clock_at)
    }

    #[inline(always)]
    fn observation<'a>(&self, bank: &'a mut (impl Memory + ?Sized), index: u64) -> &'a mut Observation {
        bank.at(self.observations_at + (index & self.index_mask) * size_of::<Observation>() as u64)
    }

    /// What the counters hold now.
    pub fn held(&self, table: &Table, bank: &mut [u8]) -> impl Iterator<Item = Candidate> {
        let position = self.clock(bank).position;
        (1..table.counters)
            .map(move |index| {
                let key = table.counter(bank, index).key;
                self.observation(bank, index).candidate(&key, position)
            })
            .filter(|candidate| candidate.seen.packets != 0)
    }

    /// Starts a new stream, in a table that was just reset.
    pub fn reset(&self, table: &Table, bank: &mut [u8]) {
        *self.clock(bank) = self.schedule.first_clock();
        for index in 1..table.counters {
            *self.observation(bank, index) = Observation::default();
        }
        self.heats.drain(bank).for_each(drop);
    }
}
