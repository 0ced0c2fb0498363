//! The screen behind `e`.

use ratatui::prelude::*;
use ratatui::widgets::{Block, Clear, Padding, Paragraph, Wrap};

use super::plain;
use crate::watch::explanation::Explanation;

pub fn draw(explanation: &Explanation, area: Rect, buffer: &mut Buffer) {
    let title = "Explanation (Up and Down scroll; any other key closes it)".underlined();
    let lines: Vec<Line> = explanation.text.lines().map(|line| plain(line).into()).collect();
    let frame = Block::new().title(Line::from_iter(["  ".into(), title])).padding(Padding::new(2, 2, 1, 0));
    Clear.render(area, buffer);
    let text = Paragraph::new(lines).block(frame).wrap(Wrap { trim: false });
    text.scroll((explanation.scrolled, 0)).render(area, buffer);
}
