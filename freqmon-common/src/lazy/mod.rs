//! FREQUENT for both metrics of one key, with the order of its counters kept lazily.
//!
//! A monitored key has a counter, and every other key is bounded by the cell that it hashes to. Nearly every
//! packet only adds to one of the two. A key is admitted when its cell would pass the floor in either metric,
//! and only then are a few counters sorted into groups, to find the lowest.

mod cells;
mod floor;
mod groups;
mod state;
mod table;

use core::mem::offset_of;

use crate::Key;
use crate::bank::{Count, Header, Host, Memory};
use crate::hints::opaque_ref;
use cells::Place;
use state::{BYTES, PACKETS, Pair};
pub use table::{Admission, Counter, LazyTable, MAX_COUNTERS_FOR_BOTH, Metrics, TableLayout};

/// A key that may lie in registers, and need not be written out to be compared.
pub trait Probe {
    /// Whether it is the key at `offset`.
    fn is(&self, bank: &mut impl Memory, offset: u64) -> bool;
}

impl Probe for Key {
    #[inline(always)]
    fn is(&self, bank: &mut impl Memory, offset: u64) -> bool {
        self == bank.at(offset)
    }
}

impl LazyTable<'_> {
    /// Counts nearly all packets, with no call and no loop. If the packet needs the hash map or
    /// would pass the floor, this changes nothing and returns false.
    #[inline(always)]
    pub fn add_quickly(&self, bank: &mut impl Memory, key: &impl Probe, hash: u32, wire: Count) -> bool {
        let cell = self.cell_offset(hash);
        match self.look_up(bank, cell, key) {
            Place::Counter(offset) => bank.at::<Counter>(offset).add(wire),
            Place::Cell => return self.absorb(bank, cell, wire),
            Place::Unknown => return false,
        }
        true
    }

    /// Counts a packet that [`LazyTable::add_quickly`] has turned down. The bank's header must hold it already.
    #[inline(always)]
    pub fn add(&self, host: &mut impl Host, key: &Key, hash: u32, wire: Count) {
        if self.add_by_map(host, key, hash, wire) || self.anew().add_to_cell(host, hash, wire) {
            return;
        }
        let sum = self.anew().bounds_with(host, hash, wire);
        if self.anew().floors_cover(host, sum, wire) || !self.anew().admit(host, key, hash, wire) {
            let sum = self.anew().bounds_with(host, hash, wire);
            self.anew().raise_cell(host, hash, sum);
        }
    }

    #[inline(always)]
    fn add_to_cell(&self, bank: &mut impl Memory, hash: u32, wire: Count) -> bool {
        self.absorb(bank, self.cell_offset(hash), wire)
    }

    #[inline(always)]
    fn bounds_with(&self, bank: &mut impl Memory, hash: u32, wire: Count) -> Pair {
        let bounds = self.bounds(bank, hash);
        [bounds[PACKETS] + wire.packets, bounds[BYTES] + wire.bytes]
    }

    /// Finds a key that is third or later in its cell's chain, and moves it to the front.
    #[inline(always)]
    fn add_by_map(&self, host: &mut impl Host, key: &Key, hash: u32, wire: Count) -> bool {
        if !self.has_long_chain(host, hash) {
            return false;
        }
        let index = host.find(opaque_ref(key));
        // An entry that the map once failed to delete leads to another key's counter.
        if !opaque_ref(key).is(host, self.anew().counter_offset(index)) {
            return false;
        }
        self.anew().counter(host, index).add(wire);
        self.anew().unchain(host, index);
        self.anew().chain_first(host, index, hash);
        true
    }

    /// Hands a spare counter to `key`. It fails only if the hash map does.
    #[inline(always)]
    fn admit(&self, host: &mut impl Host, key: &Key, hash: u32, wire: Count) -> bool {
        let index = self.find_spare(host);
        if index == 0 || !host.insert(key, index as u16) {
            *host.at::<u64>(offset_of!(Header, faults) as u64) += 1;
            return false;
        }
        let inherited = self.anew().bounds(host, hash);
        self.anew().evict(host, index);
        let after_packets = host.at::<Header>(0).keyed.packets.min(u32::MAX.into()) as u32;
        *self.anew().admission(host, index) = Admission {
            inherited: Count { packets: inherited[PACKETS], bytes: inherited[BYTES] },
            after_packets,
            hash,
        };
        let counter = self.anew().counter(host, index);
        (counter.key, counter.seen) = (*key, wire);
        self.anew().chain_second(host, index, hash);
        self.anew().state(host).admissions += 1;
        self.anew().refile_spare(host);
        true
    }

    /// Leaves the bounds of a counter's key in that key's cell.
    #[inline(always)]
    fn evict(&self, host: &mut impl Host, index: u64) {
        if self.counter(host, index).key.rest == 0 {
            return;
        }
        host.remove(self.counter_offset(index));
        self.anew().unchain(host, index);
        let (hash, upper) = (self.anew().admission(host, index).hash, self.anew().upper(host, index));
        self.anew().raise_cell(host, hash, upper);
    }

    /// Sets every count to zero. Keys keep their counters, so the hash map needs no system call.
    pub fn reset(&self, bank: &mut [u8]) {
        self.clear_cells(bank);
        for index in 1..=self.counters {
            self.counter(bank, index).seen = Count::default();
            let admission = self.admission(bank, index);
            (admission.inherited, admission.after_packets) = (Count::default(), 0);
        }
        *self.state(bank) = bytemuck::Zeroable::zeroed();
        self.reset_floors(bank);
        self.reset_groups(bank);
    }

    /// Only for a table with a filter of its own, which must count each packet here before it adds it.
    #[inline(always)]
    pub fn own_traffic<'a>(&self, bank: &'a mut (impl Memory + ?Sized)) -> &'a mut Count {
        &mut self.state(bank).own_traffic
    }

    /// How many keys have taken a counter since the last reset.
    pub fn admissions(&self, bank: &mut [u8]) -> u64 {
        self.state(bank).admissions
    }
}
