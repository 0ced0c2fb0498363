//! Slots: a few bytes in front of the hash map, which settle most lookups without it.

use bytemuck::{Pod, Zeroable};

use super::{Table, scale};
use crate::Key;
use crate::bank::{Host, Memory};

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub(super) struct Slot {
    /// How many monitored keys hash here.
    residents: u16,
    /// The counter of the resident that was last looked up, or 0.
    hint: u16,
}

impl Table {
    /// The counter that monitors `key`, or 0.
    #[inline(always)]
    pub(crate) fn find(&self, host: &mut impl Host, key: &Key, hash: u32) -> u64 {
        let Slot { residents, hint } = *self.slot(host, hash);
        if residents == 0 {
            return 0;
        }
        // Counter 0 never has a key, so an empty hint matches nothing.
        if self.counter(host, hint.into()).key == *key {
            return hint.into();
        }
        if residents == 1 && hint != 0 {
            return 0;
        }
        self.find_in_map(host, key, hash)
    }

    #[inline(never)]
    fn find_in_map(&self, host: &mut impl Host, key: &Key, hash: u32) -> u64 {
        let index = host.find(key);
        // An entry that the map once failed to delete leads to another key's counter.
        if self.counter(host, index).key != *key {
            return 0;
        }
        self.slot(host, hash).hint = index as u16;
        index
    }

    #[inline(always)]
    pub(super) fn occupy_slot(&self, bank: &mut impl Memory, hash: u32, index: u64) {
        let slot = self.slot(bank, hash);
        slot.residents += 1;
        slot.hint = index as u16;
    }

    #[inline(always)]
    pub(super) fn vacate_slot(&self, bank: &mut impl Memory, hash: u32, index: u64) {
        let slot = self.slot(bank, hash);
        slot.residents -= 1;
        if slot.hint == index as u16 {
            slot.hint = 0;
        }
    }

    #[inline(always)]
    fn slot<'a>(&self, bank: &'a mut impl Memory, hash: u32) -> &'a mut Slot {
        bank.at(self.slots_at + scale(hash, self.slots) * size_of::<Slot>() as u64)
    }
}
