//! The daemon's HTTP interface: its routes, the server that limits clients, and the commands' client.

pub mod client;
pub mod parameters;
pub mod reset;
pub mod server;
pub mod socket;

use std::sync::Arc;

use axum::extract::{RawQuery, State as Shared};
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use freqmon_summary::answer::SCHEMA;
use freqmon_summary::{Invalid, refuse};
use serde::{Deserialize, Serialize};

use crate::daemon::State;

/// However many clients ask, merging takes no more cores than this from the router.
pub const QUERY_THREADS: usize = 2;

/// The routes that only read.
pub fn routes(state: Arc<State>) -> Router {
    Router::new()
        .route("/v1/top", get(top))
        .route("/v1/get", get(one_key))
        .route("/v1/alerts", get(alerts))
        .route("/v1/status", get(status))
        .fallback(unknown_route)
        .with_state(state)
}

async fn top(Shared(state): Shared<Arc<State>>, RawQuery(text): RawQuery) -> Response {
    respond(move || {
        let request = parameters::decode(&text.unwrap_or_default())?;
        if request.query.key.is_some() {
            refuse!("/v1/top takes no value: use /v1/get for one key");
        }
        state.answer(&request)
    })
    .await
}

async fn one_key(Shared(state): Shared<Arc<State>>, RawQuery(text): RawQuery) -> Response {
    respond(move || {
        let request = parameters::decode(&text.unwrap_or_default())?;
        if request.query.key.is_none() {
            refuse!("/v1/get needs the key to look up, as in /v1/get?value=192.0.2.7");
        }
        state.answer(&request)
    })
    .await
}

async fn status(Shared(state): Shared<Arc<State>>) -> Response {
    respond(move || Ok(state.status())).await
}

async fn alerts(Shared(state): Shared<Arc<State>>) -> Response {
    Json(&*state.board.alerts()).into_response()
}

async fn unknown_route(uri: Uri) -> Response {
    failure(
        StatusCode::NOT_FOUND,
        format!("there is no route {}: try /v1/top, /v1/get or /v1/status", uri.path()),
    )
}

/// Computes a JSON reply on a query thread.
pub async fn respond<T: Serialize>(work: impl FnOnce() -> Result<T, Invalid> + Send + 'static) -> Response {
    let reply = move || match work() {
        Ok(document) => Json(document).into_response(),
        Err(Invalid(message)) => failure(StatusCode::BAD_REQUEST, message),
    };
    let reply = tokio::task::spawn_blocking(reply).await;
    reply.unwrap_or_else(|error| failure(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
}

/// The body of every reply that is not a success.
#[derive(Serialize, Deserialize)]
pub struct Failure {
    pub schema: u32,
    pub error: String,
}

pub fn failure(code: StatusCode, error: String) -> Response {
    (code, Json(Failure { schema: SCHEMA, error })).into_response()
}
