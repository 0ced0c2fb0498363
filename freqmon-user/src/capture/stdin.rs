//! Standard input, which Ctrl-C ends rather than kills: `tcpdump -w - | freqmon read -` then has its answer.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::rc::Rc;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

/// The writer gets the same Ctrl-C, and has this long to hand over what it holds.
const GRACE: Duration = Duration::from_secs(1);

pub(super) struct Stdin {
    file: File,
    interrupt: SignalFd,
    deadline: Option<Instant>,
    interrupted: Rc<Cell<bool>>,
}

impl Stdin {
    /// Ctrl-C sets `interrupted`.
    pub fn open(interrupted: Rc<Cell<bool>>) -> io::Result<Self> {
        let signals = SigSet::from(Signal::SIGINT);
        let stdin = Self {
            file: io::stdin().as_fd().try_clone_to_owned()?.into(),
            interrupt: SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?,
            deadline: None,
            interrupted,
        };
        signals.thread_block()?;
        Ok(stdin)
    }
}

impl Read for Stdin {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let left = self.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
            if left == Some(Duration::ZERO) {
                return Ok(0);
            }
            let sources = [self.file.as_fd(), self.interrupt.as_fd()];
            let mut polled = sources.map(|source| PollFd::new(source, PollFlags::POLLIN));
            ppoll(&mut polled, left.map(Into::into), None)?;
            let [readable, interrupted] = polled.map(|source| source.any().unwrap_or(true));
            if interrupted && self.interrupt.read_signal()?.is_some() {
                self.deadline = Some(Instant::now() + GRACE);
                self.interrupted.set(true);
                let_interrupts_kill();
            }
            if readable {
                return self.file.read(buffer);
            }
        }
    }
}

impl Drop for Stdin {
    fn drop(&mut self) {
        // One that came with the end of the input is the reason for that end.
        let _ = self.interrupt.read_signal();
        let_interrupts_kill();
    }
}

fn let_interrupts_kill() {
    // It fails only for a signal that does not exist.
    let _ = SigSet::from(Signal::SIGINT).thread_unblock();
}
