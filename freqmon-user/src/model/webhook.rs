//! The form of a webhook's requests: a service's format or a template, and headers.

use std::time::Duration;

use freqmon_summary::{Invalid, refuse};
use serde_json::Value;
use ureq::http::header::CONTENT_TYPE;
use ureq::http::{HeaderMap, HeaderName, HeaderValue};

use super::units::printable;

/// The fields of an event, which a template can name.
const FIELDS: &str = "schema event rule level since over by metric key fields label estimate lower upper threshold \
                      total window interfaces direction text incident start end closed duration peak volume \
                      explanation test";
/// The client sets these itself.
const FRAMING_HEADERS: [&str; 3] = ["content-length", "transfer-encoding", "connection"];

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Style {
    pub body: Body,
    pub headers: HeaderMap,
    /// Why the file of headers could not be read. Only commands that send mind that.
    pub unreadable: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Body {
    #[default]
    Event,
    /// It forgets an alert that is not repeated.
    Alertmanager {
        repeat: Duration,
    },
    Slack,
    Discord,
    Teams,
    Template(Template),
}

/// Reads lines of `Name: value`. No message quotes a line, since it may be a secret.
pub(crate) fn parse_headers(text: &str) -> Result<HeaderMap, Invalid> {
    let mut headers = HeaderMap::new();
    for (line, number) in text.trim_start_matches('\u{feff}').lines().map(str::trim).zip(1..) {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let header = line.split_once(':').and_then(|(name, value)| {
            Some((name.trim().parse::<HeaderName>().ok()?, HeaderValue::from_str(value.trim()).ok()?))
        });
        let Some((name, mut value)) = header else {
            refuse!("its line {number} is not a header such as Authorization: Bearer TOKEN");
        };
        if FRAMING_HEADERS.contains(&name.as_str()) {
            refuse!("its line {number} sets {name}, which freqmon sets itself: remove the line");
        }
        value.set_sensitive(true);
        headers.append(name, value);
    }
    Ok(headers)
}

/// Text with `{{field}}` in it. A value is escaped for the body's content type, so it cannot end its place.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Template {
    /// Each text, and the JSON pointer of the field after it.
    parts: Vec<(String, String, Escape)>,
    tail: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Escape {
    JsonValue,
    InJsonString,
    Form,
    Plain,
}

impl Template {
    pub fn parse(mut text: &str, headers: &HeaderMap) -> Result<Self, Invalid> {
        let kind = headers.get(CONTENT_TYPE).and_then(|it| it.to_str().ok()).unwrap_or("json").to_lowercase();
        let mut escape = match kind.split(';').next().unwrap_or_default().trim() {
            kind if kind.ends_with("json") => Escape::JsonValue,
            "application/x-www-form-urlencoded" => Escape::Form,
            "text/plain" => Escape::Plain,
            _ => refuse!("a template's Content-Type must be JSON, a form or text/plain"),
        };
        let (is_json, mut parts) = (escape == Escape::JsonValue, Vec::new());
        while let Some((before, rest)) = text.split_once("{{") {
            let Some((name, rest)) = rest.split_once("}}") else { refuse!("a {{{{ has no }}}} after it") };
            let name = name.trim();
            if !FIELDS.split(' ').any(|field| name.split('.').next() == Some(field)) {
                refuse!("an event has no {name:?}: use {}", FIELDS.replace(' ', ", "));
            }
            if is_json && before.replace(r"\\", "").replace("\\\"", "").matches('"').count() % 2 == 1 {
                escape = if escape == Escape::JsonValue { Escape::InJsonString } else { Escape::JsonValue };
            }
            parts.push((before.to_owned(), format!("/{}", name.replace('.', "/")), escape));
            text = rest;
        }
        let template = Self { parts, tail: text.into() };
        match serde_json::from_str::<Value>(&template.fill(&Value::Null)) {
            Err(error) if is_json => {
                refuse!("it does not give JSON ({error}): mend it, or name another Content-Type in headers")
            }
            _ => Ok(template),
        }
    }

    pub fn fill(&self, event: &Value) -> String {
        let mut body = String::new();
        for (before, pointer, escape) in &self.parts {
            let value = event.pointer(pointer).unwrap_or(&Value::Null);
            let text = match value {
                Value::Null => String::new(),
                Value::String(text) => printable(text),
                other => other.to_string(),
            };
            body += before;
            match escape {
                Escape::JsonValue => body += &value.to_string(),
                Escape::InJsonString => {
                    let quoted = Value::from(text).to_string();
                    body += &quoted[1..quoted.len() - 1];
                }
                Escape::Form => body.extend(form_urlencoded::byte_serialize(text.as_bytes())),
                Escape::Plain => body += &text,
            }
        }
        body + &self.tail
    }
}
