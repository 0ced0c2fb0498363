//! `/v1/explain`.

use std::sync::Arc;

use anyhow::Result;
use axum::Json;
use axum::extract::RawQuery;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use freqmon_summary::explain::{Prefix, Syntax};
use freqmon_summary::{Invalid, refuse};
use ipnet::IpNet;

use super::parameters::{decode_question, encode_question};
use super::respond;
use crate::model::explain::USUAL_WINDOW;
use crate::model::question::Question;
use crate::model::source::Source;

pub(super) fn route(source: &Arc<dyn Source>) -> MethodRouter {
    let source = source.clone();
    get(move |RawQuery(text): RawQuery| respond(move || reply(&*source, &text.unwrap_or_default())))
}

pub(super) fn path(question: &Question, target: Option<IpNet>) -> String {
    let mut parameters = form_urlencoded::Serializer::for_suffix(encode_question(question), 0);
    let target = target.map(|target| ("target", target.to_string()));
    format!("/v1/explain?{}", parameters.extend_pairs(target).finish())
}

fn reply(source: &dyn Source, text: &str) -> Result<Response> {
    let (mut target, mut syntax, mut has_span) = (None, None, false);
    let mut others = form_urlencoded::Serializer::new(String::new());
    for (name, value) in form_urlencoded::parse(text.as_bytes()) {
        let named = |error: Invalid| Invalid(format!("{name}: {error}"));
        has_span |= matches!(&*name, "window" | "from" | "since" | "to" | "until");
        match &*name {
            "target" => target = Some(value.parse::<Prefix>().map_err(named)?.0),
            "format" if value == "json" => {}
            "format" => syntax = Some(value.parse::<Syntax>().map_err(named)?),
            "by" | "metric" | "k" | "over" | "rate" | "prefixes" | "value" | "key" | "every" | "summary" => {
                refuse!(
                    "/v1/explain takes no {name}: use iface, direction, window, from, to, target or format"
                )
            }
            _ => _ = others.append_pair(&name, &value),
        }
    }
    if !has_span {
        others.append_pair("window", &USUAL_WINDOW.to_string());
    }
    let explanation = source.explain(&decode_question(&others.finish())?, target)?;
    Ok(match syntax {
        Some(syntax) => syntax.render(&explanation).into_response(),
        None => Json(explanation).into_response(),
    })
}
