//! The table in which the kernel looks up an address's AS and country.

use std::sync::Arc;

use anyhow::{Context, Result};
use aya::Ebpf;
use freqmon_common::field::FieldSet;
use freqmon_common::origin::FROM_TABLE;
use freqmon_summary::networks::Networks;
use parking_lot::Mutex;

use super::prefixes::PrefixMaps;

/// Its clones are the same table. It enters the kernel only once a program needs it.
#[derive(Clone, Default)]
pub(crate) struct NetworkTable(Arc<Mutex<Shared>>);

#[derive(Default)]
struct Shared {
    networks: Arc<Networks>,
    maps: Option<PrefixMaps>,
}

impl NetworkTable {
    /// Has the programs of `ebpf`, none of which may be loaded yet, use this table if their `fields` need one.
    pub(super) fn serve(&self, ebpf: &Ebpf, fields: FieldSet) -> Result<()> {
        if !fields.intersects(FROM_TABLE) {
            return Ok(());
        }
        let Shared { networks, maps } = &mut *self.0.lock();
        match maps {
            Some(maps) => maps.serve(ebpf),
            None => {
                let new = PrefixMaps::new("NETWORKS")?;
                load(&new, networks)?;
                maps.insert(new).serve(ebpf)
            }
        }
    }

    /// Each lookup meets either the old table or the new. After an error the old one stays.
    pub fn replace(&self, networks: &Arc<Networks>) -> Result<()> {
        let mut shared = self.0.lock();
        shared.maps.iter().try_for_each(|maps| load(maps, networks))?;
        shared.networks = networks.clone();
        Ok(())
    }
}

fn load(maps: &PrefixMaps, networks: &Networks) -> Result<()> {
    let loaded = maps.replace(&networks.prefix_table()?);
    crate::heap::trim();
    loaded.context("the kernel did not take the table of networks")
}
