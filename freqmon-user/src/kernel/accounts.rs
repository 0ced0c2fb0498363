//! The accounts that the kernel counts: their numbers, and the table from prefixes to those numbers.

use std::sync::Arc;

use anyhow::Result;
use aya::Ebpf;
use freqmon_summary::account_numbers::AccountNumbers;
use freqmon_summary::labels::Labels;
use parking_lot::Mutex;

use super::prefixes::PrefixMaps;
use super::privileges;
use super::refusal::explain_refusal;

/// Its clones are the same accounts, so any number of interfaces share one table.
#[derive(Clone)]
pub(crate) struct Accounts(Option<Arc<Mutex<Shared>>>);

struct Shared {
    room: u64,
    maps: PrefixMaps,
    numbers: AccountNumbers,
    /// The labels whose accounts are all in the table.
    labels: Option<Arc<Labels>>,
}

impl Accounts {
    /// With no room, it makes no maps.
    pub fn new(room: u64) -> Result<Self> {
        if room == 0 {
            return Ok(Self(None));
        }
        privileges::check()?;
        let maps = PrefixMaps::new("ACCOUNTS").map_err(|error| explain_refusal(error.into()))?;
        Ok(Self(Some(Arc::new(Mutex::new(Shared {
            room,
            maps,
            numbers: AccountNumbers::default(),
            labels: None,
        })))))
    }

    /// Has the programs of `ebpf`, none of which may be loaded yet, count these accounts.
    pub(super) fn serve(&self, ebpf: &Ebpf) -> Result<()> {
        self.0.as_ref().map_or(Ok(()), |shared| shared.lock().maps.serve(ebpf))
    }

    /// What the numbers in the banks stand for.
    pub(super) fn numbers(&self) -> AccountNumbers {
        self.0.as_ref().map(|shared| shared.lock().numbers.clone()).unwrap_or_default()
    }

    /// Counts the accounts of `labels` from now on. Call it once between flips: it goes on where the last call
    /// failed, or had to wait for room.
    pub fn follow(&self, labels: &Arc<Labels>) -> Result<()> {
        let Some(mut shared) = self.0.as_ref().map(|shared| shared.lock()) else { return Ok(()) };
        if shared.labels.as_ref().is_some_and(|held| Arc::ptr_eq(held, labels)) {
            return Ok(());
        }
        let numbers = shared.numbers.next(labels, shared.room);
        shared.maps.replace(&numbers.prefixes.iter().collect())?;
        shared.labels = (!numbers.is_short).then(|| labels.clone());
        shared.numbers = numbers;
        Ok(())
    }
}
