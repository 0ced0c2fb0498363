//! A report's lines as an SVG. A line breaks where nothing was counted.

use std::collections::{BTreeMap, BTreeSet};

use freqmon_summary::Metric;
use freqmon_summary::answer::{Line, LinePoint};
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::Report;
use super::escape::escape;
use super::text::local_in;
use crate::model::units::{per_second, with_rate_unit};

const LEFT: i64 = 84;
const WIDTH: i64 = 800;
const TOP: f64 = 30.0;
const HEIGHT: f64 = 200.0;
/// They differ in lightness too, for a printer without colours.
const COLOURS: [&str; 2] = ["#0550ae", "#e8833a"];

fn rate(point: &LinePoint) -> Option<f64> {
    (point.window.seconds > 0.0).then(|| per_second(point.bytes, Metric::Bytes, point.window.seconds))
}

/// The least of 1, 2, 4 and 8 times a power of ten that is not under `rate`. Its quarters are round too.
fn top_of_axis(rate: f64) -> f64 {
    let power = 10f64.powf(rate.max(1.0).log10().floor());
    [1.0, 2.0, 4.0, 8.0].map(|it| it * power).into_iter().find(|&top| top >= rate).unwrap_or(10.0 * power)
}

/// None if there is nothing to draw.
pub(super) fn render(report: &Report, zone: &TimeZone) -> Option<String> {
    let (start, end) = report.ends().filter(|&(start, end)| end.duration_since(start).as_secs() > 0)?;
    let top =
        top_of_axis(report.lines.iter().flat_map(|line| &line.points).filter_map(rate).reduce(f64::max)?);
    let x = |time: Timestamp| {
        let share = time.duration_since(start).as_secs_f64() / end.duration_since(start).as_secs_f64();
        LEFT + (share.clamp(0.0, 1.0) * WIDTH as f64).round() as i64
    };
    let y = |rate: f64| TOP + HEIGHT * (1.0 - rate / top);
    let text = |x: i64, y: f64, anchor: &str, colour: &str, text: &str| {
        format!(
            "<text x=\"{x}\" y=\"{y:.0}\" text-anchor=\"{anchor}\" fill=\"{colour}\">{}</text>\n",
            escape(text)
        )
    };
    let rule = |rate: f64, style: &str| format!("<path d=\"M{LEFT} {:.1}h{WIDTH}\" {style}/>\n", y(rate));

    let mut svg = String::new();
    // Thousands of incidents can lie on the same few columns.
    let marks = report.incidents.iter().map(|it| (x(it.start), (x(it.until()) - x(it.start)).max(2)));
    for (left, width) in marks.collect::<BTreeSet<_>>() {
        svg += &format!(
            "<rect x=\"{left}\" y=\"{TOP}\" width=\"{width}\" height=\"{HEIGHT}\" fill=\"#ffe2e0\"/>\n"
        );
    }
    if !report.incidents.is_empty() {
        svg += &text(LEFT + 70 * report.lines.len() as i64, 16.0, "start", "#cf222e", "shaded: incidents");
    }
    for rate in (0..=4).map(|quarter| top * f64::from(quarter) / 4.0) {
        svg += &rule(rate, "stroke=\"#d8dee4\"");
        svg += &text(LEFT - 6, y(rate) + 4.0, "end", "#57606a", &with_rate_unit(rate, Metric::Bytes));
    }
    let middle = start + end.duration_since(start) / 2;
    for (time, anchor) in [(start, "start"), (middle, "middle"), (end, "end")] {
        svg += &text(x(time), y(0.0) + 18.0, anchor, "#57606a", &local_in((start, end), time, zone));
    }
    for ((line, colour), place) in report.lines.iter().zip(COLOURS).zip(0..) {
        let path = path(line, x, y);
        svg += &format!("<path d=\"{path}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"1.5\"/>\n");
        svg += &text(LEFT + 70 * place, 16.0, "start", colour, &format!("\u{2014} {}", line.name));
    }
    if let Some(billable) = report.account.as_ref().and_then(|_| report.accounts.first()?.billable_p95_bps) {
        svg += &rule(billable, "stroke=\"#1c2128\" stroke-dasharray=\"5 4\"");
        let words = format!("- - billable, {}", with_rate_unit(billable, Metric::Bytes));
        svg += &text(LEFT + WIDTH, 16.0, "end", "#1c2128", &words);
    }
    Some(format!(
        "<h2>Over time</h2>\n<svg viewBox=\"0 0 {} {}\" role=\"img\" aria-label=\"The rate over time\">\n{svg}</svg>\n",
        LEFT + WIDTH + 4,
        y(0.0) + 26.0
    ))
}

/// Where several points share a column of the picture, it shows the highest.
fn path(line: &Line, x: impl Fn(Timestamp) -> i64, y: impl Fn(f64) -> f64) -> String {
    let mut columns: BTreeMap<i64, f64> = BTreeMap::new();
    for point in &line.points {
        let (Some(start), Some(end), Some(rate)) = (point.window.start, point.window.end, rate(point)) else {
            continue;
        };
        for column in x(start)..x(end).max(x(start) + 1) {
            columns.entry(column).and_modify(|highest| *highest = highest.max(rate)).or_insert(rate);
        }
    }
    let columns = Vec::from_iter(columns);
    let (mut path, mut reached) = (String::new(), None);
    for level in columns.chunk_by(|one, next| one.0 + 1 == next.0 && one.1 == next.1) {
        let (first, rate) = level[0];
        let step = if reached == Some(first) { 'L' } else { 'M' };
        path += &format!("{step}{first} {:.1}h{}", y(rate), level.len());
        reached = Some(first + level.len() as i64);
    }
    path
}
