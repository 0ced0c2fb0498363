//! Writing conditions, and reading results.

use std::ops::Range;
use std::str::{FromStr, Split};

use anyhow::{Context, Result};

use super::Server;
use crate::model::summary_file::from_hex;

/// Text as a literal that nothing in it can end.
pub(super) fn quoted(text: &str) -> String {
    quoted_bytes(text.as_bytes())
}

pub(super) fn quoted_bytes(bytes: &[u8]) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b" +-./_".contains(&byte);
    let escape = |byte| if is_plain(byte) { char::from(byte).to_string() } else { format!("\\x{byte:02x}") };
    format!("'{}'", bytes.iter().copied().map(escape).collect::<String>())
}

pub(super) fn any_of(conditions: impl IntoIterator<Item = String>) -> String {
    format!("(({}))", conditions.into_iter().collect::<Vec<_>>().join(") OR ("))
}

pub(super) fn during(seconds: &Range<i64>) -> String {
    let [start, end] = [seconds.start, seconds.end].map(|second| second.clamp(0, u32::MAX.into()));
    format!("minute >= toDateTime({start}) AND minute < toDateTime({end})")
}

/// One line of a result.
pub(super) struct Cells<'a>(Split<'a, char>);

impl Cells<'_> {
    pub fn plain<T: FromStr>(&mut self) -> Option<T> {
        self.0.next()?.parse().ok()
    }

    pub fn numbers(&mut self) -> Option<Vec<u64>> {
        let items = self.0.next()?.strip_prefix('[')?.strip_suffix(']')?.split_terminator(',');
        items.map(|item| item.parse().ok()).collect()
    }

    pub fn bytes(&mut self) -> Option<Vec<u8>> {
        from_hex(self.0.next()?)
    }

    pub fn text(&mut self) -> Option<String> {
        String::from_utf8(self.bytes()?).ok()
    }
}

pub(super) fn select<T>(
    server: &Server,
    statement: &str,
    mut read: impl FnMut(&mut Cells) -> Option<T>,
) -> Result<Vec<T>> {
    let result = server.select(&format!("{statement} FORMAT TabSeparated"))?;
    let row = |line: &str| {
        read(&mut Cells(line.split('\t')))
            .with_context(|| format!("{} gave a row that freqmon did not write: {line:.200}", server.url))
    };
    result.lines().map(row).collect()
}
