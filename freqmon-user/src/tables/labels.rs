//! A table of names for prefixes, such as a spreadsheet of customers.

use std::path::Path;

use anyhow::Result;
use freqmon_summary::{Invalid, refuse};
use ipnet::IpNet;

use super::cells::{self, is_blank};
use super::columns::Columns;
use super::file::{self, Content};
use super::text;

const NAME_TITLES: &str = "name label customername accountname clientname customer client subscriber company account \
                           organization organisation kunde description";

pub(crate) struct NamedRow<'a> {
    pub line: usize,
    pub name: &'a str,
    pub prefixes: &'a [IpNet],
    /// None unless a column headed `account` says yes or no.
    pub is_account: Option<bool>,
}

/// Visits each row that has addresses.
pub(crate) fn read(path: &Path, mut visit: impl FnMut(NamedRow) -> Result<(), Invalid>) -> Result<()> {
    file::read(path, |content| {
        let Content::Text(reader) = content else {
            refuse!("it is not a text table: save it as CSV in UTF-8. An MMDB file belongs under `networks`");
        };
        text::read(reader, choose, |&(name, account), row| {
            let name = row.text(name);
            if !row.line.is_utf8 && !name.is_ascii() {
                refuse!("this is not UTF-8, so the name may be misread: save the file as CSV in UTF-8");
            }
            // A customer may have no addresses yet.
            if row.prefixes.is_empty() {
                return Ok(());
            }
            let answer = account.and_then(|column| row.cell(column)).filter(|cell| !is_blank(cell));
            let is_account = answer.map(truth).transpose()?;
            visit(NamedRow { line: row.line.number, name: &name, prefixes: row.prefixes, is_account })
        })
    })
}

/// The columns of the name, and of whether it is an account.
fn choose(columns: &Columns) -> Result<(usize, Option<usize>), Invalid> {
    let account = columns.titled("account").find(|&it| columns.holds(it, |cell| truth(cell).is_ok()));
    let mut others: Vec<usize> = columns.others().filter(|&it| Some(it) != account).collect();
    others.retain(|&it| columns.holds(it, |_| true));
    others.sort_unstable();
    let has_words = |it: &usize| columns.holds(*it, |cell| cell.contains(char::is_alphabetic));
    let titled = columns.titled(NAME_TITLES).find(|&it| Some(it) != account);
    match titled.or_else(|| others.iter().copied().find(has_words)).or(others.first().copied()) {
        Some(name) => Ok((name, account)),
        None => refuse!("line {}: no column has names: add one, headed `name`", columns.first_line),
    }
}

fn truth(cell: &str) -> Result<bool, Invalid> {
    match cell.to_lowercase().as_str() {
        "yes" | "y" | "true" | "x" | "1" => Ok(true),
        "no" | "n" | "false" | "0" => Ok(false),
        _ => refuse!("{} does not say whether it is an account: write yes or no", cells::quote(cell)),
    }
}
