//! A second pass over a file, for exact counts for an answer's candidates.

use freqmon_common::filter::Filter;
use freqmon_common::packet::Skip;
use freqmon_common::packing::Packing;
use freqmon_common::{Count, Key, Record};
use hashbrown::HashMap;

use super::present::rows_by_key;
use crate::query::Limit;
use crate::summary::{Row, Totals};
use crate::{Answer, Invalid, Layout, Query, Summary, View, refuse};

pub struct Recount {
    first: Answer,
    view: View,
    packing: Packing,
    filter: Filter,
    counts: HashMap<Key, Count>,
    totals: Totals,
}

impl Recount {
    /// What to ask of the first pass so that it names every candidate.
    pub fn first_query(query: &Query) -> Query {
        Query { limit: Some(Limit::All), over: None, ..query.clone() }
    }

    pub fn new(layout: &Layout, query: &Query, mut first: Answer) -> Result<Self, Invalid> {
        let view = layout.counting.views[query.choose_view(&layout.counting.views)?];
        Ok(Self {
            counts: rows_by_key(&mut first, view).map(|(key, _)| (key, Count::default())).collect(),
            first,
            view,
            packing: view.key.packing(),
            filter: layout.plan.filter,
            totals: Totals::default(),
        })
    }

    /// Takes again each packet that the first answer covers.
    pub fn record(&mut self, tuple: Result<&Key, Skip>, wire: Count) {
        self.count(tuple.map(|&tuple| tuple.into()).as_ref().map_err(|&reason| reason), wire);
    }

    /// The same for a packet with every field that the view needs.
    pub fn count(&mut self, record: Result<&Record, Skip>, wire: Count) {
        match record.and_then(|it| if self.filter.passes(&it.tuple) { Ok(it) } else { Err(Skip::Excluded) }) {
            Ok(record) => {
                self.totals.keyed += wire;
                let mut key = Key::default();
                self.packing.write(record, &mut key);
                if let Some(count) = self.counts.get_mut(&key) {
                    *count += wire;
                }
            }
            Err(reason) => self.totals.skipped[reason as usize] += wire,
        }
    }

    /// The rows are exact. The bound on other keys is still the first pass's, and keeps its confidence.
    pub fn answer(self, query: &Query) -> Result<Answer, Invalid> {
        let Self { first, view, counts, totals, .. } = self;
        if first.total != totals.total().into() || first.keyed != totals.keyed.into() {
            refuse!("the capture changed between the two passes of --exact: read a copy of it");
        }
        let exact =
            |(key, seen)| Row { key, seen, estimate: view.metric.of(seen), upper: view.metric.of(seen) };
        let rows: Vec<Row> = counts.into_iter().map(exact).collect();
        let unclaimed = view.metric.of(totals.keyed) - rows.iter().map(|row| row.upper).sum::<u64>();
        let unlisted = first.unlisted_max.map_or(unclaimed, |bound| bound.min(unclaimed));
        let summary = Summary { view, counters: u32::MAX, totals, unlisted, rows };
        let Answer { algorithm, window, confidence, warnings, method, .. } = first;
        Ok(Answer { algorithm, window, confidence, warnings, method, ..Answer::new(&summary, None, query)? })
    }
}
