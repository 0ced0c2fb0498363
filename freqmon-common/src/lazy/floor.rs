//! The floors: for each metric, the level that no cell is above.
//!
//! With m promised counters, n levels of traffic and the floor at D, no m+1 keys have upper bounds that add
//! up to more than n, where a key under the floor counts as D. That gives D <= n/(m+1), and carries the
//! ceiling through merges. A packet keeps it true, since it adds as much to n as to any bound. The floor
//! keeps it true by rising only in two ways:
//!
//! - up to a level that m+1 counters have reached, which changes no term (see [`super::groups`]);
//! - up to slack/(m+1), where the slack is n less all that counters hold above the floor.
//!
//! A low floor gives tight bounds, and a high one rare admissions. This module chooses between them.

use super::state::{BYTES, PACKETS, Pair};
use super::table::{LazyTable, levels};
use crate::bank::{Count, Header, Host, Memory};
use crate::frequent::BYTE_LEVEL_SHIFT;

/// A floor rises on slack only once it has admitted this share of m since its last rise, as 1/2^n.
const TURNOVER_SHIFT: u32 = 6;
/// How many counters one packet adds to the survey that measures the slack.
const SURVEY_STEPS: u64 = 8;

impl LazyTable<'_> {
    /// Raises the floors to `values` where that is due, and says whether both now cover them.
    #[inline(always)]
    pub(super) fn floors_cover(&self, host: &mut impl Host, values: Pair, wire: Count) -> bool {
        let levels = levels(values);
        let by_packets = self.try_to_cover(host, PACKETS, levels[PACKETS]);
        let worst = by_packets.max(self.try_to_cover(host, BYTES, levels[BYTES]));
        // Up to m keys must be exact, so there is no slack to use before more have come.
        if worst == Cover::NeedsSlack && self.state(host).admissions > self.promised {
            self.survey(host, wire);
        }
        worst == Cover::Yes
    }

    #[inline(always)]
    fn try_to_cover(&self, bank: &mut impl Memory, metric: usize, level: u64) -> Cover {
        let floor = &mut self.state(bank).floors[metric];
        if level <= floor.level {
            return Cover::Yes;
        }
        floor.turnover += 1;
        if floor.turnover <= 1 + (self.promised >> TURNOVER_SHIFT) {
            return Cover::NotYet;
        }
        if level > floor.slack.checked_div(self.promised + 1).unwrap_or(0) {
            return Cover::NeedsSlack;
        }
        self.raise_floor(bank, metric, level);
        Cover::Yes
    }

    #[inline(always)]
    pub(super) fn raise_floor(&self, bank: &mut (impl Memory + ?Sized), metric: usize, level: u64) {
        let state = self.state(bank);
        (state.floors[metric].level, state.floors[metric].turnover) = (level, 0);
        state.cell_limits[metric] = self.cell_limit(metric, level);
    }

    /// Goes on measuring the slack. The slack never shrinks, and a counter holds no less above the floor when it
    /// is read than it did at the survey's start, so the result errs on the safe side.
    #[inline(always)]
    fn survey(&self, host: &mut impl Host, wire: Count) {
        if self.state(host).surveyed == 0 {
            let traffic = self.traffic_before(host, wire);
            let floors = &mut self.state(host).floors;
            (floors[PACKETS].surveyed_slack, floors[BYTES].surveyed_slack) =
                (traffic[PACKETS], traffic[BYTES]);
        }
        let table = *self;
        host.repeat(move |host| table.survey_one(host));
    }

    #[inline(always)]
    fn survey_one(&self, bank: &mut impl Memory) -> bool {
        let index = self.state(bank).surveyed + 1;
        let levels = levels(self.upper(bank, index));
        let state = self.state(bank);
        let is_last = index == self.counters;
        for (floor, level) in state.floors.iter_mut().zip(levels) {
            floor.surveyed_slack = floor.surveyed_slack.saturating_sub(level.saturating_sub(floor.level));
            if is_last {
                floor.slack = floor.slack.max(floor.surveyed_slack);
            }
        }
        state.surveyed = if is_last { 0 } else { index };
        !state.surveyed.is_multiple_of(SURVEY_STEPS)
    }

    /// At most n, without the packet in hand. By bytes, every packet outside an aggregate is a level at least.
    #[inline(always)]
    fn traffic_before(&self, bank: &mut impl Memory, wire: Count) -> Pair {
        let merged = *bank.at::<u64>(self.merged_at);
        let mut all = *self.own_traffic(bank);
        let header = bank.at::<Header>(0);
        if all.packets == 0 {
            all = header.keyed;
        }
        let packets = all.packets.saturating_sub(header.contended.packets + wire.packets);
        let bytes = all.bytes.saturating_sub(header.contended.bytes + wire.bytes);
        [packets, (bytes >> BYTE_LEVEL_SHIFT).max(packets.saturating_sub(merged))]
    }

    /// A metric that is not bounded has its floor above everything.
    pub(super) fn reset_floors(&self, bank: &mut [u8]) {
        for metric in [PACKETS, BYTES] {
            self.raise_floor(bank, metric, 0);
            if self.bounded[metric] == 0 {
                let state = self.state(bank);
                (state.floors[metric].level, state.cell_limits[metric]) = (u64::MAX, u64::MAX);
            }
        }
    }
}

/// Whether a floor covers a level, from the best case to the worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cover {
    Yes,
    NotYet,
    NeedsSlack,
}
