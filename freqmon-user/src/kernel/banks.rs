//! The kernel's banks as the daemon holds them: two for each CPU, of which programs use one side at a time.

#![expect(unsafe_code, reason = "memory shared with the kernel")]

use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use aya::Ebpf;
use aya::maps::{Array, ArrayOfMaps, Map, MapData};
use freqmon_common::Plan;
use freqmon_common::bank::{Header, Memory, SHARED};
use freqmon_summary::Layout;
use memmap2::{MmapOptions, MmapRaw};
use parking_lot::Mutex;

type Entry = Array<MapData, u32>;

/// One set of banks. Where a program has several, they must all be switched together.
pub(super) struct Banks {
    maps: Arc<Maps>,
    /// The place of its first bank among all of the program's.
    first: usize,
    bank_bytes: usize,
    cpus: usize,
    has_shared: bool,
    side: usize,
    /// Programs may still be running on the idle side.
    settling: bool,
    pub kernel_bytes: u64,
}

struct Maps {
    memory: MmapRaw,
    /// Entry points that are loaded later refer to their descriptors.
    _held: [MapData; 2],
    /// The side, and a word that must stay zero.
    side: Mutex<Array<MapData, [u64; 2]>>,
    /// A map of maps, and an entry to store in it: see [`settle`].
    barrier: Mutex<(ArrayOfMaps<MapData, Entry>, Entry)>,
}

/// How many banks a plan has, on both sides.
pub(super) fn count(plan: &Plan) -> u32 {
    2 * (plan.cpus + plan.has_shared_banks) as u32
}

impl Banks {
    /// Takes over the maps of a program that has not run yet. Each set needs a [`Banks::reset`].
    pub fn sets(ebpf: &mut Ebpf, layout: &Layout, sets: u32) -> Result<Vec<Self>> {
        let mut take =
            |name: &str| ebpf.take_map(name).with_context(|| format!("the program has no map {name}"));
        let (side_map, barrier) = (take(".data.side")?.try_into()?, take("BARRIER")?.try_into()?);
        let (Map::Array(array), Map::HashMap(monitored)) = (take("BANKS")?, take("MONITORED")?) else {
            bail!("the program's maps have the wrong types");
        };
        let (banks, bank_bytes) = (count(&layout.plan) as usize, layout.bank_bytes);
        let length = sets as usize * banks * bank_bytes;
        let kernel_bytes: u64 = [&array, &monitored].map(|map| locked_bytes(map.fd().as_fd())).iter().sum();
        let maps = Arc::new(Maps {
            memory: MmapOptions::new().len(length).map_raw(array.fd().as_fd().as_raw_fd())?,
            _held: [array, monitored],
            side: Mutex::new(side_map),
            barrier: Mutex::new((barrier, Entry::create(1, 0)?)),
        });
        let set = |number: usize| Self {
            maps: maps.clone(),
            first: number * banks,
            bank_bytes,
            cpus: layout.plan.cpus as usize,
            has_shared: layout.plan.has_shared_banks != 0,
            side: 0,
            settling: false,
            kernel_bytes: kernel_bytes / u64::from(sets),
        };
        Ok((0..sets as usize).map(set).collect())
    }

    /// Numbers and empties both sides, before the program has run.
    pub fn reset(&mut self, layout: &Layout) {
        let (first, cpus) = (self.first, self.cpus);
        for side in [1, 0] {
            self.side = side;
            let (own, shared) = self.idle_and_shared();
            for (cpu, bank) in own.into_iter().enumerate() {
                bank.at::<Header>(0).number = (first + (1 - side) * cpus + cpu) as u64;
                layout.reset(bank);
            }
            if let Some(bank) = shared {
                let header = bank.at::<Header>(0);
                (header.number, header.busy) = ((first + 2 * cpus + 1 - side) as u64, SHARED);
            }
        }
    }

    pub fn first_number(&self) -> u32 {
        self.first as u32
    }

    /// Sends new packets to the other side. [`Banks::idle`] may not be called until [`settle`].
    pub fn switch(&mut self) -> Result<()> {
        self.maps.side.lock().set(0, [1 - self.side as u64, 0], 0)?;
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
        // SAFETY: each number is taken once, and lies in this set's part of the mapping. Programs that start now use
        // the other side, and `settle` has waited for the rest. `switch` cannot be called on this set while this
        // borrow lasts, and is called on the program's other sets only together with it.
        let bank = |number: usize| unsafe {
            std::slice::from_raw_parts_mut(
                self.maps.memory.as_mut_ptr().add((self.first + number) * self.bank_bytes),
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
    if let Some(banks) = all.first() {
        let (barrier, entry) = &mut *banks.maps.barrier.lock();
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
