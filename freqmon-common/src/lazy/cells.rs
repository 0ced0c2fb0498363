//! Cells. Each bounds the unmonitored keys that hash to it, and leads to the monitored ones.

use bytemuck::{Pod, Zeroable};

use super::Probe;
use super::state::{BYTES, PACKETS, Pair};
use super::table::{Counter, LazyTable};
use crate::bank::{Count, Memory};
use crate::frequent::BYTE_LEVEL_SHIFT;
use crate::hints::scale;

/// A half whose count is at its maximum stands for the state's spill.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Cell {
    /// The first counter of its chain in the low bits, and packets above them.
    chain_and_packets: u32,
    bytes: u32,
}

/// Where a key's packets go.
pub(super) enum Place {
    /// To the counter at this offset.
    Counter(u64),
    Cell,
    /// The chain is longer than a packet may follow, so the hash map has to tell.
    Unknown,
}

impl LazyTable<'_> {
    #[inline(always)]
    pub(super) fn cell_offset(&self, hash: u32) -> u64 {
        self.shift + self.cells_at + scale(hash, self.cells) * size_of::<Cell>() as u64
    }

    #[inline(always)]
    pub(super) fn look_up(&self, bank: &mut impl Memory, cell: u64, key: &impl Probe) -> Place {
        let first = u64::from(bank.at::<Cell>(cell).chain_and_packets) & self.index_mask;
        if first == 0 {
            return Place::Cell;
        }
        let offset = self.counter_offset(first);
        if key.is(bank, offset) {
            return Place::Counter(offset);
        }
        core::hint::cold_path();
        let second = bank.at::<Counter>(offset).next_in_cell;
        if second == 0 {
            return Place::Cell;
        }
        let offset = self.counter_offset(second.into());
        if key.is(bank, offset) {
            Place::Counter(offset)
        } else if bank.at::<Counter>(offset).next_in_cell == 0 {
            Place::Cell
        } else {
            Place::Unknown
        }
    }

    /// Whether the chain of `hash` goes on past the two counters that [`LazyTable::look_up`] compares.
    #[inline(always)]
    pub(super) fn has_long_chain(&self, bank: &mut impl Memory, hash: u32) -> bool {
        let first = bank.at::<Cell>(self.cell_offset(hash)).chain_and_packets;
        let second = self.counter(bank, first.into()).next_in_cell;
        self.counter(bank, second.into()).next_in_cell != 0
    }

    /// Adds to a cell, if it then stays under both floors.
    #[inline(always)]
    pub(super) fn absorb(&self, bank: &mut impl Memory, cell: u64, wire: Count) -> bool {
        let old = *bank.at::<Cell>(cell);
        let packets = u64::from(old.chain_and_packets) + wire.packets * self.packet_unit;
        let bytes = u64::from(old.bytes) + wire.bytes;
        let limits = &self.state(bank).cell_limits;
        if packets > limits[PACKETS] || bytes > limits[BYTES] {
            return false;
        }
        // A metric that is not bounded has no limit, and wraps around unread.
        *bank.at(cell) = Cell { chain_and_packets: packets as u32, bytes: bytes as u32 };
        true
    }

    /// The count at which each half of a cell is full.
    #[inline(always)]
    fn cell_maxima(&self) -> Pair {
        [u64::from(u32::MAX) >> self.index_bits, u32::MAX.into()]
    }

    /// What [`LazyTable::absorb`] compares with, while the floor of `metric` is at `level`.
    #[inline(always)]
    pub(super) fn cell_limit(&self, metric: usize, level: u64) -> u64 {
        let largest = self.cell_maxima()[metric] - 1;
        match metric {
            PACKETS => level.min(largest) * self.packet_unit + self.index_mask,
            _ => (level << BYTE_LEVEL_SHIFT).min(largest),
        }
    }

    #[inline(always)]
    fn counts(&self, cell: Cell) -> Pair {
        [u64::from(cell.chain_and_packets) >> self.index_bits, cell.bytes.into()]
    }

    /// The bounds on the unmonitored keys with this hash.
    #[inline(always)]
    pub(super) fn bounds(&self, bank: &mut impl Memory, hash: u32) -> Pair {
        let (counts, maxima) = (self.counts(*bank.at(self.cell_offset(hash))), self.cell_maxima());
        let spills = &self.state(bank).spills;
        let bound =
            |metric: usize| if counts[metric] == maxima[metric] { spills[metric] } else { counts[metric] };
        [bound(PACKETS), bound(BYTES)]
    }

    /// Makes the cell of `hash` bound at least `values`.
    #[inline(always)]
    pub(super) fn raise_cell(&self, bank: &mut impl Memory, hash: u32, values: Pair) {
        let maxima = self.cell_maxima();
        let spills = &mut self.state(bank).spills;
        let mut stored = |metric: usize| {
            if values[metric] < maxima[metric] {
                return values[metric];
            }
            spills[metric] = spills[metric].max(values[metric]);
            maxima[metric]
        };
        let (packets, bytes) = (stored(PACKETS) * self.packet_unit, stored(BYTES));
        let cell = bank.at::<Cell>(self.cell_offset(hash));
        let chain = cell.chain_and_packets & self.index_mask as u32;
        cell.chain_and_packets = cell.chain_and_packets.max(packets as u32 | chain);
        cell.bytes = cell.bytes.max(bytes as u32);
    }

    /// Makes `index` the first of the chain of `hash`, and returns the one that was.
    #[inline(always)]
    fn replace_first(&self, bank: &mut impl Memory, hash: u32, index: u16) -> u16 {
        let word = &mut bank.at::<Cell>(self.cell_offset(hash)).chain_and_packets;
        let first = *word & self.index_mask as u32;
        *word ^= first ^ u32::from(index);
        first as u16
    }

    /// Counter 0 has no key, and takes the writes that the end of a chain would need a test to avoid.
    #[inline(always)]
    pub(super) fn chain_first(&self, bank: &mut impl Memory, index: u64, hash: u32) {
        let next = self.replace_first(bank, hash, index as u16);
        self.counter(bank, next.into()).previous_in_cell = index as u16;
        let counter = self.counter(bank, index);
        (counter.previous_in_cell, counter.next_in_cell) = (0, next);
    }

    /// Puts a new key behind the first of its chain, which has lasted longer and is likely the heavier.
    #[inline(always)]
    pub(super) fn chain_second(&self, bank: &mut impl Memory, index: u64, hash: u32) {
        let first = u64::from(bank.at::<Cell>(self.cell_offset(hash)).chain_and_packets) & self.index_mask;
        if first == 0 {
            return self.chain_first(bank, index, hash);
        }
        let next = core::mem::replace(&mut self.counter(bank, first).next_in_cell, index as u16);
        self.counter(bank, next.into()).previous_in_cell = index as u16;
        let counter = self.counter(bank, index);
        (counter.previous_in_cell, counter.next_in_cell) = (first as u16, next);
    }

    #[inline(always)]
    pub(super) fn unchain(&self, bank: &mut impl Memory, index: u64) {
        let counter = self.counter(bank, index);
        let (previous, next) = (counter.previous_in_cell, counter.next_in_cell);
        self.counter(bank, next.into()).previous_in_cell = previous;
        if previous == 0 {
            let hash = self.admission(bank, index).hash;
            self.replace_first(bank, hash, next);
        } else {
            self.counter(bank, previous.into()).next_in_cell = next;
        }
    }

    fn all_cells<'a>(&self, bank: &'a mut [u8]) -> &'a mut [Cell] {
        bytemuck::cast_slice_mut(
            &mut bank[(self.shift + self.cells_at) as usize..][..self.cells as usize * size_of::<Cell>()],
        )
    }

    pub(super) fn clear_cells(&self, bank: &mut [u8]) {
        for cell in self.all_cells(bank) {
            *cell = Cell { chain_and_packets: cell.chain_and_packets & self.index_mask as u32, bytes: 0 };
        }
    }

    /// The bound on every key that has no counter, and the sum of the cells.
    pub fn cell_levels(&self, bank: &mut [u8]) -> (Count, Count) {
        let shift = self.index_bits;
        let (mut largest, mut sum) = ([0; 2], Count::default());
        for cell in self.all_cells(bank) {
            let packets = cell.chain_and_packets >> shift;
            largest = [packets.max(largest[PACKETS]), cell.bytes.max(largest[BYTES])];
            sum =
                Count { packets: sum.packets + u64::from(packets), bytes: sum.bytes + u64::from(cell.bytes) };
        }
        let spills = self.state(bank).spills;
        let [packets, bytes] = [PACKETS, BYTES].map(|metric| spills[metric].max(largest[metric].into()));
        (Count { packets, bytes }, sum)
    }
}
