//! Attaching by a BPF link, which ends with its descriptor and so with the process.
//!
//! aya would hold the whole object while the kernel makes it wait, find tcx's interface by a name that may
//! have changed, and turn a refused XDP link into an attachment that survives a crash.

#![expect(unsafe_code, reason = "a system call that aya wraps only with more")]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use freqmon_summary::answer::Direction;

// From linux/bpf.h and linux/if_link.h.
const BPF_LINK_CREATE: libc::c_int = 28;
const BPF_LINK_UPDATE: libc::c_int = 29;
const BPF_XDP: u32 = 37;
const BPF_TCX_INGRESS: u32 = 46;
const BPF_TCX_EGRESS: u32 = 47;
const BPF_F_BEFORE: u32 = 1 << 3;
const XDP_FLAGS_SKB_MODE: u32 = 1 << 1;
const XDP_FLAGS_DRV_MODE: u32 = 1 << 2;

pub(super) fn xdp(program: BorrowedFd, index: u32, is_native: bool) -> io::Result<OwnedFd> {
    create(program, index, BPF_XDP, if is_native { XDP_FLAGS_DRV_MODE } else { XDP_FLAGS_SKB_MODE })
}

/// Before every other program on that hook.
pub(super) fn tcx(program: BorrowedFd, index: u32, direction: Direction) -> io::Result<OwnedFd> {
    let hook = if direction == Direction::Out { BPF_TCX_EGRESS } else { BPF_TCX_INGRESS };
    create(program, index, hook, BPF_F_BEFORE)
}

/// Each packet runs either the link's old program or this one.
pub(super) fn update(link: BorrowedFd, program: BorrowedFd) -> io::Result<()> {
    let attributes = [link.as_raw_fd(), program.as_raw_fd()];
    // SAFETY: these are the first fields of this command's member of `union bpf_attr`, and it only reads them.
    let result = unsafe {
        libc::syscall(libc::SYS_bpf, BPF_LINK_UPDATE, attributes.as_ptr(), size_of_val(&attributes))
    };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

fn create(program: BorrowedFd, index: u32, hook: u32, flags: u32) -> io::Result<OwnedFd> {
    let attributes = [program.as_raw_fd().cast_unsigned(), index, hook, flags];
    // SAFETY: these are the first fields of this command's member of `union bpf_attr`, and it only reads them.
    let result = unsafe {
        libc::syscall(libc::SYS_bpf, BPF_LINK_CREATE, attributes.as_ptr(), size_of_val(&attributes))
    };
    if result < 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the descriptor is new, so nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(result as i32) })
}
