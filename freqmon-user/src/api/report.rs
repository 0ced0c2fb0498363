//! `/v1/report`, and its parameters beyond those of any question.

use anyhow::Result;
use axum::Json;
use axum::extract::RawQuery;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use freqmon_summary::{Invalid, refuse};
use hyper::Method;
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::endpoint::Endpoint;
use super::parameters::{decode_question, encode_question, truth};
use super::respond;
use crate::model::time::TypedTime;
use crate::report::cycle::{CycleDay, Month, parse_zone};
use crate::report::{Format, Report, ReportQuestion, csv, html, make};

fn encode(ReportQuestion { traffic, account, only_bills }: &ReportQuestion) -> String {
    let account = account.as_deref().map(|name| ("account", name));
    form_urlencoded::Serializer::for_suffix(encode_question(traffic), 0)
        .extend_pairs(account.into_iter().chain(only_bills.then_some(("bills", "true"))))
        .finish()
}

fn decode(text: &str) -> Result<(ReportQuestion, Format, TimeZone), Invalid> {
    let (mut account, mut only_bills, mut format) = (None, false, Format::Json);
    let (mut month, mut day, mut zone) = (None::<Month>, None::<CycleDay>, None);
    let (mut others, mut times, mut has_span) =
        (form_urlencoded::Serializer::new(String::new()), [None, None], false);
    for (name, value) in form_urlencoded::parse(text.as_bytes()) {
        let named = |error: Invalid| Invalid(format!("{name}: {error}"));
        match (&*name, &*value) {
            ("account", _) => account = Some(value.into_owned()),
            ("bills", _) => only_bills = truth(&name, &value)?,
            ("month", _) => month = Some(value.parse().map_err(named)?),
            ("cycle-day", _) => day = Some(value.parse().map_err(named)?),
            ("timezone", _) => zone = Some(parse_zone(&value).map_err(named)?),
            ("format", "json") => format = Format::Json,
            ("format", "csv") => format = Format::Csv,
            ("format", "html") => format = Format::Html,
            ("format", _) => refuse!("format: use json, csv or html, not {value:?}"),
            (other, _) => {
                others.append_pair(other, &value);
                let end = ["from", "to", "since", "until"].iter().position(|&it| it == other);
                has_span |= end.is_some() || other == "window";
                end.into_iter().for_each(|end| times[end % 2] = Some(value.to_string()));
            }
        }
    }
    if has_span && (month.is_some() || day.is_some()) {
        refuse!("month and cycle-day give the span: leave out from, to and window");
    }
    if !has_span {
        others.append_pair("window", "all");
    }
    let mut traffic = decode_question(&others.finish())?;
    let (request, local) = (&mut traffic.request, zone.clone().unwrap_or_else(TimeZone::system));
    if let Some(month) = month.or(day.map(|_| Month::This)) {
        let span = month.span(day, &local, Timestamp::now())?;
        (request.from, request.to) = (Some(span.start), Some(span.end));
    } else if let Some(zone) = &zone {
        let [from, to] = times.map(|text| TypedTime::in_zone(&text?, zone).ok());
        let (from, to) = TypedTime::span(from, to);
        (request.from, request.to) = (from.or(request.from), to.or(request.to));
    }
    Ok((ReportQuestion { traffic, account, only_bills: only_bills || format == Format::Csv }, format, local))
}

pub(super) fn route(endpoint: Endpoint) -> MethodRouter {
    get(move |RawQuery(text): RawQuery| respond(move || reply(&endpoint, &text.unwrap_or_default())))
}

fn reply(endpoint: &Endpoint, parameters: &str) -> Result<Response> {
    let (question, format, zone) = decode(parameters)?;
    let report = endpoint.report(&question)?;
    // As a file, since the policy of the port would keep a browser from using the page's own style.
    let file = |kind: &str, body: String| {
        let name = format!("attachment; filename=\"freqmon-report.{kind}\"");
        ([(CONTENT_TYPE, format!("text/{kind}; charset=utf-8")), (CONTENT_DISPOSITION, name)], body)
            .into_response()
    };
    Ok(match format {
        Format::Csv => file("csv", csv::render(&report)?),
        Format::Html => file("html", html::render(&report, &zone)),
        Format::Json | Format::Table => Json(report).into_response(),
    })
}

impl Endpoint {
    pub fn report(&self, question: &ReportQuestion) -> Result<Report> {
        match self {
            Self::Daemon(client) => client.call(Method::GET, &format!("/v1/report?{}", encode(question))),
            Self::Local(source) => make(&**source, question),
        }
    }
}
