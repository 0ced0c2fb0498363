//! Where a table's parts lie in a bank.

use core::ops::Deref;

use bytemuck::{Pod, Zeroable};

use super::state::{BYTES, PACKETS, Pair, State};
use crate::Key;
use crate::bank::{Allocator, Count, Memory};
use crate::frequent::BYTE_LEVEL_SHIFT;
use crate::hints::{opaque_ref, times};

/// The most promised counters for which one table can serve both metrics, since its links have 16 bits.
pub const MAX_COUNTERS_FOR_BOTH: u32 = 30_000;

/// The metrics whose bounds a table keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Metrics {
    pub packets: bool,
    pub bytes: bool,
}

/// All that a packet of a monitored key touches, in one cache line.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Counter {
    pub key: Key,
    /// What the key has sent since its admission.
    pub seen: Count,
    /// Neighbours among the monitored keys that hash to one cell, or 0.
    pub(super) next_in_cell: u16,
    pub(super) previous_in_cell: u16,
    pub(super) next_in_list: u32,
}

impl Counter {
    #[inline(always)]
    pub(super) fn add(&mut self, wire: Count) {
        self.seen.packets += wire.packets;
        self.seen.bytes += wire.bytes;
    }
}

/// How a key came by its counter.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Admission {
    /// What its cell held, which may belong to other keys.
    pub inherited: Count,
    /// How many packets the bank had keyed, saturating.
    pub after_packets: u32,
    pub(super) hash: u32,
}

#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct TableLayout {
    pub cells: u64,
    pub(super) cells_at: u64,
    /// Counters are numbered from 1, in these low bits.
    pub(super) index_mask: u64,
    /// One packet in a cell: the bit above `index_mask`.
    pub(super) packet_unit: u64,
    counters_at: u64,
    state_at: u64,
    pub(super) index_bits: u64,
    /// The m of the promises.
    pub promised: u64,
    /// How many there really are.
    pub counters: u64,
    /// How many counters to keep spare, so that sorting is spread over many packets.
    pub(super) reserve: u64,
    /// Nonzero for each metric whose bounds are kept.
    pub(super) bounded: Pair,
    admissions_at: u64,
    /// From this table's start to the next one's.
    bytes: u64,
    /// Where the bank counts the packets that bring no level of bytes of their own: see [`TableLayout::new`].
    pub(super) merged_at: u64,
}

impl TableLayout {
    /// Lays out a table. It needs a zeroed bank and a [`LazyTable::reset`] before its first packet.
    ///
    /// The `u64` at `merged_at` must count an aggregate's packets after the first, and packets of no bytes.
    pub fn new(
        bank: &mut Allocator,
        promised: u32,
        cells_per_counter: u32,
        metrics: Metrics,
        merged_at: u64,
    ) -> Self {
        let promised = u64::from(promised);
        // A table for one metric serves only where both would not fit.
        let in_use = if metrics.packets && metrics.bytes { 2 * promised } else { promised + promised / 2 };
        let reserve = 1 + promised / 16;
        let (counters, cells) = (in_use + reserve, (promised * u64::from(cells_per_counter)).max(1));
        let index_mask = (counters + 1).next_power_of_two() - 1;
        let state_at = bank.array::<State>(1);
        Self {
            state_at,
            counters_at: bank.masked_array::<Counter>(counters + 1, index_mask),
            admissions_at: bank.masked_array::<Admission>(counters + 1, index_mask),
            cells_at: bank.array::<u64>(cells),
            bytes: bank.array::<u8>(0) - state_at,
            cells,
            index_mask,
            packet_unit: index_mask + 1,
            index_bits: index_mask.count_ones().into(),
            promised,
            counters,
            reserve,
            bounded: [metrics.packets.into(), metrics.bytes.into()],
            merged_at,
        }
    }

    #[inline(always)]
    pub fn table(&self) -> LazyTable<'_> {
        LazyTable { layout: self, shift: 0 }
    }

    /// The table that was laid out `number` places after this one, at the same size.
    ///
    /// The verifier walks the slow path once with a range of numbers, and not once for each table.
    #[inline(always)]
    pub fn later_table(&self, number: u64) -> LazyTable<'_> {
        LazyTable { layout: self, shift: times(number, self.bytes) }
    }
}

#[derive(Clone, Copy)]
pub struct LazyTable<'a> {
    layout: &'a TableLayout,
    pub(super) shift: u64,
}

impl Deref for LazyTable<'_> {
    type Target = TableLayout;

    #[inline(always)]
    fn deref(&self) -> &TableLayout {
        self.layout
    }
}

impl LazyTable<'_> {
    /// The table, read again. The compiler would otherwise keep its offsets on the kernel's small stack.
    #[inline(always)]
    pub(super) fn anew(self) -> Self {
        Self { layout: opaque_ref(self.layout), ..self }
    }

    #[inline(always)]
    pub(super) fn counter_offset(&self, index: u64) -> u64 {
        self.shift + self.counters_at + (index & self.index_mask) * size_of::<Counter>() as u64
    }

    #[inline(always)]
    pub fn counter<'a>(&self, bank: &'a mut (impl Memory + ?Sized), index: u64) -> &'a mut Counter {
        bank.at(self.counter_offset(index))
    }

    #[inline(always)]
    pub fn admission<'a>(&self, bank: &'a mut (impl Memory + ?Sized), index: u64) -> &'a mut Admission {
        bank.at(self.shift + self.admissions_at + (index & self.index_mask) * size_of::<Admission>() as u64)
    }

    #[inline(always)]
    pub(super) fn state<'a>(&self, bank: &'a mut (impl Memory + ?Sized)) -> &'a mut State {
        bank.at(self.shift + self.state_at)
    }

    /// The upper bounds of a counter's key.
    #[inline(always)]
    pub(super) fn upper(&self, bank: &mut impl Memory, index: u64) -> Pair {
        let (seen, inherited) = (self.counter(bank, index).seen, self.admission(bank, index).inherited);
        [seen.packets + inherited.packets, seen.bytes + inherited.bytes]
    }
}

/// Packets as they are, and bytes rounded up to whole levels.
#[inline(always)]
pub(super) fn levels(values: Pair) -> Pair {
    [values[PACKETS], (values[BYTES] + ((1 << BYTE_LEVEL_SHIFT) - 1)) >> BYTE_LEVEL_SHIFT]
}
