//! Endless seeded streams of keys: `take` as many as you need. The same seed gives the same stream.
//!
//! Their addresses are made up, so they go into files and `BPF_PROG_TEST_RUN`, never onto a link.

use std::iter;
use std::net::{Ipv4Addr, Ipv6Addr};

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

/// Keys from here up occur once. Those below are ranks.
pub const FIRST_NEW: u32 = 1 << 31;

/// Ranks from 0 to `keys - 1`, rank r with a weight of 1 / (r + 1)^`exponent`. Exponent 0 is flat.
pub fn zipf(keys: u32, exponent: f64, seed: u64) -> impl Iterator<Item = u32> {
    let mut total = 0.0;
    let cumulative: Vec<f64> = (1..=keys)
        .map(|rank| {
            total += f64::from(rank).powf(-exponent);
            total
        })
        .collect();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    iter::repeat_with(move || {
        let point = random.random_range(0.0..total);
        cumulative.partition_point(|&sum| sum <= point) as u32
    })
}

/// Keys that never repeat, and never occur in [`zipf`].
pub fn all_new() -> impl Iterator<Item = u32> {
    FIRST_NEW..
}

/// `traffic` under a flood of new keys, which make up `share` (0 to 1) of the result.
pub fn flooded(mut traffic: impl Iterator<Item = u32>, share: f64, seed: u64) -> impl Iterator<Item = u32> {
    // Inverted, so that a caller may give `traffic` the same seed.
    let mut random = Xoshiro256PlusPlus::seed_from_u64(!seed);
    let mut flood = all_new();
    iter::from_fn(move || if random.random_bool(share) { flood.next() } else { traffic.next() })
}

/// An address of its own for each key, scattered so that near keys share no prefix.
pub fn ipv4(key: u32) -> Ipv4Addr {
    // Each step is invertible, so no two keys get the same address.
    let mixed = key.wrapping_add(1).wrapping_mul(0x9e37_79b1);
    Ipv4Addr::from_bits((mixed ^ (mixed >> 15)).wrapping_mul(0x85eb_ca6b))
}

/// The same in 2001:db8::/32, with a /64 for each key.
pub fn ipv6(key: u32) -> Ipv6Addr {
    Ipv6Addr::from_bits(0x2001_0db8 << 96 | u128::from(ipv4(key).to_bits()) << 64 | 1)
}
