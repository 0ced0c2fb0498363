//! What to count, and the plan and bank that follow from it.

pub mod options;

use bytemuck::Zeroable;
use freqmon_common::accounts::{Accounts, Tally};
use freqmon_common::bank::Allocator;
use freqmon_common::field::FieldSet;
use freqmon_common::frequent::MAX_COUNTERS;
use freqmon_common::key::Hasher;
use freqmon_common::lazy::{LazyTable, MAX_COUNTERS_FOR_BOTH, Metrics, TableLayout};
use freqmon_common::packet::offload::PER_SEGMENT;
use freqmon_common::plan::{MAX_MEMBERS, MAX_VIEWS, Method, ViewPlan};
use freqmon_common::{Count, Key, Plan};

use crate::account_numbers::AccountNumbers;
use crate::filter::{self, PacketFilter};
use crate::sample::SampleSettings;
use crate::selection::Selection;
use crate::{Algorithm, Invalid, KeySpec, Metric, View, refuse};
use options::Options;

pub const DEFAULT_KEYS: [KeySpec; 3] = [KeySpec::SRC, KeySpec::DST, KeySpec::FLOW];
pub const DEFAULT_COUNTERS: u32 = 1024;
/// As many as keep the default views within 4 MiB of kernel memory per CPU.
pub const DEFAULT_CELLS_PER_COUNTER: u32 = 24;
pub const MAX_CELLS_PER_COUNTER: u32 = 1024;
/// Half of the largest offset that the verifier follows.
const MAX_BANK_BYTES: u64 = 256 << 20;

#[derive(Clone, Debug, PartialEq)]
pub struct Counting {
    pub algorithm: Algorithm,
    pub options: Options,
    pub views: Vec<View>,
    pub counters: u32,
    pub cells_per_counter: u32,
    pub seed: u64,
    /// A packet is counted if it passes both.
    pub selection: Selection,
    pub filter: PacketFilter,
    pub rule_views: Vec<RuleView>,
    /// How many accounts a bank has room for, if a view counts them.
    pub account_room: u32,
}

/// A view that is counted apart from [`Counting::views`], and is neither stored nor exported: one with a filter of
/// its own, or one that a reload has added. A harvest has its summary after those of the others.
#[derive(Clone, Debug, PartialEq)]
pub struct RuleView {
    pub view: View,
    pub filter: PacketFilter,
}

impl From<View> for RuleView {
    fn from(view: View) -> Self {
        Self { view, filter: PacketFilter::default() }
    }
}

impl Counting {
    /// FREQUENT at its default size, over all packets.
    pub fn new(views: Vec<View>, seed: u64) -> Self {
        Self {
            algorithm: Algorithm::Frequent,
            options: Options::default(),
            views,
            counters: DEFAULT_COUNTERS,
            cells_per_counter: DEFAULT_CELLS_PER_COUNTER,
            seed,
            selection: Selection::default(),
            filter: PacketFilter::default(),
            rule_views: Vec::new(),
            account_room: 0,
        }
    }

    /// Every key by every metric, each once. Views of one key are neighbours, so they share its hash.
    pub fn views_of(keys: &[KeySpec], metrics: &[Metric]) -> Vec<View> {
        let mut views = Vec::new();
        for &key in keys {
            let each: Vec<_> = metrics.iter().map(|&metric| View { key, metric }.counted_as()).collect();
            for view in (0..2).flat_map(|side| each.iter().filter_map(move |views| views.get(side))) {
                if !views.contains(view) {
                    views.push(*view);
                }
            }
        }
        views
    }

    /// Whether tunnelled packets are keyed by their inner header.
    pub fn is_inside(&self) -> bool {
        self.views.iter().any(|view| view.key.inside)
    }

    /// The same with every view of inner headers, if `inside` or one of its views asks for that.
    pub fn with_inside(self, inside: bool) -> Self {
        let inside = inside || self.is_inside();
        Self { views: self.views.iter().map(|view| view.with_inside(inside)).collect(), ..self }
    }

    /// Adds those of `views` that are not counted yet, each beside any view of the same key.
    pub fn add_views(&mut self, views: impl IntoIterator<Item = View>) {
        let inside = self.is_inside();
        for view in views.into_iter().flat_map(View::counted_as).map(|view| view.with_inside(inside)) {
            if !self.views.contains(&view) {
                let sibling = self.views.iter().rposition(|other| other.key == view.key);
                self.views.insert(sibling.map_or(self.views.len(), |place| place + 1), view);
            }
        }
    }

