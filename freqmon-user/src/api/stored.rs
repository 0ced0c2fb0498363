//! The routes of `freqmon serve`, which counts nothing itself.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::extract::{RawQuery, Request};
use axum::http::{Method, Uri};
use axum::middleware::map_request;
use axum::routing::get;
use axum::{Json, Router};
use freqmon_summary::Window;
use freqmon_summary::answer::SCHEMA;
use serde::Serialize;
use serde_json::Value;

use super::capabilities::Capabilities;
use super::client::Client;
use super::endpoint::Endpoint;
use super::{
    alerts, description, explain, questions, report, respond_on, threads, time, unknown_route, wrong_method,
};
use crate::model::alerts::AlertReport;
use crate::model::question::Question;
use crate::model::source::Source;
use crate::model::status::Status;

/// The span of a request that names none, where the source still grows.
const USUAL_WINDOW: Window = Window::Last(Duration::from_secs(3600));

/// What is served.
#[derive(Clone, Serialize)]
pub(crate) struct Origin {
    /// `clickhouse`, `history` or `files`.
    pub kind: &'static str,
    pub name: String,
    /// Whether the traffic has a fixed end, from which a window counts back.
    pub ends: bool,
}

#[derive(Serialize)]
pub(crate) struct ServedStatus {
    #[serde(flatten)]
    status: Status,
    source: Origin,
    routers: Vec<String>,
}

impl Origin {
    fn usual_window(&self) -> Window {
        if self.ends { Window::All } else { USUAL_WINDOW }
    }

    /// What can be asked: of the usual window, or of all time if that is empty.
    pub fn status(&self, source: &dyn Source) -> Result<ServedStatus> {
        let look_back = if let Window::Last(time) = self.usual_window() { Some(time) } else { None };
        let mut question = Question { look_back, ..Question::default() };
        let mut status = source.describe(&question)?;
        if status.views.is_empty() && question.look_back.take().is_some() {
            status = source.describe(&question)?;
        }
        Ok(ServedStatus { status, source: self.clone(), routers: source.routers(&question)? })
    }
}

pub(crate) fn of_source(source: Arc<dyn Source>, origin: Origin) -> Router {
    let window = origin.usual_window();
    let questions = questions::routes(&source);
    let labelled = source.clone();
    let capabilities = move || async move { Json(Capabilities::of_source(&*labelled)) };
    let status = move || respond_on(&threads::STATUS, move || Ok(Json(origin.status(&*source)?)));
    let no_alerts = |RawQuery(text): RawQuery| {
        let report = AlertReport { schema: SCHEMA, ..AlertReport::default() };
        respond_on(&threads::METRICS, move || alerts::list(&report, &text.unwrap_or_default()))
    };
    questions
        .layer(map_request(move |request| async move { with_span(request, window) }))
        .route("/v1/status", get(status))
        .route("/v1/alerts", get(no_alerts))
        .route("/v1/capabilities", get(capabilities))
        .route(time::ROUTE, get(time::reply))
        .route("/v1/openapi.json", get(description))
        .fallback(unknown_route)
        .method_not_allowed_fallback(wrong_method)
}

/// A daemon's usual ten seconds would find nothing in stored traffic.
fn with_span(mut request: Request, window: Window) -> Request {
    let query = request.uri().query().unwrap_or_default();
    let is_span =
        |name: &str| ["window", "from", "since", "to", "until", "peak", "month", "cycle-day"].contains(&name);
    if !form_urlencoded::parse(query.as_bytes()).any(|(name, _)| is_span(&name)) {
        let query = form_urlencoded::Serializer::for_suffix(query.to_owned(), 0)
            .append_pair("window", &window.to_string())
            .finish();
        if let Ok(uri) = format!("{}?{query}", request.uri().path()).parse() {
            *request.uri_mut() = uri;
        }
    }
    request
}

/// Passes questions on to a daemon's socket, so that the process with the port holds no privilege.
pub(crate) fn of_daemon(client: Client) -> Router {
    let daemon = Endpoint::Daemon(client.clone());
    let forward = move |uri: Uri| {
        let target = uri.path_and_query().map(ToString::to_string).unwrap_or_default();
        let threads = if uri.path() == time::ROUTE { &threads::METRICS } else { &threads::QUERIES };
        respond_on(threads, move || Ok(Json(client.call::<Value>(Method::GET, &target)?)))
    };
    Router::new()
        .route("/v1/explain", explain::route(daemon.clone()))
        .route("/v1/report", report::route(daemon))
        .route("/v1/{route}", get(forward))
        .fallback(unknown_route)
        .method_not_allowed_fallback(wrong_method)
}
