//! When rounds end: after sqrt(mn) packets, for a guess at n that doubles (section 4.4).

use bytemuck::{Pod, Zeroable};

use crate::bank::Memory;
use crate::sampler::Dice;

/// Lengths carry this many bits of fraction, so that doubling does not grow their rounding.
const FRACTION_BITS: u32 = 16;

#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Schedule {
    /// How many keys a round admits.
    pub quota: u64,
    first_guess: u64,
    perturb: u64,
    dice: Dice,
}

/// How far one bank's stream has come. Flips keep it.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub struct Clock {
    /// Packets so far.
    pub position: u64,
    /// Rounds begun.
    pub round: u64,
    pub start: u64,
    pub end: u64,
    pub guess: u64,
    /// The lengths for this guess and for its double. The one after is twice the first: no root is needed.
    lengths: [u64; 2],
    /// Counters in the current list.
    pub(super) taken: u64,
    pub(super) previous_base: u64,
    /// Packets of this round that came early enough to be given a counter.
    pub chances: u64,
    /// The same in finished rounds, under this guess and under the one before.
    pub earlier_chances: [u64; 2],
    /// The shortest rounds under those two guesses.
    pub shortest: [u64; 2],
    /// The largest count, in one round, of any key that was then forgotten.
    pub largest_lost: u64,
}

impl Clock {
    #[inline(always)]
    pub(super) fn is_round_over(&self) -> bool {
        self.position >= self.end
    }

    /// No counter gained more than the packets that passed, so this is above every value of earlier rounds.
    #[inline(always)]
    pub(super) fn base(&self) -> u64 {
        self.start + self.round
    }

    /// The length of a round under this guess, before any perturbation.
    #[inline(always)]
    pub fn round_length(&self) -> u64 {
        self.lengths[0] >> FRACTION_BITS
    }
}

impl Schedule {
    /// A guess below the quota would end rounds before their counters fill, so it is raised.
    pub fn new(quota: u64, guess: u64, perturb: bool, dice: Dice) -> Self {
        Self { quota, first_guess: guess.max(quota), perturb: perturb.into(), dice }
    }

    pub(super) fn first_clock(&self) -> Clock {
        let product = u128::from(self.quota) * u128::from(self.first_guess);
        let lengths = [product, 2 * product].map(|square| (square << (2 * FRACTION_BITS)).isqrt() as u64);
        Clock { guess: self.first_guess, lengths, shortest: [u64::MAX; 2], ..Clock::default() }
    }

    #[inline(always)]
    pub(super) fn roll(&self, bank: &mut impl Memory) -> u64 {
        if self.perturb == 0 { 0 } else { self.dice.roll(bank) }
    }

    #[inline(always)]
    pub(super) fn advance(&self, clock: &mut Clock, roll: u64) {
        clock.earlier_chances[0] += core::mem::take(&mut clock.chances);
        if clock.position >= clock.guess {
            clock.guess *= 2;
            clock.lengths = [clock.lengths[1], 2 * clock.lengths[0]];
            clock.earlier_chances = [0, clock.earlier_chances[0]];
            clock.shortest = [u64::MAX, clock.shortest[0]];
        }
        let mut length = clock.round_length();
        if self.perturb != 0 {
            // From a half to one and a half of it (section 5).
            length = length / 2 + 1 + roll % (length | 1);
        }
        clock.shortest[0] = clock.shortest[0].min(length);
        clock.previous_base = clock.base();
        clock.round += 1;
        (clock.start, clock.end, clock.taken) = (clock.position, clock.position + length, 0);
    }
}
