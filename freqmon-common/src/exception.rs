//! Packets that pass freqmon's programs twice, and must be counted once.
//!
//! The daemon lists an exception under two interface indexes: where a packet is, and where it came from. For an
//! incoming packet they are the same. Its value is a CPU's number: tc counts on the CPUs below it, and XDP on
//! the others.

pub const NEVER_AT_TC: u32 = 0;

/// The bits of the two indexes. The map is a trie, which takes no memory while it is empty.
pub const KEY_BITS: u32 = 64;
pub const MAX_EXCEPTIONS: u32 = 4 * crate::plan::MAX_MEMBERS;
