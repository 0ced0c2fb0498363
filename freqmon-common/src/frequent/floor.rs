//! The floor: the level that no cell is above, and at which a counter counts as free.
//!
//! With m counters, n packets and the floor at D, this always holds:
//!
//! ```text
//! D + sum over the counters of max(level, D) <= n
//! ```
//!
//! So D <= n/(m+1), and no m+1 keys have upper bounds that add up to more than n, which carries the
//! ceiling through merges. By bytes, a packet counts in n as its length in levels, rounded up.

use bytemuck::{Pod, Zeroable};

use super::{SPILLED, Table};

/// The floor may rise early once this share of the counters has been given to new keys, as 1/2^n.
const TURNOVER_SHIFT: u32 = 4;
/// An early rise needs a slack of m+1. Asking for more keeps the bounds tight where there is no flood.
const SLACK_MARGIN: u64 = 8;
/// The margin is given up while over 1/2^n of the packets bring an admission, beyond a few for each counter.
const CHURN_SHIFT: u32 = 5;
const ADMISSIONS_PER_COUNTER: u64 = 8;

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub(super) struct Floor {
    /// The largest value that a cell can hold at this level.
    cell_limit: u64,
    /// Packets that went into cells under the floor. Each added to n and nothing to the left side.
    slack: u64,
    level: u64,
    admissions: u64,
    admissions_at_last_rise: u64,
}

impl Floor {
    /// Whether a cell may simply grow to `value`.
    #[inline(always)]
    pub fn absorbs(&mut self, value: u64) -> bool {
        if value > self.cell_limit {
            return false;
        }
        self.slack += 1;
        true
    }

    /// Rises towards a cell's new `level`, and says whether that is covered. If not, its key is admitted.
    ///
    /// The paper's floor waits for the `lowest` counter. In a flood that gives every counter to a new key at
    /// each level, for two operations on the hash map apiece, so there this one spends slack to rise early.
    #[inline(always)]
    pub fn rise_towards(&mut self, level: u64, lowest: u64, packets: u64, table: &Table) -> bool {
        let mut raised = self.level.max(level.min(lowest));
        let churns = self.admissions > ADMISSIONS_PER_COUNTER * table.counters + (packets >> CHURN_SHIFT);
        let price = if churns { 1 } else { SLACK_MARGIN } * (table.counters + 1);
        let turnover = self.admissions - self.admissions_at_last_rise;
        if raised < level && turnover > table.counters >> TURNOVER_SHIFT && self.slack >= price {
            self.slack -= price;
            raised += 1;
        }
        if raised != self.level {
            (self.level, self.admissions_at_last_rise) = (raised, self.admissions);
            self.cell_limit = (raised << table.level_shift).min(u64::from(SPILLED) - 1);
        }
        self.admissions += u64::from(raised < level);
        raised >= level
    }
}
