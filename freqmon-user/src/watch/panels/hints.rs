//! The bottom line: the main keys, or why the last one did nothing.

use ratatui::prelude::*;

use super::plain;
use crate::watch::app::App;

pub fn draw(app: &App, area: Rect, buffer: &mut Buffer) {
    if let Some(remark) = &app.remark {
        return plain(&format!(" {remark}")).yellow().bold().render(area, buffer);
    }
    let third = if app.level().focus.is_some() { ("Esc", "back") } else { ("i", "iface") };
    let pause = if app.level().is_paused() { "go on" } else { "pause" };
    let keys = [
        ("?", "help"),
        ("q", "quit"),
        ("Enter", "drill"),
        third,
        ("v", "view"),
        ("m", "metric"),
        ("w", "window"),
        ("p", pause),
        ("e", "explain"),
        ("d", "direction"),
        ("n", "names"),
    ];
    let mut line = Line::default();
    for (key, meaning) in keys {
        let hint = [format!(" {key}").bold(), format!(" {meaning} ").dim()];
        if line.width() + hint.iter().map(Span::width).sum::<usize>() <= area.width.into() {
            line.extend(hint);
        }
    }
    line.render(area, buffer);
}
