//! The kernel's banks as the daemon holds them: two for each CPU, of which programs use one side at a time.

#![expect(unsafe_code, reason = "memory shared with the kernel")]

use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use anyhow::{Context, Result, bail};
use aya::Ebpf;
use aya::maps::{Array, ArrayOfMaps, Map, MapData};
use freqmon_common::Plan;
use freqmon_common::bank::{Header, Memory, SHARED};
use freqmon_summary::Layout;
use memmap2::{MmapOptions, MmapRaw};

type Entry = Array<MapData, u32>;

pub(super) struct Banks {
    memory: MmapRaw,
    /// Entry points that are loaded later refer to their descriptors.
    _maps: [MapData; 2],
    bank_bytes: usize,
    cpus: usize,
    has_shared: bool,
    /// The side, and a word that must stay zero.
    side_map: Array<MapData, [u64; 2]>,
    side: usize,
    /// Programs may still be running on the idle side.
    settling: bool,
    /// A map of maps, and an entry to store in it: see [`settle`].
    barrier: (ArrayOfMaps<MapData, Entry>, Entry),
    pub kernel_bytes: u64,
}

/// How many banks a plan has, on both sides.
pub(super) fn count(plan: &Plan) -> u32 {
    2 * (plan.cpus + plan.has_shared_banks) as u32
}

impl Banks {
    /// Takes over the maps of a program that has not run yet.
    pub fn new(ebpf: &mut Ebpf, layout: &Layout) -> Result<Self> {
        let mut take =
            |name: &str| ebpf.take_map(name).with_context(|| format!("the program has no map {name}"));
        let (side_map, barrier) = (take(".data.side")?.try_into()?, take("BARRIER")?.try_into()?);
        let (Map::Array(array), Map::HashMap(monitored)) = (take("BANKS")?, take("MONITORED")?) else {
            bail!("the program's maps have the wrong types");
        };
        let (cpus, bank_bytes) = (layout.plan.cpus as usize, layout.bank_bytes);
        let length = count(&layout.plan) as usize * bank_bytes;
        let mut banks = Self {
            memory: MmapOptions::new().len(length).map_raw(array.fd().as_fd().as_raw_fd())?,
            kernel_bytes: [&array, &monitored].map(|map| locked_bytes(map.fd().as_fd())).iter().sum(),
            _maps: [array, monitored],
            bank_bytes,
            cpus,
            has_shared: layout.plan.has_shared_banks != 0,
            side_map,
            side: 0,
            settling: false,
            barrier: (barrier, Entry::create(1, 0)?),
        };
        for side in [1, 0] {
            banks.side = side;
            let (own, shared) = banks.idle_and_shared();
            for (cpu, bank) in own.into_iter().enumerate() {
                bank.at::<Header>(0).number = ((1 - side) * cpus + cpu) as u64;
                layout.reset(bank);
            }
            if let Some(bank) = shared {
                let header = bank.at::<Header>(0);
                (header.number, header.busy) = ((2 * cpus + 1 - side) as u64, SHARED);
            }
        }
        Ok(banks)
    }

    /// Sends new packets to the other side. [`Banks::idle`] may not be called until [`settle`].
    pub fn switch(&mut self) -> Result<()> {
        self.side_map.set(0, [1 - self.side as u64, 0], 0)?;
        (self.side, self.settling) = (1 - self.side, true);
        Ok(())
    }

    /// Each CPU's bank on the side that no program uses. The first also has what CPUs without a bank counted.
    pub fn idle(&mut self, layout: &Layout) -> Vec<&mut [u8]> {
        let (mut own, shared) = self.idle_and_shared();
        if let Some(shared) = shared {
            layout.move_totals(shared, own[0]);
        }
        own
    }

    fn idle_and_shared(&mut self) -> (Vec<&mut [u8]>, Option<&mut [u8]>) {
        assert!(!self.settling, "programs may still use these banks");
        let (side, cpus) = (1 - self.side, self.cpus);
        // SAFETY: each number is taken once, and lies in the mapping. Programs that start now use the other
        // side, `settle` has waited for the rest, and `switch` cannot be called while this borrow lasts.
        let bank = |number: usize| unsafe {
            std::slice::from_raw_parts_mut(
                self.memory.as_mut_ptr().add(number * self.bank_bytes),
                self.bank_bytes,
            )
        };
        ((side * cpus..(side + 1) * cpus).map(bank).collect(), self.has_shared.then(|| bank(2 * cpus + side)))
    }
}

/// Returns once no program uses a side that was switched away from.
///
/// The kernel ends an update of a map of maps only when every program that was running has ended, whichever
/// maps it uses. So one update serves for all.
pub(super) fn settle(all: &mut [&mut Banks]) -> Result<()> {
    if let Some((barrier, entry)) = all.first_mut().map(|banks| &mut banks.barrier) {
        barrier.set(0, entry, 0)?;
    }
    all.iter_mut().for_each(|banks| banks.settling = false);
    Ok(())
}

/// What the kernel says that a map takes; 0 without `/proc`.
pub(super) fn locked_bytes(map: BorrowedFd) -> u64 {
    let info = std::fs::read_to_string(format!("/proc/self/fdinfo/{}", map.as_raw_fd())).unwrap_or_default();
    info.lines().find_map(|line| line.strip_prefix("memlock:")?.trim().parse().ok()).unwrap_or(0)
}
