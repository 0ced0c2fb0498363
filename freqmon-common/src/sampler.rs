//! Random sampling: each packet on its own, so no rhythm of the traffic can fall in step with it.

use bytemuck::{Pod, Zeroable};

use crate::Count;
use crate::bank::{Allocator, Header, Host, Memory};
use crate::key::split_mix;

/// A random number for each turn of each bank.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Dice {
    seed: u64,
    /// How often the bank has rolled. Nothing resets it, so no interval repeats the rolls of another.
    rolls_at: u64,
}

impl Dice {
    pub fn new(bank: &mut Allocator, mut seed: u64) -> Self {
        Self { seed: split_mix(&mut seed), rolls_at: bank.array::<u64>(1) }
    }

    #[inline(always)]
    pub fn roll(&self, bank: &mut impl Memory) -> u64 {
        const BANK_SHIFT: u32 = 52;
        let number = bank.at::<Header>(0).number;
        let rolls = bank.at::<u64>(self.rolls_at);
        *rolls += 1;
        let turn = rolls.wrapping_add(number << BANK_SHIFT);
        split_mix(&mut turn.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(self.seed))
    }
}

#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Sampler {
    dice: Dice,
    /// A packet is taken when its roll is at most this.
    odds: u64,
    draw_at: u64,
}

/// An aggregate's sampling, under way. It lies in the bank so that the verifier need not follow its values.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Draw {
    left: u64,
    taken: u64,
}

impl Sampler {
    /// Takes one packet in `rate`, on average.
    pub fn new(bank: &mut Allocator, rate: u64, seed: u64) -> Self {
        Self { dice: Dice::new(bank, seed), odds: u64::MAX / rate, draw_at: bank.array::<Draw>(1) }
    }

    /// The part of `wire` that is in the sample.
    #[inline(always)]
    pub fn sample(&self, host: &mut impl Host, wire: Count) -> Count {
        if wire.packets <= 1 {
            return if self.dice.roll(host) <= self.odds { wire } else { Count::default() };
        }
        *host.at(self.draw_at) = Draw { left: wire.packets, taken: 0 };
        host.repeat(|host| {
            let taken = self.dice.roll(host) <= self.odds;
            let draw = host.at::<Draw>(self.draw_at);
            draw.taken += u64::from(taken);
            draw.left -= 1;
            draw.left != 0
        });
        let packets = host.at::<Draw>(self.draw_at).taken;
        Count { packets, bytes: wire.bytes / wire.packets * packets }
    }
}
