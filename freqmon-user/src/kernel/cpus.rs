//! Which CPUs get banks, and what those take.

use anyhow::{Result, anyhow};
use freqmon_summary::Layout;
use freqmon_summary::algorithms::sizing::bank_memory;

/// How many get banks if counters are loaded now: every CPU up to the last that is online.
pub(crate) fn with_banks() -> Result<u64> {
    let last = aya::util::online_cpus().map_err(unreadable)?.into_iter().max();
    last.map_or_else(possible, |cpu| Ok(u64::from(cpu) + 1))
}

/// How many can ever be online.
pub(super) fn possible() -> Result<u64> {
    Ok(aya::util::nr_cpus().map_err(unreadable)? as u64)
}

/// About what counters take if they are loaded now, with the two banks that all later CPUs share.
pub(crate) fn kernel_bytes(layout: &Layout) -> Result<u64> {
    let cpus = with_banks()?;
    Ok(2 * (cpus * bank_memory(layout) + u64::from(cpus < possible()?) * layout.bank_bytes as u64))
}

fn unreadable((path, error): (&str, std::io::Error)) -> anyhow::Error {
    anyhow!("cannot read {path}: {error}")
}
