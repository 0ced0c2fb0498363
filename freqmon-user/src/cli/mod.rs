//! The command line: one module per command, and the flags that they share.

mod alerts;
mod algorithm_flags;
mod analyse;
mod compare;
mod config;
mod doctor;
mod drill;
mod explain;
pub mod flags;
mod generate;
mod history_flags;
mod host_flags;
mod ipfix_flags;
mod listen_flags;
mod merge;
mod networks;
mod peek;
mod plan;
mod read;
mod report;
mod reset;
pub(crate) mod run;
mod sample_flags;
mod save_flags;
mod serve;
mod source_flags;
mod spellings;
mod status;
mod top;
mod watch;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};
use freqmon_summary::Invalid;

use crate::config::Config;
use crate::model::units::printable;

/// Who is using this link? Counts every packet in fixed memory, with bounds that always hold.
#[derive(Parser)]
#[command(name = "freqmon", version, max_term_width = 110, mut_subcommands = spellings::add)]
#[command(mut_subcommands = networks::add_flag)]
#[command(
    after_help = "Examples:\n  sudo freqmon run --iface eth0\n  sudo freqmon top --by flow\n  freqmon read capture.pcap"
)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(Box<run::Run>),
    Top(Box<top::Top>),
    Get(Box<top::Get>),
    Watch(Box<watch::Watch>),
    Serve(Box<serve::Serve>),
    Explain(Box<explain::Explain>),
    Status(status::Status),
    Alerts(Box<alerts::Alerts>),
    Report(Box<report::Report>),
    Reset(reset::Reset),
    Read(Box<read::Read>),
    Merge(Box<merge::Merge>),
    Compare(Box<compare::Compare>),
    Plan(Box<plan::Plan>),
    Doctor(Box<doctor::Doctor>),
    CheckConfig(config::CheckConfig),
    Generate(generate::Generate),
}

impl Command {
    fn execute(self, config: Config) -> Result<()> {
        match self {
            Command::Run(command) => command.execute(config),
            Command::Top(command) => command.execute(&config),
            Command::Get(command) => command.execute(&config),
            Command::Watch(command) => command.execute(&config),
            Command::Serve(command) => command.execute(&config),
            Command::Explain(command) => command.execute(&config),
            Command::Status(command) => command.execute(),
            Command::Alerts(command) => command.execute(&config),
            Command::Report(command) => command.execute(&config),
            Command::Reset(command) => command.execute(),
            Command::Read(command) => command.execute(&config),
            Command::Merge(command) => command.execute(&config),
            Command::Compare(command) => command.execute(),
            Command::Plan(command) => command.execute(),
            Command::Doctor(command) => command.execute(&config),
            Command::CheckConfig(command) => command.execute(),
            Command::Generate(command) => command.execute(),
        }
    }
}

const WRONG_CALL: u8 = 2;

pub fn main() -> ExitCode {
    start_logging();
    crate::model::time::warn_of_unknown_zone();
    let outcome =
        config::parse(std::env::args_os().collect()).and_then(|(command, config)| command.execute(config));
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    // Whoever read our output has seen enough, as `head` does.
    if error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let _ = writeln!(std::io::stderr(), "error: {}", printable_lines(&format!("{error:#}")));
    if error.is::<Invalid>() { ExitCode::from(WRONG_CALL) } else { ExitCode::FAILURE }
}

fn start_logging() {
    // aya warns of every kernel feature that it probes for and does not find.
    let filter = env_logger::Env::new().filter_or("FREQMON_LOG", "error,freqmon=info");
    env_logger::Builder::from_env(filter)
        .format(|out, record| {
            let level = match record.level() {
                log::Level::Error => "error: ",
                log::Level::Warn => "warning: ",
                _ => "",
            };
            writeln!(out, "{level}{}", printable_lines(&record.args().to_string()))
        })
        .init();
}

fn printable_lines(text: &str) -> String {
    text.lines().map(printable).collect::<Vec<_>>().join("\n")
}
