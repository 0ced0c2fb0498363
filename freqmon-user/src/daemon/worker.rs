//! The thread behind a sink. It works in turns, and is given a bounded time for its last.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread::{self, Thread};
use std::time::Duration;

use anyhow::Result;

pub(crate) struct Worker {
    thread: Thread,
    stopping: Arc<AtomicBool>,
    /// Disconnects when the thread ends.
    ended: Receiver<()>,
}

impl Worker {
    /// `turn` is told whether it is the last, and returns how long to sleep unless woken. A panic in it ends the
    /// daemon: see [`super::failure`].
    pub fn spawn(name: &str, mut turn: impl FnMut(bool) -> Duration + Send + 'static) -> Result<Self> {
        let (stopping, (alive, ended)) = (Arc::new(AtomicBool::new(false)), mpsc::channel());
        let told_to_stop = stopping.clone();
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            let _alive: mpsc::Sender<()> = alive;
            while !told_to_stop.load(Ordering::Acquire) {
                thread::park_timeout(turn(false));
            }
            turn(true);
        })?;
        Ok(Self { thread: thread.thread().clone(), stopping, ended })
    }

    pub fn wake(&self) {
        self.thread.unpark();
    }

    /// For waking it from elsewhere, with [`Thread::unpark`].
    pub fn thread(&self) -> Thread {
        self.thread.clone()
    }

    /// Returns whether its last turn ended in time.
    pub fn finish(&self, patience: Duration) -> bool {
        self.stopping.store(true, Ordering::Release);
        self.wake();
        self.ended.recv_timeout(patience) != Err(RecvTimeoutError::Timeout)
    }
}
