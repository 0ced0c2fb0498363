//! A prefix table in the kernel: one copy for all programs, replaced as a whole.
//!
//! Programs reach it through two arrays of one map each. They look in the first for a table of a fixed size, which
//! is faster to read, and else in the second for one of any size.

#![expect(unsafe_code, reason = "aya can neither make an array of maps nor share a map between programs")]

use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};

use anyhow::{Result, bail};
use aya::Ebpf;
use aya::maps::{Map, MapType};
use freqmon_common::prefix_table::{Node, SMALL_TABLE_NODES};
use freqmon_summary::prefix_table::PrefixTable;
use memmap2::MmapOptions;

const BPF_MAP_CREATE: libc::c_int = 0;
const BPF_MAP_UPDATE_ELEM: libc::c_int = 2;
const BPF_MAP_DELETE_ELEM: libc::c_int = 3;
const BPF_F_MMAPABLE: u32 = 1 << 10;
/// Lets the maps in an array of maps differ in length.
const BPF_F_INNER_MAP: u32 = 1 << 12;

pub(super) struct PrefixMaps {
    /// The program's maps are this with `_SMALL` and with `_LARGE`.
    name: &'static str,
    small: OwnedFd,
    large: OwnedFd,
}

impl PrefixMaps {
    /// With no prefixes.
    pub fn new(name: &'static str) -> io::Result<Self> {
        let holder = |like: OwnedFd| create(MapType::ArrayOfMaps, size_of::<u32>(), 1, 0, Some(&like));
        Ok(Self { name, small: holder(small_map()?)?, large: holder(large_map(1)?)? })
    }

    /// Has the programs of `ebpf`, none of which may be loaded yet, use this table.
    ///
    /// Their instructions name maps by descriptor, so these maps take over the descriptors of two placeholders.
    pub fn serve(&self, ebpf: &Ebpf) -> Result<()> {
        for (size, map) in [("SMALL", &self.small), ("LARGE", &self.large)] {
            let name = format!("{}_{size}", self.name);
            let Some(Map::Array(placeholder)) = ebpf.map(&name) else {
                bail!("the program has no map {name}")
            };
            // SAFETY: the descriptor stays open and `ebpf`'s, which only passes it to the verifier and closes it.
            if unsafe { libc::dup3(map.as_raw_fd(), placeholder.fd().as_fd().as_raw_fd(), libc::O_CLOEXEC) }
                < 0
            {
                bail!(io::Error::last_os_error());
            }
        }
        Ok(())
    }

    /// Each packet uses either the old table or the new. When this returns, none uses the old one, since the
    /// kernel ends a change to a map of maps only after the programs that were running.
    pub fn replace(&self, table: &PrefixTable) -> io::Result<()> {
        let nodes = table.nodes();
        let is_small = nodes.len() <= SMALL_TABLE_NODES;
        let map = if is_small { small_map()? } else { large_map(nodes.len())? };
        // SAFETY: nothing else has this map yet.
        let mut memory = unsafe { MmapOptions::new().len(size_of_val(nodes)).map_mut(&map)? };
        memory.copy_from_slice(bytemuck::cast_slice(nodes));
        drop(memory);

        let (holder, other) = if is_small { (&self.small, &self.large) } else { (&self.large, &self.small) };
        set(holder, Some(&map))?;
        match set(other, None) {
            // Behind a small table, a large one that stays only takes memory.
            Err(error) if error.kind() != io::ErrorKind::NotFound && !is_small => Err(error),
            _ => Ok(()),
        }
    }
}

fn small_map() -> io::Result<OwnedFd> {
    create(MapType::Array, SMALL_TABLE_NODES * size_of::<Node>(), 1, BPF_F_MMAPABLE, None)
}

fn large_map(nodes: usize) -> io::Result<OwnedFd> {
    create(MapType::Array, size_of::<Node>(), nodes, BPF_F_MMAPABLE | BPF_F_INNER_MAP, None)
}

/// A map with indexes for keys. One that holds maps takes only those that are `like` the given one.
fn create(
    kind: MapType,
    value_bytes: usize,
    length: usize,
    flags: u32,
    like: Option<&OwnedFd>,
) -> io::Result<OwnedFd> {
    let like = like.map_or(0, |map| map.as_raw_fd() as u32);
    let mut attributes =
        [kind as u32, size_of::<u32>() as u32, value_bytes as u32, length as u32, flags, like];
    // SAFETY: these are the command's first six fields, none a pointer, and its result is a new descriptor.
    unsafe { bpf(BPF_MAP_CREATE, &mut attributes).map(|descriptor| OwnedFd::from_raw_fd(descriptor)) }
}

/// Sets or clears the one entry of an array of maps.
fn set(holder: &OwnedFd, map: Option<&OwnedFd>) -> io::Result<()> {
    #[repr(C)]
    struct Element {
        map: [i32; 2],
        key: u64,
        value: u64,
    }
    let (key, value) = (0u32, map.map(AsRawFd::as_raw_fd));
    let mut element = Element {
        map: [holder.as_raw_fd(), 0],
        key: &raw const key as u64,
        value: value.as_ref().map_or(0, |value| &raw const *value as u64),
    };
    // SAFETY: `Element` is how both commands' attributes start, and the key and the value outlive the call.
    unsafe { bpf(if map.is_some() { BPF_MAP_UPDATE_ELEM } else { BPF_MAP_DELETE_ELEM }, &mut element) }
        .map(drop)
}

/// # Safety
///
/// `attributes` must be the start of `command`'s member of `union bpf_attr`, with valid pointers.
unsafe fn bpf<T>(command: libc::c_int, attributes: &mut T) -> io::Result<i32> {
    // SAFETY: see above.
    match unsafe { libc::syscall(libc::SYS_bpf, command, &raw mut *attributes, size_of::<T>()) } {
        ..0 => Err(io::Error::last_os_error()),
        result => Ok(result as i32),
    }
}
