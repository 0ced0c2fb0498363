//! The kernel's banks as the daemon holds them: two for each CPU, of which programs use one side at a time.

#![expect(unsafe_code, reason = "memory shared with the kernel, and a system call that aya lacks")]

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use anyhow::{Context, Result, bail};
use aya::Ebpf;
use aya::maps::{Array, HashMap, IterableMap, Map, MapData};
use freqmon_common::Key;
use freqmon_common::bank::{Header, Memory};
use freqmon_summary::Layout;
use memmap2::{MmapOptions, MmapRaw};

/// The hash map of one bank's monitored keys.
type Monitored = HashMap<MapData, [u8; size_of::<Key>()], u32>;

pub(super) struct Banks {
    memory: MmapRaw,
    /// Entry points that are loaded later refer to its descriptor.
    _array: MapData,
    bank_bytes: usize,
    cpus: usize,
    /// The side, and a word that must stay zero.
    side_map: Array<MapData, [u64; 2]>,
    side: u32,
    /// Programs may still be running on the idle side.
    settling: bool,
    outer: MapData,
    first_monitored: Monitored,
    pub kernel_bytes: u64,
}

impl Banks {
    /// Takes over the maps of a program that has not run yet.
    pub fn new(ebpf: &mut Ebpf, layout: &Layout) -> Result<Self> {
        let mut take =
            |name: &str| ebpf.take_map(name).with_context(|| format!("the program has no map {name}"));
        let side_map = take(".data.side")?.try_into()?;
        let (Map::Array(array), Map::ArrayOfMaps(outer)) = (take("BANKS")?, take("MONITORED")?) else {
            bail!("the program's maps have the wrong types");
        };
        let (cpus, bank_bytes) = (layout.plan.cpus as usize, layout.bank_bytes);
        let memory = MmapOptions::new().len(2 * cpus * bank_bytes).map_raw(array.fd().as_fd().as_raw_fd())?;

        let mut monitored: Vec<Monitored> =
            (0..2 * cpus).map(|_| Monitored::create(layout.monitored_keys(), 0)).collect::<Result<_, _>>()?;
        let descriptors: Vec<_> = monitored.iter().map(|map| map.map().fd().as_fd()).collect();
        set_inner_maps(&outer, &descriptors)?;
        let kernel_bytes = descriptors.into_iter().chain([array.fd().as_fd()]).map(locked_bytes).sum();

        let first_monitored = monitored.swap_remove(0);
        let mut banks = Self {
            memory,
            _array: array,
            bank_bytes,
            cpus,
            side_map,
            side: 0,
            settling: false,
            outer,
            first_monitored,
            kernel_bytes,
        };
        for side in [1, 0] {
            banks.side = side;
            for (cpu, bank) in banks.idle().into_iter().enumerate() {
                bank.at::<Header>(0).number = ((1 - side as usize) * cpus + cpu) as u64;
                layout.reset(bank);
            }
        }
        Ok(banks)
    }

    /// Sends new packets to the other side. [`Banks::idle`] is closed until [`settle`].
    pub fn switch(&mut self) -> Result<()> {
        self.side_map.set(0, [(1 - self.side).into(), 0], 0)?;
        (self.side, self.settling) = (1 - self.side, true);
        Ok(())
    }

    /// Each CPU's bank on the side that no program uses.
    pub fn idle(&mut self) -> Vec<&mut [u8]> {
        assert!(!self.settling, "programs may still use these banks");
        let length = self.cpus * self.bank_bytes;
        // SAFETY: the range is one half of the mapping. Programs that start now use the other half, `settle`
        // has waited for the rest, and `switch` cannot be called while this borrow lasts.
        let side = unsafe {
            std::slice::from_raw_parts_mut(
                self.memory.as_mut_ptr().add((1 - self.side as usize) * length),
                length,
            )
        };
        side.chunks_exact_mut(self.bank_bytes).collect()
    }
}

/// Returns once no program uses a side that was switched away from.
///
/// The kernel ends an update of a map of maps only when every program that was running has ended, whichever
/// maps it uses. So storing one entry again, in one of them, serves for all.
pub(super) fn settle(all: &mut [&mut Banks]) -> Result<()> {
    if let Some(any) = all.first() {
        set_inner_maps(&any.outer, &[any.first_monitored.map().fd().as_fd()])?;
    }
    all.iter_mut().for_each(|banks| banks.settling = false);
    Ok(())
}

/// Stores `maps` from index 0 in one call: each call waits some milliseconds, and a router has many CPUs.
fn set_inner_maps(outer: &MapData, maps: &[BorrowedFd]) -> io::Result<()> {
    const BPF_MAP_UPDATE_BATCH: libc::c_int = 26;
    #[repr(C)]
    #[derive(Default)]
    struct Batch {
        cursors: [u64; 2],
        keys: u64,
        values: u64,
        count: u32,
        map: i32,
        flags: [u64; 2],
    }

    let keys: Vec<u32> = (0..maps.len() as u32).collect();
    let values: Vec<i32> = maps.iter().map(AsRawFd::as_raw_fd).collect();
    let mut batch = Batch {
        keys: keys.as_ptr() as u64,
        values: values.as_ptr() as u64,
        count: maps.len() as u32,
        map: outer.fd().as_fd().as_raw_fd(),
        ..Batch::default()
    };
    // SAFETY: `Batch` is this command's member of `union bpf_attr`, and both arrays hold `count` entries.
    let result =
        unsafe { libc::syscall(libc::SYS_bpf, BPF_MAP_UPDATE_BATCH, &raw mut batch, size_of::<Batch>()) };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// What the kernel says that a map takes; 0 without `/proc`.
pub(super) fn locked_bytes(map: BorrowedFd) -> u64 {
    let info = std::fs::read_to_string(format!("/proc/self/fdinfo/{}", map.as_raw_fd())).unwrap_or_default();
    info.lines().find_map(|line| line.strip_prefix("memlock:")?.trim().parse().ok()).unwrap_or(0)
}
