//! `freqmon alerts --test`: a made-up alert, sent once to each of a rule's actions.

use std::sync::atomic::AtomicBool;

use anyhow::Result;
use freqmon_summary::Span;
use freqmon_summary::alerts::{Alert, Change, Event, Level};
use freqmon_summary::answer::{Bounds, Covered, SCHEMA};
use freqmon_summary::view::Fields;
use jiff::Timestamp;

use super::body;
use crate::config::ConfiguredRule;
use crate::kernel::privileges;
use crate::model::alerts::document;

/// An address for documentation, so that a program that blocks the key harms no one.
const KEY: &str = "192.0.2.1";
const TOTAL: u64 = 1_000_000;

/// Returns each action's name and outcome.
pub(crate) fn send_test(configured: &ConfiguredRule) -> Vec<(String, Result<()>)> {
    let (rule, now) = (&configured.rule, Timestamp::now());
    let span = Some(Span { end: now, duration: rule.window });
    let threshold = rule.query().threshold(TOTAL, span).unwrap_or_default();
    let (amount, key) = (threshold.saturating_mul(2).max(1), rule.views()[0].key);
    let address = |is_in_key: bool| is_in_key.then(|| KEY.to_owned());
    let by = key.to_string();
    let alert = Alert {
        rule: rule.name.clone(),
        level: Level::Certain,
        since: Some(now),
        over: true,
        fields: Fields {
            src: address(by.starts_with("src")),
            dst: address(by.starts_with("dst")),
            ..Fields::default()
        },
        by,
        metric: rule.metric,
        key: Some(KEY.into()),
        label: None,
        bounds: Bounds { estimate: Some(amount), lower: Some(amount), upper: Some(amount) },
        threshold,
        total: amount.max(TOTAL),
        window: Covered::from(span),
        interfaces: configured.interfaces.iter().map(ToString::to_string).collect(),
        direction: configured.direction,
    };
    let mut event = document(&Event { schema: SCHEMA, event: Change::Fired, alert });
    event["text"] = format!("TEST, not real traffic: {}", event["text"].as_str().unwrap_or_default()).into();
    event["test"] = true.into();
    let outcomes = configured.styled_actions().map(|(action, style)| {
        let body = body::render(&style.body, &event);
        let outcome = privileges::give_up()
            .and_then(|()| action.attempt(&body, &style.headers, &AtomicBool::new(false)));
        (action.target.to_string(), outcome)
    });
    outcomes.collect()
}
