//! From an algorithm's findings to an [`Answer`].

use freqmon_common::{Count, Key};
use hashbrown::HashMap;

use crate::answer::{AnswerRow, Shares};
use crate::summary::{Row, key_order};
use crate::{Algorithm, Answer, Invalid, Query, Span, Summary, View, merge};

/// Adds up summaries and cuts nothing.
pub(super) fn sum<'a>(view: View, parts: impl IntoIterator<Item = &'a Summary>) -> Summary {
    merge(view, u32::MAX, parts)
}

/// A row of inferred bounds, with the lower one in the place of the packets seen. Such rows merge as any do.
pub(super) fn inferred(key: Key, shares: Shares, packets: u64) -> Row {
    let packets = packets as f64;
    Row {
        key,
        seen: Count { packets: (shares.lower * packets).floor() as u64, bytes: 0 },
        estimate: (shares.estimate * packets).round() as u64,
        upper: (shares.upper * packets).ceil() as u64,
    }
}

/// Cuts inferred bounds down to what is sure. Where the two contradict each other, the sure ones stand.
pub(super) fn narrow(likely: &mut Summary, sure: &Summary) {
    let known: HashMap<Key, &Row> = sure.rows.iter().map(|row| (row.key, row)).collect();
    for row in &mut likely.rows {
        let (least, most) = known.get(&row.key).map_or((0, sure.unlisted), |it| (it.seen.packets, it.upper));
        let (lower, upper) = (row.seen.packets.max(least), row.upper.min(most));
        (row.seen.packets, row.upper) = if lower <= upper { (lower, upper) } else { (least, most) };
        row.estimate = row.estimate.clamp(row.seen.packets, row.upper);
    }
    likely.unlisted = likely.unlisted.min(sure.unlisted);
}

/// Leaves only the rows that pass `is_listed`. A query for one key may still ask for any.
pub(super) fn shortlist(summary: &mut Summary, query: &Query, is_listed: impl Fn(&Row) -> bool) {
    if query.key.is_none() {
        let dropped = summary.rows.extract_if(.., |row| !is_listed(row));
        summary.unlisted = dropped.map(|row| row.upper).fold(summary.unlisted, u64::max);
    }
}

/// The answer with the bounds of `likely`, which hold at `level`, and the packets and bytes of `sure`.
pub(super) fn statistical(
    likely: &Summary,
    sure: &Summary,
    level: f64,
    span: Option<Span>,
    query: &Query,
) -> Result<Answer, Invalid> {
    let mut answer = Answer::new(likely, span, query)?;
    (answer.confidence, answer.counters_needed) = (level, None);
    let seen: HashMap<Key, Count> = sure.rows.iter().map(|row| (row.key, row.seen)).collect();
    for (key, row) in rows_by_key(&mut answer, sure.view) {
        Count { packets: row.packets, bytes: row.bytes } = seen.get(&key).copied().unwrap_or_default();
        row.method.confidence = Some(level);
    }
    Ok(answer)
}

pub(super) fn rows_by_key(answer: &mut Answer, view: View) -> impl Iterator<Item = (Key, &mut AnswerRow)> {
    answer.rows.iter_mut().filter_map(move |row| Some((view.key.parse_key(&row.key).ok()?, row)))
}

/// The warning that `key` behaves as no key of a shuffled stream would.
pub(super) fn not_shuffled(view: View, key: &Key, how: &str, instead: Algorithm) -> String {
    format!(
        "the traffic contradicts the assumption that it is shuffled: {} {} is {how}. The figures may be wrong at \
         any confidence; --algorithm {instead} assumes nothing",
        view.key,
        view.key.fields(key).joined()
    )
}

/// What `--until-confidence` waits for: see [`Method::settled`](crate::answer::Method::settled).
pub(super) enum Goal {
    /// Theorem 4's factor, alpha, is 2.
    Leader(Key),
    NoneMissingOver(u64),
}

impl Goal {
    pub fn new(summary: &Summary, query: &Query) -> Option<Self> {
        let leader = summary.rows.iter().max_by_key(|row| (row.estimate, key_order(&row.key)))?;
        Some(match query.over {
            Some(share) => Goal::NoneMissingOver(share.of(summary.totals.total().packets)),
            None => Goal::Leader(leader.key),
        })
    }

    pub fn is_met_by(&self, likely: &Summary) -> bool {
        match *self {
            Goal::NoneMissingOver(threshold) => likely.unlisted <= threshold,
            Goal::Leader(leader) => {
                let rivals = likely.rows.iter().filter(|row| row.key != leader).map(|row| row.upper);
                rivals.fold(likely.unlisted, u64::max) <= likely.row(&leader).seen.packets.saturating_mul(2)
            }
        }
    }
}
