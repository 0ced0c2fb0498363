//! The traffic that is in no listed row, which is all that shows of a flood of tiny keys.

use crate::Answer;
use crate::answer::{AnswerRow, Bounds};

impl Answer {
    /// For rows that share no packet.
    pub fn remainder_of_rows(&self) -> Option<Bounds> {
        self.remainder_beyond(sum(&self.rows)?[0])
    }

    /// The rows together hold `least` or more of the keyed traffic.
    pub(super) fn remainder_beyond(&self, least: u64) -> Option<Bounds> {
        let [_, estimate, most] = sum(&self.rows)?;
        Some(self.keyed_less([least, estimate, most]))
    }

    /// The remainder as it would be if only the rows that are shown were listed.
    pub fn remainder_without(&self, is_shown: impl Fn(&AnswerRow) -> bool) -> Option<Bounds> {
        let in_all_rows = self.keyed.of(self.metric).saturating_sub(self.remainder?.upper?);
        let [lower, estimate, most] = sum(self.rows.iter().filter(|row| is_shown(row)))?;
        let least = match self.rows.iter().any(|row| row.sides.is_some()) {
            // No packet is in the rows of more than two hosts.
            true => in_all_rows
                .saturating_sub(sum(self.rows.iter().filter(|row| !is_shown(row)))?[2])
                .max(lower / 2),
            false => lower,
        };
        Some(self.keyed_less([least, estimate, most]))
    }

    fn keyed_less(&self, listed: [u64; 3]) -> Bounds {
        let [upper, estimate, lower] = listed.map(|amount| self.keyed.of(self.metric).saturating_sub(amount));
        let lower = lower.min(upper);
        Bounds { estimate: Some(estimate.clamp(lower, upper)), lower: Some(lower), upper: Some(upper) }
    }
}

/// Of the lower bounds, the estimates and the upper bounds.
fn sum<'a>(rows: impl IntoIterator<Item = &'a AnswerRow>) -> Option<[u64; 3]> {
    rows.into_iter().try_fold([0_u64; 3], |[lower, estimate, upper], AnswerRow { bounds, .. }| {
        Some([
            lower.saturating_add(bounds.lower?),
            estimate.saturating_add(bounds.estimate?),
            upper.saturating_add(bounds.upper?),
        ])
    })
}
