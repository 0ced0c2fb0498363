//! Reading a text table row by row.

use std::io::BufRead;
use std::net::Ipv4Addr;

use anyhow::Result;
use freqmon_summary::{Invalid, refuse};
use ipnet::IpNet;

use super::columns::{Columns, cell, find_separator, has_addresses, is_comment};
use super::lines::{Cells, Line, Lines, MAX_LINE_BYTES, SEPARATORS, SPACES, split, trim};

/// The columns are known by this many lines, or by as many as fill [`MAX_LINE_BYTES`].
const SAMPLE_LINES: usize = 500;
/// How many lines one quoted cell may span.
const MAX_CELL_LINES: usize = 1000;

pub(super) struct Row<'a> {
    pub line: &'a Line,
    pub prefixes: &'a [IpNet],
    cells: Cells<'a>,
    separator: char,
}

impl Row<'_> {
    /// None if the row ends before it.
    pub fn cell(&self, column: usize) -> Option<&str> {
        self.cells.get(column).map(|cell| &**cell)
    }

    /// A name. Where spaces separate, it runs up to the next address or the end of the line.
    pub fn text(&self, column: usize) -> String {
        if self.separator != SPACES {
            return cell(&self.cells, column).to_owned();
        }
        let words = self.cells.iter().skip(column).take_while(|word| !super::cells::has_prefixes(word));
        words.map(|word| &**word).collect::<Vec<_>>().join(" ")
    }
}

/// `choose` finds the columns that `visit` then reads of each row. A mistake gets the number of its line.
pub(super) fn read<C>(
    reader: Box<dyn BufRead>,
    choose: impl FnOnce(&Columns) -> Result<C, Invalid>,
    mut visit: impl FnMut(&C, &Row) -> Result<(), Invalid>,
) -> Result<()> {
    let mut lines = Lines::new(reader);
    let (mut sample, mut bytes) = (Vec::new(), 0);
    while sample.len() < SAMPLE_LINES
        && bytes < MAX_LINE_BYTES
        && let Some(line) = next_record(&mut lines)?
    {
        bytes += line.text.len();
        sample.push(line);
    }
    let has_numbers = find_separator(&sample).is_err() && sample.iter().any(starts_with_numbered_range);
    if has_numbers {
        sample.iter_mut().for_each(write_out_range);
    }
    let separator = find_separator(&sample)?;
    let columns = Columns::new(&sample, separator)?;
    let chosen = choose(&columns)?;

    let mut prefixes = Vec::new();
    let mut read_line = |line: &Line| {
        let cells = split(&line.text, separator);
        // Tables that were joined with `cat` repeat their header.
        let is_header = columns.header.is_some_and(|header| trim(header) == trim(&line.text));
        if is_header || cells.iter().all(|cell| cell.is_empty()) {
            return Ok(());
        }
        prefixes.clear();
        let addresses = columns.addresses.read(&cells, &mut prefixes);
        if is_comment(&line.text) {
            // Where the first column is not the addresses, it may as well be a name such as "#1 Hosting".
            if addresses.is_ok() && !prefixes.is_empty() && !cells[0].starts_with("# ") && cells[0] != "#" {
                refuse!(
                    "line {}: it may be a row or a comment: put its first cell in quotes, or a space after the #",
                    line.number
                );
            }
            return Ok(());
        }
        addresses
            .and_then(|()| visit(&chosen, &Row { line, prefixes: &prefixes, cells, separator }))
            .map_err(|problem| Invalid(format!("line {}: {problem}", line.number)))
    };
    sample[columns.heading_lines..].iter().try_for_each(&mut read_line)?;
    while let Some(mut line) = next_record(&mut lines)? {
        if has_numbers {
            write_out_range(&mut line);
        }
        read_line(&line)?;
    }
    Ok(())
}

/// Two IPv4 addresses as numbers, as in iptoasn's `u32` tables; then the separator, and the rest of the line.
fn numbered_range(line: &Line) -> Option<([Ipv4Addr; 2], char, &str)> {
    let separator = line.text.chars().find(|it| SEPARATORS.contains(it))?;
    let mut cells = line.text.splitn(3, separator);
    let mut address = || Some(Ipv4Addr::from_bits(trim(cells.next()?).trim_matches('"').parse().ok()?));
    Some(([address()?, address()?], separator, cells.next()?))
}

/// Small numbers would be in 0.0.0.0/8, and are more likely those of the rows.
fn starts_with_numbered_range(line: &Line) -> bool {
    numbered_range(line).is_some_and(|([first, last], ..)| first.octets()[0] > 0 && first <= last)
}

fn write_out_range(line: &mut Line) {
    if let Some(([first, last], separator, rest)) = numbered_range(line) {
        line.text = format!("{first}{separator}{last}{separator}{rest}");
    }
}

/// A line, with those after it that a quoted cell runs on into. A quote that no line closes is plain text.
fn next_record(lines: &mut Lines) -> Result<Option<Line>> {
    let Some(mut line) = lines.next()? else { return Ok(None) };
    let has_odd_quotes = |line: &Line| line.text.bytes().filter(|&byte| byte == b'"').count() % 2 == 1;
    if !has_odd_quotes(&line) {
        return Ok(Some(line));
    }
    let mut more = Vec::new();
    while more.len() < MAX_CELL_LINES
        && let Some(next) = lines.next()?
    {
        // What stands before the closing quote is inside the cell. A whole row there shows that the quote was a stray.
        let inside = next.text.split('"').next().unwrap_or_default();
        let is_row = SEPARATORS[..SEPARATORS.len() - 1].iter().map(|&it| split(inside, it)).any(|row| {
            has_addresses(&row)
                && row.iter().any(|cell| !cell.is_empty() && !super::cells::has_prefixes(cell))
        });
        let closes = has_odd_quotes(&next);
        more.push(next);
        if is_row {
            break;
        }
        if closes {
            for next in more {
                line.text.extend(["\n", &next.text]);
                line.is_utf8 &= next.is_utf8;
            }
            return Ok(Some(line));
        }
    }
    more.into_iter().rev().for_each(|next| lines.ahead.push_front(next));
    Ok(Some(line))
}
