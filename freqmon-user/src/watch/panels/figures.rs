//! The columns of rates at the right, which the table and the totals share.

use freqmon_summary::answer::Bounds;
use freqmon_summary::{Answer, Metric, Window};
use ratatui::prelude::*;

use crate::model::units::{ceiling_rate, per_second, short};
use crate::watch::feed::Snapshot;

const RATE_WIDTH: u16 = 7;
const MARGIN_WIDTH: u16 = 7;

/// A line's room left of the rates, the rates, and the margin right of them.
pub fn split(snapshot: &Snapshot, area: Rect) -> [Rect; 3] {
    let rates = Constraint::Length(RATE_WIDTH * snapshot.answers.len() as u16);
    area.layout(&Layout::horizontal([Constraint::Fill(1), rates, Constraint::Length(MARGIN_WIDTH)]))
}

/// One cell for each window. That of the window that ranks stands out.
pub fn cells(snapshot: &Snapshot, cell: impl Fn(Window, &Answer) -> String) -> Line<'static> {
    let span = |(window, answer): &(Window, Answer)| {
        let span = Span::raw(format!("{:>1$}", cell(*window, answer), usize::from(RATE_WIDTH)));
        if *window == snapshot.request.window { span.bold() } else { span }
    };
    snapshot.answers.iter().map(span).collect()
}

pub fn window_name(window: Window) -> String {
    match window {
        Window::Last(length) if length.as_secs_f64() == 60.0 => "60s".into(),
        _ => window.to_string(),
    }
}

pub fn unit(metric: Metric) -> &'static str {
    if metric == Metric::Bytes { "bit/s" } else { "pkt/s" }
}

pub fn exact(amount: u64, answer: &Answer) -> String {
    match answer.window.seconds {
        0.0 => "-".into(),
        seconds => short(per_second(amount, answer.metric, seconds)),
    }
}

/// Marked with `~` unless it is exact.
pub fn estimate(bounds: Bounds, answer: &Answer) -> String {
    let mark = if bounds.is_exact() { "" } else { "~" };
    bounds.estimate.map_or_else(|| "-".into(), |amount| format!("{mark}{}", exact(amount, answer)))
}

/// A bound, rounded up, after its sign. None if it is zero.
pub fn bound(sign: &str, amount: u64, answer: &Answer) -> Option<String> {
    let rate = ceiling_rate(amount, answer.metric, answer.window.seconds);
    (amount > 0 && answer.window.seconds > 0.0).then(|| format!("{sign}{}", short(rate)))
}