    /// Adds to the rule views those of `views` that are not counted yet.
    pub fn add_rule_views(&mut self, views: impl IntoIterator<Item = RuleView>) {
        for view in views {
            if self.place_of(&view).is_none() {
                self.rule_views.push(view);
            }
        }
    }

    /// Where a harvest has the summary of this view.
    pub fn place_of(&self, wanted: &RuleView) -> Option<usize> {
        let usual = self.views.iter().position(|&view| wanted.filter.is_empty() && view == wanted.view);
        usual.or_else(|| Some(self.views.len() + self.rule_views.iter().position(|it| it == wanted)?))
    }

    /// The same with the rule views as ordinary ones, for whatever keeps whole harvests.
    pub fn as_harvested(&self) -> Self {
        let views = self.views.iter().copied().chain(self.rule_views.iter().map(|it| it.view));
        Self { views: views.collect(), rule_views: Vec::new(), ..self.clone() }
    }

    /// The texts of `--only` and of `--except`. `--match` is among the first.
    pub fn conditions(&self) -> [Vec<String>; 2] {
        [(&self.selection.only, self.filter.only()), (&self.selection.except, self.filter.except())].map(
            |(plain, terms)| {
                plain.iter().map(ToString::to_string).chain(terms.iter().map(ToString::to_string)).collect()
            },
        )
    }

    /// A view's table has both metrics, unless it would be too large for that.
    pub(crate) fn metrics_of(&self, view: View) -> Metrics {
        let is_bounded = |metric| view.metric == metric || self.counters <= MAX_COUNTERS_FOR_BOTH;
        Metrics { packets: is_bounded(Metric::Packets), bytes: is_bounded(Metric::Bytes) }
    }

    fn check_rule_views(&self) -> Result<(), Invalid> {
        let Some(RuleView { view, .. }) = self.rule_views.last() else { return Ok(()) };
        if self.algorithm != Algorithm::Frequent || self.cells_per_counter == 0 {
            refuse!(
                "a view of {view} can be filtered or added later only by the default algorithm, with --cells above 0"
            );
        }
        let (keys, own) = (self.tables().len(), self.rule_views.len());
        if keys + own > MAX_VIEWS {
            refuse!(
                "rules need {own} views of their own beside {keys} keys, and the limit is {MAX_VIEWS} in all: give more \
                 rules the same by and match"
            );
        }
        self.rule_views.iter().try_for_each(|it| it.view.key.check_width())
    }

    /// The tables of the default engine, without those of rule views.
    pub(crate) fn tables(&self) -> Vec<(KeySpec, Metrics)> {
        let mut tables: Vec<(KeySpec, Metrics)> = Vec::new();
        for view in &self.views {
            let table = (view.key, self.metrics_of(*view));
            if !tables.contains(&table) {
                tables.push(table);
            }
        }
        tables.sort_by_key(|(key, _)| !key.details.is_empty());
        tables
    }

    /// The layout for one interface, or for a capture.
    pub fn layout(&self) -> Result<Layout, Invalid> {
        self.lay_out(false)
    }

    /// The layout for an interface pattern, which also has a total per member.
    pub fn layout_with_members(&self) -> Result<Layout, Invalid> {
        self.lay_out(true)
    }

