//! The ranking: a line for each key and direction.

use std::ops::Range;

use freqmon_summary::Answer;
use freqmon_summary::answer::{AnswerRow, Bounds, Direction};
use ratatui::prelude::*;

use super::{figures, glyphs, guarantees, key};
use crate::model::units::percent;
use crate::watch::app::App;
use crate::watch::feed::Snapshot;
use crate::watch::trends::{Trends, bounds_in};

const CURSOR_WIDTH: u16 = 2;
const DIRECTION_WIDTH: u16 = 4;
const SHARE_WIDTH: u16 = 7;
const LEAST_BAR_WIDTH: u16 = 5;
const LEAST_KEY_WIDTH: u16 = 16;

/// A row of the ranking, ready to draw.
struct Entry<'a> {
    row: &'a AnswerRow,
    key: Vec<Line<'static>>,
    /// Each line's direction, and the figures that it shows: a key that goes only one way shows its whole.
    directions: Vec<(Direction, Direction)>,
}

/// Where each column is, on the line of titles.
struct Columns {
    key: Rect,
    direction: Rect,
    bar: Rect,
    trend: Rect,
    share: Rect,
    rates: Rect,
    margin: Rect,
    /// What fills a bar, and a trend. All rows share them, so that they can be compared.
    full_bar: u64,
    full_trend: f64,
}

pub fn draw(app: &App, snapshot: &Snapshot, area: Rect, buffer: &mut Buffer) {
    let heights = [Constraint::Length(1), Constraint::Fill(1), Constraint::Length(1), Constraint::Length(1)];
    let [titles, body, detail, rule] = area.layout(&Layout::vertical(heights));
    let answer = snapshot.ranked();
    let mut entries: Vec<Entry> = answer.rows.iter().map(|row| Entry::new(row, app, snapshot)).collect();
    let columns = Columns::fitting(&mut entries, snapshot, &app.level().picture().trends, titles);
    columns.draw_titles(snapshot, buffer);
    buffer.set_style(titles, Style::new().underlined());

    let cursor = app.level().cursor();
    let mut page = page_with(&entries, cursor, body.height);
    let has_remainder = |page: &Range<usize>| {
        remainder(answer, &answer.rows[page.clone()]).is_some_and(|it| it.upper != Some(0))
    };
    // An entry of two lines does not make way: the remainder then stands on the rule.
    if has_remainder(&page)
        && body.height > 2
        && entries[page.clone()].last().is_some_and(|it| it.height() == 1)
    {
        page = page_with(&entries, cursor, body.height - 1);
    }
    let mut y = body.y;
    for place in page.clone() {
        let entry = &entries[place];
        let lines = Rect { y, height: entry.height(), ..body }.intersection(body);
        columns.draw_entry(entry, app, snapshot, lines, buffer);
        if place == cursor {
            buffer.set_string(body.x, y, "▶", Style::new());
            buffer.set_style(
                Rect { y, height: lines.height, ..columns.key },
                Style::new().fg(Color::Reset).reversed(),
            );
        }
        y += entry.height();
    }
    let mut on_rule = guarantees::of_the_rest(answer, page.clone());
    if has_remainder(&page) && y >= body.bottom() {
        let amount = remainder(answer, &answer.rows[page.clone()]).and_then(|it| it.estimate);
        on_rule
            .extend(amount.map(|it| format!("(others: {}) ", percent(it, answer.total.of(answer.metric)))));
    } else if has_remainder(&page) && !page.is_empty() {
        columns.draw_remainder(snapshot, &answer.rows[page.clone()], Rect { y, height: 1, ..body }, buffer);
    }
    match app.level().chosen() {
        Some(row) => guarantees::of_row(row, answer).render(detail, buffer),
        None => Line::from(format!("  {}", guarantees::why_empty(answer))).render(body, buffer),
    }
    buffer.set_string(rule.x, rule.y, "─".repeat(rule.width.into()), Style::new().dim());
    buffer.set_string(rule.x + 1, rule.y, on_rule, Style::new().not_dim());
}

