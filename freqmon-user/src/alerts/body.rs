//! An event as the body that each service takes. In every one, a label stays text.

use std::sync::LazyLock;
use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::model::units::printable;
use crate::model::webhook::Body;

/// Discord takes 2,000 characters, and a Slack section 3,000.
const MAX_CHAT_BYTES: usize = 1900;
/// Alertmanager resolves an alert after this many repeats fail to come, as with Prometheus.
const MISSED_REPEATS: u32 = 4;
/// Discord's flag for no previews of links.
const SUPPRESS_EMBEDS: u32 = 1 << 2;

static HOST: LazyLock<String> = LazyLock::new(|| dns_lookup::get_hostname().unwrap_or_default());

/// `event` is the document that programs get.
pub(super) fn render(body: &Body, event: &Value) -> String {
    match body {
        Body::Event => event.to_string(),
        Body::Template(template) => template.fill(event),
        Body::Alertmanager { repeat } => json!([for_alertmanager(event, *repeat)]).to_string(),
        Body::Slack => slack(&message(event)).to_string(),
        Body::Discord => discord(&message(event)).to_string(),
        Body::Teams => teams(&message(event)).to_string(),
    }
}

/// The event in words, and the filter if it fits whole: part of a filter would match other packets.
fn message(event: &Value) -> Vec<String> {
    let text = printable(&format!("{}: {}", *HOST, event["text"].as_str().unwrap_or_default()));
    let mut lines = vec![text[..text.floor_char_boundary(MAX_CHAT_BYTES - 100)].to_owned()];
    if let Some(id) = event["incident"].as_str().filter(|_| event["explanation"]["filter"].is_object()) {
        lines.push(format!("what the filter costs: freqmon explain --incident {id}"));
        let filter =
            format!("filter: {}", event["explanation"]["filter"]["match"].as_str().unwrap_or_default());
        if lines.concat().len() + filter.len() <= MAX_CHAT_BYTES {
            lines.insert(1, filter);
        }
    }
    lines
}

/// Slack reads no markup in `plain_text`. `text` is for notifications, where `<!channel>` would be a mention.
fn slack(lines: &[String]) -> Value {
    let escape = |text: &str| text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    let block = |line: &String| {
        let text = escape(line);
        let text = &text[..text.floor_char_boundary(3000)];
        json!({"type": "section", "text": {"type": "plain_text", "text": text, "emoji": false}})
    };
    json!({
        "text": escape(&lines[0]), "mrkdwn": false, "unfurl_links": false, "unfurl_media": false,
        "blocks": lines.iter().map(block).collect::<Vec<_>>(),
    })
}

/// Nothing is markup in a block of code, which only backticks can end.
fn discord(lines: &[String]) -> Value {
    let content = format!("```\n{}\n```", lines.join("\n").replace('`', "'"));
    json!({"content": content, "allowed_mentions": {"parse": []}, "flags": SUPPRESS_EMBEDS})
}

/// An Adaptive Card. Unlike a `TextBlock`, a `TextRun` has no Markdown, and a mention would need an entity.
fn teams(lines: &[String]) -> Value {
    let block = |line: &String| {
        // A card formats `{{DATE(...)}}` in any text.
        json!({"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": line.replace("{{", "{ {")}]})
    };
    let card = json!({
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json", "type": "AdaptiveCard", "version": "1.2",
        "body": lines.iter().map(block).collect::<Vec<_>>(),
    });
    json!({
        "type": "message",
        "attachments": [{"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": null, "content": card}],
    })
}

/// Labels are an alert's identity there, so whatever can change while it stands is an annotation.
pub(super) fn for_alertmanager(event: &Value, repeat: Duration) -> Value {
    let texts = |entries: &[(&str, &Value)]| {
        let text =
            |&(name, value): &(&str, &Value)| Some((name.to_owned(), printable(value.as_str()?).into()));
        Value::Object(entries.iter().filter_map(text).collect())
    };
    let labels = texts(&[
        ("alertname", &event["rule"]),
        ("job", &"freqmon".into()),
        ("instance", &HOST.as_str().into()),
        ("by", &event["by"]),
        ("key", &event["key"]),
        ("test", &event["test"].as_bool().map(|it| it.to_string()).into()),
    ]);
    let annotations = texts(&[
        ("summary", &event["text"]),
        ("level", &event["level"]),
        ("label", &event["label"]),
        ("incident", &event["incident"]),
        ("filter", &event["explanation"]["filter"]["match"]),
    ]);
    let now = Timestamp::now();
    let end = if event["event"] == "cleared" { now } else { now + repeat * MISSED_REPEATS };
    // It refuses an alert that ends before it starts, as one would after the clock has stepped back.
    let start =
        event["since"].as_str().and_then(|it| it.parse().ok()).map_or(now, |since: Timestamp| since.min(now));
    json!({"labels": labels, "annotations": annotations, "startsAt": start, "endsAt": end})
}
