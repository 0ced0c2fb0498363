//! Surviving a truncated `FILE-shm`.
//!
//! SQLite maps that file, and the kernel sends SIGBUS for an access past its end. The handler here extends the file
//! with zeros, and the access is repeated. At its next transaction SQLite finds the header invalid, and rebuilds the
//! index from the journal, as it does after a crash.

use std::fs::{File, OpenOptions};
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::atomic::{AtomicI32, AtomicU64, Ordering::SeqCst};

use nix::errno::Errno;
use nix::fcntl::posix_fallocate;
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, raise, sigaction, signal};
use nix::sys::stat::fstat;

/// The index grows by this much for every 16 MB of journal.
pub(super) const REGION_BYTES: u32 = 32 << 10;
/// A fault that this much does not cure has another cause.
const MAX_BYTES: libc::off_t = 16 << 20;

static GUARDED: AtomicI32 = AtomicI32::new(-1);
static REPAIRS: AtomicU64 = AtomicU64::new(0);

/// A transaction during which this changes has read a wrong index, and must not commit.
pub(super) fn repairs() -> u64 {
    REPAIRS.load(SeqCst)
}

/// Guards one index at a time: a daemon has one history. Dropping it drops SQLite's locks on the file, so it must
/// outlive every connection.
pub(super) struct Guard(File);

impl Guard {
    pub fn new(index: &Path) -> anyhow::Result<Self> {
        let action = SigAction::new(SigHandler::SigAction(extend), SaFlags::SA_ONSTACK, SigSet::empty());
        #[allow(unsafe_code)]
        // SAFETY: the handler uses only atomics and system calls.
        unsafe {
            sigaction(Signal::SIGBUS, &action)?
        };
        let file = OpenOptions::new().write(true).custom_flags(libc::O_NOFOLLOW).open(index)?;
        GUARDED.store(file.as_raw_fd(), SeqCst);
        Ok(Self(file))
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        let _ = GUARDED.compare_exchange(self.0.as_raw_fd(), -1, SeqCst, SeqCst);
    }
}

#[allow(unsafe_code)]
extern "C" fn extend(_: libc::c_int, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
    let (errno, guarded) = (Errno::last_raw(), GUARDED.load(SeqCst));
    // SAFETY: the kernel passes a valid `siginfo_t` to a handler with SA_SIGINFO.
    let is_past_end = unsafe { (*info).si_code } == libc::BUS_ADRERR;
    let is_extended = is_past_end && guarded >= 0 && {
        // SAFETY: the guard keeps it open for as long as any connection maps the file.
        let file = unsafe { BorrowedFd::borrow_raw(guarded) };
        // Allocating, since a hole on a full disk would fault again.
        fstat(file).is_ok_and(|it| {
            it.st_size < MAX_BYTES
                && posix_fallocate(file, 0, it.st_size + REGION_BYTES as libc::off_t).is_ok()
        })
    };
    if is_extended {
        REPAIRS.fetch_add(1, SeqCst);
    } else {
        // SAFETY: the default action runs none of our code.
        let _ = unsafe { signal(Signal::SIGBUS, SigHandler::SigDfl) };
        let _ = raise(Signal::SIGBUS);
    }
    Errno::set_raw(errno);
}