impl<'a> Entry<'a> {
    fn new(row: &'a AnswerRow, app: &App, snapshot: &Snapshot) -> Self {
        let rows: Vec<&AnswerRow> =
            snapshot.answers.iter().filter_map(|(_, it)| find(it, &row.key)).collect();
        let was_seen = |&shown: &Direction| {
            rows.iter().any(|row| {
                (row.directions.is_some() || row.sides.is_some()) && bounds_in(row, shown).lower > Some(0)
            })
        };
        let seen: Vec<Direction> = Direction::Both.each().iter().copied().filter(was_seen).collect();
        let directions = match seen[..] {
            [] if row.sides.is_some() => vec![(Direction::Both, Direction::Both)],
            [] => vec![(snapshot.ranked().direction.unwrap_or(Direction::Both), Direction::Both)],
            [only] => vec![(only, Direction::Both)],
            _ => seen.into_iter().map(|it| (it, it)).collect(),
        };
        Self { row, key: key::parts(row, app.names.as_ref()), directions }
    }

    fn height(&self) -> u16 {
        self.key.len().max(self.directions.len()) as u16
    }
}

fn find<'a>(answer: &'a Answer, key: &str) -> Option<&'a AnswerRow> {
    answer.rows.iter().find(|row| row.key == key)
}

/// What is in none of the `shown` rows, which may be those of another window.
fn remainder(answer: &Answer, shown: &[AnswerRow]) -> Option<Bounds> {
    answer.remainder_without(|row| shown.iter().any(|it| it.key == row.key))
}

/// The screenful of entries that holds the cursor.
fn page_with(entries: &[Entry], cursor: usize, height: u16) -> Range<usize> {
    let (mut first, mut used) = (0, 0);
    for (place, entry) in entries.iter().enumerate() {
        if used + entry.height() > height && place > first {
            if place > cursor {
                return first..place;
            }
            (first, used) = (place, 0);
        }
        used += entry.height();
    }
    first..entries.len()
}

impl Columns {
    /// Keys come first: they get one line each if all fit so, else two. Bars, shares and trends take the rest.
    fn fitting(entries: &mut [Entry], snapshot: &Snapshot, trends: &Trends, line: Rect) -> Self {
        let [left, rates, margin] = figures::split(snapshot, line);
        let direction = DIRECTION_WIDTH + u16::from(entries.iter().any(|entry| entry.row.sides.is_some()));
        let room = left.width.saturating_sub(CURSOR_WIDTH + direction + LEAST_BAR_WIDTH);
        let on_one_line = |entry: &Entry| entry.key.iter().map(|part| part.width() + 1).sum::<usize>();
        if entries.iter().all(|entry| on_one_line(entry) <= room.into()) {
            entries
                .iter_mut()
                .for_each(|entry| entry.key = vec![key::joined(std::mem::take(&mut entry.key))]);
        }
        let widest = entries.iter().flat_map(|entry| &entry.key).map(Line::width).max().unwrap_or(0);
        // In steps, so that the columns stay put while rows come and go.
        let key = ((widest + 1).next_multiple_of(2).min(room.into()) as u16).max(LEAST_KEY_WIDTH.min(room));
        let share = if room - key >= SHARE_WIDTH { SHARE_WIDTH } else { 0 };
        let spare = room - key - share;
        let trend = if spare >= 6 { (spare / 2 + 3).min(61) } else { 0 };
        let widths = [CURSOR_WIDTH, key, direction, LEAST_BAR_WIDTH + spare - trend, trend, share];
        let [_, key, direction, bar, trend, share] =
            left.layout(&Layout::horizontal(widths.map(Constraint::Length)));

        let rows = || snapshot.ranked().rows.iter();
        let full_bar = rows().filter_map(|row| row.bounds.upper.or(row.bounds.estimate)).max().unwrap_or(0);
        let highest = |row: &AnswerRow| {
            glyphs::highest(trends.of_key(&row.key, Direction::Both), trend.width.saturating_sub(1))
        };
        let full_trend = rows().map(highest).fold(0.0, f64::max);
        Self { key, direction, bar, trend, share, rates, margin, full_bar, full_trend }
    }

    fn draw_titles(&self, snapshot: &Snapshot, buffer: &mut Buffer) {
        let answer = snapshot.ranked();
        let rates = figures::cells(snapshot, |window, _| match figures::window_name(window) {
            _ if snapshot.is_past => "mean".into(),
            name if window == snapshot.request.window => format!("[{name}]"),
            name => name,
        });
        super::plain(&answer.by.to_uppercase()).render(self.key, buffer);
        Line::from(figures::unit(answer.metric)).render(self.bar, buffer);
        Line::from("trend").right_aligned().render(self.trend, buffer);
        Line::from("share").right_aligned().render(self.share, buffer);
        rates.render(self.rates, buffer);
        Line::from("±").right_aligned().render(self.margin, buffer);
    }

