//! The screen for a question that was refused, or a drill-down that could not attach.

use ratatui::prelude::*;

use super::explain;
use crate::watch::level::Level;

pub fn draw(level: &Level, reason: &str, area: Rect, buffer: &mut Buffer) {
    let (title, advice) = match &level.focus {
        Some(focus) => {
            let command = level.request.drill_command(&focus.filter);
            ("Cannot drill down", format!("Esc goes back. As root, this counts the same:\n  {command}"))
        }
        None => ("Cannot show this", "v, m, i and d choose something else.".into()),
    };
    explain(title.bold().red().into(), &[reason, &advice], area, buffer);
}
