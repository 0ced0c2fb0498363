//! The file's `[[label]]` tables, and the files of labels that they name.

use std::collections::HashMap;
use std::path::Path;
use std::rc::Rc;

use freqmon_summary::account::{self, MAX_ACCOUNTS, MAX_NAME_BYTES, MAX_PREFIXES};
use freqmon_summary::labels::{Label, Labels};
use freqmon_summary::selection::parse_network;
use freqmon_summary::{Invalid, refuse};
use ipnet::IpNet;

use super::flags::{CommandLine, allow_only};
use super::syntax::{Lines, Mistake, Table, Value, parse_name};
use crate::tables;

/// More than a configuration can hold by itself.
const MAX_LABELLED_PREFIXES: usize = 1 << 22;

pub(super) fn read(
    tables: &[Table],
    lines: &Lines,
    folder: &Path,
    cli: CommandLine,
) -> Result<Labels, Mistake> {
    let mut all = Gathered::default();
    for table in tables {
        allow_only(table, "label", &["name", "prefixes", "account", "file"], cli)?;
        let account = table.get("account").map(Value::truth).transpose()?.unwrap_or(false);
        let Some(file) = table.get("file") else {
            all.add_table(table, account, lines)?;
            continue;
        };
        if let Some(value) = table.get("name").or(table.get("prefixes")) {
            return Err(value
                .mistake("the file gives the names and prefixes: put this one in a [[label]] of its own"));
        }
        for file in file.items() {
            let path = folder.join(file.text()?);
            all.add_file(&path, account).map_err(|error| file.mistake(format!("{error:#}")))?;
        }
    }
    Ok(Labels::new(all.labels))
}

/// Where something was written: a line of the configuration, or of a table.
#[derive(Clone)]
struct Place {
    line: usize,
    file: Option<Rc<Path>>,
}

impl Place {
    /// As seen from `other`.
    fn describe(&self, other: &Place) -> String {
        match &self.file {
            file if *file == other.file => format!("line {}", self.line),
            Some(file) => format!("line {} of {}", self.line, file.display()),
            None => format!("line {} of the configuration", self.line),
        }
    }
}

#[derive(Default)]
struct Gathered {
    labels: Vec<Label>,
    /// With each one's place in `labels`.
    names: HashMap<String, (usize, Place)>,
    prefixes: HashMap<IpNet, (usize, Place)>,
    accounts: u32,
    account_prefixes: usize,
}

impl Gathered {
    fn add_table(&mut self, table: &Table, account: bool, lines: &Lines) -> Result<(), Mistake> {
        let place = |value: Value| Place { line: lines.at(value.at()), file: None };
        let value = table.require("name", "\"office\"")?;
        let name = value.parse(if account { parse_account_name } else { parse_name })?;
        let label = self.add_label(name, account, place(value)).map_err(|error| value.mistake(error))?;
        for value in table.require("prefixes", "[\"192.0.2.0/24\", \"2001:db8::/48\"]")?.items() {
            let prefix = value.parse(|text| exact_prefix(parse_network(text)?))?;
            self.add_prefix(label, prefix, place(value)).map_err(|error| value.mistake(error))?;
        }
        self.check_limits().map_err(|error| Mistake::new(table.at, error))
    }

    /// Rows with one name are one label.
    fn add_file(&mut self, path: &Path, all_are_accounts: bool) -> anyhow::Result<()> {
        let (file, first_own) = (Some(Rc::from(path)), self.labels.len());
        super::require_plain_file(path)?;
        tables::labels::read(path, |row| {
            let (place, account) =
                (Place { line: row.line, file: file.clone() }, row.is_account.unwrap_or(all_are_accounts));
            let name = if account { parse_account_name(row.name) } else { parse_name(row.name) }?;
            let label = match self.names.get(&name).filter(|(label, _)| *label >= first_own) {
                Some((label, first)) if self.labels[*label].account != account => {
                    refuse!(
                        "{name:?} is an account either here or on line {}: make the two agree",
                        first.line
                    )
                }
                Some(&(label, _)) => label,
                None => self.add_label(name, account, place.clone())?,
            };
            for &prefix in row.prefixes {
                if self.prefixes.get(&prefix).is_none_or(|(owner, _)| *owner != label) {
                    self.add_prefix(label, exact_prefix(prefix)?, place.clone())?;
                }
            }
            self.check_limits()
        })
    }

    fn add_label(&mut self, name: String, account: bool, place: Place) -> Result<usize, Invalid> {
        if let Some((_, first)) = self.names.get(&name) {
            refuse!("{name:?} is also on {}: list all its prefixes in one label", first.describe(&place));
        }
        self.names.insert(name.clone(), (self.labels.len(), place));
        self.labels.push(Label { name, prefixes: Vec::new(), account });
        self.accounts += u32::from(account);
        Ok(self.labels.len() - 1)
    }

    fn add_prefix(&mut self, label: usize, prefix: IpNet, place: Place) -> Result<(), Invalid> {
        if let Some((_, first)) = self.prefixes.insert(prefix, (label, place.clone())) {
            refuse!("{prefix} is also on {}: remove one", first.describe(&place));
        }
        self.labels[label].prefixes.push(prefix);
        self.account_prefixes += usize::from(self.labels[label].account);
        Ok(())
    }

    fn check_limits(&self) -> Result<(), Invalid> {
        if self.accounts > MAX_ACCOUNTS || self.account_prefixes > MAX_PREFIXES as usize {
            refuse!("the limit is {MAX_ACCOUNTS} accounts with {MAX_PREFIXES} prefixes in all: join some");
        }
        if self.prefixes.len() > MAX_LABELLED_PREFIXES {
            refuse!(
                "the limit is {MAX_LABELLED_PREFIXES} prefixes in all labels: a table of ASes belongs under `networks`"
            );
        }
        Ok(())
    }
}

fn parse_account_name(text: &str) -> Result<String, Invalid> {
    match account::key_of_name(text) {
        Some(_) => Ok(text.to_owned()),
        None => refuse!(
            "{text:?} cannot name an account: use 1 to {MAX_NAME_BYTES} bytes of text that do not end in ,to or ,from"
        ),
    }
}

/// A slip in the length would put traffic on the wrong bill, so host bits are not dropped silently.
fn exact_prefix(prefix: IpNet) -> Result<IpNet, Invalid> {
    if prefix != prefix.trunc() {
        refuse!(
            "{prefix} has bits set past its length: write {} for the network, or {} for the host",
            prefix.trunc(),
            prefix.addr()
        );
    }
    Ok(prefix)
}
