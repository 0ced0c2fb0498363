//! `/v1/alerts`.

use anyhow::Result;
use axum::Json;
use axum::response::{IntoResponse, Response};
use freqmon_summary::alerts::Alert;
use freqmon_summary::query::Limit;
use serde::Serialize;

use crate::model::alerts::{ActionStatus, AlertReport, RuleStatus};

/// A [`AlertReport`] with only its first alerts.
#[derive(Serialize)]
struct Listing<'a> {
    schema: u32,
    alerts: &'a [Alert],
    /// How many more stand.
    #[serde(skip_serializing_if = "Option::is_none")]
    omitted: Option<usize>,
    rules: &'a [RuleStatus],
    actions: &'a [ActionStatus],
}

pub(super) fn list(report: &AlertReport, parameters: &str) -> Result<Response> {
    let AlertReport { schema, alerts, rules, actions } = report;
    let limit = form_urlencoded::parse(parameters.as_bytes()).find(|(name, _)| name == "k");
    let count = match limit.map(|(_, value)| value.parse()).transpose()? {
        Some(Limit::Rows(count)) => count.min(alerts.len()),
        Some(Limit::All) | None => alerts.len(),
    };
    let omitted = Some(alerts.len() - count).filter(|&omitted| omitted > 0);
    Ok(Json(Listing { schema: *schema, alerts: &alerts[..count], omitted, rules, actions }).into_response())
}
