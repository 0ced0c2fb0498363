//! The one route that changes anything. Only the Unix socket serves it.

use std::sync::Arc;

use axum::extract::State as Shared;
use axum::routing::post;
use axum::{Json, Router};
use freqmon_summary::answer::SCHEMA;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::server::CONNECTION_TIMEOUT;
use crate::daemon::State;

pub const ROUTE: &str = "/v1/reset";

#[derive(Serialize, Deserialize)]
pub struct Landmark {
    pub schema: u32,
    /// Absent when the flip that starts it is too far off to wait for.
    pub start: Option<Timestamp>,
}

pub fn route(state: Arc<State>) -> Router {
    Router::new().route(ROUTE, post(reset)).with_state(state)
}

async fn reset(Shared(state): Shared<Arc<State>>) -> Json<Landmark> {
    let started = tokio::time::timeout(CONNECTION_TIMEOUT / 2, state.landmark.ask()).await;
    Json(Landmark { schema: SCHEMA, start: started.ok().flatten() })
}
