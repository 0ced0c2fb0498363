//! One copy of the kernel program: its maps, and its entry points as far as they have been verified.

use std::io::ErrorKind;

use anyhow::{Context, Result};
use aya::maps::{HashMap, MapData};
use aya::programs::{Program, ProgramError};
use aya::{Ebpf, EbpfLoader};
use aya_log::EbpfLogger;
use freqmon_common::plan::MAX_MEMBERS;
use freqmon_summary::Layout;

use super::banks::{self, Banks};
use super::exceptions::Exceptions;
use super::object;
use super::refusal::explain_refusal;
use super::tables::Tables;

pub(super) struct LoadedProgram {
    ebpf: Ebpf,
    /// From an interface's index to its number in a pattern, or to its first bank in a shared program.
    pub members: HashMap<MapData, u32, u32>,
    pub exceptions: Exceptions,
    pub logger: EbpfLogger<&'static dyn log::Log>,
}

impl LoadedProgram {
    /// Creates the maps, with so many `sets` of banks.
    pub fn new(layout: &Layout, tables: &Tables, sets: u32) -> Result<(Self, Vec<Banks>)> {
        let plan = &layout.plan;
        let monitored = u32::try_from(2 * plan.cpus * u64::from(layout.monitored_keys()) * u64::from(sets))
            .map_err(|_| std::io::Error::from_raw_os_error(libc::ENOMEM))?;
        let page = nix::unistd::sysconf(nix::unistd::SysconfVar::PAGE_SIZE)?.context("no page size")?;
        let mut ebpf = EbpfLoader::new()
            .btf(None)
            .override_global("PLAN", bytemuck::bytes_of(&**plan), true)
            .map_max_entries("BANKS", banks::count(plan) * sets)
            .map_max_entries("MONITORED", monitored)
            // An interface that takes another's name is entered before the other is gone.
            .map_max_entries("MEMBERS", if plan.members_at == 0 { 2 * sets } else { MAX_MEMBERS })
            .map_max_entries("AYA_LOGS", page as u32)
            .load(&object::for_layout(layout)?)?;
        tables.serve(&ebpf, plan)?;
        let banks = Banks::sets(&mut ebpf, layout, sets)?;
        let program = Self {
            members: ebpf.take_map("MEMBERS").context("the program has no map MEMBERS")?.try_into()?,
            exceptions: Exceptions::new(&mut ebpf)?,
            logger: EbpfLogger::init(&mut ebpf)?,
            ebpf,
        };
        Ok((program, banks))
    }

    /// An entry point goes through the verifier when it is first asked for.
    pub fn entry_point(&mut self, name: &str) -> Result<&mut Program> {
        let program = self.ebpf.program_mut(name).context("the program lacks an entry point")?;
        verify(program).map_err(|error| match error {
            ProgramError::LoadError { io_error, verifier_log } => {
                log::debug!("the verifier said:\n{verifier_log}");
                explain_refusal(io_error.into())
            }
            error => explain_refusal(error.into()),
        })?;
        Ok(program)
    }
}

/// The verifier gives up when a signal arrives, so it gets a few tries.
fn verify(program: &mut Program) -> Result<(), ProgramError> {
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
