//! One loaded copy of the kernel program, with the banks of one interface (or pattern) and direction.

use std::io::ErrorKind;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use aya::maps::{HashMap, MapData};
use aya::programs::{Program, ProgramError};
use aya::{Ebpf, EbpfLoader};
use aya_log::EbpfLogger;
use freqmon_common::Count;
use freqmon_common::plan::MAX_MEMBERS;
use freqmon_summary::Layout;
use freqmon_summary::harvest::Harvest;
use freqmon_summary::labels::Labels;

use super::accounts::Trie;
use super::banks::{self, Banks};
use super::exceptions::Exceptions;
use super::{OLDEST_KERNEL, object, privileges};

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
    accounts: Trie,
    pub(crate) exceptions: Exceptions,
    /// The labels whose accounts are all in the trie.
    labels: Option<Arc<Labels>>,
    logger: EbpfLogger<&'static dyn log::Log>,
}

impl Counters {
    /// Creates the maps. Each entry point goes through the verifier when it is first asked for.
    pub fn new(layout: Layout) -> Result<Self> {
        Self::with_preemption(layout, super::is_preemptible())
    }

    /// `preemptible` guards the views against a packet that interrupts another, which costs a little.
    pub fn with_preemption(mut layout: Layout, preemptible: bool) -> Result<Self> {
        privileges::check()?;
        let unreadable = |(path, error)| anyhow!("cannot read {path}: {error}");
        let possible = aya::util::nr_cpus().map_err(unreadable)? as u64;
        let last_online = aya::util::online_cpus().map_err(unreadable)?.into_iter().max();
        layout.plan.cpus = last_online.map_or(possible, |cpu| u64::from(cpu) + 1);
        layout.plan.has_shared_banks = (layout.plan.cpus < possible).into();
        layout.plan.preemptible = preemptible.into();
        Self::create(layout).map_err(explain_refusal)
    }

    fn create(layout: Layout) -> Result<Self> {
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
        Ok(Self {
            banks: Banks::new(&mut ebpf, &layout)?,
            members: ebpf.take_map("MEMBERS").context("the program has no map MEMBERS")?.try_into()?,
            accounts: Trie::new(&mut ebpf)?,
            exceptions: Exceptions::new(&mut ebpf)?,
            labels: None,
            logger: EbpfLogger::init(&mut ebpf)?,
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
        let room = self.layout.plan.accounts.room;
        if room == 0 || self.labels.as_ref().is_some_and(|held| Arc::ptr_eq(held, labels)) {
            return Ok(());
        }
        // No number may pass to another account while a stale prefix still leads to it.
        self.labels = None;
        self.accounts.update(&self.layout.roster.prefixes)?;
        self.layout.roster = self.layout.roster.next(labels, room);
        self.accounts.update(&self.layout.roster.prefixes)?;
        self.labels = (!self.layout.roster.is_short).then(|| labels.clone());
        Ok(())
    }

    /// Ends the interval for all of `counters`. `at_switch` runs as close to that moment as can be.
    pub fn flip<'a, T>(
        counters: impl IntoIterator<Item = &'a mut Counters>,
        at_switch: impl FnOnce() -> T,
    ) -> Result<T> {
        let mut all: Vec<&mut Banks> = counters.into_iter().map(|counters| &mut counters.banks).collect();
        all.iter_mut().try_for_each(|banks| banks.switch()).context("cannot switch banks")?;
        let result = at_switch();
        banks::settle(&mut all).context("cannot wait for running programs")?;
        Ok(result)
    }

    /// Ends the rounds that the harvested banks would go on with.
    pub fn restart_idle_banks(&mut self) {
        self.banks.idle(&self.layout).into_iter().for_each(|bank| self.layout.reset(bank));
    }

    /// Takes what was counted before the last flip, and adds each member's total to `members`.
    pub fn harvest(&mut self, members: &mut [Count]) -> Harvest {
        self.logger.flush();
        let mut banks = self.banks.idle(&self.layout);
        for bank in &mut banks {
            self.layout.take_members(bank, members);
        }
        self.layout.harvest(&mut banks)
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

/// One line with the likely cause and its fix, in place of a verifier's log.
fn explain_refusal(error: anyhow::Error) -> anyhow::Error {
    let (major, minor) = OLDEST_KERNEL;
    let cause = error.root_cause();
    let advice = match cause.downcast_ref::<std::io::Error>().and_then(std::io::Error::raw_os_error) {
        Some(libc::ENOMEM) => "there is too little memory: lower --counters, or count fewer views".into(),
        Some(libc::EPERM) => {
            "the system forbids BPF here: run freqmon outside user namespaces, and let seccomp and \
                              security modules allow the bpf system call"
                .into()
        }
        _ if !super::is_at_least(OLDEST_KERNEL) => {
            format!("Linux {} is too old: freqmon needs {major}.{minor} or later", super::release())
        }
        Some(libc::ENOSYS) => "this kernel was built without BPF: use one with CONFIG_BPF_SYSCALL".into(),
        _ => "run again with FREQMON_LOG=debug for the verifier's reasons".to_owned(),
    };
    anyhow!("the kernel refused freqmon's program ({cause}); {advice}")
}
