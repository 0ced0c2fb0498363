//! The program's list of packets that pass it twice. See [`freqmon_common::exception`].

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use aya::Ebpf;
use aya::maps::lpm_trie::{Key, LpmTrie};
use aya::maps::{Array, MapData};
use freqmon_common::exception::KEY_BITS;

/// The index of the interface where a packet is, and of the one that it came from.
pub(crate) type Path = [u32; 2];

type List = BTreeMap<Path, u32>;

pub(super) struct Exceptions {
    map: LpmTrie<MapData, Path, u32>,
    has_any: Array<MapData, u64>,
    /// By the first bank of the counters that want them.
    wanted: BTreeMap<u32, List>,
    held: List,
}

impl Exceptions {
    pub fn new(ebpf: &mut Ebpf) -> Result<Self> {
        let mut take =
            |name: &str| ebpf.take_map(name).with_context(|| format!("the program has no map {name}"));
        let (map, has_any) = (take("EXCEPTIONS")?.try_into()?, take(".data.except")?.try_into()?);
        Ok(Self { map, has_any, wanted: BTreeMap::new(), held: List::new() })
    }

    pub fn of(&self, owner: u32) -> List {
        self.wanted.get(&owner).cloned().unwrap_or_default()
    }

    /// Replaces those of one owner. A path that stays is never unlisted.
    pub fn replace(&mut self, owner: u32, list: List) -> Result<()> {
        self.wanted.insert(owner, list);
        let wanted: List =
            self.wanted.values().flatten().map(|(&path, &exception)| (path, exception)).collect();
        if wanted == self.held {
            return Ok(());
        }
        self.has_any.set(0, u64::from(!wanted.is_empty()), 0)?;
        for (path, _) in self.held.extract_if(.., |path, _| !wanted.contains_key(path)) {
            self.map.remove(&Key::new(KEY_BITS, path))?;
        }
        for (path, exception) in wanted {
            if self.held.get(&path) != Some(&exception) {
                self.map.insert(&Key::new(KEY_BITS, path), exception, 0)?;
                self.held.insert(path, exception);
            }
        }
        Ok(())
    }
}
