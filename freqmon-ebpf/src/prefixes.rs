//! Prefix tables in the kernel's maps. See [`freqmon_common::prefix_table`].

use core::ffi::c_void;
use core::ptr::NonNull;

use aya_ebpf::helpers::generated::bpf_map_lookup_elem;
use aya_ebpf::macros::map;
use aya_ebpf::maps::Array;
use freqmon_common::hints::opaque;
use freqmon_common::origin::{self, Origin};
use freqmon_common::prefix_table::{NO_MATCH, Node, Nodes, SMALL_TABLE_NODES};
use freqmon_common::{Key, Record};

use crate::plan::plan;

/// Stands for an array of one map, which the daemon makes itself so that all interfaces share it.
type Holder = Array<u32>;

#[map]
static ACCOUNTS_SMALL: Holder = Holder::with_max_entries(1, 0);
#[map]
static ACCOUNTS_LARGE: Holder = Holder::with_max_entries(1, 0);

#[map]
static NETWORKS_SMALL: Holder = Holder::with_max_entries(1, 0);
#[map]
static NETWORKS_LARGE: Holder = Holder::with_max_entries(1, 0);

/// Gives a record the AS and country of its ends, as far as the plan asks.
#[inline(always)]
pub fn fill_origins(record: &mut Record) {
    origin::fill(
        record,
        plan().fields,
        #[inline(always)]
        |[start, rest], ipv6| Origin(opaque(find_origin(start, rest, ipv6.into()))),
    );
}

/// A global function, like [`find_accounts`].
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn find_origin(start: u64, rest: u64, ipv6: u64) -> u64 {
    if !plan().fields.intersects(origin::FROM_TABLE) {
        return opaque(0);
    }
    let (address, ipv6) = ([start, rest], ipv6 & 1 != 0);
    let origin = if let Some(table) = Small::of(&NETWORKS_SMALL) {
        Origin::find(&table, address, ipv6)
    } else if let Some(table) = Large::of(&NETWORKS_LARGE) {
        Origin::find(&table, address, ipv6)
    } else {
        Origin::default()
    };
    opaque(origin.0)
}

/// The accounts of a packet's source and destination.
#[inline(always)]
pub fn accounts(tuple: &Key) -> [u64; 2] {
    let Key { src, dst, .. } = *tuple;
    let both = find_accounts(src[0], src[1], dst[0], dst[1], tuple.is_ipv6().into());
    [both >> 32, both & u64::from(u32::MAX)]
}

/// A global function, so that the verifier walks its loops once.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn find_accounts(src: u64, src_rest: u64, dst: u64, dst_rest: u64, ipv6: u64) -> u64 {
    // Before Linux 6.8 the verifier walks even a function that is never called.
    if plan().accounts.room == 0 {
        return opaque(0);
    }
    let ends = [[src, src_rest], [dst, dst_rest]];
    let [from, to] = find_both(&ACCOUNTS_SMALL, &ACCOUNTS_LARGE, ends, ipv6 & 1 != 0);
    opaque(u64::from(from) << 32 | u64::from(to))
}

/// Both addresses meet the same table, even while the daemon replaces it.
#[inline(always)]
fn find_both(small: &Holder, large: &Holder, [src, dst]: [[u64; 2]; 2], ipv6: bool) -> [u32; 2] {
    if let Some(table) = Small::of(small) {
        [table.find(src, ipv6), table.find(dst, ipv6)]
    } else if let Some(table) = Large::of(large) {
        [table.find(src, ipv6), table.find(dst, ipv6)]
    } else {
        [NO_MATCH; 2]
    }
}

/// A map's one value, of a fixed size. The kernel inlines the lookups that lead to it.
struct Small(NonNull<c_void>);

impl Small {
    #[inline(always)]
    fn of(holder: &Holder) -> Option<Self> {
        entry(NonNull::from(holder).cast(), 0).and_then(|map| entry(map, 0)).map(Self)
    }
}

impl Nodes for Small {
    #[inline(always)]
    fn node(&self, index: u64) -> Option<&Node> {
        let index = opaque(index) as usize % SMALL_TABLE_NODES;
        // SAFETY: the value has that many nodes, and nothing writes to a table that programs can reach.
        Some(unsafe { self.0.cast::<Node>().add(index).as_ref() })
    }
}

/// A map of any length, with a node in each value. Each lookup is a call.
struct Large(NonNull<c_void>);

impl Large {
    #[inline(always)]
    fn of(holder: &Holder) -> Option<Self> {
        entry(NonNull::from(holder).cast(), 0).map(Self)
    }
}

impl Nodes for Large {
    #[inline(always)]
    fn node(&self, index: u64) -> Option<&Node> {
        // SAFETY: as above.
        entry(self.0, index as u32).map(|node| unsafe { node.cast().as_ref() })
    }
}

#[inline(always)]
fn entry(map: NonNull<c_void>, index: u32) -> Option<NonNull<c_void>> {
    // SAFETY: the verifier checks that it is a map, and that its keys have this size.
    NonNull::new(unsafe { bpf_map_lookup_elem(map.as_ptr(), (&raw const index).cast()) })
}
