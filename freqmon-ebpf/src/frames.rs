//! The ways in which the kernel lets a program read a packet.

use core::mem::MaybeUninit;

use aya_ebpf::bindings::bpf_hdr_start_off::BPF_HDR_START_NET;
use aya_ebpf::bindings::{__sk_buff, xdp_md};
use aya_ebpf::helpers::generated::{
    bpf_skb_load_bytes, bpf_skb_load_bytes_relative, bpf_xdp_get_buff_len, bpf_xdp_load_bytes,
};
use bytemuck::Pod;
use freqmon_common::hints::opaque;
use freqmon_common::packet::Frame;
use freqmon_common::packet::offload::Aggregate;

use crate::bank::unknown_zero;

/// The packet's first buffer, read in place.
pub struct Direct {
    start: usize,
    end: usize,
}

impl Direct {
    /// Ethernet, a VLAN tag, IPv4 and the ports: one check covers them all.
    const CHECKED: usize = 14 + 4 + 20 + 4;

    #[inline(always)]
    pub fn of(buffer: impl Buffer) -> Option<Self> {
        let (start, end) = buffer.bounds();
        let (start, end) = (start as usize, end as usize);
        (opaque((start + Self::CHECKED) as u64) as usize <= end).then_some(Self { start, end })
    }
}

impl Frame for Direct {
    const SHALLOW: bool = true;

    #[inline(always)]
    fn load<T: Pod>(&self, offset: usize) -> Option<T> {
        let mut after = self.start + offset + size_of::<T>();
        if offset + size_of::<T>() > Self::CHECKED {
            // Left alone, the compiler rearranges the comparison until the verifier cannot see what it covers.
            after = opaque(after as u64) as usize;
            if after > self.end {
                return None;
            }
        }
        // SAFETY: the bytes are inside the packet. The verifier admits an unaligned read only where the
        // processor does, and `read_unaligned` would be compiled to single bytes.
        Some(unsafe { (after as *const T).sub(1).read_volatile() })
    }
}

#[derive(Clone, Copy)]
pub struct XdpBuffer(pub *mut xdp_md);

impl XdpBuffer {
    #[inline(always)]
    pub fn interface(&self) -> u32 {
        // SAFETY: the pointer is the running program's context.
        unsafe { (&raw const (*self.0).ingress_ifindex).read_volatile() }
    }

    #[inline(always)]
    pub fn length(&self) -> u64 {
        // SAFETY: the pointer is the running program's context.
        unsafe { bpf_xdp_get_buff_len(self.0) }
    }
}

impl Frame for XdpBuffer {
    #[inline(always)]
    fn unbounded(&self, value: usize) -> usize {
        value ^ unknown_zero() as usize
    }

    #[inline(always)]
    fn load<T: Pod>(&self, offset: usize) -> Option<T> {
        // SAFETY: the helper checks the range, and writes at most `length` bytes.
        copied(|to, length| unsafe { bpf_xdp_load_bytes(self.0, offset as u32, to, length) })
    }
}

#[derive(Clone, Copy)]
pub struct SocketBuffer(pub *mut __sk_buff);

impl SocketBuffer {
    #[inline(always)]
    pub fn protocol(&self) -> u16 {
        u16::from_be(self.get(|buffer| &buffer.protocol) as u16)
    }

    #[inline(always)]
    pub fn aggregate(&self) -> Aggregate {
        Aggregate {
            length: self.get(|it| &it.len),
            segment_size: self.get(|it| &it.gso_size),
            segments: self.get(|it| &it.gso_segs),
        }
    }

    /// Those of a VLAN tag that was taken off, or is yet to be put on. It is on the wire all the same.
    #[inline(always)]
    pub fn stripped_bytes(&self) -> u64 {
        const VLAN_TAG_BYTES: u64 = 4;
        // The flag is 0 or 1.
        u64::from(self.get(|it| &it.vlan_present)) * VLAN_TAG_BYTES
    }

    /// Whether the first buffer has a byte at `offset` from the network header.
    #[inline(always)]
    pub fn has_network_byte(&self, offset: u32) -> bool {
        // SAFETY: the helper checks the range, and writes at most `length` bytes.
        let load = |to, length| unsafe {
            bpf_skb_load_bytes_relative(self.0.cast(), offset, to, length, BPF_HDR_START_NET)
        };
        copied::<u8>(load).is_some()
    }

    /// Volatile, because the verifier refuses the addresses that the compiler would otherwise compute ahead.
    #[inline(always)]
    pub fn get(&self, which: impl Fn(&__sk_buff) -> &u32) -> u32 {
        // SAFETY: the pointer is the running program's context.
        unsafe { core::ptr::read_volatile(which(&*self.0)) }
    }
}

impl Frame for SocketBuffer {
    #[inline(always)]
    fn unbounded(&self, value: usize) -> usize {
        value ^ unknown_zero() as usize
    }

    #[inline(always)]
    fn load<T: Pod>(&self, offset: usize) -> Option<T> {
        // SAFETY: the helper checks the range, and writes at most `length` bytes.
        copied(|to, length| unsafe { bpf_skb_load_bytes(self.0.cast(), offset as u32, to, length) })
    }
}

/// A packet as one of the two hooks has it.
pub trait Buffer: Frame + Copy {
    /// The start and the end of its first buffer.
    fn bounds(self) -> (u64, u64);

    /// The control word of a VLAN tag that is not among the packet's bytes.
    fn stripped_vlan_tag(self) -> Option<u16>;
}

impl Buffer for XdpBuffer {
    #[inline(always)]
    fn bounds(self) -> (u64, u64) {
        // SAFETY: the pointer is the running program's context.
        let (start, end) = unsafe {
            ((&raw const (*self.0).data).read_volatile(), (&raw const (*self.0).data_end).read_volatile())
        };
        (opaque(start.into()), opaque(end.into()))
    }

    #[inline(always)]
    fn stripped_vlan_tag(self) -> Option<u16> {
        None
    }
}

impl Buffer for SocketBuffer {
    #[inline(always)]
    fn bounds(self) -> (u64, u64) {
        (opaque(self.get(|it| &it.data).into()), opaque(self.get(|it| &it.data_end).into()))
    }

    #[inline(always)]
    fn stripped_vlan_tag(self) -> Option<u16> {
        (self.get(|it| &it.vlan_present) != 0).then(|| self.get(|it| &it.vlan_tci) as u16)
    }
}

/// Reads in place at any offset near the packet's start, and by a helper elsewhere.
pub struct FirstBufferOr<B>(pub B);

impl<B: Buffer> Frame for FirstBufferOr<B> {
    #[inline(always)]
    fn load<T: Pod>(&self, offset: usize) -> Option<T> {
        // The verifier follows only pointers whose offset has a small bound.
        const NEAR: u64 = 512;
        let (offset, (start, end)) = (opaque(offset as u64), self.0.bounds());
        if offset < NEAR {
            let at = opaque(start + offset);
            if opaque(at + size_of::<T>() as u64) <= end {
                // SAFETY: as for `Direct`.
                return Some(unsafe { (at as *const T).read_volatile() });
            }
        }
        core::hint::cold_path();
        self.0.load(offset as usize)
    }
}

#[inline(always)]
fn copied<T: Pod>(helper: impl FnOnce(*mut core::ffi::c_void, u32) -> i64) -> Option<T> {
    let mut value = MaybeUninit::<T>::uninit();
    // SAFETY: a helper that returns 0 has filled the value, and any bytes are a valid `Pod`.
    (helper(value.as_mut_ptr().cast(), size_of::<T>() as u32) == 0).then(|| unsafe { value.assume_init() })
}
