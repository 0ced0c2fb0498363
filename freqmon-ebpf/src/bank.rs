//! The maps, and the bank that they lead to. The daemon sets their sizes when it loads the program.

use core::ffi::c_void;
use core::intrinsics::{AtomicOrdering, atomic_xadd, atomic_xchg};

use aya_ebpf::btf_maps::{self, ArrayOfMaps};
use aya_ebpf::helpers::generated::{bpf_get_smp_processor_id, bpf_loop};
use aya_ebpf::macros::{btf_map, map};
use aya_ebpf::maps::{Array, HashMap};
use bytemuck::Pod;
use freqmon_common::bank::{Header, Host, Memory, MonitoredKey, SHARED, Scratch};
use freqmon_common::plan::MAX_MEMBERS;
use freqmon_common::{Count, Key, Plan};

use crate::plan::plan;
use crate::prefixes;

const BPF_F_MMAPABLE: u32 = aya_ebpf::bindings::BPF_F_MMAPABLE;
/// The most that `bpf_loop` allows, and more than any search takes.
const MAX_TURNS: u32 = 1 << 23;

/// Which of its two banks each CPU counts into, and a word that stays zero. Unlike a map's value, a variable
/// needs no lookup.
#[unsafe(no_mangle)]
#[unsafe(link_section = ".data.side")]
static mut SIDE: [u64; 2] = [0; 2];

/// Every bank. The daemon also sets the size of a value, which only starts with a header.
#[map]
static BANKS: Array<Bank> = Array::with_max_entries(1, BPF_F_MMAPABLE);

/// From each monitored key of each bank to its counter.
#[map]
static MONITORED: HashMap<MonitoredKey, u32> = HashMap::with_max_entries(1, 0);

/// No program uses it. The daemon updates it to wait until all running programs have ended.
#[btf_map]
static BARRIER: ArrayOfMaps<btf_maps::Array<u32, 1>, 1> = ArrayOfMaps::new();

/// From an interface's index to its place among a pattern's members, or to the first bank of its set.
#[map]
static MEMBERS: HashMap<u32, u32> = HashMap::with_max_entries(1, 0);

/// Zero, though neither the compiler nor the verifier can tell.
#[inline(always)]
pub fn unknown_zero() -> u64 {
    // SAFETY: the daemon only ever writes zero here.
    unsafe { (&raw const SIDE[1]).read_volatile() }
}

#[repr(transparent)]
pub struct Bank(Header);

impl Bank {
    #[inline(always)]
    pub fn active(plan: &Plan, interface: impl Fn() -> u32) -> Option<&'static mut Bank> {
        // SAFETY: the entry is read at once, and the helper has no conditions. Only this CPU uses its bank until
        // the daemon has changed the side and waited for running programs to end. A shared bank is only added to,
        // atomically.
        unsafe {
            let first = if plan.has_several_sets == 0 { 0 } else { *MEMBERS.get(interface())? };
            let (cpu, cpus) = (bpf_get_smp_processor_id(), plan.cpus as u32);
            let side = (&raw const SIDE[0]).read_volatile() as u32;
            let is_shared = plan.has_shared_banks != 0 && cpu >= cpus;
            Self::numbered(first + if is_shared { 2 * cpus + side } else { side * cpus + cpu })
        }
    }

    /// # Safety
    ///
    /// This run of the program must have had the bank from [`Bank::active`].
    #[inline(always)]
    pub unsafe fn numbered(number: u32) -> Option<&'static mut Bank> {
        // SAFETY: see above.
        BANKS.get_ptr_mut(number).map(|bank| unsafe { &mut *bank })
    }

    #[inline(always)]
    pub fn number(&self) -> u32 {
        self.0.number as u32
    }

    #[inline(always)]
    pub fn tally_member(&mut self, members_at: u64, interface: u32, wire: Count) {
        // SAFETY: the entry is read at once, and a stale one only names another count of this bank.
        if let Some(&member) = unsafe { MEMBERS.get(interface) } {
            self.tally(members_at + u64::from(member % MAX_MEMBERS) * size_of::<Count>() as u64, wire);
        }
    }

    #[inline(always)]
    fn monitored(&mut self, key: &Key) -> &MonitoredKey {
        let bank = self.0.number;
        let monitored = &mut self.scratch().monitored;
        *monitored = MonitoredKey { key: *key, bank };
        monitored
    }

    #[inline(always)]
    pub fn scratch_pointer(&mut self) -> *mut Scratch {
        self.scratch()
    }

    #[inline(always)]
    pub fn scratch(&mut self) -> &mut Scratch {
        Scratch::of(self)
    }

    #[inline(always)]
    fn is_shared(&self) -> bool {
        plan().has_shared_banks != 0 && self.0.busy == SHARED
    }
}

