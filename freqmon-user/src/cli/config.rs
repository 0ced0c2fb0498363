//! `--config`, which fills in the flags that the command line leaves out, and `freqmon check-config`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Args, CommandFactory, Parser, value_parser};
use freqmon_summary::Invalid;
use nix::unistd::{AccessFlags, access};

use super::flags::CountingFlags;
use super::{Cli, Command};
use crate::config::{Config, DEFAULT_PATH, Flag, require_plain_file};
use crate::model::Target;
use crate::model::status::Status;
use crate::model::units::printable;
use crate::output::print_text;

/// `--config`, for a command that uses what `help` says.
pub fn flag(help: &'static str) -> Arg {
    Arg::new("config")
        .long("config")
        .value_name("FILE")
        .value_parser(value_parser!(PathBuf))
        .help(help)
        .help_heading(None)
}

impl Config {
    /// A mistake in the file is an [`Invalid`] that names the line and the fix.
    pub fn load(path: &Path) -> Result<Self> {
        Self::load_with(path, Cli::command)
    }

    /// Loads a file that has been read before.
    pub fn load_again(path: &Path) -> Result<Self> {
        require_plain_file(path)?;
        Self::load(path)
    }

    /// This one if a file was named, or else the daemon's, so that a count beside it has the same labels and tables.
    pub fn or_that_of(&self, daemon: Option<&Status>) -> Self {
        let mut config = self.clone();
        if let (None, Some(theirs)) = (&self.path, daemon.and_then(|it| it.config.as_ref())) {
            config = Self::load_again(Path::new(&theirs.path))
                .inspect_err(|error| log::warn!("the daemon's labels are not shown: {error:#}"))
                .unwrap_or_default();
            Arc::make_mut(&mut config.labels).set_networks(self.labels.networks().clone());
        }
        let with_tables = config.clone().with_own_networks();
        with_tables.inspect_err(|error| log::warn!("no AS is shown: {error:#}")).unwrap_or(config)
    }
}

/// Reads the command line, and the file that it names.
pub(super) fn parse(mut words: Vec<OsString>) -> Result<(Command, Config)> {
    // What the file will bring may be missing still, so this first reading forgives everything.
    let first = Cli::command().ignore_errors(true).try_get_matches_from(&words).unwrap_or_default();
    let mut config = Config::default();
    if let Some((command, given)) = first.subcommand() {
        if command == "run" {
            super::run::reload::defer_hangups()?;
        }
        if let Ok(Some(path)) = given.try_get_one::<PathBuf>("config") {
            config = Config::load(path)?;
            words.splice(2..2, file_words(&config, command, Some(given)));
        }
    }
    let command = Cli::parse_from(&words).command;
    if let Some((name, given)) = Cli::command().get_matches_from(words).subcommand() {
        config = super::networks::load(config, name, given)?;
    }
    Ok((command, config))
}

/// The file's flags that `command` takes and that were not `given`.
fn file_words(config: &Config, command: &str, given: Option<&ArgMatches>) -> Vec<OsString> {
    let counting = CountingFlags::augment_args(clap::Command::new("counting"));
    // Flags such as --by and --iface mean one thing to `run` and another in a question.
    let applies = |name: &str| match command {
        // Its paths start from the file's folder, so it is read from there.
        _ if name == "networks" => false,
        "run" | "doctor" => true,
        // On the screen it would send DNS queries that nobody there asked for.
        "watch" if name == "names" => false,
        _ if super::host_flags::FROM_CONFIG.contains(&name) => true,
        "read" => name == "interval" || counting.get_arguments().any(|flag| flag.get_long() == Some(name)),
        _ => name == "socket",
    };
    let is_given = |flag: &Arg| {
        given.and_then(|it| it.value_source(flag.get_id().as_str())) == Some(ValueSource::CommandLine)
    };
    let cli = Cli::command();
    let definitions = cli.find_subcommand(command).into_iter().flat_map(clap::Command::get_arguments);
    let open: Vec<&str> = definitions.filter(|flag| !is_given(flag)).filter_map(Arg::get_long).collect();
    let flags = config.flags.iter().filter(|flag| applies(&flag.name) && open.contains(&flag.name.as_str()));
    flags.flat_map(|flag| &flag.words).map(OsString::from).collect()
}

