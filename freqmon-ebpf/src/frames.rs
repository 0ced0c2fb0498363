//! The three ways in which the kernel lets a program read a packet.

use core::mem::MaybeUninit;

use aya_ebpf::bindings::{__sk_buff, xdp_md};
use aya_ebpf::helpers::generated::{bpf_skb_load_bytes, bpf_xdp_get_buff_len, bpf_xdp_load_bytes};
use aya_ebpf::programs::{TcContext, XdpContext};
use bytemuck::Pod;
use freqmon_common::packet::Frame;

/// The packet's first buffer, read in place.
pub struct Direct {
    start: usize,
    end: usize,
}

impl Direct {
    #[inline(always)]
    pub fn new(start: usize, end: usize) -> Self {
        Self { start, end }
    }
}

impl Frame for Direct {
    const SHALLOW: bool = true;

    #[inline(always)]
    fn load<T: Pod>(&self, offset: usize) -> Option<T> {
        let mut after = self.start + offset + size_of::<T>();
        // SAFETY: the assembly changes nothing. It keeps the compiler from rearranging the comparison below into a
        // form in which the verifier cannot see that it covers the read.
        unsafe { core::arch::asm!("{0} = {0}", inout(reg) after, options(pure, nomem, nostack)) };
        if after > self.end {
            return None;
        }
        // SAFETY: the bytes are inside the packet. The verifier admits an unaligned read only where the
        // processor does, and `read_unaligned` would be compiled to single bytes.
        Some(unsafe { (after as *const T).sub(1).read_volatile() })
    }
}

#[derive(Clone, Copy)]
pub struct XdpBuffer(*mut xdp_md);

impl XdpBuffer {
    #[inline(always)]
    pub fn new(context: &XdpContext) -> Self {
        Self(context.ctx)
    }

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
}

#[derive(Clone, Copy)]
pub struct SocketBuffer(*mut __sk_buff);

impl SocketBuffer {
    #[inline(always)]
    pub fn new(context: &TcContext) -> Self {
        Self(context.skb.skb)
    }

    #[inline(always)]
    pub fn protocol(&self) -> u16 {
        u16::from_be(self.get(|buffer| &buffer.protocol) as u16)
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
}

#[inline(always)]
fn copied<T: Pod>(helper: impl FnOnce(*mut core::ffi::c_void, u32) -> i64) -> Option<T> {
    let mut value = MaybeUninit::<T>::uninit();
    // SAFETY: a helper that returns 0 has filled the value, and any bytes are a valid `Pod`.
    (helper(value.as_mut_ptr().cast(), size_of::<T>() as u32) == 0).then(|| unsafe { value.assume_init() })
}
