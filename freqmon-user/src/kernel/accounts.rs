//! The kernel's trie from prefixes to accounts.

use anyhow::{Context, Result};
use aya::Ebpf;
use aya::maps::MapData;
use aya::maps::lpm_trie::{self, LpmTrie};
use freqmon_common::Key;
use freqmon_common::accounts::TrieAddress;
use freqmon_summary::labels::PrefixMap;
use ipnet::IpNet;

type Address = [u8; size_of::<TrieAddress>()];

pub(super) struct Trie {
    map: LpmTrie<MapData, Address, u32>,
    /// What the map holds, even after an update that failed halfway.
    held: std::collections::HashMap<IpNet, u32>,
}

impl Trie {
    pub fn new(ebpf: &mut Ebpf) -> Result<Self> {
        let map = ebpf.take_map("ACCOUNTS").context("the program has no map ACCOUNTS")?.try_into()?;
        Ok(Self { map, held: Default::default() })
    }

    /// Changes only what differs, and adds before it removes, so no packet of an account that stays is missed.
    pub fn update(&mut self, wanted: &PrefixMap) -> Result<()> {
        for (prefix, number) in wanted.iter() {
            if self.held.get(&prefix) != Some(&number) {
                self.map.insert(&key(prefix), number, 0)?;
                self.held.insert(prefix, number);
            }
        }
        let stale: Vec<IpNet> = self.held.keys().copied().filter(|&it| wanted.get(it).is_none()).collect();
        for prefix in stale {
            self.map.remove(&key(prefix))?;
            self.held.remove(&prefix);
        }
        Ok(())
    }
}

fn key(prefix: IpNet) -> lpm_trie::Key<Address> {
    let address = TrieAddress::new(&Key::words(prefix.addr()), prefix.addr().is_ipv6());
    lpm_trie::Key::new(TrieAddress::FAMILY_BITS + u32::from(prefix.prefix_len()), bytemuck::cast(address))
}
