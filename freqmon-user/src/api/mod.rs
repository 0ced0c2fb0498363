//! The daemon's HTTP interface: its routes, the server that limits clients, and the commands' client.
//!
//! `openapi.json` describes the routes, and a test holds their replies to it.

mod alerts;
mod capabilities;
pub mod client;
pub(crate) mod endpoint;
mod explain;
mod incidents;
mod metrics;
pub mod parameters;
mod questions;
mod reply_memory;
mod report;
pub mod reset;
pub mod server;
pub mod socket;
pub(crate) mod stored;
mod threads;
pub(crate) mod time;

use std::sync::Arc;

use anyhow::Result;
use axum::extract::{RawQuery, State as Shared};
use axum::http::header::CONTENT_TYPE;
use axum::http::{Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Json, Router};
use freqmon_summary::Invalid;
use freqmon_summary::answer::SCHEMA;
use serde::{Deserialize, Serialize};

use crate::daemon::State;
use crate::model::Request;
use crate::model::source::Source;
use capabilities::Capabilities;
pub(crate) use threads::ALL_THREADS;
pub use threads::QUERY_THREADS;
use threads::Threads;

/// The routes that only read.
pub fn routes(state: Arc<State>) -> Router {
    let source: Arc<dyn Source> = state.clone();
    Router::new()
        .route("/v1/alerts", get(alerts))
        .route("/v1/status", get(status))
        .route("/v1/capabilities", get(capabilities))
        .route(time::ROUTE, get(time::reply))
        .route("/v1/openapi.json", get(description))
        .route(server::METRICS_ROUTE, get(scrape).layer(Extension(Arc::<metrics::SlowScrapes>::default())))
        .with_state(state)
        .merge(questions::routes(&source))
        .fallback(unknown_route)
        .method_not_allowed_fallback(wrong_method)
}

fn request(RawQuery(text): RawQuery) -> Result<Request> {
    Ok(parameters::decode(&text.unwrap_or_default())?)
}

async fn status(Shared(state): Shared<Arc<State>>) -> Response {
    respond_on(&threads::STATUS, move || Ok(Json(state.status()))).await
}

async fn capabilities(Shared(state): Shared<Arc<State>>) -> Response {
    respond(move || Ok(Json(Capabilities::of_daemon(&state)))).await
}

async fn alerts(Shared(state): Shared<Arc<State>>, RawQuery(text): RawQuery) -> Response {
    respond(move || alerts::list(&state.board.alerts(), &text.unwrap_or_default())).await
}

async fn description() -> impl IntoResponse {
    ([(CONTENT_TYPE, "application/json")], include_str!("openapi.json"))
}

async fn scrape(
    Shared(state): Shared<Arc<State>>,
    Extension(slow): Extension<Arc<metrics::SlowScrapes>>,
    query: RawQuery,
) -> Response {
    respond_on(&threads::METRICS, move || metrics::scrape(&state, &request(query)?, &slow)).await
}

async fn unknown_route(uri: Uri) -> Response {
    let advice = "try /v1/top, /v1/get, /v1/status or /metrics; /v1/openapi.json describes them all";
    failure(StatusCode::NOT_FOUND, format!("there is no route {}: {advice}", uri.path()))
}

pub(crate) async fn wrong_method(method: Method) -> Response {
    let refusal = failure(StatusCode::METHOD_NOT_ALLOWED, format!("{method} is not served here: use GET"));
    ([("allow", "GET,HEAD")], refusal).into_response()
}

async fn respond<T: IntoResponse>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Response {
    respond_on(&threads::QUERIES, work).await
}

/// An [`Invalid`] is the client's mistake, any other error the daemon's.
async fn respond_on<T: IntoResponse>(
    threads: &'static Threads,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Response {
    let reply = threads.run(|| match work() {
        Ok(document) => document.into_response(),
        Err(error) if error.is::<Invalid>() => failure(StatusCode::BAD_REQUEST, format!("{error:#}")),
        Err(error) => failure(StatusCode::INTERNAL_SERVER_ERROR, format!("{error:#}")),
    });
    let panicked = || failure(StatusCode::INTERNAL_SERVER_ERROR, "the query failed: see the log".into());
    reply.await.unwrap_or_else(panicked)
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
