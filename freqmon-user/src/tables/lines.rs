//! A text's lines, and a line's cells.
//!
//! A CSV library would let one stray quote, as descriptions of networks have, swallow the rows after it.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::io::BufRead;
use std::net::IpAddr;

use anyhow::Result;
use freqmon_summary::refuse;

pub(super) const MAX_LINE_BYTES: usize = 1 << 20;

#[derive(Clone, Debug)]
pub(super) struct Line {
    pub number: usize,
    pub text: String,
    /// If not, `text` is its reading as Latin-1.
    pub is_utf8: bool,
}

/// The lines that are not blank. They end in LF, CRLF or CR.
pub(super) struct Lines {
    reader: Box<dyn BufRead>,
    number: usize,
    is_after_cr: bool,
    /// Lines that were read and put back.
    pub ahead: VecDeque<Line>,
}

impl Lines {
    pub fn new(reader: Box<dyn BufRead>) -> Self {
        Self { reader, number: 0, is_after_cr: false, ahead: VecDeque::new() }
    }

    pub fn next(&mut self) -> Result<Option<Line>> {
        if let Some(line) = self.ahead.pop_front() {
            return Ok(Some(line));
        }
        while let Some(bytes) = self.next_bytes()? {
            let (text, is_utf8) = match String::from_utf8(bytes) {
                Ok(text) => (text, true),
                Err(error) => (error.into_bytes().into_iter().map(char::from).collect(), false),
            };
            if !trim(&text).is_empty() {
                return Ok(Some(Line { number: self.number, text, is_utf8 }));
            }
        }
        Ok(None)
    }

    fn next_bytes(&mut self) -> Result<Option<Vec<u8>>> {
        if std::mem::take(&mut self.is_after_cr) && self.reader.fill_buf()?.starts_with(b"\n") {
            self.reader.consume(1);
        }
        self.number += 1;
        let mut bytes = Vec::new();
        loop {
            let buffer = self.reader.fill_buf()?;
            let end = buffer.iter().position(|&byte| byte == b'\n' || byte == b'\r');
            let length = end.unwrap_or(buffer.len());
            bytes.extend_from_slice(&buffer[..length]);
            if bytes.len() > MAX_LINE_BYTES {
                refuse!(
                    "line {}: it is over {} MiB long, so this is no table",
                    self.number,
                    MAX_LINE_BYTES >> 20
                );
            }
            if buffer.is_empty() {
                return Ok(Some(bytes).filter(|bytes| !bytes.is_empty()));
            }
            self.is_after_cr = buffer.get(length) == Some(&b'\r');
            self.reader.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(Some(bytes));
            }
        }
    }
}

/// Without the spaces and the invisible marks that copying leaves around a value.
pub(super) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}'))
}

/// Stands for any run of spaces and tabs.
pub(super) const SPACES: char = ' ';
/// Of two that fit a table equally well, the earlier is taken.
pub(super) const SEPARATORS: [char; 5] = ['\t', ',', ';', '|', SPACES];

pub(super) type Cells<'a> = Vec<Cow<'a, str>>;

pub(super) fn split(line: &str, separator: char) -> Cells<'_> {
    let is_separator = |c: char| c == separator || separator == SPACES && c.is_whitespace();
    let mut cells = Vec::with_capacity(8);
    let mut rest = Some(if separator == SPACES { trim(line) } else { line });
    while let Some(text) = rest {
        let text = text.trim_start_matches(|c: char| c == ' ' || separator == SPACES && c.is_whitespace());
        let quoted = closing_quote(text).and_then(|end| {
            let (between, after) = cut(&text[end + 1..], is_separator);
            trim(between).is_empty().then(|| (trim(&text[1..end]), after))
        });
        let (cell, after) = quoted.unwrap_or_else(|| cut(text, is_separator));
        let is_escaped = quoted.is_some() && cell.contains('"');
        cells.push(if is_escaped { cell.replace("\"\"", "\"").into() } else { trim(cell).into() });
        rest = after;
    }
    if separator == SPACES {
        join_range(&mut cells);
    }
    cells
}

/// `192.0.2.0 - 192.0.2.9` is one cell.
fn join_range(cells: &mut Cells) {
    let is_address = |cell: &str| cell.parse::<IpAddr>().is_ok();
    let is_range = |[first, dash, last]: &[Cow<str>; 3]| {
        matches!(&**dash, "-" | "–") && is_address(first) && is_address(last)
    };
    if let Some(at) = cells.array_windows().position(is_range) {
        let range = cells.drain(at..at + 3).collect::<String>();
        cells.insert(at, range.into());
    }
}

fn cut(text: &str, is_separator: impl Fn(char) -> bool) -> (&str, Option<&str>) {
    text.split_once(is_separator).map_or((text, None), |(cell, after)| (cell, Some(after)))
}

/// Where the quote ends that `text` starts with. Two quotes in a row stand for one.
fn closing_quote(text: &str) -> Option<usize> {
    let mut at = text.starts_with('"').then_some(1)?;
    loop {
        at += text[at..].find('"')?;
        if !text[at + 1..].starts_with('"') {
            return Some(at);
        }
        at += 2;
    }
}
