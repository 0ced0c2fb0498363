//! FREQUENT (Demaine, López-Ortiz and Munro, 2002), weighted, behind an array of cells.
//!
//! A monitored key has a counter, whose value is an upper bound on the key. Every other key is bounded by
//! the cell that it hashes to, and takes the lowest counter once that cell would outgrow it. The paper's
//! "decrement all" appears here as the cells rising under the counters; with a single cell, by packets,
//! the two are the same step by step.

mod groups;
mod slots;

use core::mem::offset_of;

use bytemuck::{Pod, Zeroable};

use crate::Key;
use crate::bank::{Allocator, Count, Header, Host, Memory};
pub use groups::Group;
use slots::Slot;

pub const MAX_COUNTERS: u32 = 32_768;
/// Counters by bytes are sorted in steps of 2^11 bytes, so an ordinary frame moves one at most one step.
pub const BYTE_LEVEL_SHIFT: u64 = 11;
const SLOTS_PER_COUNTER: u64 = 4;
/// A cell with this value stands for [`State::spill`].
const SPILLED: u32 = u32::MAX;

/// All that a packet of a monitored key touches, in one cache line.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Counter {
    pub key: Key,
    /// The upper bound, in the view's metric.
    pub value: u64,
    /// What was seen since admission, in the other metric.
    pub other: u64,
    pub group: u16,
    /// Neighbours in the group's ring.
    pub previous: u16,
    pub next: u16,
    padding: u16,
}

/// How a key came by its counter.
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
    /// The bound for all cells that outgrew 32 bits. Sharing a cell loosens bounds but never breaks them.
    spill: u64,
    /// The first unused group; they chain through `higher`.
    free_group: u64,
}

/// Where one view's arrays lie in a bank. Counters and groups are numbered from 1.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Table {
    pub counters: u64,
    pub cells: u64,
    /// 0 by packets, [`BYTE_LEVEL_SHIFT`] by bytes.
    level_shift: u64,
    slots: u64,
    index_mask: u64,
    state_at: u64,
    counters_at: u64,
    admissions_at: u64,
    groups_at: u64,
    slots_at: u64,
    cells_at: u64,
}

impl Table {
    /// Lays out a table. It needs a zeroed bank and a [`Table::reset`] before its first packet.
    pub fn new(bank: &mut Allocator, counters: u32, cells_per_counter: u32, by_bytes: bool) -> Self {
        let counters = u64::from(counters);
        let cells = (counters * u64::from(cells_per_counter)).max(1);
        let slots = counters * SLOTS_PER_COUNTER;
        let index_mask = (counters + 1).next_power_of_two() - 1;
        Self {
            counters,
            cells,
            level_shift: if by_bytes { BYTE_LEVEL_SHIFT } else { 0 },
            slots,
            index_mask,
            state_at: bank.array::<State>(1),
            counters_at: bank.masked_array::<Counter>(counters + 1, index_mask),
            admissions_at: bank.masked_array::<Admission>(counters + 1, index_mask),
            groups_at: bank.masked_array::<Group>(counters + 1, index_mask),
            slots_at: bank.array::<Slot>(slots),
            cells_at: bank.array::<u32>(cells),
        }
    }

    #[inline(always)]
    pub fn add(&self, host: &mut impl Host, key: &Key, hash: u32, wire: Count) {
        let (weight, other) =
            if self.level_shift == 0 { (wire.packets, wire.bytes) } else { (wire.bytes, wire.packets) };
        let mut index = self.find(host, key, hash);
        let level;
        if index != 0 {
            let counter = self.counter(host, index);
            let before = self.level(counter.value);
            counter.value += weight;
            counter.other += other;
            level = self.level(counter.value);
            if level == before {
                return;
            }
        } else {
            let inherited = self.cell(host, hash);
            let value = inherited + weight;
            level = self.level(value);
            let lowest = *self.lowest_group(host);
            if level <= lowest.level || !self.admit(host, key, hash, lowest.first.into()) {
                return self.set_cell(host, hash, value);
            }
            index = lowest.first.into();
            self.admission(host, index).inherited = inherited;
            let counter = self.counter(host, index);
            counter.value = value;
            counter.other = other;
        }
        self.raise(host, index, level);
    }

    /// Hands counter `index` to `key`, leaving the old key's bound in its cell.
    #[inline(never)]
    pub(crate) fn admit(&self, host: &mut impl Host, key: &Key, hash: u32, index: u64) -> bool {
        if !host.insert(key, index as u16) {
            *host.at::<u64>(offset_of!(Header, faults) as u64) += 1;
            return false;
        }
        if self.counter(host, index).key.rest != 0 {
            host.remove(self.counter_offset(index));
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
        (value + ((1 << self.level_shift) - 1)) >> self.level_shift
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
    fn counter_offset(&self, index: u64) -> u64 {
        self.counters_at + (index & self.index_mask) * size_of::<Counter>() as u64
    }

    #[inline(always)]
    pub fn counter<'a>(&self, bank: &'a mut (impl Memory + ?Sized), index: u64) -> &'a mut Counter {
        bank.at(self.counter_offset(index))
    }

    #[inline(always)]
    pub fn admission<'a>(&self, bank: &'a mut (impl Memory + ?Sized), index: u64) -> &'a mut Admission {
        bank.at(self.admissions_at + (index & self.index_mask) * size_of::<Admission>() as u64)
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
        bank.at::<State>(self.state_at).spill = 0;
        for index in 1..=self.counters {
            let counter = self.counter(bank, index);
            (counter.value, counter.other) = (0, 0);
            let admission = self.admission(bank, index);
            (admission.inherited, admission.after_packets) = (0, 0);
        }
        self.reset_groups(bank);
    }
}

/// Maps a hash evenly onto `0..length` with no division.
#[cfg(not(target_arch = "bpf"))]
#[inline(always)]
fn scale(hash: u32, length: u64) -> u64 {
    (u64::from(hash) * length) >> 32
}

/// Linux 6.1 loses the bound if the compiler swaps the factors, or folds the shift into a later one.
#[cfg(target_arch = "bpf")]
#[expect(unsafe_code)]
#[inline(always)]
fn scale(hash: u32, length: u64) -> u64 {
    let mut value = u64::from(hash);
    // SAFETY: it is arithmetic on two registers.
    unsafe {
        core::arch::asm!("{0} *= {1}", "{0} >>= 32", inout(reg) value, in(reg) length, options(pure, nomem, nostack));
    }
    value
}
