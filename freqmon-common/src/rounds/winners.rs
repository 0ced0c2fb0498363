//! The winners of rounds, until the daemon reads them: the paper's nonworking storage, emptied at each flip.
//!
//! An interval can hold any number of rounds, so the table is bounded: a key hashes to two places, and if
//! both are taken, the key with the lowest count in a round is dropped.

use bytemuck::{Pod, Zeroable};

use crate::bank::{Allocator, Memory};
use crate::{Count, Key};

/// A key that a round counted: a candidate for the paper's final tournament.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub struct Candidate {
    pub key: Key,
    /// All that the key sent among the `watched` packets, which came in this many `spells`:
    /// unbroken stretches in which it had a counter.
    pub seen: Count,
    pub watched: u64,
    pub spells: u64,
    /// Its largest count in one spell, and that spell's length.
    pub best: u64,
    pub best_out_of: u64,
}

impl Candidate {
    /// Adds other spells of the same key.
    #[inline(always)]
    pub fn absorb(&mut self, other: &Candidate) {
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
pub struct WinnerTable {
    /// A power of two, or 0.
    places: u64,
    places_at: u64,
}

impl WinnerTable {
    pub const NONE: Self = Self { places: 0, places_at: 0 };

    pub fn new(bank: &mut Allocator, counters: u64) -> Self {
        let places = (2 * counters).next_power_of_two().max(64);
        Self { places, places_at: bank.array::<Candidate>(places) }
    }

    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.places == 0
    }

    /// Returns the best count of whichever key was dropped.
    #[inline(always)]
    pub(super) fn enter(&self, bank: &mut impl Memory, candidate: &Candidate, hash: u64) -> u64 {
        if candidate.best == 0 {
            return 0;
        }
        let (first, second) = (hash, hash >> 16);
        for place in [first, second] {
            let holder = self.place(bank, place);
            if holder.key == candidate.key {
                holder.absorb(candidate);
                return 0;
            }
        }
        let weaker =
            if self.place(bank, first).best <= self.place(bank, second).best { first } else { second };
        let holder = self.place(bank, weaker);
        let lower_best = holder.best;
        if lower_best >= candidate.best {
            return candidate.best;
        }
        *holder = *candidate;
        lower_best
    }

    #[inline(always)]
    fn place<'a>(&self, bank: &'a mut (impl Memory + ?Sized), hash: u64) -> &'a mut Candidate {
        bank.at(self.places_at + (hash & (self.places - 1)) * size_of::<Candidate>() as u64)
    }

    pub fn drain(&self, bank: &mut [u8]) -> impl Iterator<Item = Candidate> {
        (0..self.places).map(|place| core::mem::take(self.place(bank, place))).filter(|it| it.best != 0)
    }
}
