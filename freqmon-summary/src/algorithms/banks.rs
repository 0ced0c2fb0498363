//! Each algorithm's part of a bank: how it is laid out, what a flip reads of it, and what a flip keeps.

use freqmon_common::Plan;
use freqmon_common::bank::{Allocator, Header, Memory};
use freqmon_common::filter::{MAX_RULES, Rule};
use freqmon_common::frequent::Table;
use freqmon_common::key_plan::{DetailKeyPlan, KeyPlan};
use freqmon_common::lazy::TableLayout;
use freqmon_common::majority::Vote;
use freqmon_common::plan::{Method, ViewPlan};
use freqmon_common::rounds::{Rounds, Schedule, WinnerTable};
use freqmon_common::sampler::{Dice, Sampler};

use crate::evidence::{Evidence, Report};
use crate::harvest::{read_table, totals, untagged};
use crate::summary::{Row, merge_in_stages};
use crate::{Algorithm, Counting, Invalid, Layout, Metric, Summary, View, refuse};

/// Above the classes of `--only` and `--except`.
const RIVALS_CLASS: u64 = 1 << 16;

impl Counting {
    pub(crate) fn lay_out_algorithm(&self, plan: &mut Plan, bank: &mut Allocator) -> Result<(), Invalid> {
        plan.method = match self.algorithm {
            Algorithm::Majority => Method::MAJORITY,
            Algorithm::Probabilistic | Algorithm::ProbabilisticInplace => Method::ROUNDS,
            Algorithm::Sampled => Method::SAMPLED,
            _ if self.cells_per_counter == 0 => Method::FREQUENT,
            _ => Method::LAZY,
        };
        if plan.method == Method::LAZY {
            self.lay_out_keys(plan, bank);
        }
        for (view, view_plan) in self.views.iter().zip(&mut plan.views) {
            match plan.method {
                Method::LAZY => {}
                Method::MAJORITY => view_plan.vote_at = bank.array::<Vote>(1),
                Method::ROUNDS => self.lay_out_rounds(view_plan, bank),
                _ => {
                    let by_bytes = view.metric == Metric::Bytes;
                    view_plan.table = Table::new(bank, self.counters, self.cells_per_counter, by_bytes);
                }
            }
        }
        if let Some(rate) = self.options.rate {
            plan.sampler = Sampler::new(bank, rate, self.seed);
        }
        if self.algorithm == Algorithm::MoreFrequent {
            self.exclude_all_but_rivals(plan)?;
        }
        Ok(())
    }

    fn lay_out_keys(&self, plan: &mut Plan, bank: &mut Allocator) {
        plan.merged_at = bank.array::<u64>(1);
        let mut tables = self.tables();
        let unfiltered = tables.len();
        let plain = tables.iter().filter(|(key, _)| key.details.is_empty()).count();
        tables.extend(self.rule_views.iter().map(|it| (it.view.key, self.metrics_of(it.view))));
        plan.key_count = tables.len() as u64;
        for (number, (key, metrics)) in tables.into_iter().enumerate() {
            let layout =
                TableLayout::new(bank, self.counters, self.cells_per_counter, metrics, plan.merged_at);
            if number == 0 {
                plan.first_table = layout;
            }
            match number.checked_sub(plain) {
                None => {
                    plan.keys[number] =
                        KeyPlan::new(number, [key.mask(false), key.mask(true)], layout, self.seed)
                }
                Some(place) => {
                    plan.detail_keys[place] = DetailKeyPlan::new(number, key.packing(), layout, self.seed);
                    // The first filter is that of all views.
                    plan.detail_keys[place].filter = number.checked_sub(unfiltered).map_or(0, |own| 2 << own);
                }
            }
        }
    }

    fn lay_out_rounds(&self, plan: &mut ViewPlan, bank: &mut Allocator) {
        // The last counter marks the boundary between the old and the current list.
        plan.table = Table::new(bank, self.counters + 1, 0, false);
        let counters = u64::from(self.counters);
        let (quota, winners) = match self.algorithm {
            Algorithm::ProbabilisticInplace => (counters / 2, WinnerTable::NONE),
            _ => (counters, WinnerTable::new(bank, counters)),
        };
        let guess = self.options.stream_length.unwrap_or(1);
        let schedule = Schedule::new(quota, guess, self.options.perturb, Dice::new(bank, self.seed));
        plan.rounds = Rounds::new(bank, &plan.table, schedule, winners);
    }

