//! A bank: the block of memory that one CPU counts into during one interval.
//!
//! It starts with a [`Header`]; the [`Plan`](crate::Plan) says where everything else lies. Links inside it
//! are indexes, so the kernel and the daemon can each map it anywhere.

use bytemuck::{Pod, Zeroable};

use crate::key::Key;
use crate::packet::Skip;
pub use crate::traffic::Count;

#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub struct Header {
    pub keyed: Count,
    /// Indexed by [`Skip`].
    pub skipped: [Count; Skip::ALL.len()],
    /// The part of `keyed` that reached no view, because it preempted another packet on this CPU, or came
    /// on a CPU that has no bank yet.
    pub contended: Count,
    /// Keys that the hash map refused. Their weight went to the cells, so the bounds hold.
    pub faults: u64,
    /// 1 while a packet updates the views, on kernels where another can preempt it; or [`SHARED`].
    pub busy: u64,
    /// The bank's place among all banks, which also marks its keys in the hash map.
    pub number: u64,
}

/// [`Header::busy`] of a bank that several CPUs count into, and whose views none may enter.
pub const SHARED: u64 = 2;

/// A key of the kernel's one hash map, which serves all banks.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct MonitoredKey {
    pub key: Key,
    pub bank: u64,
}

/// Follows the header. The kernel keeps here what its 512 bytes of stack have no room for.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Scratch {
    /// The packet in hand, in a form that is the kernel program's own.
    pub packet: [u64; 18],
    pub monitored: MonitoredKey,
    /// The key on its way to the slow path.
    pub missed: Key,
    /// Which views' filters reject the packet in hand.
    pub rejections: u64,
    /// Why the hash map refused a key, until that is logged.
    pub refusal: i64,
}

impl Scratch {
    #[inline(always)]
    pub fn of(bank: &mut impl Memory) -> &mut Self {
        bank.at(size_of::<Header>() as u64)
    }
}

/// What [`Host::account`] gives for an address outside all accounts.
pub const NO_ACCOUNT: u64 = u64::MAX;

pub trait Memory {
    /// The value `offset` bytes into the bank.
    fn at<T: Pod>(&mut self, offset: u64) -> &mut T;
}

impl Memory for [u8] {
    #[inline(always)]
    fn at<T: Pod>(&mut self, offset: u64) -> &mut T {
        bytemuck::from_bytes_mut(&mut self[offset as usize..][..size_of::<T>()])
    }
}

/// A bank with what the kernel, or its stand-in in user space, provides around it.
pub trait Host: Memory {
    /// Looks `key` up in the hash map of monitored keys; 0 when it is absent.
    fn find(&mut self, key: &Key) -> u64;

    /// Enters `key` in the hash map, and says whether that worked.
    fn insert(&mut self, key: &Key, counter: u16) -> bool;

    /// Takes the key that lies at `offset` in the bank out of the hash map.
    fn remove(&mut self, offset: u64);

    /// The number of the account with the longest prefix that holds `address`, or
    /// [`NO_ACCOUNT`].
    fn account(&mut self, _address: &[u64; 2], _ipv6: bool) -> u64 {
        NO_ACCOUNT
    }

    /// The accounts of a packet's source and destination. A number that a bank has no room for is no account.
    #[inline(always)]
    fn accounts(&mut self, tuple: &Key) -> [u64; 2] {
        [self.account(&tuple.src, tuple.is_ipv6()), self.account(&tuple.dst, tuple.is_ipv6())]
    }

    /// Counts `key` in the view that its tag names. It is kept for programs that call it; counting does not.
    #[doc(hidden)]
    fn add_to_view(&mut self, plan: &impl Views, key: &Key, hash: u32, wire: Count)
    where
        Self: Sized,
    {
        plan.add(self, key, hash, wire);
    }

    /// Runs `step` until it returns false.
    #[inline(always)]
    fn repeat(&mut self, mut step: impl FnMut(&mut Self) -> bool) {
        while step(self) {}
    }

    /// Adds to the [`Count`] at `offset`. Unlike the views, this needs no [`Host::enter`].
    #[inline(always)]
    fn tally(&mut self, offset: u64, count: Count) {
        *self.at::<Count>(offset) += count;
    }

    /// Claims the views for this packet. It fails when this packet preempted one that holds them.
    #[inline(always)]
    fn enter(&mut self) -> bool {
        true
    }

    #[inline(always)]
    fn leave(&mut self) {}
}

/// The plan, as [`Host::add_to_view`] takes it. It lies in a higher layer.
#[doc(hidden)]
pub trait Views {
    fn add(&self, host: &mut impl Host, key: &Key, hash: u32, wire: Count);
}

/// Hands out the space of a bank.
#[derive(Debug)]
pub struct Allocator {
    used: u64,
    reach: u64,
}

impl Default for Allocator {
    fn default() -> Self {
        Self { used: (size_of::<Header>() + size_of::<Scratch>()) as u64, reach: 0 }
    }
}

impl Allocator {
    const CACHE_LINE: u64 = 64;

    /// The offset of a new array.
    pub fn array<T>(&mut self, length: u64) -> u64 {
        let offset = self.used.next_multiple_of(Self::CACHE_LINE);
        self.used = offset + length * size_of::<T>() as u64;
        offset
    }

    /// An array whose stored indexes are masked, not compared, to satisfy the verifier. The bank must reach
    /// as far as the mask does, though no true index goes there.
    pub fn masked_array<T>(&mut self, length: u64, mask: u64) -> u64 {
        let offset = self.array::<T>(length);
        self.reach = self.reach.max(offset + (mask + 1) * size_of::<T>() as u64);
        offset
    }

    /// Two masked arrays back to back, so that one offset leads to both: `Down` ends there, and `Up` starts.
    pub fn back_to_back<Down, Up>(&mut self, length: u64, mask: u64) -> u64 {
        let reach_down = (mask + 1) * size_of::<Down>() as u64;
        self.used = (self.used + length * size_of::<Down>() as u64).max(reach_down);
        self.masked_array::<Up>(length, mask)
    }

    /// The bank's size in bytes: whole cache lines, so that no two CPUs share one.
    pub fn size(&self) -> u64 {
        self.used.max(self.reach).next_multiple_of(Self::CACHE_LINE)
    }
}
