//! Landmark windows: a client asks for one, and the collector starts it at its next flip.

use std::sync::atomic::{AtomicU64, Ordering};

use jiff::Timestamp;
use tokio::sync::watch;

#[derive(Default)]
pub struct Landmark {
    /// Requests so far.
    asked: AtomicU64,
    /// How many of them the latest landmark met, and its time.
    met: watch::Sender<(u64, Option<Timestamp>)>,
}

impl Landmark {
    /// Completes when the landmark is set. Once polled, the request stands even if nobody waits for it.
    pub async fn ask(&self) -> Option<Timestamp> {
        let request = self.asked.fetch_add(1, Ordering::Relaxed) + 1;
        self.met.subscribe().wait_for(|&(met, _)| met >= request).await.ok()?.1
    }

    /// The latest request, unless it has been met.
    pub(super) fn wanted(&self) -> Option<u64> {
        Some(self.asked.load(Ordering::Relaxed)).filter(|&asked| asked > self.met.borrow().0)
    }

    pub(super) fn set(&self, request: u64, start: Timestamp) {
        self.met.send_replace((request, Some(start)));
    }
}
