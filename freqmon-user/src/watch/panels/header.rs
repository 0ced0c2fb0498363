//! The top line: what is shown, and whether it is live.

use freqmon_summary::answer::Direction;
use jiff::tz::TimeZone;
use ratatui::prelude::*;

use super::plain;
use crate::model::units::{duration, list};
use crate::watch::level::Level;

pub fn draw(level: &Level, area: Rect, buffer: &mut Buffer) {
    let answer = level.picture().snapshot().map(|snapshot| snapshot.ranked());
    let mut title = Line::from(" freqmon ".bold());
    if let Some(answer) = answer {
        let direction = match answer.direction {
            Some(Direction::In) => "in",
            Some(Direction::Out) => "out",
            _ => "in+out",
        };
        let length = duration(answer.window.seconds);
        let span = match answer.window.start.filter(|_| level.is_past()) {
            Some(start) => {
                format!("{length} from {}", TimeZone::system().to_datetime(start).strftime("%F %H:%M"))
            }
            None => format!("last {length}"),
        };
        title += plain(&format!(
            " {}{} by {}, {span}  {} {direction}",
            answer.by,
            answer.prefixes.map_or("", |_| " prefixes"),
            answer.metric,
            list(answer.interfaces.iter().map(String::as_str), 2),
        ));
    }
    title.reversed().render(area, buffer);

    let time = answer.and_then(|answer| answer.window.end).map(|end| TimeZone::system().to_datetime(end));
    let time = time.map(|time| time.strftime(" %H:%M:%S ").to_string()).unwrap_or_default();
    let state = match level.overdue() {
        _ if level.is_paused() => " PAUSED ".yellow().bold(),
        _ if level.is_past() => " PAST ".cyan().bold(),
        Some(age) => format!(" NO NEWS FOR {} s ", age.as_secs()).red().bold(),
        None => Span::default(),
    };
    Line::from_iter([state, time.into()]).right_aligned().render(area, buffer);
}
