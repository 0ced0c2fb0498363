//! Jumping windows made of basic windows, each kept only as a synopsis (Golab and others, 2003).
//!
//! FREQUENT counts the open basic window, exactly while it has no more keys than counters. A synopsis is its
//! summary with most rows dropped, so its bounds stay certain. The inferred bounds are added to them.

mod bursts;
mod queue;
mod threshold;
mod winners;

use super::present::{shortlist, sum};
use crate::answer::BasicWindows;
use crate::{Algorithm, Answer, Counting, Invalid, Query, Span, View};
use queue::Latest;
pub(super) use queue::Queue;

pub(super) fn join(earlier: Option<Span>, later: Option<Span>) -> Option<Span> {
    earlier.into_iter().chain(later).reduce(Span::then)
}

/// `sources` has the window of each interface and direction. They are judged apart and then added.
pub(super) fn answer(
    sources: &[Latest],
    counting: &Counting,
    view: View,
    span: Option<Span>,
    query: &Query,
) -> Result<Answer, Invalid> {
    let mut sure = sum(view, sources.iter().flat_map(Latest::all));
    let busy: Vec<&Latest> = sources.iter().filter(|source| source.count() > 0).collect();
    let risk = counting.options.risk() / busy.len().max(1) as f64;
    let mut answer = match counting.algorithm {
        Algorithm::MoreFrequent => winners::more_frequent(&busy, &sure, counting, risk, span, query),
        Algorithm::MostFrequent => winners::most_frequent(&busy, &sure, span, query),
        Algorithm::OverThreshold => threshold::answer(&busy, &sure, counting, risk, span, query),
        _ => {
            // A key that no synopsis holds has at most the sum of the k-th counts.
            let sum_of_kth = sure.unlisted;
            shortlist(&mut sure, query, |row| row.seen.packets > sum_of_kth);
            Answer::new(&sure, span, query).map(|answer| Answer { counters_needed: None, ..answer })
        }
    }?;

    let infers_shares = matches!(counting.algorithm, Algorithm::MoreFrequent | Algorithm::OverThreshold);
    answer.method.basic_windows = Some(BasicWindows {
        count: busy.iter().map(|source| source.count()).sum(),
        entries: busy.iter().flat_map(|source| source.all()).map(|it| it.rows.len() as u64).sum(),
        delta: busy.iter().map(|source| source.delta(risk)).reduce(f64::max).filter(|_| infers_shares),
    });
    if counting.algorithm.is_statistical() {
        answer.warnings.extend(busy.iter().find_map(|source| bursts::warning(source, view)));
    }
    if busy.iter().any(|source| source.overflowed()) {
        answer.warnings.push(format!(
            "some basic windows had too many keys for {} counters to tell their largest: raise --counters",
            counting.counters
        ));
    }
    Ok(answer)
}
