//! Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::Display;

use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};

pub(super) type Labels<'a> = [(&'a str, &'a str)];

/// The text of each metric, by name: the format wants a metric's series together.
#[derive(Clone, Default)]
pub struct Exposition(BTreeMap<String, String>);

impl Exposition {
    /// `name` comes without `freqmon_`. One that ends in `_total` is a counter, and any other a gauge.
    pub(super) fn add(&mut self, name: &str, help: &str, labels: &Labels, value: impl Display) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let heading = || format!("# HELP freqmon_{name} {help}\n# TYPE freqmon_{name} {kind}\n");
        // To Prometheus an empty label is an absent one.
        let labels = labels.iter().filter(|(_, text)| !text.is_empty());
        let labels: Vec<String> =
            labels.map(|(label, text)| format!("{label}=\"{}\"", escape(text))).collect();
        let labels = if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) };
        *self.0.entry(name.to_owned()).or_insert_with(heading) +=
            &format!("freqmon_{name}{labels} {value}\n");
    }
}

fn escape(text: &str) -> String {
    text.replace('\\', r"\\").replace('"', r#"\""#).replace('\n', r"\n")
}

impl IntoResponse for Exposition {
    fn into_response(self) -> Response {
        let text: String = self.0.into_values().collect();
        ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response()
    }
}
