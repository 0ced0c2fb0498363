//! A rule's webhooks: each a URL or a table, with `format`, `template`, `headers` and `repeat` from it or the rule.

use std::path::Path;
use std::time::Duration;

use freqmon_summary::query::parse_duration;
use freqmon_summary::refuse;

use super::syntax::{Mistake, Table, Value};
use crate::model::Target;
use crate::model::webhook::{Body, Style, Template, parse_headers};

const KEYS: [&str; 5] = ["url", "format", "template", "headers", "repeat"];
const USUAL_REPEAT: Duration = Duration::from_secs(30);
const MAX_HEADER_BYTES: u64 = 64 << 10;

pub(super) fn read(rule: &Table, folder: &Path) -> Result<Vec<(Target, Style)>, Mistake> {
    let Some(webhooks) = rule.get("webhook") else {
        return match KEYS.iter().find_map(|key| rule.get(key)) {
            Some(value) => {
                Err(value.mistake("it is for a webhook, and the rule has none: add webhook = \"URL\""))
            }
            None => Ok(Vec::new()),
        };
    };
    let read_one = |value: Value| match value.table() {
        None => read_webhook(value, rule, rule, folder),
        Some(own) => {
            own.allow_only(&KEYS, |_| format!("a webhook takes {}", KEYS.join(", ")))?;
            read_webhook(own.require("url", "\"https://alerts.example.net/freqmon\"")?, &own, rule, folder)
        }
    };
    webhooks.items().into_iter().map(read_one).collect()
}

fn read_webhook(url: Value, own: &Table, rule: &Table, folder: &Path) -> Result<(Target, Style), Mistake> {
    let mut style = Style::default();
    if let Some(value) = own.get("headers").or(rule.get("headers")) {
        let path = folder.join(value.text()?);
        match read_small_file(&path) {
            Ok(text) => {
                style.headers = parse_headers(&text)
                    .map_err(|error| value.mistake(format!("{}: {error}", path.display())))?
            }
            Err(error) => {
                style.unreadable = Some(format!("cannot read the headers {}: {error}", path.display()))
            }
        }
    }
    let repeat = own.get("repeat").or(rule.get("repeat"));
    let repeat = repeat.map(|value| {
        value.parse(|text| match parse_duration(text)? {
            time if (1..=3600).contains(&time.as_secs()) => Ok(time),
            _ => refuse!("{text:?} will not do: use a time from 1s to 1h"),
        })
    });
    let repeat = repeat.transpose()?.unwrap_or(USUAL_REPEAT);
    let chooser = if own.get("format").or(own.get("template")).is_some() { own } else { rule };
    style.body = match (chooser.get("format"), chooser.get("template")) {
        (Some(_), Some(template)) => return Err(template.mistake("it takes the place of format: remove one")),
        (Some(format), None) => format.parse(|text| match text.to_lowercase().as_str() {
            "json" => Ok(Body::Event),
            "alertmanager" => Ok(Body::Alertmanager { repeat }),
            "slack" => Ok(Body::Slack),
            "discord" => Ok(Body::Discord),
            "teams" => Ok(Body::Teams),
            _ => refuse!("{text:?} will not do: use json, alertmanager, slack, discord or teams"),
        })?,
        // The content type is among the headers.
        (None, Some(template)) if style.unreadable.is_none() => {
            Body::Template(template.parse(|text| Template::parse(text, &style.headers))?)
        }
        (None, _) => Body::Event,
    };
    let target = url.parse(|text| match Target::webhook(text)? {
        Target::Webhook(url)
            if matches!(style.body, Body::Alertmanager { .. })
                && url.path() == "/"
                && url.query().is_none() =>
        {
            Target::webhook(&format!("{}/api/v2/alerts", text.trim_end_matches('/')))
        }
        target => Ok(target),
    })?;
    Ok((target, style))
}

fn read_small_file(path: &Path) -> anyhow::Result<String> {
    let facts = path.metadata()?;
    anyhow::ensure!(
        facts.is_file() && facts.len() <= MAX_HEADER_BYTES,
        "it is not a plain file of up to 64 KiB"
    );
    Ok(std::fs::read_to_string(path)?)
}
