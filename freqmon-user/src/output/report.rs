//! A report for the terminal.

use jiff::tz::TimeZone;

use super::{columns, lines};
use crate::report::Report;
use crate::report::text::Table;

pub(crate) fn render(report: &Report, zone: &TimeZone) -> String {
    let facts = report.facts(zone).into_iter().map(|(name, value)| format!("{name:<12}{value}"));
    let mut sections = vec![lines([report.title()].into_iter().chain(facts))];
    for Table { title, header, text_columns, rows, note } in report.tables(zone) {
        let header = header.iter().map(|name| name.to_uppercase()).collect();
        sections.push(lines([title]) + &columns(header, rows, |column| column < text_columns) + &lines(note));
    }
    sections.extend((!report.left_out.is_empty()).then(|| lines(report.left_out.clone())));
    sections.join("\n")
}
