//! The banks of one interface (or pattern) and direction, with the kernel program that counts into them.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use anyhow::{Context, Result};
use aya::programs::Program;
use freqmon_common::Count;
use freqmon_summary::Layout;
use freqmon_summary::counting::RuleView;
use freqmon_summary::harvest::Harvest;
use freqmon_summary::labels::Labels;
use freqmon_summary::networks::Networks;
use freqmon_summary::sample::{Sample, Sizes};
use freqmon_summary::{Summary, merge};
use parking_lot::Mutex;

use super::banks::{self, Banks};
use super::exceptions::Path;
use super::program::LoadedProgram;
use super::refusal::explain_refusal;
use super::tables::Tables;
use super::{cpus, privileges};

/// The program's entry points. They count into the same banks, so a pattern's members can mix them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    Xdp,
    XdpMultiBuffer,
    Tc,
    TcRaw,
}

impl Entry {
    pub const ALL: [Entry; 4] = [Entry::Xdp, Entry::XdpMultiBuffer, Entry::Tc, Entry::TcRaw];

    pub fn name(self) -> &'static str {
        match self {
            Entry::Xdp => "freqmon_xdp",
            Entry::XdpMultiBuffer => "freqmon_xdp_mb",
            Entry::Tc => "freqmon_tc",
            Entry::TcRaw => "freqmon_tc_raw",
        }
    }
}

pub struct Counters {
    layout: Layout,
    /// Others have it too if the counters were made by [`Counters::sharing_a_program`].
    program: Arc<Mutex<LoadedProgram>>,
    banks: Banks,
    tables: Tables,
    predecessors: Vec<Predecessor>,
}

/// The banks of counters that were replaced, which are flipped and harvested with the new ones until they are empty.
struct Predecessor {
    layout: Layout,
    banks: Banks,
    /// None while its programs may be attached.
    harvests_left: Option<u8>,
}

impl Counters {
    /// Creates the maps. Each entry point goes through the verifier when it is first asked for.
    pub fn new(layout: Layout) -> Result<Self> {
        Self::with_preemption(layout, super::is_preemptible())
    }

    /// `preemptible` guards the views against a packet that interrupts another, which costs a little.
    pub fn with_preemption(layout: Layout, preemptible: bool) -> Result<Self> {
        let tables = Tables::new(&layout.plan)?;
        Ok(Self::create(vec![layout], preemptible, &tables)?.remove(0))
    }

    /// [`Counters::new`], with tables that others use too.
    pub(crate) fn with_tables(layout: Layout, tables: &Tables) -> Result<Self> {
        Ok(Self::sharing_a_program(vec![layout], tables)?.remove(0))
    }

    /// Counters for each of `layouts`, which may differ only in the seeds of their samples. The verifier runs once for
    /// all of them. In return the program looks up each packet's interface, which [`Counters::add_member`] must enter.
    pub(crate) fn sharing_a_program(layouts: Vec<Layout>, tables: &Tables) -> Result<Vec<Self>> {
        Self::create(layouts, super::is_preemptible(), tables)
    }

    fn create(mut layouts: Vec<Layout>, preemptible: bool, tables: &Tables) -> Result<Vec<Self>> {
        privileges::check()?;
        let (sets, cpus, possible) = (layouts.len() as u32, cpus::with_banks()?, cpus::possible()?);
        for Layout { plan, .. } in &mut layouts {
            (plan.cpus, plan.has_shared_banks) = (cpus, (cpus < possible).into());
            (plan.preemptible, plan.has_several_sets) = (preemptible.into(), (sets > 1).into());
        }
        let (program, banks) = LoadedProgram::new(&layouts[0], tables, sets).map_err(explain_refusal)?;
        let program = Arc::new(Mutex::new(program));
        let counters = layouts.into_iter().zip(banks).map(|(layout, mut banks)| {
            banks.reset(&layout);
            Self { layout, program: program.clone(), banks, tables: tables.clone(), predecessors: Vec::new() }
        });
        Ok(counters.collect())
    }

