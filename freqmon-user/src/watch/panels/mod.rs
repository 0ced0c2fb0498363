//! Drawing: a module for each panel, and one for each screen that stands in for the table.

mod explanation;
mod failure;
mod figures;
pub mod glyphs;
mod guarantees;
mod header;
mod help;
mod hints;
mod key;
mod notices;
mod table;
mod totals;
mod waiting;

use ratatui::prelude::*;
use ratatui::widgets::{Block, Padding, Paragraph, Wrap};

use super::app::App;
use super::feed::Content;
use crate::model::units::printable;

const SMALLEST: Size = Size::new(60, 14);

pub(super) fn draw(app: &App, area: Rect, buffer: &mut Buffer) {
    if area.width < SMALLEST.width || area.height < SMALLEST.height {
        let text = format!("freqmon needs {}x{} characters; q quits", SMALLEST.width, SMALLEST.height);
        return Paragraph::new(text).wrap(Wrap { trim: true }).render(area, buffer);
    }
    let level = app.level();
    let notices = notices::lines(app);
    let heights = [1, notices.len() as u16].map(Constraint::Length);
    let [top, below_top, body, bottom] = area
        .layout(&Layout::vertical(heights.into_iter().chain([Constraint::Fill(1), Constraint::Length(1)])));
    header::draw(level, top, buffer);
    Text::from(notices).render(below_top, buffer);
    hints::draw(app, bottom, buffer);
    if let Some(shown) = &app.explanation {
        return explanation::draw(shown, body, buffer);
    }
    match &level.picture().content {
        _ if app.help => help::draw(below_top.union(body), buffer),
        Content::Starting => waiting::draw_start(level, body, buffer),
        Content::Absent(reason) => waiting::draw_absence(reason, body, buffer),
        Content::Failed(reason) => failure::draw(level, reason, body, buffer),
        Content::Figures(snapshot) => {
            let totals = totals::shown(level.picture(), snapshot);
            let [rows, foot] = body
                .layout(&Layout::vertical([Constraint::Fill(1), Constraint::Length(totals.len() as u16)]));
            table::draw(app, snapshot, rows, buffer);
            totals::draw(level.picture(), snapshot, &totals, foot, buffer);
        }
    }
}

/// Text from outside, which a terminal must not obey.
fn plain(text: &str) -> Span<'static> {
    Span::raw(printable(text))
}

/// A screen of words: a title, and paragraphs below it.
fn explain(title: Line, paragraphs: &[&str], area: Rect, buffer: &mut Buffer) {
    let paragraphs = paragraphs.iter().flat_map(|text| [""].into_iter().chain(text.lines()));
    let lines: Vec<Line> = [title].into_iter().chain(paragraphs.map(|line| plain(line).into())).collect();
    let margins = Block::new().padding(Padding::new(2, 2, 1, 0));
    Paragraph::new(lines).block(margins).wrap(Wrap { trim: false }).render(area, buffer);
}