impl Memory for Bank {
    #[inline(always)]
    fn at<T: Pod>(&mut self, offset: u64) -> &mut T {
        // SAFETY: the verifier proves that every offset lies inside the map's value, and the allocator
        // aligned it. Any bytes are a valid `Pod`.
        unsafe { &mut *(&raw mut *self).wrapping_byte_add(offset as usize).cast() }
    }
}

impl Host for Bank {
    #[inline(always)]
    fn find(&mut self, key: &Key) -> u64 {
        // SAFETY: only this CPU changes this bank's entries.
        unsafe { MONITORED.get(self.monitored(key)) }.map_or(0, |&counter| counter.into())
    }

    #[inline(always)]
    fn insert(&mut self, key: &Key, counter: u16) -> bool {
        let result = MONITORED.insert(self.monitored(key), u32::from(counter), 0);
        if let Err(error) = result
            && self.0.faults == 0
        {
            self.scratch().refusal = error.into();
        }
        result.is_ok()
    }

    #[inline(always)]
    fn remove(&mut self, offset: u64) {
        let key: Key = *self.at(offset);
        // An entry left behind is harmless, since lookups compare the counter's own key.
        let _ = MONITORED.remove(self.monitored(&key));
    }

    #[inline(always)]
    fn accounts(&mut self, tuple: &Key) -> [u64; 2] {
        prefixes::accounts(tuple)
    }

    #[inline(always)]
    fn repeat(&mut self, mut step: impl FnMut(&mut Self) -> bool) {
        bounded_loop(MAX_TURNS, move || step(self));
    }

    #[inline(always)]
    fn tally(&mut self, offset: u64, count: Count) {
        let is_alone = plan().preemptible == 0 && !self.is_shared();
        let total = self.at::<Count>(offset);
        if is_alone {
            total.packets += count.packets;
            total.bytes += count.bytes;
        } else {
            core::hint::cold_path();
            // SAFETY: both are aligned words of the bank.
            unsafe {
                atomic_xadd::<_, _, { AtomicOrdering::Relaxed }>(&raw mut total.packets, count.packets);
                atomic_xadd::<_, _, { AtomicOrdering::Relaxed }>(&raw mut total.bytes, count.bytes);
            }
        }
    }

    #[inline(always)]
    fn enter(&mut self) -> bool {
        !self.is_shared() && (plan().preemptible == 0 || self.swap_busy(1) == 0)
    }

    #[inline(always)]
    fn leave(&mut self) {
        if plan().preemptible != 0 {
            self.swap_busy(0);
        }
    }
}

impl Bank {
    #[inline(always)]
    fn swap_busy(&mut self, busy: u64) -> u64 {
        // SAFETY: it is an aligned word of the bank.
        unsafe { atomic_xchg::<_, { AtomicOrdering::SeqCst }>(&raw mut self.0.busy, busy) }
    }
}

/// A loop whose body the verifier walks a few times, not once per turn.
#[inline(always)]
fn bounded_loop<F: FnMut() -> bool>(turns: u32, mut step: F) {
    extern "C" fn turn<F: FnMut() -> bool>(_: u64, step: &mut F) -> u64 {
        u64::from(!step())
    }
    // SAFETY: the kernel calls `turn` with this pointer to `step`, and only until the helper returns.
    unsafe { bpf_loop(turns, turn::<F> as *mut c_void, (&raw mut step).cast(), 0) };
}
