//! The three ways in which the kernel lets a program read a packet.

use core::mem::MaybeUninit;

use aya_ebpf::bindings::bpf_hdr_start_off::BPF_HDR_START_NET;
use aya_ebpf::bindings::{__sk_buff, xdp_md};
use aya_ebpf::helpers::generated::{
    bpf_skb_load_bytes, bpf_skb_load_bytes_relative, bpf_xdp_get_buff_len, bpf_xdp_load_bytes,
};
use bytemuck::Pod;
use freqmon_common::hints::{opaque, opaque_ref};
use freqmon_common::packet::{Frame, Packet, Skip};

use crate::functions::{decode, parse_socket_buffer, parse_xdp_buffer};

/// The packet's first buffer, read in place.
pub struct Direct {
    start: usize,
    end: usize,
}

impl Direct {
    /// Ethernet, a VLAN tag, IPv4 and the ports: one check covers them all.
    const CHECKED: usize = 14 + 4 + 20 + 4;

    #[inline(always)]
    pub fn new(start: usize, end: usize) -> Option<Self> {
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
    pub fn length(&self) -> u64 {
        // SAFETY: the pointer is the running program's context.
        unsafe { bpf_xdp_get_buff_len(self.0) }
    }
}

impl Frame for XdpBuffer {
    #[inline(always)]
    fn load<T: Pod>(&self, offset: usize) -> Option<T> {
        // SAFETY: the helper checks the range, and writes at most `length` bytes.
        copied(|to, length| unsafe { bpf_xdp_load_bytes(self.0, offset as u32, to, length) })
    }

    #[inline(always)]
    fn parse(&self, first: u16, offset: usize, packet: &mut Packet) -> Result<(), Skip> {
        decode(parse_xdp_buffer(self.0, first, offset, written(packet)))
    }
}

#[derive(Clone, Copy)]
pub struct SocketBuffer(pub *mut __sk_buff);

impl SocketBuffer {
    #[inline(always)]
    pub fn protocol(&self) -> u16 {
        u16::from_be(self.get(|buffer| &buffer.protocol) as u16)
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
    fn load<T: Pod>(&self, offset: usize) -> Option<T> {
        // SAFETY: the helper checks the range, and writes at most `length` bytes.
        copied(|to, length| unsafe { bpf_skb_load_bytes(self.0.cast(), offset as u32, to, length) })
    }

    #[inline(always)]
    fn parse(&self, first: u16, offset: usize, packet: &mut Packet) -> Result<(), Skip> {
        decode(parse_socket_buffer(self.0, first, offset, written(packet)))
    }
}

/// Most releases of Linux 6.1 refuse an argument with unwritten bytes, and the compiler drops zeroes that it
/// sees nobody read.
#[inline(always)]
fn written(packet: &mut Packet) -> &mut Packet {
    opaque_ref(packet);
    packet
}

#[inline(always)]
fn copied<T: Pod>(helper: impl FnOnce(*mut core::ffi::c_void, u32) -> i64) -> Option<T> {
    let mut value = MaybeUninit::<T>::uninit();
    // SAFETY: a helper that returns 0 has filled the value, and any bytes are a valid `Pod`.
    (helper(value.as_mut_ptr().cast(), size_of::<T>() as u32) == 0).then(|| unsafe { value.assume_init() })
}
