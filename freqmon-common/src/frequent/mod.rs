//! FREQUENT (Demaine, López-Ortiz and Munro, 2002), weighted, behind an array of cells.
//!
//! A monitored key has a counter, whose value is an upper bound on the key. Every other key is bounded by
//! the cell that it hashes to, and takes the lowest counter once that cell would rise above the floor. The
//! paper's "decrement all" appears here as the floor rising under the counters; with a single cell, by
//! packets, the two are the same step by step.

mod floor;
mod groups;
mod slots;

use core::mem::offset_of;

use bytemuck::{Pod, Zeroable};

use crate::Key;
use crate::bank::{Allocator, Count, Header, Host, Memory};
use crate::hints::scale;
use floor::Floor;
use groups::GroupList;
pub use groups::{Counter, Group};
use slots::{Peek, Slot};

pub const MAX_COUNTERS: u32 = 32_768;
/// Counters by bytes are sorted in steps of 2^11 bytes, so an ordinary frame moves one at most one step.
pub const BYTE_LEVEL_SHIFT: u64 = 11;
const SLOTS_PER_COUNTER: u64 = 4;
/// A cell with this value stands for [`State::spill`].
const SPILLED: u32 = u32::MAX;

/// What was known of a key when it got its counter.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Admission {
    /// The part of the value that came from the cell, and may belong to other keys.
    pub inherited: u64,
    /// How many packets the bank had keyed, saturating.
    pub after_packets: u32,
    hash: u32,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct State {
    floor: Floor,
    /// The bound for all cells that outgrew 32 bits. Sharing a cell loosens bounds but never breaks them.
    spill: u64,
}

/// Where one view's arrays lie in a bank.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Table {
    pub counters: u64,
    pub cells: u64,
    /// 0 by packets, [`BYTE_LEVEL_SHIFT`] by bytes.
    level_shift: u64,
    slots: u64,
    pub(crate) groups: GroupList,
    state_at: u64,
    admissions_at: u64,
    slots_at: u64,
    cells_at: u64,
}

/// A packet in a view's metric, and in the other one.
#[derive(Clone, Copy)]
struct Weight {
    own: u64,
    other: u64,
}

impl Table {
    /// Lays out a table. It needs a zeroed bank and a [`Table::reset`] before its first packet.
    pub fn new(bank: &mut Allocator, counters: u32, cells_per_counter: u32, by_bytes: bool) -> Self {
        let counters = u64::from(counters);
        let cells = (counters * u64::from(cells_per_counter)).max(1);
        let slots = counters * SLOTS_PER_COUNTER;
        let groups = GroupList::new(bank, counters);
        Self {
            counters,
            cells,
            level_shift: if by_bytes { BYTE_LEVEL_SHIFT } else { 0 },
            slots,
            groups,
            state_at: bank.array::<State>(1),
            admissions_at: bank.masked_array::<Admission>(counters + 1, groups.index_mask),
            slots_at: bank.array::<Slot>(slots),
            cells_at: bank.array::<u32>(cells),
        }
    }

    /// [`Table::add`] for the great majority of packets, with no call and no loop. If the packet needs the
    /// hash map, a new floor or a search among the groups, this changes nothing and returns false.
    #[inline(always)]
    pub fn add_quickly(&self, bank: &mut impl Memory, key: &Key, hash: u32, wire: Count) -> bool {
        // Each metric gets code of its own, in which the step of its levels is a constant.
        match self.level_shift {
            0 => self.add_within_a_step(bank, key, hash, wire, 0),
            _ => self.add_within_a_step(bank, key, hash, wire, BYTE_LEVEL_SHIFT),
        }
    }

    #[inline(always)]
    fn add_within_a_step(
        &self,
        bank: &mut impl Memory,
        key: &Key,
        hash: u32,
        wire: Count,
        shift: u64,
    ) -> bool {
        let (weight, groups) = (Weight::of(wire, shift), self.groups);
        match self.peek(bank, key, hash) {
            Peek::Absent => self.absorb(bank, hash, weight.own),
            Peek::At(index) if weight.own <= 1 << shift => {
                if let Some(level) = grow(groups.counter(bank, index), weight, shift) {
                    groups.step(bank, index, level);
                }
                true
            }
            _ => false,
        }
    }

    #[inline(always)]
    pub fn add(&self, host: &mut impl Host, key: &Key, hash: u32, wire: Count) {
        let weight = Weight::of(wire, self.level_shift);
        let moved = match self.find(host, key, hash) {
            0 if self.absorb(host, hash, weight.own) => None,
            0 => self.raise_floor_or_admit(host, key, hash, weight),
            index => grow(self.counter(host, index), weight, self.level_shift).map(|level| (index, level)),
        };
        if let Some((index, level)) = moved {
            self.groups.raise(host, index, level);
        }
    }

    /// Adds to an unmonitored key's cell, if it then stays under the floor.
    #[inline(always)]
    fn absorb(&self, bank: &mut impl Memory, hash: u32, weight: u64) -> bool {
        let cell = self.cell_offset(hash);
        let value = u64::from(*bank.at::<u32>(cell)) + weight;
        let fits = bank.at::<State>(self.state_at).floor.absorbs(value);
        if fits {
            *bank.at(cell) = value as u32;
        }
        fits
    }

