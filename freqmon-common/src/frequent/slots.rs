//! Slots: a few bytes in front of the hash map, which answer most lookups without it.

use bytemuck::{Pod, Zeroable};

use super::Table;
use crate::Key;
use crate::bank::{Host, Memory};
use crate::hints::scale;

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub(super) struct Slot {
    /// The counter of one resident, the heaviest as far as is known, or 0.
    hint: u16,
    /// The [`mark`] of every resident, and perhaps of some that have left.
    marks: u8,
    /// How many monitored keys hash here. At its maximum it stays there.
    residents: u8,
}

/// What a slot knows of a key.
pub(super) enum Peek {
    Absent,
    At(u64),
    Unknown,
}

/// One of eight bits, chosen by a part of the hash that does not choose the slot.
#[inline(always)]
fn mark(hash: u32) -> u8 {
    1 << (hash & 7)
}

impl Table {
    #[inline(always)]
    pub(super) fn peek(&self, bank: &mut impl Memory, key: &Key, hash: u32) -> Peek {
        let slot = self.slot(bank, hash);
        if slot.marks & mark(hash) == 0 {
            return Peek::Absent;
        }
        let (hint, residents) = (u64::from(slot.hint), slot.residents);
        // Counter 0 never has a key, so an empty hint matches nothing.
        if self.counter(bank, hint).key == *key {
            Peek::At(hint)
        } else if residents == 1 && hint != 0 {
            Peek::Absent
        } else {
            Peek::Unknown
        }
    }

    /// The counter that monitors `key`, or 0.
    #[inline(always)]
    pub(crate) fn find(&self, host: &mut impl Host, key: &Key, hash: u32) -> u64 {
        match self.peek(host, key, hash) {
            Peek::Absent => 0,
            Peek::At(index) => index,
            Peek::Unknown => self.find_in_map(host, key, hash),
        }
    }

    #[inline(never)]
    fn find_in_map(&self, host: &mut impl Host, key: &Key, hash: u32) -> u64 {
        let index = host.find(key);
        let counter = self.counter(host, index);
        // An entry that the map once failed to delete leads to another key's counter.
        if counter.key != *key {
            return 0;
        }
        let (value, hint) = (counter.value, self.slot(host, hash).hint);
        if value >= self.counter(host, hint.into()).value {
            self.slot(host, hash).hint = index as u16;
            self.forget_old_marks(host, hash);
        }
        index
    }

    #[inline(always)]
    pub(super) fn occupy_slot(&self, bank: &mut impl Memory, hash: u32, index: u64) {
        let slot = self.slot(bank, hash);
        slot.residents = slot.residents.saturating_add(1);
        slot.marks |= mark(hash);
        if slot.hint == 0 {
            slot.hint = index as u16;
        }
    }

    #[inline(always)]
    pub(super) fn vacate_slot(&self, bank: &mut impl Memory, hash: u32, index: u64) {
        let slot = self.slot(bank, hash);
        slot.residents -= u8::from(slot.residents != u8::MAX);
        if slot.hint == index as u16 {
            slot.hint = 0;
        }
        self.forget_old_marks(bank, hash);
    }

    /// Makes the marks exact again, if the hint accounts for all residents.
    #[inline(always)]
    fn forget_old_marks(&self, bank: &mut impl Memory, hash: u32) {
        self.slot(bank, hash).marks = match *self.slot(bank, hash) {
            Slot { residents: 0, .. } => 0,
            Slot { residents: 1, hint: hint @ 1.., .. } => mark(self.admission(bank, hint.into()).hash),
            _ => return,
        };
    }

    #[inline(always)]
    fn slot<'a>(&self, bank: &'a mut impl Memory, hash: u32) -> &'a mut Slot {
        bank.at(self.slots_at + scale(hash, self.slots) * size_of::<Slot>() as u64)
    }
}
