//! The program's list of packets that pass it twice. See [`freqmon_common::exception`].

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use aya::Ebpf;
use aya::maps::lpm_trie::{Key, LpmTrie};
use aya::maps::{Array, MapData};
use freqmon_common::exception::KEY_BITS;

/// The index of the interface where a packet is, and of the one that it came from.
pub(crate) type Path = [u32; 2];

pub(crate) struct Exceptions {
    map: LpmTrie<MapData, Path, u32>,
    has_any: Array<MapData, u64>,
    held: BTreeMap<Path, u32>,
}

impl Exceptions {
    pub(super) fn new(ebpf: &mut Ebpf) -> Result<Self> {
        let mut take =
            |name: &str| ebpf.take_map(name).with_context(|| format!("the program has no map {name}"));
        let (map, has_any) = (take("EXCEPTIONS")?.try_into()?, take(".data.except")?.try_into()?);
        Ok(Self { map, has_any, held: BTreeMap::new() })
    }

    /// Fills an empty list with what `other` has.
    pub(super) fn copy_from(&mut self, other: &Self) -> Result<()> {
        self.has_any.set(0, u64::from(!other.held.is_empty()), 0)?;
        for (&path, &exception) in &other.held {
            self.map.insert(&Key::new(KEY_BITS, path), exception, 0)?;
            self.held.insert(path, exception);
        }
        Ok(())
    }

    /// Gives `exception` to each of `paths`, and takes it from all others. A path that stays is never unlisted.
    pub fn replace(&mut self, paths: impl IntoIterator<Item = Path>, exception: u32) -> Result<()> {
        let wanted: BTreeMap<Path, u32> = paths.into_iter().map(|path| (path, exception)).collect();
        if wanted == self.held {
            return Ok(());
        }
        self.has_any.set(0, u64::from(!wanted.is_empty()), 0)?;
        for (path, _) in self.held.extract_if(.., |path, _| !wanted.contains_key(path)) {
            self.map.remove(&Key::new(KEY_BITS, path))?;
        }
        for path in wanted.into_keys() {
            if self.held.get(&path) != Some(&exception) {
                self.map.insert(&Key::new(KEY_BITS, path), exception, 0)?;
                self.held.insert(path, exception);
            }
        }
        Ok(())
    }
}