    /// Raises the floor to the key's cell, or else admits the key and returns its counter and new level.
    #[inline(always)]
    fn raise_floor_or_admit(
        &self,
        host: &mut impl Host,
        key: &Key,
        hash: u32,
        weight: Weight,
    ) -> Option<(u64, u64)> {
        let inherited = self.cell(host, hash);
        let value = inherited + weight.own;
        let (level, lowest) = (self.level(value), *self.lowest_group(host));
        let index = lowest.first.into();
        let packets = host.at::<Header>(0).keyed.packets;
        let covered = host.at::<State>(self.state_at).floor.rise_towards(level, lowest.level, packets, self);
        if covered || !self.admit(host, key, hash, index) {
            self.set_cell(host, hash, value);
            return None;
        }
        self.admission(host, index).inherited = inherited;
        let counter = self.counter(host, index);
        (counter.value, counter.other) = (value, weight.other);
        Some((index, level))
    }

    /// Gives counter `index` to `key`, leaving the old key's bound in its cell.
    #[inline(never)]
    pub(crate) fn admit(&self, host: &mut impl Host, key: &Key, hash: u32, index: u64) -> bool {
        if !host.insert(key, index as u16) {
            *host.at::<u64>(offset_of!(Header, faults) as u64) += 1;
            return false;
        }
        if self.counter(host, index).key.rest != 0 {
            host.remove(self.groups.counter_offset(index));
            let old_hash = self.admission(host, index).hash;
            self.vacate_slot(host, old_hash, index);
            let old_value = self.counter(host, index).value;
            if old_value > self.cell(host, old_hash) {
                self.set_cell(host, old_hash, old_value);
            }
        }
        self.occupy_slot(host, hash, index);
        self.counter(host, index).key = *key;
        let packets = host.at::<Header>(0).keyed.packets;
        let admission = self.admission(host, index);
        admission.hash = hash;
        admission.after_packets = packets.min(u32::MAX.into()) as u32;
        true
    }

    #[inline(always)]
    pub fn level(&self, value: u64) -> u64 {
        level(value, self.level_shift)
    }

    #[inline(always)]
    fn cell_offset(&self, hash: u32) -> u64 {
        self.cells_at + scale(hash, self.cells) * size_of::<u32>() as u64
    }

    #[inline(always)]
    fn cell(&self, bank: &mut impl Memory, hash: u32) -> u64 {
        match *bank.at::<u32>(self.cell_offset(hash)) {
            SPILLED => bank.at::<State>(self.state_at).spill,
            value => value.into(),
        }
    }

    #[inline(always)]
    fn set_cell(&self, bank: &mut impl Memory, hash: u32, mut value: u64) {
        if value >= SPILLED.into() {
            let state = bank.at::<State>(self.state_at);
            state.spill = state.spill.max(value);
            value = SPILLED.into();
        }
        *bank.at(self.cell_offset(hash)) = value as u32;
    }

    #[inline(always)]
    pub fn counter<'a>(&self, bank: &'a mut (impl Memory + ?Sized), index: u64) -> &'a mut Counter {
        self.groups.counter(bank, index)
    }

    pub fn group<'a>(&self, bank: &'a mut (impl Memory + ?Sized), index: u64) -> &'a mut Group {
        self.groups.group(bank, index)
    }

    #[inline(always)]
    pub fn lowest_group<'a>(&self, bank: &'a mut (impl Memory + ?Sized)) -> &'a mut Group {
        self.groups.lowest_group(bank)
    }

    #[inline(always)]
    pub fn admission<'a>(&self, bank: &'a mut (impl Memory + ?Sized), index: u64) -> &'a mut Admission {
        bank.at(self.admissions_at + (index & self.groups.index_mask) * size_of::<Admission>() as u64)
    }

    fn all_cells<'a>(&self, bank: &'a mut [u8]) -> &'a mut [u32] {
        bytemuck::cast_slice_mut(
            &mut bank[self.cells_at as usize..][..self.cells as usize * size_of::<u32>()],
        )
    }

    /// The bound on every key that has no counter, and the mean of the cells.
    pub fn cell_levels(&self, bank: &mut [u8]) -> (u64, f64) {
        let cells = self.all_cells(bank);
        let largest = cells.iter().copied().fold(0, u32::max);
        let sum: u64 = cells.iter().map(|&cell| u64::from(cell)).sum();
        (bank.at::<State>(self.state_at).spill.max(largest.into()), sum as f64 / self.cells as f64)
    }

    /// Sets every count to zero. Keys keep their counters, so the hash map needs no system call.
    pub fn reset(&self, bank: &mut [u8]) {
        self.all_cells(bank).fill(0);
        *bank.at(self.state_at) = State::zeroed();
        for index in 1..=self.counters {
            let counter = self.counter(bank, index);
            (counter.value, counter.other) = (0, 0);
            let admission = self.admission(bank, index);
            (admission.inherited, admission.after_packets) = (0, 0);
        }
        self.groups.reset(bank, self.counters as u16);
    }
}

impl Weight {
    #[inline(always)]
    fn of(Count { packets, bytes }: Count, level_shift: u64) -> Self {
        if level_shift == 0 {
            Self { own: packets, other: bytes }
        } else {
            Self { own: bytes, other: packets }
        }
    }
}

/// Adds to a counter, and returns its level if that has changed.
#[inline(always)]
fn grow(counter: &mut Counter, weight: Weight, shift: u64) -> Option<u64> {
    let before = level(counter.value, shift);
    counter.value += weight.own;
    counter.other += weight.other;
    Some(level(counter.value, shift)).filter(|&after| after != before)
}

#[inline(always)]
fn level(value: u64, shift: u64) -> u64 {
    (value + ((1 << shift) - 1)) >> shift
}
