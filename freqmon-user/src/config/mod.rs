//! The configuration file: the flags of `run`, labels and rules, in TOML. See docs/configuration.md.

mod flags;
mod labels;
mod needs;
mod networks;
mod rules;
mod syntax;
mod webhooks;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use freqmon_summary::labels::Labels;
use freqmon_summary::selection::parse_network;
use freqmon_summary::{Invalid, refuse};
use ipnet::IpNet;
use toml::de::DeTable;

use flags::CommandLine;
pub use flags::Flag;
pub(crate) use networks::require_plain_file;
pub use rules::ConfiguredRule;
use syntax::{Lines, Mistake, Table};

pub const DEFAULT_PATH: &str = "/etc/freqmon/freqmon.toml";
/// Room for 100,000 accounts with a dozen prefixes each.
const MAX_BYTES: u64 = 32 << 20;

/// Without a file, it is empty.
#[derive(Clone, Debug, Default)]
pub struct Config {
    pub path: Option<PathBuf>,
    pub flags: Vec<Flag>,
    pub labels: Arc<Labels>,
    pub rules: Vec<ConfiguredRule>,
}

impl Config {
    /// A mistake in the file is an [`Invalid`] that names the line and the fix.
    pub(crate) fn load_with(path: &Path, cli: CommandLine) -> Result<Self> {
        let config = Self::read(path, cli);
        // The syntax tree was dozens of times the size of the file.
        crate::heap::trim();
        config
    }

    fn read(path: &Path, cli: CommandLine) -> Result<Self> {
        let name = path.display();
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .with_context(|| format!("cannot read the configuration {name}"))?;
        if bytes.len() as u64 > MAX_BYTES {
            refuse!("{name} is over {} MiB, the limit for a configuration", MAX_BYTES >> 20);
        }
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        let lines = Lines::new(bytes);
        let config = Self::parse(bytes, &lines, networks::folder_of(path), cli).map_err(
            |Mistake { at, message }| Invalid(format!("{name}, line {}: {message}", lines.at(at))),
        )?;
        Ok(Self { path: Some(path.to_owned()), ..config })
    }

    fn parse(bytes: &[u8], lines: &Lines, folder: &Path, cli: CommandLine) -> Result<Self, Mistake> {
        let text = str::from_utf8(bytes).map_err(|error| {
            Mistake::new(error.valid_up_to(), "this is not UTF-8: save the file as UTF-8")
        })?;
        let document = DeTable::parse(text).map_err(|error| Mistake::of_syntax(&error, text))?;
        let top = Table::new(document.get_ref(), 0);
        let flags = flags::read(&top, &["label", "rule"], lines, cli)?;
        let labels = Arc::new(labels::read(&top.tables("label")?, lines, folder, cli)?);
        let rules = rules::read(&top.tables("rule")?, &labels, lines, folder, cli)?;
        Ok(Self { path: None, flags, labels, rules })
    }

    /// Names the file, and the line if there is one, in a problem that shows only beside the flags.
    pub fn blame(&self, line: Option<usize>, problem: impl std::fmt::Display) -> Invalid {
        Invalid(match (&self.path, line) {
            (Some(path), Some(line)) => format!("{}, line {line}: {problem}", path.display()),
            (Some(path), None) => format!("{}: {problem}", path.display()),
            (None, _) => problem.to_string(),
        })
    }

    /// The same for a problem in the words of the command line. Its line is that of the first flag that it
    /// names and the file sets.
    pub fn blame_flags(&self, problem: &str) -> Invalid {
        let words = problem.split(|c: char| !c.is_ascii_alphanumeric() && c != '-');
        let mut named =
            words.filter_map(|word| self.flags.iter().find(|it| word.strip_prefix("--") == Some(&it.name)));
        match &self.path {
            Some(path) if problem.starts_with(&path.display().to_string()) => Invalid(problem.into()),
            _ => self.blame(named.next().map(|flag| flag.line), problem),
        }
    }

    /// The networks of its `local`.
    pub(crate) fn local(&self) -> Vec<IpNet> {
        let words = self.flags.iter().flat_map(|flag| &flag.words);
        let values = words.filter_map(|word| word.strip_prefix("--local=")).flat_map(|it| it.split(','));
        values.filter_map(|value| parse_network(value.trim()).ok()).collect()
    }

    /// `3 labels (2 accounts) and 1 rule`.
    pub fn inventory(&self) -> String {
        let some = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let (labels, accounts) = (self.labels.all().len(), self.labels.accounts().count());
        let tables = match self.labels.networks() {
            networks if networks.files().is_empty() => String::new(),
            networks => format!("; prefixes with an AS or a country: {}", networks.prefix_count()),
        };
        format!(
            "{} ({}) and {}{tables}",
            some(labels, "label"),
            some(accounts, "account"),
            some(self.rules.len(), "rule")
        )
    }
}
