//! The truth about a stream, and the promises as assertions against it.

use std::collections::HashMap;

use freqmon_common::packet::Skip;
use freqmon_common::{Count, Key};
use freqmon_summary::answer::Amount;
use freqmon_summary::query::{Limit, Share};
use freqmon_summary::summary::Totals;
use freqmon_summary::{Answer, Metric, Query, Summary};

use crate::traffic::{self, Packet};

/// By bytes, the ceiling takes each packet as a whole number of these.
const LEVEL_BYTES: u64 = 2048;

#[derive(Default)]
pub struct Exact {
    counts: HashMap<Key, Count>,
    totals: Totals,
    rounded_bytes: u64,
}

impl Exact {
    pub fn of(packets: &[Packet]) -> Self {
        let mut exact = Self::default();
        for &Packet { source, wire } in packets {
            match source {
                Ok(source) => {
                    *exact.counts.entry(traffic::key(source)).or_default() += wire;
                    exact.totals.keyed += wire;
                    exact.rounded_bytes += wire.bytes.next_multiple_of(LEVEL_BYTES);
                }
                Err(reason) => exact.totals.skipped[reason as usize] += wire,
            }
        }
        exact
    }

    fn count(&self, key: &Key) -> Count {
        self.counts.get(key).copied().unwrap_or_default()
    }

    /// Asserts all five promises of a summary with this many counters, and of answers from it.
    pub fn check(&self, summary: &Summary, counters: u32, case: &str) {
        let case = &format!("{case}, {}", summary.view);
        assert_eq!(summary.totals, self.totals, "{case}");
        assert!(summary.rows.len() <= counters as usize, "{case}: too many rows");
        self.check_ceiling(summary, counters, case);

        let all = self.check_answer(summary, Query { limit: Some(Limit::All), ..Query::default() }, case);
        if self.counts.len() <= counters as usize {
            assert_eq!((all.rows.len(), all.unlisted_max), (self.counts.len(), Some(0)), "{case}");
            for row in &summary.rows {
                let count = self.count(&row.key);
                let amount = summary.view.metric.of(count);
                assert_eq!((row.seen, row.estimate, row.upper), (count, amount, amount), "{case}: not exact");
            }
        }
        self.check_answer(summary, Query { limit: Some(Limit::Rows(2)), ..Query::default() }, case);
        self.check_answer(summary, Query { over: Some(Share::percent(10)), ..Query::default() }, case);
        for source in [0, 5] {
            let key = summary.view.key.fields(&traffic::key(source)).joined();
            self.check_answer(summary, Query { key: Some(key), ..Query::default() }, case);
        }
    }

    /// With promise 2, a ceiling on the unlisted bound means that every key over it is held.
    fn check_ceiling(&self, summary: &Summary, counters: u32, case: &str) {
        let metric = summary.view.metric;
        let weight = if metric == Metric::Bytes { self.rounded_bytes } else { self.totals.keyed.packets };
        let ceiling = weight / (u64::from(counters) + 1);
        assert!(summary.unlisted <= ceiling, "{case}: unlisted {} is over {ceiling}", summary.unlisted);
        for row in &summary.rows {
            assert!(row.upper - metric.of(row.seen) <= ceiling, "{case}: {row:?} is wider than {ceiling}");
        }
    }

    fn check_answer(&self, summary: &Summary, query: Query, case: &str) -> Answer {
        let answer = Answer::new(summary, None, &query).expect("a query that fits the view");
        let metric = answer.metric;
        let mut unlisted = self.counts.clone();
        let mut least_certain = u64::MAX;
        for row in &answer.rows {
            let key = summary.view.key.parse_key(&row.key).expect("a key as answers print it");
            let count = unlisted.remove(&key).unwrap_or_default();
            let [lower, estimate, upper] = [row.bounds.lower, row.bounds.estimate, row.bounds.upper]
                .map(|bound| bound.expect("FREQUENT gives every bound"));
            assert!((lower..=upper).contains(&metric.of(count)), "{case}: {row:?} sent {count:?}");
            assert!((lower..=upper).contains(&estimate), "{case}: {row:?}");
            assert!(upper <= answer.keyed.of(metric), "{case}: {row:?} is over the total");
            assert!(
                row.packets <= count.packets && row.bytes <= count.bytes,
                "{case}: {row:?} sent {count:?}"
            );
            if row.certain {
                least_certain = least_certain.min(metric.of(count));
            }
        }
        assert!(answer.rows.is_sorted_by(|a, b| a.bounds.estimate >= b.bounds.estimate), "{case}");

        let largest_unlisted = unlisted.into_values().map(|count| metric.of(count)).max().unwrap_or(0);
        let bound = answer.unlisted_max.expect("FREQUENT gives every bound");
        assert!(largest_unlisted <= bound, "{case}: an unlisted key has {largest_unlisted}, over {bound}");
        assert!(bound <= answer.keyed.of(metric), "{case}: {bound} is over the total");
        match answer.threshold {
            None => assert!(least_certain >= largest_unlisted, "{case}: a false winner"),
            Some(threshold) => {
                assert!(least_certain > threshold, "{case}: a certain row is not over");
                assert!(!answer.complete || largest_unlisted <= threshold, "{case}: not complete");
            }
        }

        let skipped = |reason: Skip| answer.skipped.get(reason.name()).copied().unwrap_or_default();
        assert_eq!(Skip::ALL.map(skipped), self.totals.skipped.map(Amount::from), "{case}");
        assert_eq!(answer.keyed, self.totals.keyed.into(), "{case}");
        assert_eq!(
            answer.total,
            (self.totals.keyed + self.totals.skipped.into_iter().sum()).into(),
            "{case}"
        );
        answer
    }
}
