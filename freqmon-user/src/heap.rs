//! Giving freed memory back to the system. Left alone, glibc keeps the most that each thread has ever needed.

#![cfg_attr(target_env = "gnu", expect(unsafe_code, reason = "calls of malloc.h that no crate wraps"))]

#[cfg(target_env = "gnu")]
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};

/// Stops the allocator from raising its own limits on what it keeps. Call it before any other thread starts.
pub fn keep_little() {
    // A flip's blocks stay below both, so that it need not ask the kernel for pages every interval.
    #[cfg(target_env = "gnu")]
    for (limit, bytes) in [(libc::M_MMAP_THRESHOLD, 1 << 20), (libc::M_TRIM_THRESHOLD, 2 << 20)] {
        // SAFETY: the call takes no pointer, and no other thread is allocating.
        unsafe { libc::mallopt(limit, bytes) };
    }
    // Each further arena reserves 64 MiB of address space, which the windows may need later.
    #[cfg(target_env = "gnu")]
    if getrlimit(Resource::RLIMIT_AS).is_ok_and(|(soft, _)| soft != RLIM_INFINITY) {
        // SAFETY: as above.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}

/// Gives back the free pages between those in use, after work that needed far more than it leaves.
pub fn trim() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call takes no pointer, and touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}