    pub(crate) fn shares_its_program(&self) -> bool {
        self.layout.plan.has_several_sets != 0
    }

    /// Like these, but with a program of their own.
    pub(crate) fn alone(&self) -> impl FnOnce() -> Result<Self> + use<> {
        let (layout, tables) = (self.layout.clone(), self.tables.clone());
        move || Self::with_tables(layout, &tables)
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The memory of the banks and their hash maps, for all CPUs, as the kernel reports it.
    pub fn kernel_bytes(&self) -> u64 {
        self.banks.kernel_bytes
    }

    /// The part of that memory which is mapped into this process.
    pub(crate) fn mapped_bytes(&self) -> u64 {
        u64::from(banks::count(&self.layout.plan)) * self.layout.bank_bytes as u64
    }

    pub(crate) fn tables(&self) -> &Tables {
        &self.tables
    }

    /// Puts `new`, which may differ in its rule views, in the place of these counters. What the old programs have counted,
    /// and count until [`Counters::retire_predecessors`], comes with the next harvests.
    pub(crate) fn hand_over_to(&mut self, new: Counters) -> Result<()> {
        assert_eq!(self.layout.counting.views, new.layout.counting.views, "a harvest merges view by view");
        {
            let (old_program, mut new_program) = (self.program.lock(), new.program.lock());
            for entry in old_program.members.iter().filter(|_| self.layout.plan.members_at != 0) {
                let (index, member) = entry?;
                new_program.members.insert(index, member, 0)?;
            }
            let exceptions = old_program.exceptions.of(self.banks.first_number());
            new_program.exceptions.replace(new.banks.first_number(), exceptions)?;
        }
        let Counters { layout, banks, predecessors, .. } = std::mem::replace(self, new);
        self.predecessors = predecessors;
        self.predecessors.push(Predecessor { layout, banks, harvests_left: None });
        Ok(())
    }

    /// Call it when none of the old programs is attached any more.
    pub(crate) fn retire_predecessors(&mut self) {
        // A packet that is still in one of them may count on either side.
        self.predecessors.iter_mut().for_each(|it| it.harvests_left = it.harvests_left.or(Some(2)));
    }

    /// An entry point, verified and ready to attach or run.
    pub fn program(&mut self, entry: Entry) -> Result<&mut Program> {
        let program = Arc::get_mut(&mut self.program).context("other counters share the program")?;
        program.get_mut().entry_point(entry.name())
    }

    pub(crate) fn descriptor(&self, entry: Entry) -> Result<OwnedFd> {
        Ok(self.program.lock().entry_point(entry.name())?.fd()?.as_fd().try_clone_to_owned()?)
    }

    /// Has the packets of interface `index` also added to the total of member number `member`.
    pub fn add_member(&mut self, index: u32, member: usize) -> Result<()> {
        let value = if self.shares_its_program() { self.banks.first_number() } else { member as u32 };
        Ok(self.program.lock().members.insert(index, value, 0)?)
    }

    pub fn remove_member(&mut self, index: u32) {
        let members = &mut self.program.lock().members;
        // A renamed interface may belong to other counters by now.
        if !self.shares_its_program()
            || members.get(&index, 0).is_ok_and(|it| it == self.banks.first_number())
        {
            // It is absent when attaching failed.
            let _ = members.remove(&index);
        }
    }

    /// Gives `exception` to each of `paths`, and takes it from all others of these counters.
    pub(crate) fn replace_exceptions(
        &mut self,
        paths: impl IntoIterator<Item = Path>,
        exception: u32,
    ) -> Result<()> {
        let wanted = paths.into_iter().map(|path| (path, exception)).collect();
        self.program.lock().exceptions.replace(self.banks.first_number(), wanted)
    }

    /// Counts the accounts of `labels` from now on. Call it once between flips: it goes on where the last call
    /// failed, or had to wait for room.
    pub fn follow_accounts(&mut self, labels: &Arc<Labels>) -> Result<()> {
        self.tables.accounts.follow(labels)
    }

    /// Looks addresses up in these tables from now on.
    pub fn use_networks(&mut self, networks: &Arc<Networks>) -> Result<()> {
        self.tables.networks.replace(networks)
    }

    /// Ends the interval for all of `counters`. `at_switch` runs as close to that moment as can be.
    pub fn flip<'a, T>(
        counters: impl IntoIterator<Item = &'a mut Counters>,
        at_switch: impl FnOnce() -> T,
    ) -> Result<T> {
        let mut all: Vec<&mut Banks> =
            counters.into_iter().flat_map(Self::all_banks).map(|(_, banks)| banks).collect();
        all.iter_mut().try_for_each(|banks| banks.switch()).context("cannot switch banks")?;
        let result = at_switch();
        banks::settle(&mut all).context("cannot wait for running programs")?;
        Ok(result)
    }

