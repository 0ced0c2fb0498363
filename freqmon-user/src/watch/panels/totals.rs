//! The link as a whole: in, out and both, each with its trend, its peak and its sum.

use freqmon_summary::answer::Direction;
use freqmon_summary::{Answer, Metric};
use ratatui::prelude::*;

use super::{figures, glyphs};
use crate::model::status::{InterfaceStatus, Status};
use crate::model::units::{per_second, short, with_unit};
use crate::watch::feed::Snapshot;
use crate::watch::level::Picture;
use crate::watch::trends::total_in;

pub enum Total {
    /// The packets that `--only` or a drill-down lets through.
    Selected,
    Link(Direction),
}

pub fn shown(picture: &Picture, snapshot: &Snapshot) -> Vec<Total> {
    let selects = picture.status.as_ref().is_some_and(|it| !it.only.is_empty() || !it.except.is_empty());
    let directions = match snapshot.ranked().direction {
        Some(one @ (Direction::In | Direction::Out)) => vec![one],
        _ if snapshot.ranked().directions.is_some() => vec![Direction::In, Direction::Out, Direction::Both],
        _ => vec![Direction::Both],
    };
    selects.then_some(Total::Selected).into_iter().chain(directions.into_iter().map(Total::Link)).collect()
}

pub fn draw(picture: &Picture, snapshot: &Snapshot, shown: &[Total], area: Rect, buffer: &mut Buffer) {
    let metric = snapshot.ranked().metric;
    for (total, line) in shown.iter().zip(area.rows()) {
        let [left, rates, unit] = figures::split(snapshot, line);
        let amount = |answer: &Answer| match *total {
            Total::Selected => answer.keyed,
            Total::Link(direction) => total_in(answer, direction),
        };
        figures::cells(snapshot, |_, answer| figures::exact(amount(answer).of(metric), answer))
            .render(rates, buffer);
        Line::from(figures::unit(metric)).dim().right_aligned().render(unit, buffer);
        let &Total::Link(direction) = total else {
            Line::from("  only these").cyan().render(left, buffer);
            continue;
        };

        let trend = picture.trends.of_total(direction, metric).filter(|_| !snapshot.is_past);
        let sum = match &picture.status {
            Some(status) if !snapshot.is_past => sum(status, snapshot.ranked(), direction),
            _ => amount(snapshot.ranked()).of(metric),
        } as f64;
        let sum = if metric == Metric::Bytes { with_unit(sum, "B") } else { short(sum) };
        let sum = if snapshot.ranked().is_unknown() { "-".into() } else { sum };
        let mut words = Line::from_iter([" cum".dim(), format!("{sum:>8}").into()]);
        if !snapshot.is_past {
            let peak = short(trend.map_or(0.0, |it| it.peak) * per_second(1, metric, 1.0));
            words.extend([" peak".dim(), format!("{peak:>6}").into()]);
        }
        let name = if direction == Direction::Both { "  total ".into() } else { format!("  {direction:<6}") };
        let room = left.width.saturating_sub((name.len() + words.width()) as u16);
        Line::from(name + &glyphs::sparkline(trend, glyphs::highest(trend, room), room))
            .fg(glyphs::colour(direction))
            .render(left, buffer);
        let right = Rect {
            x: left.right().saturating_sub(words.width() as u16),
            width: words.width() as u16,
            ..left
        };
        words.fg(Color::Reset).render(right, buffer);
    }
}

/// Everything since counting began.
fn sum(status: &Status, answer: &Answer, direction: Direction) -> u64 {
    let shown: std::collections::HashSet<&String> = answer.interfaces.iter().collect();
    let counts = |it: &&InterfaceStatus| shown.contains(&it.name) && direction.each().contains(&it.direction);
    status.interfaces.iter().filter(counts).map(|it| it.total.of(answer.metric)).sum()
}
