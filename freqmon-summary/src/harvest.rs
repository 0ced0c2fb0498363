//! Reading banks: from counters and cells to one summary per view.

use std::mem::take;

use freqmon_common::bank::{Header, Memory};
use freqmon_common::frequent::Table;
use freqmon_common::key_plan::KeyPlan;
use freqmon_common::lazy::LazyTable;
use freqmon_common::packet::Skip;
use freqmon_common::{Count, Key};

use crate::counting::RuleView;
use crate::evidence::Evidence;
use crate::sample::Sample;
use crate::summary::{Row, Totals, merge_in_stages};
use crate::{Layout, Metric, Summary, View};

/// What the banks of one interval held.
pub struct Harvest {
    /// One for each view of the layout, in its order, and then one for each rule view.
    pub summaries: Vec<Summary>,
    pub evidence: Evidence,
    /// How often the kernel's hash map refused a key.
    pub faults: u64,
}

impl Layout {
    /// Merges the banks, one for each CPU, and readies them for their next interval.
    pub fn harvest(&self, banks: &mut [&mut [u8]]) -> Harvest {
        let mut used: Vec<&mut [u8]> = Vec::new();
        for bank in banks {
            if totals(bank.at(0)) != Totals::default() {
                used.push(bank);
            }
        }
        let (mut summaries, evidence) = self.read_banks(&mut used);
        self.read_accounts(&mut used, &mut summaries);
        summaries.extend(self.read_rule_views(&mut used));
        let mut faults = 0;
        for bank in used {
            faults += bank.at::<Header>(0).faults;
            self.next_interval(bank);
        }
        Harvest { summaries, evidence, faults }
    }

    /// The samples of the banks, if the layout has any. Call it before [`Layout::harvest`], which empties them.
    pub fn sample(&self, banks: &mut [&mut [u8]]) -> Option<Sample> {
        self.samples.map(|samples| samples.read(&self.plan.sampling, banks))
    }

    fn read_accounts(&self, banks: &mut [&mut [u8]], summaries: &mut Vec<Summary>) {
        let counts = self.roster.take(&self.plan.accounts, banks);
        let mut sum = Totals::default();
        banks.iter_mut().for_each(|bank| sum += totals(bank.at(0)));
        for &(place, view) in &self.account_views {
            summaries.insert(place, Summary::exact(view, sum, counts.iter().copied()));
        }
    }

    /// One summary for each view, from the default engine's tables.
    pub(crate) fn read_lazy_tables(&self, banks: &mut [&mut [u8]]) -> Vec<Summary> {
        let (views, counters) = (&self.counting.views, self.counting.counters);
        let mut summaries: Vec<Summary> = views.iter().map(|&view| Summary::empty(view, counters)).collect();
        for ((key, metrics), table) in self.counting.tables().into_iter().zip(self.tables()) {
            let cells: Vec<_> = banks.iter_mut().map(|bank| table.cell_levels(bank)).collect();
            let is_bounded = |metric| if metric == Metric::Packets { metrics.packets } else { metrics.bytes };
            for summary in summaries.iter_mut().filter(|it| it.view.key == key && is_bounded(it.view.metric))
            {
                let view = summary.view;
                let unpack = if key.details.is_empty() { KeyPlan::unpack } else { untagged };
                let parts = banks.iter_mut().zip(&cells);
                let parts = parts.map(|(bank, &cells)| read_lazy_table(view, table, cells, unpack, bank));
                *summary = merge_in_stages(view, counters, parts);
            }
        }
        summaries
    }

    /// To such a view, the packets that its own filter left out are excluded too.
    fn read_rule_views(&self, banks: &mut [&mut [u8]]) -> Vec<Summary> {
        let tables = self.tables().skip(self.counting.tables().len());
        let read = |(&RuleView { view, .. }, table): (&RuleView, LazyTable)| {
            let parts = banks.iter_mut().map(|bank| {
                let mut part = read_lazy_table(view, table, table.cell_levels(bank), untagged, bank);
                let (all, own) =
                    (part.totals.keyed, *table.own_traffic(&mut **bank) + bank.at::<Header>(0).contended);
                part.totals.keyed = own;
                part.totals.skipped[Skip::Excluded as usize] += Count {
                    packets: all.packets.saturating_sub(own.packets),
                    bytes: all.bytes.saturating_sub(own.bytes),
                };
                part
            });
            merge_in_stages(view, self.counting.counters, parts)
        };
        self.counting.rule_views.iter().zip(tables).map(read).collect()
    }

