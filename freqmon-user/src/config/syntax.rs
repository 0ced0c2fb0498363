//! TOML values with their places, so that every mistake can name its line.

use std::fmt::Display;

use freqmon_summary::Invalid;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::model::units::printable;

pub(super) struct Mistake {
    /// An offset into the file.
    pub at: usize,
    pub message: String,
}

impl Mistake {
    pub fn new(at: usize, message: impl Display) -> Self {
        const LONGEST: usize = 600;
        let mut message = printable(&message.to_string());
        if message.len() > LONGEST {
            // A message quotes the value and then gives the fix, so the middle can go.
            let middle = message.floor_char_boundary(LONGEST / 3)
                ..message.floor_char_boundary(message.len() - LONGEST / 2);
            message.replace_range(middle, " … ");
        }
        Self { at, message }
    }

    pub fn of_syntax(error: &toml::de::Error, text: &str) -> Self {
        let at = text.floor_char_boundary(error.span().map_or(0, |span| span.start));
        let line = text[text[..at].rfind('\n').map_or(0, |end| end + 1)..].lines().next().unwrap_or_default();
        let fix = if error.message().contains("duplicate") {
            "give each key once, with a list for several values, and head each label with [[label]] and each rule with [[rule]]"
        } else if line.contains(['\u{a0}', '\u{202f}', '\u{200b}', '\u{feff}', '\0', '\r']) {
            "the line holds an invisible character: save the file as UTF-8 with LF or CRLF line ends, or type the line again"
        } else if line.trim_start().starts_with('[') {
            "head each label with [[label]] and each rule with [[rule]]"
        } else {
            "write key = value, with text in straight quotes and lists in brackets: rate = \"10G\", iface = [\"eth0\", \"eth1\"]"
        };
        Self::new(at, format!("{}; {fix}", error.message().trim_end()))
    }
}

/// The offsets of the file's line ends.
pub(super) struct Lines(Vec<usize>);

impl Lines {
    pub fn new(text: &[u8]) -> Self {
        Self((0..text.len()).filter(|&offset| text[offset] == b'\n').collect())
    }

    pub fn at(&self, offset: usize) -> usize {
        self.0.partition_point(|&end| end < offset) + 1
    }
}

pub(super) struct Table<'a> {
    entries: &'a DeTable<'a>,
    pub at: usize,
}

impl<'a> Table<'a> {
    pub fn new(entries: &'a DeTable<'a>, at: usize) -> Self {
        Self { entries, at }
    }

    pub fn get(&self, key: &'a str) -> Option<Value<'a>> {
        self.entries.get(key).map(|value| Value { key, value })
    }

    pub fn require(&self, key: &'a str, example: &str) -> Result<Value<'a>, Mistake> {
        self.get(key).ok_or_else(|| {
            Mistake::new(self.at, format!("{key} is missing: add a line such as {key} = {example}"))
        })
    }

    /// The value of `key`, if it is there, through `parse`.
    pub fn parse<T>(
        &self,
        key: &'a str,
        parse: impl Fn(&str) -> Result<T, Invalid>,
    ) -> Result<Option<T>, Mistake> {
        self.get(key).map(|value| value.parse(parse)).transpose()
    }

    /// The tables headed `[[key]]`.
    pub fn tables(&self, key: &'a str) -> Result<Vec<Table<'a>>, Mistake> {
        let table = |item: Value<'a>| match item.value.get_ref() {
            DeValue::Table(entries) => Ok(Table::new(entries, item.at())),
            _ => Err(item.mistake(format!("each one is a table, headed by the line [[{key}]]"))),
        };
        self.get(key).into_iter().flat_map(Value::items).map(table).collect()
    }

    /// Refuses the first key that is not `known`, with the nearest that is or else the `advice` for it.
    pub fn allow_only(&self, known: &[&str], advice: impl Fn(&str) -> String) -> Result<(), Mistake> {
        let unknown = self.entries.keys().filter(|key| !known.contains(&key.get_ref().as_ref()));
        let Some(key) = unknown.min_by_key(|key| key.span().start) else { return Ok(()) };
        let (at, key) = (key.span().start, key.get_ref());
        let lower_case: String = key.to_lowercase().chars().take(64).collect();
        let distances = known.iter().map(|known| (strsim::osa_distance(&lower_case, known), known));
        let fix = match distances.min().filter(|(distance, known)| *distance <= known.len().div_ceil(4)) {
            Some((_, nearest)) => format!("did you mean {nearest}?"),
            None => advice(key),
        };
        Err(Mistake::new(at, format!("unknown key {key:?}: {fix}")))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Value<'a> {
    key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Value<'a> {
    pub fn at(self) -> usize {
        self.value.span().start
    }

    pub fn mistake(self, message: impl Display) -> Mistake {
        Mistake::new(self.at(), format!("{}: {message}", self.key))
    }

    pub fn is_list(self) -> bool {
        self.value.get_ref().is_array()
    }

    pub fn table(self) -> Option<Table<'a>> {
        self.value.get_ref().as_table().map(|entries| Table::new(entries, self.at()))
    }

    /// The items of a list. A single value is a list of one.
    pub fn items(self) -> Vec<Value<'a>> {
        match self.value.get_ref() {
            DeValue::Array(items) => items.iter().map(|value| Value { value, ..self }).collect(),
            _ => vec![self],
        }
    }

    /// A single value, as it would be typed after a flag.
    pub fn text(self) -> Result<String, Mistake> {
        match self.value.get_ref() {
            DeValue::String(text) => Ok(text.to_string()),
            DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix())
                .map(|number| number.to_string())
                .map_err(|_| self.mistake("the number is too large")),
            // Flags do not read exponents, as in 1e9.
            DeValue::Float(number) => {
                Ok(number.as_str().parse().map_or_else(|_| number.to_string(), |it: f64| it.to_string()))
            }
            DeValue::Boolean(truth) => Ok(truth.to_string()),
            DeValue::Datetime(time) => Ok(time.to_string()),
            DeValue::Array(_) => Err(self.mistake("it takes one value: remove the brackets")),
            DeValue::Table(_) => {
                Err(self.mistake(format!("it is not a table: write {} = \"VALUE\"", self.key)))
            }
        }
    }

    pub fn parse<T>(self, parse: impl Fn(&str) -> Result<T, Invalid>) -> Result<T, Mistake> {
        parse(self.text()?.trim()).map_err(|error| self.mistake(error))
    }

    pub fn truth(self) -> Result<bool, Mistake> {
        self.value.get_ref().as_bool().ok_or_else(|| self.mistake("write true or false, without quotes"))
    }
}

/// The name of a label or a rule.
pub(super) fn parse_name(text: &str) -> Result<String, Invalid> {
    const MAX_BYTES: usize = 255;
    match text.len() {
        1..=MAX_BYTES => Ok(text.to_owned()),
        length => Err(Invalid(format!("a name takes 1 to {MAX_BYTES} bytes, not {length}"))),
    }
}
