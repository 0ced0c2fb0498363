//! The threads that compute replies. Each kind of work has its own, so that the metrics and the status never wait
//! behind queries.

use tokio::sync::{Semaphore, oneshot};

/// However many clients ask, merging takes no more cores than this from the router.
pub const QUERY_THREADS: usize = 2;
/// For the runtime: one for each permit below, and one for the query of `--until-confidence`.
pub(crate) const ALL_THREADS: usize = QUERY_THREADS + 4;

pub(super) static QUERIES: Threads = Threads(Semaphore::const_new(QUERY_THREADS));
pub(super) static STATUS: Threads = Threads(Semaphore::const_new(1));
pub(super) static METRICS: Threads = Threads(Semaphore::const_new(1));
/// For top keys that take too long to compute during a scrape.
pub(super) static SLOW_METRICS: Threads = Threads(Semaphore::const_new(1));

pub(super) struct Threads(Semaphore);

impl Threads {
    /// None if `work` panics. If the future is dropped while it waits, as for a client that timed out, the work is
    /// never done.
    pub async fn run<T: Send + 'static>(
        &'static self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Option<T> {
        let permit = self.0.acquire().await.ok()?;
        let (sender, result) = oneshot::channel();
        tokio::task::spawn_blocking(move || {
            let _ = sender.send(work());
            crate::heap::trim();
            drop(permit);
        });
        result.await.ok()
    }
}
