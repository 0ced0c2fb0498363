//! Where the winners of rounds wait for the daemon: the paper's nonworking storage, emptied at each flip.
//!
//! An interval can hold any number of rounds, so each key has two places to try, and of three keys that
//! meet there the one with the lowest count in a round is out.

use bytemuck::{Pod, Zeroable};

use crate::bank::{Allocator, Memory};
use crate::{Count, Key};

/// A key in the tournament.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub struct Entrant {
    pub key: Key,
    /// All that the key sent among the `watched` packets, which passed in this many `spells`.
    pub seen: Count,
    pub watched: u64,
    pub spells: u64,
    /// Its largest count in one spell, and that spell's length.
    pub best: u64,
    pub best_out_of: u64,
}

impl Entrant {
    /// Adds other spells of the same key.
    #[inline(always)]
    pub fn absorb(&mut self, other: &Entrant) {
        self.seen += other.seen;
        self.watched += other.watched;
        self.spells += other.spells;
        if other.best >= self.best {
            (self.best, self.best_out_of) = (other.best, other.best_out_of);
        }
    }
}

#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Heats {
    /// A power of two, or 0.
    places: u64,
    places_at: u64,
}

impl Heats {
    pub const NONE: Self = Self { places: 0, places_at: 0 };

    pub fn new(bank: &mut Allocator, counters: u64) -> Self {
        let places = (2 * counters).next_power_of_two().max(64);
        Self { places, places_at: bank.array::<Entrant>(places) }
    }

    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.places == 0
    }

    /// Returns the best count of whichever key had to go.
    #[inline(always)]
    pub(super) fn enter(&self, bank: &mut impl Memory, entrant: &Entrant, hash: u64) -> u64 {
        if entrant.best == 0 {
            return 0;
        }
        let (first, second) = (hash, hash >> 16);
        for place in [first, second] {
            let holder = self.place(bank, place);
            if holder.key == entrant.key {
                holder.absorb(entrant);
                return 0;
            }
        }
        let weaker =
            if self.place(bank, first).best <= self.place(bank, second).best { first } else { second };
        let holder = self.place(bank, weaker);
        let beaten = holder.best;
        if beaten >= entrant.best {
            return entrant.best;
        }
        *holder = *entrant;
        beaten
    }

    #[inline(always)]
    fn place<'a>(&self, bank: &'a mut (impl Memory + ?Sized), hash: u64) -> &'a mut Entrant {
        bank.at(self.places_at + (hash & (self.places - 1)) * size_of::<Entrant>() as u64)
    }

    pub fn drain(&self, bank: &mut [u8]) -> impl Iterator<Item = Entrant> {
        (0..self.places).map(|place| core::mem::take(self.place(bank, place))).filter(|it| it.best != 0)
    }
}
