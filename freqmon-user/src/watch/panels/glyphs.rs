//! Bars and sparklines, and what stands for their characters where there is only ASCII.

use freqmon_summary::answer::Direction;
use ratatui::style::Color;

use crate::watch::trends::Trend;

const EIGHTHS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
const HEIGHTS: [char; 8] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇'];

pub fn colour(direction: Direction) -> Color {
    match direction {
        Direction::In => Color::Green,
        Direction::Out => Color::Blue,
        Direction::Both => Color::Cyan,
    }
}

/// Solid up to `lower` and shaded up to `upper`, where `full` takes the whole width.
pub fn bar(lower: u64, upper: u64, full: u64, width: u16) -> String {
    let eighths = |value: u64| {
        (u128::from(value.min(full)) * 8 * u128::from(width)).div_ceil(full.max(1).into()) as usize
    };
    let (solid, all) = (eighths(lower), eighths(upper));
    "█".repeat(solid / 8)
        + EIGHTHS[solid % 8]
        + &"░".repeat(all.div_ceil(8).saturating_sub(solid.div_ceil(8)))
}

/// The rates that a sparkline of this width shows.
fn latest(trend: Option<&Trend>, width: u16) -> impl Iterator<Item = f64> {
    trend
        .into_iter()
        .flat_map(move |it| it.rates.iter().skip(it.rates.len().saturating_sub(width.into())).copied())
}

pub(in crate::watch) fn highest(trend: Option<&Trend>, width: u16) -> f64 {
    latest(trend, width).fold(f64::MIN_POSITIVE, f64::max)
}

/// Newest at the right. `full` is one short of the top, which leaves a gap between the lines of a table.
pub(in crate::watch) fn sparkline(trend: Option<&Trend>, full: f64, width: u16) -> String {
    let line: String =
        latest(trend, width).map(|rate| HEIGHTS[((rate / full).min(1.0) * 7.0).ceil() as usize]).collect();
    format!("{line:>0$}", usize::from(width))
}

pub fn in_ascii(symbol: &str) -> char {
    match symbol {
        "█" | "▉" | "▊" | "▋" | "▇" => '#',
        "▌" | "▍" | "▎" | "▏" => '|',
        "▆" | "▅" => '=',
        "▄" | "▃" | "─" => '-',
        "▂" | "░" | "…" => '.',
        "▁" => '_',
        "→" | "▶" => '>',
        "≤" => '<',
        "±" => '~',
        _ => '?',
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bar_shades_what_is_uncertain_and_never_passes_its_width() {
        assert_eq!(bar(100, 100, 100, 4), "████");
        assert_eq!(bar(30, 100, 100, 4), "█▎░░");
        assert_eq!(bar(0, 1, 100, 4), "░");
        assert_eq!(bar(u64::MAX, u64::MAX, 1, 2), "██");
        assert_eq!(bar(0, 0, 0, 4), "");
    }

    #[test]
    fn a_sparkline_shows_the_latest_rates_against_their_largest() {
        let trend = Trend { rates: [900.0, 0.0, 1.0, 4.0, 7.0].into(), peak: 900.0 };
        assert_eq!(sparkline(Some(&trend), highest(Some(&trend), 4), 4), " ▁▄▇");
        assert_eq!(sparkline(Some(&trend), 900.0, 6), " ▇ ▁▁▁");
        assert_eq!(sparkline(None, 1.0, 2), "  ");
    }
}
