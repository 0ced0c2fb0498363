//! The screen behind `?`.

use ratatui::prelude::*;
use ratatui::widgets::Clear;

const KEYS: [(&str, &str); 11] = [
    ("Up Down j k", "choose a row; also PgUp, PgDn, Home and End"),
    ("Enter", "drill down: count only that row's packets, by other keys"),
    ("Esc", "back from a drill-down"),
    ("e", "explain the traffic, or that to the row's destination"),
    ("v", "next view (capitals go backwards: V, I, D, W)"),
    ("m", "metric: bytes or packets"),
    ("i  d", "next interface; next direction"),
    ("w", "window that ranks the rows: 2s, 10s, 60s, 5m, 1h, all"),
    ("p  Space", "pause the screen; counting goes on"),
    ("n", "host names, which sends DNS queries"),
    ("q", "quit"),
];

const SIGNS: [(&str, &str); 6] = [
    ("1.20M", "exact"),
    ("~1.20M ±12k", "an estimate; the truth is within ± of the one that ranks"),
    ("≤12k", "not listed in that window, and no more than this"),
    ("███░░", "solid to the lower bound, shaded to the upper"),
    ("?", "a key that is not listed may be larger than this one"),
    ("cum  peak", "since counting began; highest 2s rate on this screen"),
];

pub fn draw(area: Rect, buffer: &mut Buffer) {
    let section = |title: &'static str, entries: &'static [(&str, &str)]| {
        let line = |&(sign, meaning): &(&str, &'static str)| {
            Line::from_iter([format!("  {sign:<14}").bold(), meaning.into()])
        };
        [Line::default(), Line::from_iter(["  ".into(), title.underlined()])]
            .into_iter()
            .chain(entries.iter().map(line))
    };
    Clear.render(area, buffer);
    Text::from_iter(section("Keys (any key closes this help)", &KEYS).chain(section("Figures", &SIGNS)))
        .render(area, buffer);
}
