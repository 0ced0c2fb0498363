//! `/v1/incidents`.

use std::sync::Arc;

use anyhow::Result;
use axum::Json;
use axum::extract::RawQuery;
use axum::routing::{MethodRouter, get};
use freqmon_summary::query::Limit;
use freqmon_summary::{Window, refuse};
use hyper::Method;

use super::endpoint::Endpoint;
use super::parameters::decode_question;
use super::respond;
use crate::model::incident::{IncidentId, IncidentList};
use crate::model::question::Question;
use crate::model::source::Source;

pub(super) fn route(source: &Arc<dyn Source>) -> MethodRouter {
    let source = source.clone();
    get(move |RawQuery(text): RawQuery| respond(move || reply(&*source, &text.unwrap_or_default()).map(Json)))
}

fn reply(source: &dyn Source, text: &str) -> Result<IncidentList> {
    let (mut id, mut limit, mut has_span) = (None, Limit::All, false);
    let mut others = form_urlencoded::Serializer::new(String::new());
    for (name, value) in form_urlencoded::parse(text.as_bytes()) {
        has_span |= matches!(&*name, "window" | "from" | "since" | "to" | "until");
        match &*name {
            "id" => id = Some(value.parse()?),
            "k" => limit = value.parse()?,
            "iface" | "router" | "direction" | "window" | "from" | "since" | "to" | "until" | "peak" => {
                others.append_pair(&name, &value);
            }
            _ => refuse!(
                "/v1/incidents takes no {name:?}: use id, k, iface, router, direction, window, from or to"
            ),
        }
    }
    if !has_span {
        others.append_pair("window", &Window::All.to_string());
    }
    let mut list = source.incidents(&decode_question(&others.finish())?, id)?;
    if let Limit::Rows(count) = limit
        && let older @ 1.. = list.incidents.len().saturating_sub(count)
    {
        list.incidents.drain(..older);
        list.warnings.push(format!("{older} older incidents are not listed: ask for a shorter span"));
    }
    Ok(list)
}

impl Endpoint {
    /// Those that overlap the question's span, or the one with this `id` at any time.
    pub fn incidents(&self, question: &Question, id: Option<IncidentId>) -> Result<IncidentList> {
        let client = match self {
            Self::Local(source) => return source.incidents(question, id),
            Self::Daemon(client) => client,
        };
        let optional = [
            ("id", id.map(String::from)),
            ("direction", question.direction.map(|it| it.to_string())),
            ("from", question.start(jiff::Timestamp::now()).map(|it| it.to_string())),
            ("to", question.to.map(|it| it.to_string())),
            ("peak", question.peak.then(|| "true".into())),
        ];
        let parameters = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(question.interfaces.iter().map(|name| ("iface", name.as_str())))
            .extend_pairs(optional.into_iter().filter_map(|(name, value)| Some((name, value?))))
            .finish();
        client.call(Method::GET, &format!("/v1/incidents?{parameters}"))
    }
}
