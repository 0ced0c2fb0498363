//! OVERTHRESHOLD (section V): a key's share, from how many basic windows it achieved in.

use freqmon_common::Key;
use hashbrown::HashMap;

use super::Latest;
use crate::algorithms::inference::Curve;
use crate::algorithms::present::{inferred, narrow, rows_by_key, shortlist, statistical, sum};
use crate::answer::Shares;
use crate::counting::options::Avoid;
use crate::query::{Limit, Share};
use crate::{Answer, Counting, Invalid, Query, Span, Summary, refuse};

/// What one interface and direction says of each key: its wins, and the shares that equation 8 gives them.
struct Inferred {
    keys: HashMap<Key, (u64, Shares)>,
    summary: Summary,
}

impl Inferred {
    /// `named` keys get a row even if they never achieved.
    fn new(source: &Latest, sure: &Summary, named: impl Iterator<Item = Key>, risk: f64) -> Self {
        let (delta, packets) = (source.delta(risk), source.packets());
        let stored_trials = source.count() as f64 * source.queue.store_chance();
        let mut known = std::collections::BTreeMap::new();
        let mut shares_of = |key: Option<&Key>, wins: u64| {
            let threshold = source.queue.threshold(key);
            *known.entry((threshold, wins)).or_insert_with(|| {
                let curve = Curve::new(source.trials().map(|(size, _)| (size, threshold.at_least_of(size))));
                curve.shares((wins as f64 / stored_trials).min(1.0), delta)
            })
        };

        let mut wins = source.wins();
        named.for_each(|key| _ = wins.entry(key).or_default());
        let keys: HashMap<_, _> =
            wins.iter().map(|(key, &wins)| (*key, (wins, shares_of(Some(key), wins)))).collect();
        let summary = Summary {
            unlisted: inferred(Key::default(), shares_of(None, 0), packets).upper,
            rows: keys.iter().map(|(&key, &(_, shares))| inferred(key, shares, packets)).collect(),
            ..Summary::empty(sure.view, u32::MAX)
        };
        Self { keys, summary }
    }
}

pub(super) fn answer(
    sources: &[&Latest],
    sure: &Summary,
    counting: &Counting,
    risk: f64,
    span: Option<Span>,
    query: &Query,
) -> Result<Answer, Invalid> {
    let counted = counting.options.over.unwrap_or(Share::percent(100));
    let over = query.over.unwrap_or(counted);
    if over < counted {
        refuse!(
            "over-threshold keeps only keys that reach {counted}: to ask for {over}, count with --over {over}"
        );
    }
    let own: HashMap<Key, Share> = counting.own_thresholds()?.into_iter().collect();
    let bar = |key: &Key| own.get(key).unwrap_or(&over).at_least_of(sure.totals.keyed.packets);
    let is_trimmed = |key: &Key| sources.iter().any(|source| source.since_trimmed(key).is_some());

    let parts: Vec<_> = sources.iter().map(|it| Inferred::new(it, sure, own.keys().copied(), risk)).collect();
    let mut likely =
        Summary { totals: sure.totals, ..sum(sure.view, parts.iter().map(|part| &part.summary)) };
    // Equation 8 rises with the share, so these are the paper's tests against tau, tau + delta and tau - delta.
    let passes: HashMap<Key, bool> = (likely.rows.iter())
        .map(|row| match counting.options.avoid {
            None => (row.key, row.estimate >= bar(&row.key) || is_trimmed(&row.key)),
            Some(Avoid::FalsePositives) => (row.key, row.seen.packets >= bar(&row.key)),
            Some(Avoid::FalseNegatives) => (row.key, row.upper >= bar(&row.key) || is_trimmed(&row.key)),
        })
        .collect();

    // The stored counts rank the keys that achieve everywhere, which wins cannot tell apart (V-B.2).
    let mut sure = sure.clone();
    for row in likely.rows.iter_mut().chain(&mut sure.rows).filter(|row| is_trimmed(&row.key)) {
        row.upper = likely.totals.keyed.packets;
    }
    narrow(&mut likely, &sure);
    shortlist(&mut likely, query, |row| passes[&row.key]);

    let all_passing = Query { over: None, limit: query.limit.or(Some(Limit::All)), ..query.clone() };
    let mut answer = statistical(&likely, &sure, counting.options.level(), span, &all_passing)?;
    let threshold = over.at_least_of(sure.totals.keyed.packets).saturating_sub(1);
    (answer.threshold, answer.complete) = (Some(threshold), answer.unlisted_max <= Some(threshold));
    for (key, row) in rows_by_key(&mut answer, sure.view) {
        let found: Vec<_> = parts.iter().filter_map(|part| part.keys.get(&key)).collect();
        row.certain = row.bounds.lower >= Some(bar(&key));
        row.method.wins = Some(found.iter().map(|(wins, _)| wins).sum());
        if is_trimmed(&key) {
            (row.bounds.estimate, row.bounds.upper) = (None, None);
        } else if parts.len() == 1 {
            row.method.share = found.first().map(|(_, shares)| *shares);
        }
    }
    Ok(answer)
}
