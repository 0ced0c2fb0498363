//! A report as one page, with no script and nothing to fetch, so that it can be mailed and printed.

use jiff::tz::TimeZone;

use super::escape::escape;
use super::text::Table;
use super::{Report, chart};

/// If any text ever got past [`escape`], the page could still neither run nor load anything.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";

pub fn render(report: &Report, zone: &TimeZone) -> String {
    let title = escape(&report.title());
    let facts = report.facts(zone).into_iter();
    let facts: String =
        facts.map(|(name, value)| format!("<dt>{name}</dt><dd>{}</dd>\n", escape(&value))).collect();
    let tables: String = report.tables(zone).iter().map(table).collect();
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"content-security-policy\" content=\"{POLICY}\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}</title>\n<style>\n{}</style>\n</head>\n<body>\n<h1>{title}</h1>\n<dl>\n{facts}</dl>\n\
         {}{}{tables}{}<footer>Made by freqmon. Bytes include the link header; 1 kB is 1,000 bytes.</footer>\n\
         </body>\n</html>\n",
        include_str!("report.css"),
        notes("warnings", &report.warnings),
        chart::render(report, zone).unwrap_or_default(),
        notes("note", &report.left_out),
    )
}

fn notes(class: &str, notes: &[String]) -> String {
    let items: String = notes.iter().map(|note| format!("<li>{}</li>\n", escape(note))).collect();
    if items.is_empty() { items } else { format!("<ul class=\"{class}\">\n{items}</ul>\n") }
}

fn table(Table { title, header, text_columns, rows, note }: &Table) -> String {
    let row = |tag: &str, cells: &mut dyn Iterator<Item = &str>| {
        let class = |column| if column < *text_columns { " class=\"text\"" } else { "" };
        let cells =
            cells.enumerate().map(|(column, it)| format!("<{tag}{}>{}</{tag}>", class(column), escape(it)));
        format!("<tr>{}</tr>\n", cells.collect::<String>())
    };
    let body: String = rows.iter().map(|cells| row("td", &mut cells.iter().map(String::as_str))).collect();
    format!(
        "<section>\n<h2>{}</h2>\n<table>\n<thead>{}</thead>\n<tbody>\n{body}</tbody>\n</table>\n{}</section>\n",
        escape(title),
        row("th", &mut header.iter().copied()),
        note.as_ref().map(|note| format!("<p class=\"note\">{}</p>\n", escape(note))).unwrap_or_default()
    )
}
