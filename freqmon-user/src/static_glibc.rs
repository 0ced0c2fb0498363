//! Looking up names from a binary that has glibc linked in.

#![expect(unsafe_code, reason = "a call of nss.h that no crate wraps")]

use std::ffi::{c_char, c_int};

unsafe extern "C" {
    fn __nss_configure_lookup(database: *const c_char, services: *const c_char) -> c_int;
}

/// Sets /etc/nsswitch.conf aside. Its other services are shared libraries, built for the machine's own glibc,
/// and loading one into a static binary can crash it.
pub fn use_built_in_lookups() {
    for (database, services) in [(c"passwd", c"files"), (c"group", c"files"), (c"hosts", c"files dns")] {
        // SAFETY: both strings are terminated and static, and no other thread has started.
        unsafe { __nss_configure_lookup(database.as_ptr(), services.as_ptr()) };
    }
}
