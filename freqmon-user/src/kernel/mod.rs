//! The kernel boundary: loading the program, attaching it, reading its banks, and asking about interfaces.

mod accounts;
pub(crate) mod addresses;
pub mod attach;
mod banks;
mod bpf_link;
mod clsact;
pub mod counters;
pub(crate) mod cpus;
pub mod driver;
pub(crate) mod exceptions;
pub mod links;
pub(crate) mod memory_limit;
mod netlink;
mod networks;
mod object;
mod prefixes;
pub mod privileges;
mod program;
pub(crate) mod promiscuous;
pub(crate) mod redirects;
mod refusal;
mod tables;
pub(crate) mod unseen;
pub(crate) mod xdp_features;

pub use counters::{Counters, Entry};
pub(crate) use networks::NetworkTable;
pub(crate) use tables::Tables;

/// The oldest kernel that the tests run on.
pub const OLDEST_KERNEL: (u8, u8) = (6, 1);

/// Judged by [`release`], which messages quote.
pub fn is_at_least(version: (u8, u8)) -> bool {
    let release = release();
    let mut numbers = release.split(|it: char| !it.is_ascii_digit()).map(|it| it.parse().unwrap_or(0));
    (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0)) >= version
}

pub fn release() -> String {
    nix::sys::utsname::uname()
        .map_or_else(|_| "unknown".into(), |name| name.release().to_string_lossy().into())
}

/// Whether one packet's program can preempt another's on the same CPU.
pub fn is_preemptible() -> bool {
    nix::sys::utsname::uname().is_ok_and(|name| name.version().to_string_lossy().contains("PREEMPT_RT"))
}