    fn exclude_all_but_rivals(&self, plan: &mut Plan) -> Result<(), Invalid> {
        let filter = &mut plan.filter;
        for value in self.rivals()? {
            let Some(rule) = filter.rules.get_mut(filter.rule_count as usize) else {
                refuse!("--keys takes two of the {MAX_RULES} conditions that --only and --except may have");
            };
            *rule = Rule { mask: self.views[0].key.mask(value.is_ipv6()), value, class: RIVALS_CLASS };
            filter.rule_count += 1;
        }
        filter.required |= RIVALS_CLASS;
        Ok(())
    }
}

impl Layout {
    /// Makes a zeroed or a used bank ready for a new stream.
    pub fn reset(&self, bank: &mut [u8]) {
        self.next_interval(bank);
        if self.plan.method == Method::ROUNDS {
            for view in self.view_plans() {
                view.table.reset(bank);
                view.rounds.reset(&view.table, bank);
            }
        }
    }

    /// Clears what a flip has read. Rounds continue when the bank is next counted into.
    pub(crate) fn next_interval(&self, bank: &mut [u8]) {
        let header = bank.at::<Header>(0);
        *header = Header { number: header.number, ..Header::default() };
        self.samples.iter().for_each(|samples| samples.reset(&self.plan.sampling, bank));
        if self.plan.method == Method::LAZY {
            *bank.at::<u64>(self.plan.merged_at) = 0;
            return self.tables().for_each(|table| table.reset(bank));
        }
        for view in self.view_plans() {
            match self.plan.method {
                Method::MAJORITY => *bank.at(view.vote_at) = Vote::default(),
                Method::ROUNDS => {}
                _ => view.table.reset(bank),
            }
        }
    }

    /// One summary for each view, and whatever else the algorithm knows.
    pub(crate) fn read_banks(&self, banks: &mut [&mut [u8]]) -> (Vec<Summary>, Evidence) {
        if self.plan.method == Method::LAZY {
            return (self.read_lazy_tables(banks), Evidence::None);
        }
        let views = || self.counting.views.iter().zip(self.view_plans());
        let mut summaries = |read: fn(View, &ViewPlan, &mut [u8]) -> Summary| -> Vec<Summary> {
            let counters = self.counting.counters;
            views()
                .map(|(&view, plan)| {
                    merge_in_stages(view, counters, banks.iter_mut().map(|bank| read(view, plan, bank)))
                })
                .collect()
        };
        let tables = |view, plan: &ViewPlan, bank: &mut [u8]| read_table(view, &plan.table, bank);
        match self.plan.method {
            Method::MAJORITY => (summaries(read_vote), Evidence::None),
            Method::SAMPLED => (summaries(read_totals), Evidence::Sample(summaries(tables))),
            Method::ROUNDS => {
                let summaries = summaries(read_totals);
                let reports =
                    views().map(|(_, plan)| banks.iter_mut().map(|it| Report::take(plan, it)).collect());
                (summaries, Evidence::Rounds(reports.collect()))
            }
            _ => (summaries(tables), Evidence::None),
        }
    }
}

/// A summary that claims nothing of any key.
fn read_totals(view: View, _: &ViewPlan, bank: &mut [u8]) -> Summary {
    let totals = totals(bank.at(0));
    Summary { totals, unlisted: totals.keyed.packets, ..Summary::empty(view, u32::MAX) }
}

fn read_vote(view: View, plan: &ViewPlan, bank: &mut [u8]) -> Summary {
    let (header, vote) = (*bank.at::<Header>(0), *bank.at::<Vote>(plan.vote_at));
    let unlisted = vote.cancelled + header.contended.packets;
    let row = Row {
        key: untagged(&vote.key),
        seen: vote.seen,
        estimate: vote.seen.packets,
        upper: vote.lead + unlisted,
    };
    let rows = if vote.seen.packets == 0 { Vec::new() } else { vec![row] };
    Summary { view, counters: 1, totals: totals(&header), unlisted, rows }
}
