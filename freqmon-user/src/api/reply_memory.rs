//! A bound on the memory of the replies that one listener's clients have not read yet.

use std::sync::Arc;

use axum::body::HttpBody;
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::Response;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const QUERY_BYTES: u32 = 96 << 20;
/// Apart, so that no client of another route keeps the metrics from being read.
const METRICS_BYTES: u32 = 32 << 20;
/// A reply up to this size is always sent. The limit on clients bounds their sum.
const SMALL_BYTES: u64 = 64 << 10;

#[derive(Clone)]
pub(super) struct ReplyMemory {
    queries: Arc<Semaphore>,
    metrics: Arc<Semaphore>,
}

impl Default for ReplyMemory {
    fn default() -> Self {
        let [queries, metrics] = [QUERY_BYTES, METRICS_BYTES].map(|it| Arc::new(Semaphore::new(it as usize)));
        Self { queries, metrics }
    }
}

impl ReplyMemory {
    /// Reserves the reply's size, or turns it into a refusal. One that is larger than all the room is sent alone.
    pub fn admit(&self, reply: &mut Response, is_metrics: bool) -> Option<OwnedSemaphorePermit> {
        let size = Some(reply.body().size_hint().lower()).filter(|&size| size > SMALL_BYTES)?;
        let (room, all) =
            if is_metrics { (&self.metrics, METRICS_BYTES) } else { (&self.queries, QUERY_BYTES) };
        let reserved = room.clone().try_acquire_many_owned(size.min(all.into()) as u32).ok();
        if reserved.is_none() {
            let reason = format!(
                "other clients have not read their replies yet, so there is no memory for this one of {} kB: ask for \
                 fewer rows, or try again in a few seconds",
                size / 1000
            );
            // The other headers stay, since those of the port protect every reply.
            *reply.body_mut() = super::failure(StatusCode::SERVICE_UNAVAILABLE, reason).into_body();
            *reply.status_mut() = StatusCode::SERVICE_UNAVAILABLE;
            reply.headers_mut().remove(CONTENT_LENGTH);
            reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        }
        reserved
    }
}

#[cfg(test)]
mod tests {
    use axum::response::IntoResponse;

    use super::*;

    #[test]
    fn a_large_reply_is_refused_until_others_are_read_and_small_ones_and_metrics_never_are() {
        let memory = ReplyMemory::default();
        let ask = |bytes: usize, is_metrics| {
            let mut reply = vec![0; bytes].into_response();
            (memory.admit(&mut reply, is_metrics), reply.status().as_u16())
        };
        let oversized = ask(200 << 20, false);
        assert_eq!(
            [oversized.1, ask(1 << 20, false).1, ask(64 << 10, false).1, ask(1 << 20, true).1],
            [200, 503, 200, 200]
        );
        drop(oversized);
        let held = [(); 4].map(|()| ask(30 << 20, false));
        assert_eq!(held.map(|(_, status)| status), [200, 200, 200, 503]);
    }
}
