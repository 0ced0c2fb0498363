//! The part of a table whose size is fixed.

use bytemuck::{Pod, Zeroable};

use crate::bank::Count;

/// Indexes of a [`Pair`].
pub const PACKETS: usize = 0;
pub const BYTES: usize = 1;

/// One number for each metric.
pub type Pair = [u64; 2];

/// One group for each bit of a level.
pub const GROUPS: usize = 64;

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct State {
    /// The largest value that each half of a cell can take under the floor.
    pub cell_limits: Pair,
    /// The bound for all cells that have outgrown their bits. Sharing it loosens bounds but never breaks them.
    pub spills: Pair,
    pub floors: [Floor; 2],
    pub admissions: u64,
    /// For a table with a filter of its own, the packets that passed it. Other tables have all keyed packets.
    pub own_traffic: Count,
    /// How many counters the present survey has read.
    pub surveyed: u64,
    /// The steps that the present packet has left. It lies here so that the verifier need not follow its values.
    pub steps_left: u64,
    /// Counters that are in no group and have to be filed anew.
    pub unfiled: List,
    /// Counters that were at or under both orders' bases when they were filed.
    pub spare: List,
    pub orders: [Order; 2],
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Floor {
    /// No cell is above this level.
    pub level: u64,
    /// At least this much of the traffic, in levels, is in no counter above the floor.
    pub slack: u64,
    /// The traffic before the present survey, less what it has found above the floor.
    pub surveyed_slack: u64,
    /// The keys admitted by this metric since the floor last rose.
    pub turnover: u64,
}

/// The counters that are filed by one metric, as a radix heap.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Order {
    /// Every counter here is above this level, which is never above the floor.
    pub base: u64,
    pub filed: u64,
    /// A bit for each group that is not empty.
    pub occupied: u64,
    /// Group `b` holds the levels whose highest bit that differs from `base` is `b`.
    pub groups: [Group; GROUPS],
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Group {
    /// The lowest level at which a member was filed. Members may have grown since.
    pub least: u64,
    pub members: List,
}

/// A queue of counters, linked in a ring.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct List {
    pub last: u32,
    pub length: u32,
}
