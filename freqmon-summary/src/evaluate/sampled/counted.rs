//! What the counters know for certain of a view that they do not count.
//!
//! A key has no more than any coarser key that holds it, and no less than the finer keys inside it were seen to.

use std::cmp::Reverse;

use freqmon_common::{Key, Record};
use hashbrown::HashMap;

use super::SampleOptions;
use crate::answer::Direction;
use crate::evaluate::{Cut, Period, Read, Rows, Snapshot};
use crate::stored::Sided;
use crate::summary::key_order;
use crate::{Invalid, KeySpec, Summary, View};

/// Counted summaries of the same traffic as the samples.
#[derive(Default)]
pub(super) struct Counted(pub Vec<Sided>);

impl Counted {
    /// Reads each of the `counted` views that says something of the read's. If none does, it reads the totals.
    pub fn read<E: From<Invalid>>(
        snapshot: &mut dyn Snapshot<Error = E>,
        counted: &[View],
        read: &Read,
        options: SampleOptions,
    ) -> Result<Vec<Period>, E> {
        let helps = |view: &&View| {
            let says_more =
                |asked: &View| holds(&view.key, &asked.key) || is_finer(&view.key, &asked.key, options);
            (view.metric, view.key.inside) == (read.views[0].metric, read.views[0].key.inside)
                && read.views.iter().any(says_more)
        };
        let mut reads: Vec<(View, Rows)> =
            counted.iter().filter(helps).map(|&view| (view, Rows::All)).collect();
        if reads.is_empty() {
            reads.extend(counted.first().map(|&view| (view, Rows::None)));
        }
        let mut periods = Vec::new();
        for (view, rows) in reads {
            let read = Read { views: &[view], within: read.within.clone(), cut: Cut::Whole, rows };
            snapshot.read(&read, &mut |mut period| {
                if matches!(rows, Rows::None) {
                    // Without its rows it must say nothing of any key.
                    let Sided { whole, apart } = &mut period.bundle.views[0];
                    for summary in [whole].into_iter().chain(apart.iter_mut().flatten()) {
                        (summary.rows, summary.unlisted) = (Vec::new(), u64::MAX);
                    }
                }
                periods.push(period);
                Ok(())
            })?;
        }
        Ok(periods)
    }

    /// [`Direction::Both`] stands for all that was read.
    pub fn side(&self, direction: Direction) -> Vec<&Summary> {
        let sums = self.0.iter().filter(|sum| direction == Direction::Both || sum.apart.is_some());
        sums.map(|sum| if direction == Direction::Both { &sum.whole } else { sum.side(direction) }).collect()
    }
}

/// A counted view with the same totals as `asked`.
pub(super) fn for_totals(counted: &[View], asked: View) -> View {
    counted.iter().find(|view| view.metric == asked.metric).copied().unwrap_or(counted[0])
}

/// Whether its keys are parts of the 5-tuple.
fn is_plain(spec: &KeySpec) -> bool {
    let KeySpec { src, dst, sport, dport, proto, .. } = *spec;
    spec.outer() == KeySpec { src, dst, sport, dport, proto, ..KeySpec::default() }
}

/// Whether each key of `fine` lies in one key of `coarse`.
fn holds(coarse: &KeySpec, fine: &KeySpec) -> bool {
    let KeySpec { src, dst, sport, dport, proto, .. } = *fine;
    let tuple = KeySpec { src, dst, sport, dport, proto, ..KeySpec::default() };
    is_plain(coarse)
        && [false, true].iter().all(|&ipv6| coarse.mask(ipv6).masked(&tuple.mask(ipv6)) == coarse.mask(ipv6))
}

/// Whether a key of `counted` tells both the asked key and whether the filter takes it.
fn is_finer(counted: &KeySpec, asked: &KeySpec, options: SampleOptions) -> bool {
    let is_flow = counted.outer() == KeySpec::FLOW;
    is_plain(counted)
        && holds(asked, counted)
        && (is_flow || !options.flows)
        && options.filter.is_none_or(|filter| is_flow && filter.fields().is_empty())
}

/// Certain limits on the keys of one view.
pub(super) struct Limits<'a> {
    /// Each coarser summary, with the upper bounds of its rows.
    coarser: Vec<(&'a Summary, HashMap<Key, u64>)>,
    least: HashMap<Key, u64>,
    /// The keys of `least`, largest first.
    ranked: Vec<Key>,
    /// For each finer summary: what its rows give each key, and the traffic that is in none of its rows.
    finer: Vec<(HashMap<Key, u64>, u64)>,
}

impl<'a> Limits<'a> {
    pub fn new(view: View, counted: &[&'a Summary], options: SampleOptions) -> Self {
        let coarser = counted.iter().filter(|summary| holds(&summary.view.key, &view.key));
        let coarser =
            coarser.map(|&summary| (summary, summary.rows.iter().map(|row| (row.key, row.upper)).collect()));
        let (mut least, mut finer) = (HashMap::<Key, u64>::new(), Vec::new());
        for summary in counted.iter().filter(|summary| is_finer(&summary.view.key, &view.key, options)) {
            let (mut sums, mut left) = (HashMap::<Key, u64>::new(), view.metric.of(summary.totals.keyed));
            for row in summary.rows.iter().filter(|row| row.seen.packets > 0) {
                left = left.saturating_sub(view.metric.of(row.seen));
                if let Some(record) = options.select(&Record::from(row.key)) {
                    let sum = sums.entry(view.key.key_of(&record)).or_default();
                    *sum = sum.saturating_add(if options.flows { 1 } else { view.metric.of(row.seen) });
                }
            }
            for (key, &sum) in &sums {
                least.entry(*key).and_modify(|least| *least = sum.max(*least)).or_insert(sum);
            }
            finer.push((sums, left));
        }
        let mut ranked: Vec<Key> = least.keys().copied().collect();
        ranked.sort_by_cached_key(|key| (Reverse(least[key]), key_order(key)));
        Self { coarser: coarser.collect(), least, ranked, finer }
    }

    /// The `most` largest keys that surely had traffic.
    pub fn keys(&self, most: usize) -> impl Iterator<Item = &Key> {
        self.ranked.iter().take(most)
    }

    pub fn least(&self, key: &Key) -> u64 {
        self.least.get(key).copied().unwrap_or(0)
    }

    pub fn most(&self, key: &Key) -> u64 {
        let coarser = self.coarser.iter().map(|(summary, uppers)| {
            uppers
                .get(&key.masked(&summary.view.key.mask(key.is_ipv6())))
                .copied()
                .unwrap_or(summary.unlisted)
        });
        let finer =
            self.finer.iter().map(|(sums, left)| left.saturating_add(sums.get(key).copied().unwrap_or(0)));
        coarser.chain(finer).min().unwrap_or(u64::MAX)
    }

    /// For any key that is not among the `listed` largest of [`Limits::keys`].
    pub fn most_of_others(&self, listed: usize) -> u64 {
        let next = self.ranked.get(listed).map_or(0, |key| self.least(key));
        let coarser =
            self.coarser.iter().map(|(it, uppers)| uppers.values().copied().fold(it.unlisted, u64::max));
        coarser.chain(self.finer.iter().map(|(_, left)| left.saturating_add(next))).min().unwrap_or(u64::MAX)
    }
}
