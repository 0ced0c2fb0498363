//! The file's `[[label]]` tables.

use std::collections::HashMap;

use freqmon_summary::account::{self, MAX_ACCOUNTS, MAX_NAME_BYTES, MAX_PREFIXES, Side};
use freqmon_summary::labels::{Label, Labels};
use freqmon_summary::selection::parse_network;
use freqmon_summary::{Invalid, refuse};
use ipnet::IpNet;

use super::flags::{CommandLine, allow_only};
use super::syntax::{Lines, Mistake, Table, Value, parse_name};

pub(super) fn read(tables: &[Table], lines: &Lines, cli: CommandLine) -> Result<Labels, Mistake> {
    let mut labels: Vec<Label> = Vec::new();
    let (mut names_at, mut prefixes_at) = (HashMap::new(), HashMap::new());
    let (mut accounts, mut account_prefixes) = (0, 0);
    for table in tables {
        allow_only(table, "label", &["name", "prefixes", "account"], cli)?;
        let account = table.get("account").map(Value::truth).transpose()?.unwrap_or(false);
        let value = table.require("name", "\"office\"")?;
        let name = value.parse(if account { parse_account_name } else { parse_name })?;
        if let Some(first) = names_at.insert(name.clone(), value.at()) {
            let line = lines.at(first);
            return Err(
                value.mistake(format!("{name:?} is also on line {line}: list all its prefixes in one label"))
            );
        }

        let mut prefixes = Vec::new();
        for value in table.require("prefixes", "[\"192.0.2.0/24\", \"2001:db8::/48\"]")?.items() {
            let prefix = value.parse(parse_prefix)?;
            if let Some(first) = prefixes_at.insert(prefix, value.at()) {
                return Err(
                    value.mistake(format!("{prefix} is also on line {}: remove one", lines.at(first)))
                );
            }
            prefixes.push(prefix);
        }
        if account {
            (accounts, account_prefixes) = (accounts + 1, account_prefixes + prefixes.len());
            if accounts > MAX_ACCOUNTS || account_prefixes > MAX_PREFIXES as usize {
                return Err(Mistake::new(
                    table.at,
                    format!(
                        "the limit is {MAX_ACCOUNTS} accounts with {MAX_PREFIXES} prefixes in all: join some"
                    ),
                ));
            }
        }
        labels.push(Label { name, prefixes, account });
    }
    Ok(Labels::new(labels))
}

fn parse_account_name(text: &str) -> Result<String, Invalid> {
    match account::parse_key(text) {
        Ok(key) if Side::of(&key) == Side::Either => Ok(text.to_owned()),
        _ => refuse!(
            "{text:?} cannot name an account: use 1 to {MAX_NAME_BYTES} bytes of text that do not end in ,to or ,from"
        ),
    }
}

/// A slip in the length would put traffic on the wrong bill, so host bits are not dropped silently.
fn parse_prefix(text: &str) -> Result<IpNet, Invalid> {
    let prefix = parse_network(text)?;
    if prefix != prefix.trunc() {
        refuse!(
            "{text} has bits set past its length: write {} for the network, or {} for the host",
            prefix.trunc(),
            prefix.addr()
        );
    }
    Ok(prefix)
}
