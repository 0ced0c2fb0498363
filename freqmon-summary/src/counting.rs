//! What to count, and the plan and bank that follow from it.

use bytemuck::Zeroable;
use freqmon_common::bank::Allocator;
use freqmon_common::frequent::MAX_COUNTERS;
use freqmon_common::key::Hasher;
use freqmon_common::plan::{MAX_MEMBERS, MAX_VIEWS, ViewPlan};
use freqmon_common::{Count, Key, Plan};

use crate::algorithms::Options;
use crate::selection::Selection;
use crate::{Algorithm, Invalid, KeySpec, Metric, View, refuse};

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
    pub selection: Selection,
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
        }
    }

    /// Every key by every metric, each once. Views of one key are neighbours, so they share its hash.
    pub fn views_of(keys: &[KeySpec], metrics: &[Metric]) -> Vec<View> {
        let mut views = Vec::new();
        for view in keys.iter().flat_map(|&key| metrics.iter().map(move |&metric| View { key, metric })) {
            if !views.contains(&view) {
                views.push(view);
            }
        }
        views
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
            refuse!("--filter must be from 0 to {MAX_CELLS_PER_COUNTER}, not {}", self.cells_per_counter);
        }
        if !(1..=MAX_VIEWS).contains(&self.views.len()) {
            let count = self.views.len();
            refuse!(
                "at most {MAX_VIEWS} views can be counted, not {count}: give fewer --by keys, or one --metric"
            );
        }
        self.check_algorithm()?;

        let mut bank = Allocator::default();
        let mut plan = Plan::zeroed();
        plan.hasher = Hasher::new(self.seed);
        plan.filter = self.selection.compile()?;
        plan.view_count = self.views.len() as u64;
        for (index, view) in self.views.iter().enumerate() {
            plan.views[index] = ViewPlan {
                new_key: (index == 0 || self.views[index - 1].key != view.key).into(),
                has_src: view.key.src.is_some().into(),
                has_dst: view.key.dst.is_some().into(),
                masks: [view.key.mask(false), view.key.mask(true)],
                tag: (index as u64 + 1) << Key::TAG_SHIFT,
                ..ViewPlan::zeroed()
            };
        }
        self.lay_out_algorithm(&mut plan, &mut bank)?;
        if members {
            plan.members_at = bank.array::<Count>(MAX_MEMBERS.into());
        }
        if bank.size() > MAX_BANK_BYTES {
            let (size, limit) = (bank.size() >> 20, MAX_BANK_BYTES >> 20);
            refuse!(
                "these views need {size} MiB a bank, and the limit is {limit}: lower --counters or --filter"
            );
        }
        Ok(Layout { counting: self.clone(), plan: Box::new(plan), bank_bytes: bank.size() as usize })
    }
}

#[derive(Clone)]
pub struct Layout {
    pub counting: Counting,
    pub plan: Box<Plan>,
    pub bank_bytes: usize,
}

impl Layout {
    pub fn view_plans(&self) -> &[ViewPlan] {
        &self.plan.views[..self.counting.views.len()]
    }

    /// The entries that a bank's hash map needs. A new key goes in before the old one comes out.
    pub fn monitored_keys(&self) -> u32 {
        self.counting.views.len() as u32 * self.counting.counters + 1
    }
}