    fn draw_remainder(&self, snapshot: &Snapshot, shown: &[AnswerRow], line: Rect, buffer: &mut Buffer) {
        let answer = snapshot.ranked();
        let Some(bounds) = remainder(answer, shown) else { return };
        let mut put = |column: Rect, text: Line| text.dim().render(Rect { y: line.y, ..column }, buffer);
        let rates = figures::cells(snapshot, |_, answer| {
            remainder(answer, shown).map_or_else(|| "-".into(), |it| figures::estimate(it, answer))
        });
        let [lower, upper] = [bounds.lower, bounds.upper].map(|it| it.unwrap_or(0).min(self.full_bar));
        let share = bounds.estimate.map(|amount| percent(amount, answer.total.of(answer.metric)));
        let margin = bounds.margin().and_then(|amount| figures::bound("±", amount, answer));
        put(self.key, Line::from("(others)"));
        put(self.bar, Line::from(glyphs::bar(lower, upper, self.full_bar, self.bar.width)));
        put(self.share, Line::from(share.unwrap_or_default()).right_aligned());
        put(self.rates, rates);
        put(self.margin, Line::from(margin.unwrap_or_default()).right_aligned());
    }

    fn draw_entry(&self, entry: &Entry, app: &App, snapshot: &Snapshot, lines: Rect, buffer: &mut Buffer) {
        let (answer, row) = (snapshot.ranked(), entry.row);
        if let Some(names) = &app.names {
            let addresses = row.fields.addresses().into_iter().flatten();
            addresses.filter_map(|it| it.parse().ok()).for_each(|address| names.look_up(address));
        }
        if !row.certain {
            buffer.set_string(lines.x + 1, lines.y, "?", Style::new().yellow());
        }
        for (part, line) in entry.key.iter().zip(lines.rows()) {
            let width = self.key.width.saturating_sub(1);
            let is_cut = part.width() > width.into();
            let (end, _) = buffer.set_line(self.key.x, line.y, part, width.saturating_sub(is_cut.into()));
            if is_cut {
                buffer.set_string(end, line.y, "…", Style::new());
            }
        }

        for (&(direction, shown), line) in entry.directions.iter().zip(lines.rows()) {
            let mut put = |column: Rect, text: Line| text.render(Rect { y: line.y, ..column }, buffer);
            let (bounds, colour) = (bounds_in(row, shown), glyphs::colour(direction));
            let [lower, upper] = [bounds.lower, bounds.upper].map(|it| it.or(bounds.estimate).unwrap_or(0));
            let trend = app.level().picture().trends.of_key(&row.key, shown);
            let share = bounds.estimate.map(|amount| percent(amount, answer.total.of(answer.metric)));
            let rates =
                figures::cells(snapshot, |_, answer| match (find(answer, &row.key), answer.unlisted_max) {
                    (Some(row), _) => figures::estimate(bounds_in(row, shown), answer),
                    (None, Some(most)) => figures::bound("≤", most, answer).unwrap_or_else(|| "0".into()),
                    (None, None) => "-".into(),
                });
            let way = match (direction, row.sides) {
                (Direction::Both, _) => String::new(),
                (Direction::In, Some(_)) => "down".into(),
                (Direction::Out, Some(_)) => "  up".into(),
                (_, None) => format!("{direction:>3}"),
            };
            put(self.direction, Line::from(way).fg(colour));
            put(self.bar, Line::from(glyphs::bar(lower, upper, self.full_bar, self.bar.width)).fg(colour));
            put(
                self.trend,
                Line::from(glyphs::sparkline(trend, self.full_trend, self.trend.width.saturating_sub(1)))
                    .dim()
                    .right_aligned(),
            );
            put(self.share, Line::from(share.unwrap_or_default()).right_aligned());
            put(self.rates, rates);
            let margin = bounds.margin().and_then(|amount| figures::bound("±", amount, answer));
            put(self.margin, Line::from(margin.unwrap_or_default()).dim().right_aligned());
        }
    }
}
