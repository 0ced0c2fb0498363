//! Opening a table, which is known by its content.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result};
use flate2::read::MultiGzDecoder;
use freqmon_summary::{Invalid, refuse};

/// Both are of what a compressed file unpacks to. A text is read line by line; the others are held whole.
const MAX_TEXT_BYTES: u64 = 2 << 30;
const MAX_HELD_BYTES: u64 = 512 << 20;
const HEAD_BYTES: u64 = 512;

pub(super) enum Content {
    /// Without a byte-order mark, and not UTF-16.
    Text(Box<dyn BufRead>),
    Binary(Vec<u8>),
}

/// Gives `read` the file's content, and names the file in any error. A message that starts with `line` goes on from
/// the name.
pub(super) fn read<T>(path: &Path, read: impl FnOnce(Content) -> Result<T>) -> Result<T> {
    let name = path.display();
    let file = File::open(path).with_context(|| format!("cannot read the table {name}"))?;
    content(file).and_then(read).map_err(|error| match error.downcast::<Invalid>() {
        Ok(Invalid(problem)) if problem.starts_with("line ") => Invalid(format!("{name}, {problem}")).into(),
        Ok(Invalid(problem)) => Invalid(format!("{name}: {problem}")).into(),
        Err(error) => error.context(format!("cannot read the table {name}")),
    })
}

fn content(file: File) -> Result<Content> {
    let (mut head, mut stream) = peek(Box::new(file))?;
    if head.starts_with(&[0x1f, 0x8b]) {
        (head, stream) = peek(Box::new(MultiGzDecoder::new(stream)))?;
    }
    let text = |stream: Box<dyn Read>, skipped: usize| {
        let mut reader =
            BufReader::with_capacity(1 << 16, Limited { stream, limit: MAX_TEXT_BYTES, used: 0 });
        reader.read_exact(&mut [0; 3][..skipped])?;
        Ok(Content::Text(Box::new(reader)))
    };
    match head[..] {
        [0xef, 0xbb, 0xbf, ..] => text(stream, 3),
        [0xff, 0xfe, ..] => from_utf16(&whole(stream)?[2..], u16::from_le_bytes),
        [0xfe, 0xff, ..] => from_utf16(&whole(stream)?[2..], u16::from_be_bytes),
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            refuse!("it is a workbook or a zip archive: save the sheet as CSV, or unpack the archive")
        }
        _ if head.get(257..262) == Some(b"ustar") => {
            refuse!("it is a tar archive: unpack it, and give the .mmdb or .csv file inside")
        }
        _ if head.contains(&0) => Ok(Content::Binary(whole(stream)?)),
        _ => text(stream, 0),
    }
}

/// The first bytes, and a stream that still has them.
fn peek(mut stream: Box<dyn Read>) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut head = Vec::new();
    stream.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

fn whole(stream: Box<dyn Read>) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    Limited { stream, limit: MAX_HELD_BYTES, used: 0 }.read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Content> {
    let units = bytes.as_chunks().0.iter().copied().map(unit);
    let Ok(text) = char::decode_utf16(units).collect::<Result<String, _>>() else {
        refuse!("it starts as UTF-16, but is damaged: save it again, as UTF-8")
    };
    Ok(Content::Text(Box::new(Cursor::new(text))))
}

/// Unlike [`Read::take`], it fails at the limit, so that no table is cut short unnoticed.
struct Limited {
    stream: Box<dyn Read>,
    limit: u64,
    used: u64,
}

impl Read for Limited {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.read(buffer)?;
        self.used += count as u64;
        if self.used > self.limit {
            return Err(io::Error::other(format!(
                "it is over {} MiB, the limit for its kind",
                self.limit >> 20
            )));
        }
        Ok(count)
    }
}
