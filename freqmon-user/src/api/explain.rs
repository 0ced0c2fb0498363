//! `/v1/explain`.

use std::collections::BTreeMap;

use anyhow::Result;
use axum::Json;
use axum::extract::RawQuery;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use freqmon_summary::explain::{Explanation, Prefix, Syntax};
use freqmon_summary::{Invalid, refuse};
use hyper::Method;
use ipnet::IpNet;
use serde::Serialize;

use super::endpoint::Endpoint;
use super::parameters::{decode_question, encode_question};
use super::respond;
use crate::model::explain::USUAL_WINDOW;
use crate::model::incident::IncidentId;
use crate::model::question::Question;

const SYNTAXES: [(&str, Syntax); 4] =
    [("tcpdump", Syntax::Tcpdump), ("nft", Syntax::Nft), ("bird", Syntax::Bird), ("exabgp", Syntax::Exabgp)];

/// For `format=all`. One reply has them all, since live traffic gives each request another explanation.
#[derive(Serialize)]
struct WithFormats<'a> {
    #[serde(flatten)]
    explanation: &'a Explanation,
    formats: BTreeMap<&'static str, String>,
}

pub(super) fn route(endpoint: Endpoint) -> MethodRouter {
    get(move |RawQuery(text): RawQuery| respond(move || reply(&endpoint, &text.unwrap_or_default())))
}

fn path(question: &Question, target: Option<IpNet>) -> String {
    let mut parameters = form_urlencoded::Serializer::for_suffix(encode_question(question), 0);
    let target = target.map(|target| ("target", target.to_string()));
    format!("/v1/explain?{}", parameters.extend_pairs(target).finish())
}

fn reply(endpoint: &Endpoint, text: &str) -> Result<Response> {
    let (mut target, mut syntax, mut has_span) = (None, None, false);
    let (mut incident, mut all_formats) = (None, false);
    let mut others = form_urlencoded::Serializer::new(String::new());
    for (name, value) in form_urlencoded::parse(text.as_bytes()) {
        let named = |error: Invalid| Invalid(format!("{name}: {error}"));
        has_span |= matches!(&*name, "window" | "from" | "since" | "to" | "until");
        match &*name {
            "target" => target = Some(value.parse::<Prefix>().map_err(named)?.0),
            "incident" => incident = Some(value.parse().map_err(named)?),
            "format" if value == "json" => {}
            "format" if value == "all" => all_formats = true,
            "format" => syntax = Some(value.parse::<Syntax>().map_err(named)?),
            "by" | "metric" | "k" | "over" | "rate" | "prefixes" | "value" | "key" | "every" | "summary" => {
                refuse!(
                    "/v1/explain takes no {name}: use iface, direction, window, from, to, target, incident or format"
                )
            }
            _ => _ = others.append_pair(&name, &value),
        }
    }
    if !has_span {
        others.append_pair("window", &USUAL_WINDOW.to_string());
    }
    let question = decode_question(&others.finish())?;
    let explanation = match incident {
        Some(id) => endpoint.explain_incident(question, id)?,
        None => endpoint.explain(&question, target)?,
    };
    Ok(match syntax {
        Some(syntax) => syntax.render(&explanation).into_response(),
        None if all_formats => {
            let formats = SYNTAXES.map(|(name, syntax)| (name, syntax.render(&explanation))).into();
            Json(WithFormats { explanation: &explanation, formats }).into_response()
        }
        None => Json(explanation).into_response(),
    })
}

impl Endpoint {
    /// The incident's stored explanation, or else one of its span.
    pub fn explain_incident(&self, mut question: Question, id: IncidentId) -> Result<Explanation> {
        let Some(incident) = self.incidents(&question, Some(id))?.incidents.pop() else {
            refuse!(
                "this source has no incident {}: `freqmon alerts --from -7d` lists those it has",
                String::from(id)
            );
        };
        if let Some(explanation) = &incident.explanation {
            return Ok(explanation.clone());
        }
        (question.request.from, question.request.to) = (Some(incident.start), incident.end);
        question.request.interfaces =
            incident.interfaces.iter().map(|name| name.parse()).collect::<Result<_, _>>()?;
        question.request.direction = incident.direction;
        question.routers = incident
            .router
            .iter()
            .map(|name| glob::Pattern::escape(name).parse())
            .collect::<Result<_, _>>()?;
        self.explain(&question, incident.target())
    }
}

impl Endpoint {
    pub fn explain(&self, question: &Question, target: Option<IpNet>) -> Result<Explanation> {
        match self {
            Self::Daemon(client) => client.call(Method::GET, &path(question, target)),
            Self::Local(source) => source.explain(question, target),
        }
    }
}