    /// Ends the rounds that the harvested banks would go on with.
    pub fn restart_idle_banks(&mut self) {
        for (layout, banks) in self.all_banks() {
            banks.idle(layout).into_iter().for_each(|bank| layout.reset(bank));
        }
    }

    /// The samples of the interval that the next harvest takes, if the layout has any.
    pub fn sample(&mut self) -> Option<Sample> {
        let each = self.all_banks().filter_map(|(layout, banks)| layout.sample(&mut banks.idle(layout)));
        each.reduce(|mut sum, older| {
            sum.absorb(&older, Sizes::USUAL);
            sum
        })
    }

    /// Takes what was counted before the last flip, and adds each member's total to `members`.
    pub fn harvest(&mut self, members: &mut [Count]) -> Harvest {
        self.harvest_apart(members).0
    }

    /// The same, and beside it the rule views that were counted for the whole interval.
    pub(crate) fn harvest_apart(&mut self, members: &mut [Count]) -> (Harvest, Vec<(RuleView, Summary)>) {
        self.program.lock().logger.flush();
        let roster = self.tables.accounts.numbers();
        // Banks that were laid out alike are read as one, which every algorithm allows.
        let mut groups: Vec<(&Layout, Vec<&mut [u8]>)> = Vec::new();
        for (layout, banks) in self.all_banks() {
            layout.roster = roster.clone();
            let mut idle = banks.idle(layout);
            idle.iter_mut().for_each(|bank| layout.take_members(bank, members));
            match groups.iter_mut().find(|(known, _)| known.counting == layout.counting) {
                Some((_, known)) => known.extend(idle),
                None => groups.push((layout, idle)),
            }
        }
        let harvests = groups.into_iter().map(|(layout, mut banks)| {
            let (mut harvest, views) = (layout.harvest(&mut banks), &layout.counting.rule_views);
            let apart = harvest.summaries.split_off(harvest.summaries.len() - views.len());
            (harvest, views.iter().cloned().zip(apart).collect::<Vec<_>>())
        });
        let add = |sum: &mut Summary, part: &Summary| *sum = merge(sum.view, sum.counters, [&*sum, part]);
        let whole = harvests.reduce(|(mut harvest, mut apart), (older, older_apart)| {
            harvest.summaries.iter_mut().zip(&older.summaries).for_each(|(sum, part)| add(sum, part));
            harvest.faults += older.faults;
            apart.retain_mut(|(view, sum)| {
                older_apart.iter().find(|(it, _)| it == view).inspect(|(_, part)| add(sum, part)).is_some()
            });
            (harvest, apart)
        });
        self.predecessors.retain_mut(|it| {
            it.harvests_left = it.harvests_left.map(|left| left - 1);
            it.harvests_left != Some(0)
        });
        whole.expect("counters have banks of their own")
    }

    fn all_banks(&mut self) -> impl Iterator<Item = (&mut Layout, &mut Banks)> {
        let older = self.predecessors.iter_mut().map(|it| (&mut it.layout, &mut it.banks));
        [(&mut self.layout, &mut self.banks)].into_iter().chain(older)
    }
}
