//! The file's top-level keys. They are the long flags of `run`, taken from its definition.

use std::error::Error;

use clap::{Arg, ArgAction, Command};

use super::syntax::{Lines, Mistake, Table, Value};

/// A flag that the file sets.
#[derive(Clone, Debug)]
pub struct Flag {
    pub name: String,
    pub line: usize,
    /// As they would stand on the command line.
    pub words: Vec<String>,
}

/// Makes the definition of the whole command line.
pub(crate) type CommandLine = fn() -> Command;

fn definitions(cli: CommandLine) -> Vec<(String, Arg)> {
    let mut command = cli();
    command.build();
    let flags = command.find_subcommand("run").into_iter().flat_map(Command::get_arguments);
    let named = flags.filter_map(|flag| Some((flag.get_long()?.to_owned(), flag.clone())));
    named.filter(|(name, _)| name != "help" && name != "config").collect()
}

/// A flag's name, and then its older ones.
fn keys(flag: &Arg) -> impl Iterator<Item = &str> {
    flag.get_long().into_iter().chain(flag.get_all_aliases().unwrap_or_default())
}

/// `sections` are the other keys that may stand at the top.
pub(super) fn read(
    top: &Table,
    sections: &[&str],
    lines: &Lines,
    cli: CommandLine,
) -> Result<Vec<Flag>, Mistake> {
    let definitions = definitions(cli);
    let known: Vec<&str> =
        definitions.iter().flat_map(|(_, flag)| keys(flag)).chain(sections.iter().copied()).collect();
    top.allow_only(&known, |_| {
        "the keys are the flags in `freqmon run --help` without their dashes, and the tables are [[label]] and [[rule]]".into()
    })?;
    let mut flags = Vec::new();
    for (name, definition) in &definitions {
        let mut given = keys(definition).filter_map(|key| top.get(key));
        let Some(value) = given.next() else { continue };
        if let Some(again) = given.next() {
            return Err(again.mistake(format!("it is another name for {name}, which is set too: remove one")));
        }
        let words = match definition.get_action() {
            ArgAction::Append => value
                .items()
                .into_iter()
                .map(|item| word(name, definition, item))
                .collect::<Result<_, _>>()?,
            ArgAction::Set => vec![word(name, definition, value)?],
            _ => value.truth()?.then(|| format!("--{name}")).into_iter().collect(),
        };
        flags.push(Flag { name: name.clone(), line: lines.at(value.at()), words });
    }
    Ok(flags)
}

/// Refuses the unknown keys of a `[[section]]`.
pub(super) fn allow_only(
    table: &Table,
    section: &str,
    known: &[&str],
    cli: CommandLine,
) -> Result<(), Mistake> {
    table.allow_only(known, |key| {
        match definitions(cli).iter().any(|(_, flag)| keys(flag).any(|name| name == key)) {
            true if ["match", "only", "except"].contains(&key) => {
                "give it to a [[rule]]. Above the first table it would filter all that is counted, accounts too".into()
            }
            true => {
                format!("it is a flag, so move it above the first table; here it belongs to a [[{section}]]")
            }
            false => format!("a {section} takes {}", known.join(", ")),
        }
    })
}

/// Tries the value alone on the flag's own parser, so that a mistake has a line.
fn word(name: &str, definition: &Arg, value: Value) -> Result<String, Mistake> {
    let text = value.text()?;
    let word = format!("--{name}={text}");
    let alone = Arg::new("flag")
        .long(name.to_owned())
        .value_parser(definition.get_value_parser().clone())
        .value_delimiter(definition.get_value_delimiter())
        .action(ArgAction::Append);
    let Err(error) = Command::new("run").arg(alone).try_get_matches_from(["run", &word]) else {
        return Ok(word);
    };
    let choices: Vec<String> =
        definition.get_possible_values().iter().map(|it| it.get_name().to_owned()).collect();
    Err(value.mistake(match error.source() {
        Some(cause) if cause.is::<std::num::ParseIntError>() => {
            format!("{text:?} will not do: use a whole number, such as 1024")
        }
        Some(cause) => cause.to_string(),
        None if choices.is_empty() => format!("{text:?} will not do: see --{name} in `freqmon run --help`"),
        None => format!("{text:?} will not do: use one of {}", choices.join(", ")),
    }))
}
