//! The lines under the header: alerts, the drill-down in force, and whatever makes the figures partial.

use freqmon_summary::alerts::Level;
use ratatui::prelude::*;

use super::plain;
use crate::model::alerts::headline;
use crate::model::status::{Condition, Status};
use crate::model::units::list;
use crate::watch::app::App;
use crate::watch::feed::{MAX_ALERTS, Snapshot};

const MAX_WARNINGS: usize = 2;

pub fn lines(app: &App) -> Vec<Line<'static>> {
    let picture = app.level().picture();
    let mut lines = Vec::new();
    if let Some(first) = app.alerts.first() {
        let badge = match app.alerts.len() {
            1 => " ALERT ".into(),
            MAX_ALERTS.. => format!(" {MAX_ALERTS}+ ALERTS "),
            count => format!(" {count} ALERTS "),
        };
        let line = Line::from_iter([badge.reversed().bold(), plain(&format!(" {}", headline(first)))]);
        lines.push(if first.level == Level::Certain { line.red() } else { line.yellow() });
    }
    if let Some(selection) = picture.status.as_ref().and_then(selection) {
        lines.push(Line::from_iter([" ONLY ".reversed().bold(), plain(&format!(" {selection}"))]).cyan());
    }
    if let (Some(status), Some(snapshot)) = (&picture.status, picture.snapshot()) {
        let warnings = warnings(status, snapshot).into_iter().take(MAX_WARNINGS);
        lines.extend(warnings.map(|warning| plain(&format!(" ! {warning}")).yellow().into()));
    }
    lines
}

fn selection(status: &Status) -> Option<String> {
    let only =
        status.only.iter().map(|it| it.trim_start_matches("match=").trim_end_matches("/128").to_owned());
    let only = only.map(|it| if it.contains(':') { it } else { it.trim_end_matches("/32").to_owned() });
    let words: Vec<String> = only.chain(status.except.iter().map(|it| format!("not {it}"))).collect();
    (!words.is_empty()).then(|| words.join("  "))
}

fn warnings(status: &Status, snapshot: &Snapshot) -> Vec<String> {
    let answer = snapshot.ranked();
    // The members of a pattern come and go as a matter of course.
    let troubled = status.interfaces.iter().filter(|it| match it.state {
        Condition::Counting | Condition::Stacked => false,
        Condition::Down | Condition::Missing => it.pattern.is_none(),
        Condition::Failed => true,
    });
    let mut warnings: Vec<String> = troubled
        .map(|it| match (it.state, &it.reason) {
            (Condition::Failed, Some(reason)) => reason.clone(),
            _ => format!("{} is {}, so nothing is counted on it", it.name, it.state.name()),
        })
        .collect();
    warnings.dedup();
    if let Some(gaps @ [first, ..]) = answer.gaps.as_deref() {
        let more =
            if gaps.len() > 1 { format!(", and {} more times", gaps.len() - 1) } else { String::new() };
        warnings.push(format!("not counted from {:.0} to {:.0}{more}", first.start, first.end));
    }
    if answer.confidence < 1.0 {
        warnings.push(format!("the bounds of {} have confidence {}", answer.algorithm, answer.confidence));
    }
    warnings.extend(answer.warnings.iter().cloned());
    if !answer.left_out.is_empty() {
        let names = list(answer.left_out.iter().map(String::as_str), 3);
        warnings.push(format!("left out, as stacked on other watched interfaces: {names}"));
    }
    warnings
        .extend(status.config.iter().flat_map(|it| &it.error).map(|error| format!("not reloaded: {error}")));
    warnings
}
