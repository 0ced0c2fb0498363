//! The server's merge of the selected rows, as summaries.

use std::collections::BTreeMap;

use anyhow::Result;
use freqmon_common::{Count, Key};
use freqmon_summary::answer::Direction;
use freqmon_summary::evaluate::{Read, Rows};
use freqmon_summary::query::{DEFAULT_ROWS, Limit};
use freqmon_summary::stored::codec::read_key;
use freqmon_summary::stored::{Sided, kept_as, read_as};
use freqmon_summary::summary::Row;
use freqmon_summary::{Answer, Query, Summary, View, merge};

use super::Server;
use super::chosen::Chosen;
use super::cost::Cost;
use super::sql::select;
use super::statements::{self, PeriodKey, Selection, TOTALS_MARK};
use crate::model::location::{Location, Split};

const MOST_CANDIDATES: usize = 256;

/// For each view: the sum of the asked direction, and then of each of its two halves.
pub(super) type Sums = Vec<(Direction, Summary)>;

pub(super) struct Merger<'a> {
    pub server: &'a Server,
    pub chosen: &'a Chosen<'a>,
    pub query: &'a Query,
}

impl Merger<'_> {
    pub fn empty(&self, views: &[View]) -> Sums {
        let halves = self.chosen.direction.each().iter().copied().filter(|&it| it != self.chosen.direction);
        let sides = [self.chosen.direction].into_iter().chain(halves);
        let sums = |&view| sides.clone().map(move |side| (side, Summary::empty(kept_as(view), u32::MAX)));
        views.iter().flat_map(sums).collect()
    }

    pub fn merged(&self, selection: &Selection, read: &Read) -> Result<BTreeMap<PeriodKey, Sums>> {
        let mut periods: BTreeMap<PeriodKey, Sums> = BTreeMap::new();
        let mut counters = read.views.iter().map(|&view| self.chosen.counters(view)).max().unwrap_or(1);
        // A thousand locations with all their rows would be most of the time.
        if selection.split != Split::default() && !read.views[0].key.is_account() {
            counters = counters.min(self.wanted_rows().try_into().unwrap_or(u32::MAX));
        }
        // Each summary's totals come before its rows.
        select(
            self.server,
            &statements::merged(selection, read, self.chosen.direction, counters),
            |cells| {
                let period = (cells.plain()?, Location::new(selection.split, &cells.text()?, &cells.text()?));
                let sums = periods.entry(period).or_insert_with(|| self.empty(read.views));
                let view = View { key: cells.plain()?, metric: cells.plain()? };
                let (side, key): (Direction, _) = (cells.plain()?, cells.bytes()?);
                let (_, sum) = sums.iter_mut().find(|(known, sum)| *known == side && sum.view == view)?;
                let seen = Count { packets: cells.plain()?, bytes: cells.plain()? };
                let (estimate, above, least_counters) = (cells.plain()?, cells.plain()?, cells.plain()?);
                match key[..] {
                    [TOTALS_MARK, 0] => (sum.totals.keyed, sum.unlisted) = (seen, estimate),
                    [TOTALS_MARK, reason] => *sum.totals.skipped.get_mut(usize::from(reason) - 1)? = seen,
                    _ => {
                        let (key, upper) =
                            (read_key(&view.key, &key).ok()?, sum.unlisted.saturating_add_signed(above));
                        sum.rows.push(Row { key, seen, estimate, upper });
                    }
                }
                sum.counters = sum.counters.min(least_counters).min(counters);
                Some(())
            },
        )?;
        Ok(periods)
    }

    /// If the largest rows leave the answer in doubt, looks its candidates up in the other rows too. Returns whether
    /// it is settled.
    pub fn second_pass(&self, first: &Selection, read: &Read, sums: &mut Sums) -> Result<bool> {
        let query = self.query;
        let is_settled = |sums: &Sums| {
            let whole = &finish(sums.clone(), read)[0].whole;
            query.key.is_none() && Answer::new(whole, None, query).is_ok_and(|answer| answer.complete)
        };
        if is_settled(sums) {
            return Ok(true);
        }
        if read.views.len() == 1 {
            let keys: Vec<Key> = match read.rows {
                Rows::AllWith(key) => vec![key],
                _ => sums[0]
                    .1
                    .rows
                    .iter()
                    .take(self.wanted_rows().min(MOST_CANDIDATES))
                    .map(|row| row.key)
                    .collect(),
            };
            let depth = Cost(self.chosen).depth_of_search(first.plan, read);
            let of_keys = Read { rows: Rows::Only(&keys), ..read.clone() };
            let found = match depth == first.depth {
                true => None,
                false => self.merged(&Selection { depth, ..first.clone() }, &of_keys)?.into_values().next(),
            };
            // Other totals mean that a minute has arrived since the first pass.
            let pairs = sums.iter_mut().zip(found.iter().flatten());
            for ((_, sum), (_, better)) in pairs.filter(|((_, sum), (_, better))| sum.totals == better.totals)
            {
                sum.rows.retain(|row| !keys.contains(&row.key));
                sum.rows.extend(keys.iter().map(|key| better.row(key)));
            }
        }
        Ok(is_settled(sums))
    }

    /// The rows that the answer lists, and some that may turn out to belong in it.
    fn wanted_rows(&self) -> usize {
        let query = self.query;
        let is_by_size = query.over.is_some() || query.rate.is_some() || query.prefixes.is_some();
        match query.limit {
            Some(Limit::Rows(rows)) if !is_by_size => rows.saturating_mul(2).saturating_add(16),
            None if !is_by_size => 2 * DEFAULT_ROWS + 16,
            _ => usize::MAX,
        }
    }
}

/// Cuts the server's sums to the size of a summary.
pub(super) fn finish(sums: Sums, read: &Read) -> Vec<Sided> {
    let sided = |view: View, sums: &[(Direction, Summary)], cut: bool| {
        let each = |(_, sum): &(Direction, Summary)| {
            read_as(view, if cut { merge(sum.view, sum.counters, [sum]) } else { sum.clone() })
        };
        Sided { whole: each(&sums[0]), apart: sums[1..].iter().map(each).collect::<Vec<_>>().try_into().ok() }
    };
    let finish = |(&view, sums): (&View, &[(Direction, Summary)])| {
        let mut sum = sided(view, sums, matches!(read.rows, Rows::All | Rows::AllWith(_) | Rows::Local(_)));
        if let Rows::AllWith(key) = read.rows {
            sum.take_row(&key, &sided(view, sums, false));
        }
        sum
    };
    // Accounts are kept once for both metrics, and only the first of the two is filled.
    let own =
        |view: &View| sums.chunks(sums.len() / read.views.len()).find(|it| it[0].1.view == kept_as(*view));
    read.views.iter().filter_map(|view| Some((view, own(view)?))).map(finish).collect()
}
