//! `--networks`, which every command takes that counts traffic or shows it.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};

use crate::config::Config;

const FLAG: &str = "networks";
/// They take `--config`, but show no address.
const WITHOUT: [&str; 3] = ["status", "reset", "check-config"];

pub(super) fn add_flag(command: Command) -> Command {
    if WITHOUT.contains(&command.get_name()) || !command.get_arguments().any(|it| it.get_id() == "config") {
        return command;
    }
    let help =
        "A table from addresses to AS or country: MMDB, or text with prefixes or ranges. It can be repeated";
    let flag = Arg::new(FLAG).long(FLAG).value_name("FILE").value_parser(value_parser!(PathBuf));
    command.arg(flag.action(ArgAction::Append).help(help).help_heading(None))
}

/// Loads the tables that the command line names, or else the configuration's, unless a daemon will answer: it has them.
pub(super) fn load(config: Config, command: &str, given: &ArgMatches) -> Result<Config> {
    let Ok(named) = given.try_get_many::<PathBuf>(FLAG) else { return Ok(config) };
    let is_given = |flag: &str| given.try_contains_id(flag).unwrap_or(false);
    let asks_daemon = is_given("socket")
        && command != "run"
        && !["history", "clickhouse", "read"].into_iter().any(is_given);
    match named {
        Some(files) => config.with_networks(&files.cloned().collect::<Vec<_>>()),
        None if asks_daemon || WITHOUT.contains(&command) => Ok(config),
        None => config.with_own_networks(),
    }
}
