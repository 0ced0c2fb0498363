//! Sizing FREQUENT for a link, and the limits that the papers prove for any algorithm of that size.

use freqmon_common::frequent::BYTE_LEVEL_SHIFT;

use crate::Layout;

/// What Linux spends on a key of a hash map: a header, the key with its bank's number, the value and a bucket.
const MAP_ENTRY_BYTES: u64 = 120;

/// The memory of one bank with its hash map. Each CPU has two for each interface and direction.
pub fn bank_memory(layout: &Layout) -> u64 {
    layout.bank_bytes as u64 + u64::from(layout.monitored_keys()) * MAP_ENTRY_BYTES
}

/// Where Theorem 6 says that any algorithm misses a key 53% of the time: a share of 1 / sqrt(mn).
pub fn shuffled_limit(counters: u64, packets: f64) -> f64 {
    (counters as f64 * packets).sqrt().recip()
}

/// Theorem 4's threshold with c = 1.
pub fn shuffled_threshold(counters: u64, packets: f64) -> f64 {
    (packets.ln().max(1.0) * shuffled_limit(counters, packets)).min(1.0)
}

/// Every key above this share is held (Theorem 1), and no algorithm can promise a lower one (Theorem 3).
pub fn held_share(counters: u64) -> f64 {
    1.0 / (counters + 1) as f64
}

/// FREQUENT's largest error as a share of all packets, where the heaviest key has the share `heaviest`.
/// The first term is Bose's.
pub fn largest_error(counters: u64, heaviest: f64) -> f64 {
    ((1.0 - heaviest) / counters as f64).min(held_share(counters))
}

/// The same in bytes, for packets of `size`. Each is rounded up to whole levels.
pub fn largest_error_bytes(counters: u64, packets: u64, size: u64) -> u64 {
    let levels = packets.saturating_mul(size.div_ceil(1 << BYTE_LEVEL_SHIFT));
    (levels / (counters + 1)).saturating_mul(1 << BYTE_LEVEL_SHIFT)
}

/// Bose's deterministic lower bound: two streams that an algorithm cannot tell apart differ by this share.
pub fn unavoidable_gap(counters: u64, heaviest: f64) -> f64 {
    (1.0 - heaviest) * held_share(counters)
}

/// Bose's randomized lower bound: the mean error when the last key is drawn from m + 2, of which two look alike.
pub fn unavoidable_mean_error(counters: u64, heaviest: f64) -> f64 {
    unavoidable_gap(counters, heaviest) / (counters + 2) as f64
}

/// The fewest counters that hold every key above `share` and err by at most `error`.
pub fn counters_for(share: f64, error: f64, heaviest: f64) -> u64 {
    // Shares come in decimal, so a quotient that should be whole can round to just above it.
    let at_least = |amount: f64| (amount * (1.0 - 1e-12)).ceil() as u64;
    let for_error = (at_least(1.0 / error) - 1).min(at_least((1.0 - heaviest) / error));
    (at_least(1.0 / share) - 1).max(for_error).max(1)
}