    fn lay_out(&self, members: bool) -> Result<Layout, Invalid> {
        if !(1..=MAX_COUNTERS).contains(&self.counters) {
            refuse!("--counters must be from 1 to {MAX_COUNTERS}, not {}", self.counters);
        }
        if self.cells_per_counter > MAX_CELLS_PER_COUNTER {
            refuse!(
                "--cells (or --filter) must be from 0 to {MAX_CELLS_PER_COUNTER}, not {}",
                self.cells_per_counter
            );
        }
        let mut account_views: Vec<(usize, View)> = self.views.iter().copied().enumerate().collect();
        let views = account_views.extract_if(.., |(_, view)| !view.key.is_account()).map(|(_, view)| view);
        let counting = Self { views: views.collect(), ..self.clone() };
        if !account_views.is_empty() && self.algorithm != Algorithm::Frequent {
            refuse!("accounts are counted only beside FREQUENT: leave out --algorithm {}", self.algorithm);
        }
        if self.views.is_empty() || counting.views.len() > MAX_VIEWS {
            let count = counting.views.len();
            refuse!(
                "at most {MAX_VIEWS} views can be counted, not {count}: give fewer --by keys, or one --metric"
            );
        }
        self.check_algorithm()?;

        let mut bank = Allocator::default();
        let mut plan = Plan::zeroed();
        plan.hasher = Hasher::new(self.seed);
        plan.inside = self.views[0].key.inside.into();
        if self.views.iter().any(|view| view.key.inside != self.views[0].key.inside) {
            refuse!(
                "inner and outer headers cannot be counted together: give --inside for all views, or for none"
            );
        }
        counting.check_rule_views()?;
        plan.filter = self.selection.compile()?;
        let filters: Vec<_> =
            [&self.filter].into_iter().chain(self.rule_views.iter().map(|it| &it.filter)).collect();
        plan.program = filter::compile(&filters)?;
        let keys = self.rule_views.iter().map(|it| it.view.key.details);
        plan.fields = filters.iter().map(|it| it.fields()).chain(keys).fold(plan.fields, FieldSet::union);
        for (index, view) in counting.views.iter().enumerate() {
            view.key.check_width()?;
            plan.packings[index] = view.key.packing();
            plan.fields = plan.fields.union(view.key.details);
            plan.views[index] = ViewPlan {
                new_key: (index == 0 || counting.views[index - 1].key != view.key).into(),
                masks: [view.key.mask(false), view.key.mask(true)],
                tag: (index as u64 + 1) << Key::TAG_SHIFT,
                ..ViewPlan::zeroed()
            };
        }
        if !account_views.is_empty() {
            let room = self.account_room.into();
            plan.accounts = Accounts { at: bank.array::<Tally>(room), room };
        }
        if members {
            plan.members_at = bank.array::<Count>(MAX_MEMBERS.into());
        }
        let totals_bytes = bank.size() as usize;
        counting.lay_out_algorithm(&mut plan, &mut bank)?;
        if bank.size() > MAX_BANK_BYTES {
            let (size, limit) = (bank.size() >> 20, MAX_BANK_BYTES >> 20);
            refuse!(
                "these views need {size} MiB a bank, and the limit is {limit}: lower --counters or --cells"
            );
        }
        let (plan, bank_bytes) = (Box::new(plan), bank.size() as usize);
        Ok(Layout {
            counting,
            account_views,
            roster: AccountNumbers::default(),
            plan,
            bank_bytes,
            totals_bytes,
            samples: None,
        })
    }
}

#[derive(Clone)]
pub struct Layout {
    /// Without the views of accounts, which need no counters.
    pub counting: Counting,
    /// Each with its place among all views.
    pub(crate) account_views: Vec<(usize, View)>,
    pub roster: AccountNumbers,
    pub plan: Box<Plan>,
    pub bank_bytes: usize,
    /// A bank starts with this much of plain sums: its header, accounts and members.
    pub(crate) totals_bytes: usize,
    pub(crate) samples: Option<SampleSettings>,
}

impl Layout {
    /// Adds samples after all else in a bank. Only the default engine has them.
    pub fn with_samples(mut self, samples: Option<SampleSettings>) -> Self {
        let Some(samples) = samples.filter(|_| self.plan.method == Method::LAZY) else { return self };
        let mut bank = Allocator::default();
        bank.array::<u8>(self.bank_bytes as u64 - bank.size());
        self.plan.sampling = samples.lay_out(&mut bank);
        // An aggregate is divided once, for the views and the samples together.
        if self.plan.fields.intersects(PER_SEGMENT) {
            self.plan.fields = self.plan.fields.union(PER_SEGMENT);
        }
        Self { bank_bytes: bank.size() as usize, samples: Some(samples), ..self }
    }

    pub fn view_plans(&self) -> &[ViewPlan] {
        &self.plan.views[..self.counting.views.len()]
    }

    /// The tables of the default engine, those of 5-tuples first. Other methods have none.
    pub fn tables(&self) -> impl Iterator<Item = LazyTable<'_>> {
        let plain = self.plan.keys.iter().take_while(|key| !key.is_unused()).map(|key| &key.layout);
        let others = self.plan.detail_keys.iter().take_while(|key| !key.is_unused()).map(|key| &key.layout);
        plain.chain(others).map(TableLayout::table)
    }

    /// The entries that a bank needs in the hash map. A new key goes in before the old one comes out.
    pub fn monitored_keys(&self) -> u32 {
        1 + match self.plan.method {
            Method::LAZY => self.tables().map(|table| table.counters as u32).sum(),
            _ => self.counting.views.len() as u32 * self.counting.counters,
        }
    }
}
