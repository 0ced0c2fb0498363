//! A page of the manual whose figures stand between marks such as `<!-- cost -->` and `<!-- /cost -->`.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::plot::{self, Chart};

pub struct Page {
    /// None in a dry run.
    path: Option<PathBuf>,
}

impl Page {
    /// `file` is in docs/internals.
    pub fn new(file: &str, dry_run: bool) -> Self {
        Self {
            path: (!dry_run)
                .then(|| Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/internals").join(file)),
        }
    }

    pub fn table(&mut self, name: &str, header: &[&str], rows: Vec<Vec<String>>) -> Result<()> {
        let header: Vec<String> = header.iter().map(|&title| title.into()).collect();
        let width = |column: usize| rows.iter().chain([&header]).map(|row| row[column].chars().count()).max();
        let widths: Vec<usize> = (0..header.len()).filter_map(width).collect();
        let rule = widths.iter().map(|&width| "-".repeat(width)).collect();
        let line = |row: &Vec<String>| {
            let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("| {cell:width$} "));
            cells.collect::<String>() + "|\n"
        };
        self.replace(name, &[&header, &rule].into_iter().chain(&rows).map(line).collect::<String>())
    }

    pub fn plot(&mut self, name: &str, charts: &[Chart]) -> Result<()> {
        let image = |page: &PathBuf| page.with_file_name("images").join(format!("{name}.svg"));
        self.path.iter().try_for_each(|page| plot::save(&image(page), charts))
    }

    /// Prints `text`, and puts it between the marks.
    pub fn replace(&mut self, name: &str, text: &str) -> Result<()> {
        println!("{name}\n{text}");
        let Some(path) = &self.path else { return Ok(()) };
        let (open, close) = (format!("<!-- {name} -->\n"), format!("<!-- /{name} -->"));
        let page = fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?;
        let parts =
            page.split_once(&open).and_then(|(before, rest)| Some((before, rest.split_once(&close)?.1)));
        let (before, after) = parts.with_context(|| format!("the page has no marks for {name}"))?;
        Ok(fs::write(path, format!("{before}{open}{text}{close}{after}"))?)
    }
}
