//! The tables that a daemon's programs share, whatever their interface.

use anyhow::Result;
use aya::Ebpf;
use freqmon_common::Plan;

use super::accounts::Accounts;
use super::networks::NetworkTable;

/// Its clones are the same tables.
#[derive(Clone)]
pub(crate) struct Tables {
    pub(super) accounts: Accounts,
    pub networks: NetworkTable,
}

impl Tables {
    /// Both are empty.
    pub fn new(plan: &Plan) -> Result<Self> {
        Ok(Self { accounts: Accounts::new(plan.accounts.room)?, networks: NetworkTable::default() })
    }

    /// Has the programs of `ebpf`, none of which may be loaded yet, use them.
    pub(super) fn serve(&self, ebpf: &Ebpf, plan: &Plan) -> Result<()> {
        self.accounts.serve(ebpf)?;
        self.networks.serve(ebpf, plan.fields)
    }
}
