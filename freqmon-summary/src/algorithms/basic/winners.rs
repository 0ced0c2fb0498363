//! MOREFREQUENTITEM and MOSTFREQUENTITEM (section IV): answers from who won each basic window.

use std::cmp::Reverse;

use freqmon_common::Key;
use hashbrown::HashMap;

use super::Latest;
use crate::algorithms::inference::{Curve, at_least, highest_confidence};
use crate::algorithms::present::{inferred, rows_by_key, statistical, sum};
use crate::answer::{Bounds, Shares};
use crate::summary::Row;
use crate::{Answer, Counting, Invalid, Query, Span, Summary, refuse};

/// Only the winners go into the inference. The counts in the synopses serve to test its assumption.
pub(super) fn more_frequent(
    sources: &[&Latest],
    sure: &Summary,
    counting: &Counting,
    risk: f64,
    span: Option<Span>,
    query: &Query,
) -> Result<Answer, Invalid> {
    let keys = counting.rivals()?;
    if let Some(text) = &query.key
        && !keys.contains(&sure.view.key.parse_key(text)?)
    {
        refuse!("more-frequent counts only the two keys of --keys, and {text} is not one of them");
    }
    let (mut parts, mut wins, mut shares) = (Vec::new(), [0; 2], [Shares::default(); 2]);
    let mut implied = keys.map(|key| Row { key, ..Row::default() });
    for source in sources {
        let mut first_won = 0;
        for (size, synopsis) in source.trials() {
            // Half is enough for the first key, as in equation 2.
            let bars = [size.div_ceil(2), size + 1 - size.div_ceil(2)];
            let winner = usize::from(synopsis.row(&keys[0]).seen.packets < bars[0]);
            first_won += u64::from(winner == 0);
            wins[winner] += 1;
            implied[winner].seen.packets += bars[winner];
        }
        let curve = Curve::new(source.trials().map(|(size, _)| (size, size.div_ceil(2))));
        let first = curve.shares(first_won as f64 / source.count() as f64, source.delta(risk));
        let second =
            Shares { estimate: 1.0 - first.estimate, lower: 1.0 - first.upper, upper: 1.0 - first.lower };
        shares = [first, second];
        let rows = keys.iter().zip(shares).map(|(&key, shares)| inferred(key, shares, source.packets()));
        parts.push(Summary { rows: rows.collect(), ..Summary::empty(sure.view, u32::MAX) });
    }

    let likely = Summary { totals: sure.totals, ..sum(sure.view, &parts) };
    let implied = Summary { rows: implied.into(), ..Summary::empty(sure.view, 2) };
    let mut answer = statistical(&likely, &implied, counting.options.level(), span, query)?;
    // Other keys were not counted, so their amounts are unknown.
    answer.unlisted_max = None;
    for (key, row) in rows_by_key(&mut answer, sure.view) {
        let place = usize::from(key != keys[0]);
        row.method.wins = Some(wins[place]);
        row.method.share = (sources.len() == 1).then_some(shares[place]);
    }
    Ok(answer)
}

/// The confidence is that the first row is the most frequent key, by a sign test against the second.
pub(super) fn most_frequent(
    sources: &[&Latest],
    sure: &Summary,
    span: Option<Span>,
    query: &Query,
) -> Result<Answer, Invalid> {
    if query.over.is_some() {
        refuse!(
            "most-frequent claims no frequency, so it cannot answer --over: use --algorithm over-threshold"
        );
    }
    let mut wins: HashMap<Key, u64> = HashMap::new();
    for (key, count) in sources.iter().flat_map(|source| source.wins()) {
        *wins.entry(key).or_default() += count;
    }
    let mut ranked: Vec<u64> = wins.values().copied().chain([0, 0]).collect();
    ranked.sort_unstable_by_key(|&count| Reverse(count));
    let by_luck = 2.0 * at_least(ranked[0], ranked[0] + ranked[1], 0.5);
    let level = highest_confidence(|risk| by_luck <= risk);

    // The rows are ranked and cut with their wins in the field for packets.
    let mut by_wins = sure.clone();
    by_wins.rows.iter_mut().for_each(|row| row.estimate = wins[&row.key]);
    let mut answer = statistical(&by_wins, sure, level, span, query)?;
    (answer.unlisted_max, answer.complete) = (None, false);
    for (key, row) in rows_by_key(&mut answer, sure.view) {
        (row.bounds, row.certain) = (Bounds { estimate: None, lower: None, upper: None }, false);
        row.method.wins = Some(wins.get(&key).copied().unwrap_or(0));
    }
    Ok(answer)
}
