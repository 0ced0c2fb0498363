//! Answers from a random sample: the papers' baseline.

use std::cmp::Reverse;

use hashbrown::HashMap;

use super::inference::{Sample, highest_confidence};
use super::present::{Goal, statistical};
use crate::counting::options::Options;
use crate::{Answer, Invalid, Query, Span, Summary};

/// `counted` has the totals of all packets, and FREQUENT's bounds on those in the sample.
pub(super) fn answer(
    counted: &Summary,
    options: &Options,
    span: Option<Span>,
    query: &Query,
) -> Result<Answer, Invalid> {
    let sample = Sample { rate: options.rate.unwrap_or(1), packets: counted.totals.keyed.packets };
    let settled = settled(counted, sample, query);
    let level =
        if options.until_confidence.is_some() { options.level().max(settled) } else { options.level() };
    let mut answer = statistical(&scale_up(counted, sample, 1.0 - level), counted, level, span, query)?;
    answer.method.settled = Some(settled);
    Ok(answer)
}

fn scale_up(counted: &Summary, sample: Sample, risk: f64) -> Summary {
    // Most rows have the same few small counts.
    let (mut fewest, mut most) = (HashMap::new(), HashMap::new());
    let mut likely = Summary { unlisted: sample.most(counted.unlisted, risk), ..counted.clone() };
    for row in &mut likely.rows {
        let lower = *fewest.entry(row.seen.packets).or_insert_with_key(|&seen| sample.fewest(seen, risk));
        row.upper = *most.entry(row.upper).or_insert_with_key(|&upper| sample.most(upper, risk));
        row.estimate = row.estimate.saturating_mul(sample.rate).max(lower).min(row.upper);
        row.seen.packets = lower;
    }
    likely
}

fn settled(counted: &Summary, sample: Sample, query: &Query) -> f64 {
    let Some(goal) = Goal::new(counted, query) else { return 0.0 };
    let mut deciding = counted.clone();
    deciding.rows.sort_unstable_by_key(|row| {
        (!matches!(goal, Goal::Leader(leader) if leader == row.key), Reverse(row.upper))
    });
    deciding.rows.truncate(2);
    highest_confidence(|risk| goal.is_met_by(&scale_up(&deciding, sample, risk)))
}
