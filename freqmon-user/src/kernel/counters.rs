//! One loaded copy of the kernel program, with the banks of one interface (or pattern) and direction.

use std::io::ErrorKind;
use std::sync::Arc;

use anyhow::{Context, Result};
use aya::maps::{HashMap, MapData};
use aya::programs::{Program, ProgramError};
use aya::{Ebpf, EbpfLoader};
use aya_log::EbpfLogger;
use freqmon_common::Count;
use freqmon_common::plan::MAX_MEMBERS;
use freqmon_summary::Layout;
use freqmon_summary::counting::RuleView;
use freqmon_summary::harvest::Harvest;
use freqmon_summary::labels::Labels;
use freqmon_summary::networks::Networks;
use freqmon_summary::sample::{Sample, Sizes};
use freqmon_summary::{Summary, merge};

use super::banks::{self, Banks};
use super::exceptions::Exceptions;
use super::refusal::explain_refusal;
use super::tables::Tables;
use super::{cpus, object, privileges};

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
    ebpf: Ebpf,
    banks: Banks,
    members: HashMap<MapData, u32, u32>,
    tables: Tables,
    pub(crate) exceptions: Exceptions,
    logger: EbpfLogger<&'static dyn log::Log>,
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
        Self::checked(layout, preemptible, tables)
    }

    /// [`Counters::new`], with tables that others use too.
    pub(crate) fn with_tables(layout: Layout, tables: &Tables) -> Result<Self> {
        Self::checked(layout, super::is_preemptible(), tables.clone())
    }

    fn checked(mut layout: Layout, preemptible: bool, tables: Tables) -> Result<Self> {
        privileges::check()?;
        layout.plan.cpus = cpus::with_banks()?;
        layout.plan.has_shared_banks = (layout.plan.cpus < cpus::possible()?).into();
        layout.plan.preemptible = preemptible.into();
        Self::create(layout, tables).map_err(explain_refusal)
    }

    fn create(layout: Layout, tables: Tables) -> Result<Self> {
        let monitored = u32::try_from(2 * layout.plan.cpus * u64::from(layout.monitored_keys()))
            .map_err(|_| std::io::Error::from_raw_os_error(libc::ENOMEM))?;
        let page = nix::unistd::sysconf(nix::unistd::SysconfVar::PAGE_SIZE)?.context("no page size")?;
        let mut ebpf = EbpfLoader::new()
            .btf(None)
            .override_global("PLAN", bytemuck::bytes_of(&*layout.plan), true)
            .map_max_entries("BANKS", banks::count(&layout.plan))
            .map_max_entries("MONITORED", monitored)
            .map_max_entries("MEMBERS", if layout.plan.members_at == 0 { 1 } else { MAX_MEMBERS })
            .map_max_entries("AYA_LOGS", page as u32)
            .load(&object::for_layout(&layout)?)?;
        tables.serve(&ebpf, &layout.plan)?;
        Ok(Self {
            banks: Banks::new(&mut ebpf, &layout)?,
            members: ebpf.take_map("MEMBERS").context("the program has no map MEMBERS")?.try_into()?,
            tables,
            exceptions: Exceptions::new(&mut ebpf)?,
            logger: EbpfLogger::init(&mut ebpf)?,
            predecessors: Vec::new(),
            layout,
            ebpf,
        })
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
    pub(crate) fn hand_over_to(&mut self, mut new: Counters) -> Result<()> {
        assert_eq!(self.layout.counting.views, new.layout.counting.views, "a harvest merges view by view");
        for entry in self.members.iter() {
            let (index, member) = entry?;
            new.members.insert(index, member, 0)?;
        }
        new.exceptions.copy_from(&self.exceptions)?;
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
        let program = self.ebpf.program_mut(entry.name()).context("the program lacks an entry point")?;
        load(program).map_err(|error| match error {
            ProgramError::LoadError { io_error, verifier_log } => {
                log::debug!("the verifier said:\n{verifier_log}");
                explain_refusal(io_error.into())
            }
            error => explain_refusal(error.into()),
        })?;
        Ok(program)
    }

    /// Has the packets of interface `index` also added to the total of member number `member`.
    pub fn add_member(&mut self, index: u32, member: usize) -> Result<()> {
        Ok(self.members.insert(index, member as u32, 0)?)
    }

    pub fn remove_member(&mut self, index: u32) {
        // It is absent when attaching failed.
        let _ = self.members.remove(&index);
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
        self.logger.flush();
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

/// The verifier gives up when a signal arrives, so it gets a few tries.
fn load(program: &mut Program) -> Result<(), ProgramError> {
    let mut tries_left = 5;
    loop {
        let loaded = match program {
            _ if program.fd().is_ok() => Ok(()),
            Program::Xdp(program) => program.load(),
            Program::SchedClassifier(program) => program.load(),
            _ => Err(ProgramError::UnexpectedProgramType),
        };
        tries_left -= 1;
        match loaded {
            Err(ProgramError::LoadError { io_error, .. })
                if io_error.kind() == ErrorKind::WouldBlock && tries_left > 0 => {}
            loaded => return loaded,
        }
    }
}