    /// Moves the totals of a bank whose views were not used into another bank.
    pub fn move_totals(&self, from: &mut [u8], into: &mut [u8]) {
        let header = from.at::<Header>(0);
        if totals(header) == Totals::default() {
            return;
        }
        let kept =
            Header { busy: take(&mut header.busy), number: take(&mut header.number), ..Header::default() };
        for offset in (0..self.totals_bytes as u64).step_by(size_of::<u64>()) {
            *into.at::<u64>(offset) += take(from.at::<u64>(offset));
        }
        *from.at(0) = kept;
    }

    /// Moves a bank's totals per member into `sums`, which is as long as the members in use.
    pub fn take_members(&self, bank: &mut [u8], sums: &mut [Count]) {
        for (member, sum) in sums.iter_mut().enumerate() {
            *sum += take(bank.at::<Count>(self.member_offset(member)));
        }
    }

    pub fn member_offset(&self, member: usize) -> u64 {
        self.plan.members_at + (member * size_of::<Count>()) as u64
    }
}

pub fn totals(header: &Header) -> Totals {
    Totals { keyed: header.keyed, skipped: header.skipped }
}

pub(crate) fn untagged(key: &Key) -> Key {
    Key { rest: key.rest & !Key::TAG, ..*key }
}

pub(crate) fn read_table(view: View, table: &Table, bank: &mut [u8]) -> Summary {
    let header = *bank.at::<Header>(0);
    // A packet that reached no view could have had any key.
    let unknown = view.metric.of(header.contended);
    let (largest_cell, mean_cell) = table.cell_levels(bank);

    let mut rows = Vec::with_capacity(table.counters as usize);
    for index in 1..=table.counters {
        let counter = *table.counter(bank, index);
        if counter.value == 0 {
            continue;
        }
        let admission = *table.admission(bank, index);
        let lower = counter.value - admission.inherited;
        let seen = match view.metric {
            Metric::Bytes => Count { bytes: lower, packets: counter.other },
            Metric::Packets => Count { packets: lower, bytes: counter.other },
        };
        let before = f64::from(admission.after_packets) / header.keyed.packets as f64;
        rows.push(Row {
            key: untagged(&counter.key),
            seen,
            estimate: lower + own_part(admission.inherited, before, mean_cell, lower, seen.packets),
            upper: counter.value + unknown,
        });
    }
    Summary {
        view,
        counters: table.counters as u32,
        totals: totals(&header),
        unlisted: largest_cell + unknown,
        rows,
    }
}

/// The m counters with the largest upper bounds in the view's metric. `cells` are the largest and their sum.
fn read_lazy_table(
    view: View,
    table: LazyTable,
    cells: (Count, Count),
    unpack: fn(&Key) -> Key,
    bank: &mut [u8],
) -> Summary {
    let (header, of) = (*bank.at::<Header>(0), |count| view.metric.of(count));
    let mean_cell = of(cells.1) as f64 / table.cells as f64;
    let mut held: Vec<(u64, u64)> = (1..=table.counters)
        .map(|index| {
            (of(table.counter(bank, index).seen) + of(table.admission(bank, index).inherited), index)
        })
        .filter(|&(upper, _)| upper != 0)
        .collect();
    let (mut unlisted, promised) = (of(cells.0), table.promised as usize);
    if held.len() > promised {
        unlisted = unlisted.max(held.select_nth_unstable_by(promised, |a, b| b.cmp(a)).1.0);
        held.truncate(promised);
    }

    // A packet that reached no view could have had any key.
    let unknown = of(header.contended);
    let row = |(upper, index)| {
        let (counter, admission) = (*table.counter(bank, index), *table.admission(bank, index));
        let (lower, before) =
            (of(counter.seen), f64::from(admission.after_packets) / header.keyed.packets as f64);
        Row {
            key: unpack(&counter.key),
            seen: counter.seen,
            estimate: lower + own_part(upper - lower, before, mean_cell, lower, counter.seen.packets),
            upper: upper + unknown,
        }
    };
    let rows = held.into_iter().map(row).collect();
    Summary { view, counters: promised as u32, totals: totals(&header), unlisted: unlisted + unknown, rows }
}

/// Guesses how much of what a key `inherited` from its cell was its own. `before` is the part of the interval
/// that had passed by then, and the key has sent `seen` since, in so many `packets`.
///
/// The key and the cell's other keys share it by their rates, but those others get at least what the mean cell
/// held then. The packet that won the counter says nothing of a rate, so a key seen once gets nothing.
fn own_part(inherited: u64, before: f64, mean_cell: f64, seen: u64, packets: u64) -> u64 {
    if inherited == 0 || packets <= 1 {
        return 0;
    }
    let own_rate = seen as f64 * (1.0 - 1.0 / packets as f64) / (1.0 - before);
    let by_rates = inherited as f64 / (1.0 + mean_cell / own_rate);
    let above_noise = inherited as f64 - mean_cell * before;
    (by_rates.min(above_noise).round() as u64).min(inherited)
}
