//! Printing answers and status, for people and for programs.

pub mod alerts;
mod csv;
pub(crate) mod explain;
pub(crate) mod report;
mod sampled;
pub mod status;
mod stored;
mod table;

use std::borrow::Cow;
use std::collections::HashSet;
use std::io::{self, Write};
use std::sync::Arc;

use anyhow::Result;
use comfy_table::{CellAlignment, Table, presets};
use freqmon_summary::Answer;
use freqmon_summary::labels::Labels;
use serde::Serialize;

use crate::model::units::printable;
use crate::names::Names;

#[doc(hidden)]
pub use crate::compat::output::*;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    #[default]
    Table,
    Json,
    Csv,
}

/// For a document that has no rows to make CSV of.
#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
pub enum ReportFormat {
    #[default]
    Table,
    Json,
}

impl ReportFormat {
    pub fn print<T: Serialize>(self, report: &T, render: impl FnOnce(&T) -> String) -> Result<()> {
        match self {
            ReportFormat::Table => print_text(&render(report)),
            ReportFormat::Json => print_json(report),
        }
    }
}

/// Prints a series of answers as one stream: JSON a line each, CSV under a single header.
pub struct Printer {
    format: Format,
    first: bool,
    warned: HashSet<String>,
    labels: Option<Arc<Labels>>,
    names: Option<Names>,
}

impl Printer {
    pub fn new(format: Format) -> Self {
        Self { format, first: true, warned: HashSet::new(), labels: None, names: None }
    }

    /// For answers that no daemon has labelled.
    pub fn with_labels(self, labels: &Arc<Labels>) -> Self {
        Self { labels: Some(labels.clone()), ..self }
    }

    pub(crate) fn with_names(self, names: Names) -> Result<Self> {
        names.refresh()?;
        Ok(Self { names: Some(names), ..self })
    }

    pub fn print(&mut self, answer: &Answer) -> Result<()> {
        let mut answer = Cow::Borrowed(answer);
        self.labels.iter().for_each(|labels| labels.apply(answer.to_mut()));
        self.names.iter().for_each(|names| names.apply(answer.to_mut()));
        let answer = answer.as_ref();
        let first = std::mem::take(&mut self.first);
        match self.format {
            Format::Json => print_json(answer)?,
            Format::Csv => print_text(&csv::render(answer, first)?)?,
            Format::Table => {
                print_text(&format!("{}{}", if first { "" } else { "\n" }, table::render(answer)))?
            }
        }
        answer
            .warnings
            .iter()
            .filter(|&it| self.warned.insert(it.clone()))
            .for_each(|warning| log::warn!("{warning}"));
        Ok(())
    }
}

/// Unlike `print!`, this returns an error when the reader has gone.
pub fn print_text(text: &str) -> Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(text.as_bytes())?;
    Ok(out.flush()?)
}

pub fn print_json(document: &impl Serialize) -> Result<()> {
    print_text(&(serde_json::to_string(document)? + "\n"))
}

/// Lines that may hold text from outside, each with its line end.
fn lines(lines: impl IntoIterator<Item = String>) -> String {
    lines.into_iter().map(|line| printable(&line) + "\n").collect()
}

/// Rows under a header, with no rules. The columns for which `is_text` holds are flush left, the others right.
pub fn columns(header: Vec<String>, rows: Vec<Vec<String>>, is_text: impl Fn(usize) -> bool) -> String {
    let mut table = Table::new();
    let cells = |row: Vec<String>| row.iter().map(|cell| printable(cell)).collect::<Vec<_>>();
    table.load_style(presets::NOTHING).set_header(header).add_rows(rows.into_iter().map(cells));
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        column.set_cell_alignment(if is_text(index) { CellAlignment::Left } else { CellAlignment::Right });
    }
    table.trim_fmt() + "\n"
}
