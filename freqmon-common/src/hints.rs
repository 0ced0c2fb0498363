//! Hints that make the compiler write code that the verifier follows and that fits ten registers.
//! Outside the kernel they do nothing special.

#![cfg_attr(target_arch = "bpf", expect(unsafe_code))]

/// `value`, with all that the compiler knows of it forgotten. The verifier forgets nothing.
#[inline(always)]
pub fn opaque(value: u64) -> u64 {
    #[cfg(target_arch = "bpf")]
    let value = {
        let mut value = value;
        // SAFETY: the instruction changes nothing.
        unsafe { core::arch::asm!("{0} = {0}", inout(reg) value, options(pure, nomem, nostack)) };
        value
    };
    value
}

/// The same for a reference. It stays one register, where the compiler would keep the parts of its sum, and
/// what it leads to is read anew.
#[inline(always)]
pub fn opaque_ref<T>(reference: &T) -> &T {
    #[cfg(target_arch = "bpf")]
    // SAFETY: the instruction changes nothing, so the pointer stays valid.
    let reference = unsafe {
        let mut pointer: *const T = reference;
        core::arch::asm!("{0} = {0}", inout(reg) pointer, options(readonly, nostack));
        &*pointer
    };
    reference
}

/// A product whose bound Linux 6.1 keeps. It loses that if the compiler puts the known factor first.
#[inline(always)]
pub(crate) fn times(mut bounded: u64, known: u64) -> u64 {
    #[cfg(not(target_arch = "bpf"))]
    {
        bounded *= known;
    }
    #[cfg(target_arch = "bpf")]
    // SAFETY: it is arithmetic on two registers.
    unsafe {
        core::arch::asm!("{0} *= {1}", inout(reg) bounded, in(reg) known, options(pure, nomem, nostack));
    }
    bounded
}

/// Maps a hash evenly onto `0..length` with no division.
#[inline(always)]
pub(crate) fn scale(hash: u32, length: u64) -> u64 {
    let mut value = u64::from(hash);
    #[cfg(not(target_arch = "bpf"))]
    {
        value = (value * length) >> 32;
    }
    // Linux 6.1 loses the bound if the compiler swaps the factors, or folds the shift into a later one.
    #[cfg(target_arch = "bpf")]
    // SAFETY: it is arithmetic on two registers.
    unsafe {
        core::arch::asm!("{0} *= {1}", "{0} >>= 32", inout(reg) value, in(reg) length, options(pure, nomem, nostack));
    }
    value
}
