//! Top keys that take too long to merge during a scrape, as with many accounts or counters.
//!
//! A scrape then gets those that the one before set off, and starts the next computation in the background.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use parking_lot::Mutex;

use super::exposition::Exposition;
use crate::api::threads;
use crate::model::Request;

const SLOW: Duration = Duration::from_millis(300);
/// Prometheus itself looks back this far for a sample.
const MAX_AGE: Duration = Duration::from_secs(300);
/// Different sets of parameters.
const MAX_KEPT: usize = 4;

#[derive(Default)]
pub struct SlowScrapes(Mutex<Vec<Kept>>);

struct Kept {
    request: Request,
    metrics: Exposition,
    computed: Instant,
    is_refreshing: bool,
}

impl SlowScrapes {
    /// Must be called in the runtime.
    pub(super) fn get(
        self: &Arc<Self>,
        request: &Request,
        compute: impl FnOnce() -> Result<Exposition> + Send + 'static,
    ) -> Result<Exposition> {
        let mut all = self.0.lock();
        all.retain(|kept| kept.computed.elapsed() < MAX_AGE);
        let (mut metrics, age) = match all.iter_mut().find(|kept| kept.request == *request) {
            Some(kept) => {
                if !std::mem::replace(&mut kept.is_refreshing, true) {
                    let (this, request) = (self.clone(), request.clone());
                    tokio::spawn(threads::SLOW_METRICS.run(move || drop(this.compute(request, compute))));
                }
                (kept.metrics.clone(), kept.computed.elapsed())
            }
            None => {
                drop(all);
                (self.compute(request.clone(), compute)?, Duration::ZERO)
            }
        };
        let help = "How long ago the top keys were computed: 0 unless that takes too long for a scrape.";
        metrics.add("top_age_seconds", help, &[], age.as_secs_f64());
        Ok(metrics)
    }

    /// Keeps the result only if it was slow.
    fn compute(&self, request: Request, compute: impl FnOnce() -> Result<Exposition>) -> Result<Exposition> {
        let computed = Instant::now();
        let result = compute();
        let mut all = self.0.lock();
        all.retain(|kept| kept.request != request);
        if let Some(metrics) = result.as_ref().ok().filter(|_| computed.elapsed() > SLOW) {
            all.truncate(MAX_KEPT - 1);
            all.insert(0, Kept { request, metrics: metrics.clone(), computed, is_refreshing: false });
        }
        result
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn after_a_slow_computation_scrapes_do_not_wait_until_one_is_quick_again() {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let (_context, slow, request) = (runtime.enter(), Arc::<SlowScrapes>::default(), Request::default());
        let takes_long = || {
            std::thread::sleep(SLOW);
            Ok(Exposition::default())
        };
        slow.get(&request, takes_long).unwrap();

        let (release, held) = mpsc::channel();
        slow.get(&request, move || Ok(held.recv().map(|()| Exposition::default())?)).unwrap();
        slow.get(&request, || anyhow::bail!("a refresh is under way")).unwrap();
        release.send(()).unwrap();
        // It has its turn after the refresh.
        runtime.block_on(async {
            tokio::task::yield_now().await;
            threads::SLOW_METRICS.run(|| ()).await
        });
        assert!(slow.get(&request, || anyhow::bail!("computed at once")).is_err());
    }
}
