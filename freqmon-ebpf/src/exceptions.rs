//! Whether this hook is the one to count a packet. See [`freqmon_common::exception`].

use aya_ebpf::helpers::generated::bpf_get_smp_processor_id;
use aya_ebpf::macros::map;
use aya_ebpf::maps::{LpmTrie, lpm_trie};
use freqmon_common::exception::{KEY_BITS, MAX_EXCEPTIONS};
use freqmon_common::hints::opaque;

use crate::frames::SocketBuffer;

/// Zero while the map is empty, which spares each packet the lookup.
#[unsafe(no_mangle)]
#[unsafe(link_section = ".data.except")]
static mut HAS_EXCEPTIONS: u64 = 0;

#[map]
static EXCEPTIONS: LpmTrie<[u32; 2], u32> = LpmTrie::with_max_entries(MAX_EXCEPTIONS, 0);

const XDP: u64 = 1;
const TC: u64 = 2;

#[inline(always)]
pub fn xdp_skips(interface: impl Fn() -> u32) -> bool {
    has_exceptions() && counting_hook(interface(), interface()) == TC
}

#[inline(always)]
pub fn tc_skips(buffer: SocketBuffer) -> bool {
    has_exceptions()
        && counting_hook(buffer.get(|it| &it.ifindex), buffer.get(|it| &it.ingress_ifindex)) == XDP
}

#[inline(always)]
fn has_exceptions() -> bool {
    // SAFETY: only the daemon writes it, and any value is valid.
    unsafe { (&raw const HAS_EXCEPTIONS).read_volatile() != 0 }
}

/// Zero where there is no exception. It is a global function, as those in [`crate::functions`] are.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn counting_hook(interface: u32, came_from: u32) -> u64 {
    opaque(match EXCEPTIONS.get(lpm_trie::Key::new(KEY_BITS, [interface, came_from])) {
        None => 0,
        // SAFETY: the helper has no conditions.
        Some(&limit) if unsafe { bpf_get_smp_processor_id() } < limit => TC,
        Some(_) => XDP,
    })
}