/// Check a configuration file as `run` would, without privileges and without starting anything
#[derive(Args, Debug)]
#[command(
    after_help = "Example:\n  freqmon check-config /etc/freqmon/freqmon.toml && sudo systemctl reload freqmon"
)]
pub struct CheckConfig {
    /// The file
    #[arg(default_value = DEFAULT_PATH)]
    file: PathBuf,

    /// The file, named as for `run`
    #[arg(long = "config", value_name = "FILE", conflicts_with = "file")]
    named: Option<PathBuf>,
}

impl CheckConfig {
    pub fn execute(self) -> Result<()> {
        let path = self.named.unwrap_or(self.file);
        let config = Config::load(&path)?.with_own_networks()?;
        let mut words: Vec<OsString> = vec!["freqmon".into(), "run".into()];
        words.extend(file_words(&config, "run", None));
        if !config.flags.iter().any(|flag| flag.name == "iface" && !flag.words.is_empty()) {
            log::warn!("the file names no iface, so `freqmon run` will need --iface");
            let watched = config.rules.iter().flat_map(|rule| &rule.interfaces).map(ToString::to_string);
            words.extend(watched.chain(["*".into()]).map(|name| format!("--iface={name}").into()));
        }
        let command = Cli::try_parse_from(&words).map_err(|error| blame_refusal(&config, &words, &error))?;
        if let Command::Run(run) = command.command {
            let layout = run.settings(&config).and_then(|settings| Ok(settings.counting.layout()?));
            layout.map_err(|error| config.blame_flags(&format!("{error:#}")))?;
        }

        warn_of_missing_files(&config);
        print_text(&(printable(&format!("{} is valid: {}", path.display(), config.inventory())) + "\n"))
    }
}

/// They are no mistakes, since a file may be checked on one machine and used on another.
fn warn_of_missing_files(config: &Config) {
    const READ_AT_START: &[&str] =
        &["token-file", "tls-cert", "tls-key", "clickhouse-credentials", "clickhouse-ca", "webhook-ca"];
    let inputs = config.flags.iter().filter(|flag| READ_AT_START.contains(&flag.name.as_str()));
    let inputs = inputs
        .filter_map(|flag| Some((flag.line, flag.words.first()?.split_once('=')?.1, AccessFlags::F_OK)));
    let programs = config.rules.iter().flat_map(|rule| {
        rule.actions.iter().filter_map(|action| match &action.target {
            Target::Program { path, .. } => Some((rule.line, path.as_str(), AccessFlags::X_OK)),
            Target::Webhook(_) => None,
        })
    });
    for (line, path, need) in inputs.chain(programs) {
        if let Err(error) = access(Path::new(path), need) {
            log::warn!(
                "{}",
                config.blame(Some(line), format!("{path} cannot be used here: {}", error.desc()))
            );
        }
    }
}

/// Clap names the flag that is missing, not the one that needs it. That is the one whose removal ends the refusal.
fn blame_refusal(config: &Config, words: &[OsString], error: &clap::Error) -> Invalid {
    let problem = first_paragraph(error);
    let is_cause = |flag: &&Flag| {
        let others = words.iter().filter(|&word| !flag.words.iter().any(|own| word == own.as_str()));
        flag.name != "iface"
            && Cli::try_parse_from(others).err().is_none_or(|it| first_paragraph(&it) != problem)
    };
    match config.flags.iter().find(is_cause) {
        Some(flag) => config.blame(Some(flag.line), format!("{}: {problem}", flag.name)),
        None => config.blame_flags(&problem),
    }
}

fn first_paragraph(error: &clap::Error) -> String {
    let text = error.to_string();
    let lines = text.trim_start_matches("error: ").lines().take_while(|line| !line.is_empty());
    lines.map(str::trim).collect::<Vec<_>>().join(" ")
}
