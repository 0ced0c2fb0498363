//! `freqmon generate`.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::builder::Resettable;
use clap::{Args, Command, CommandFactory, Subcommand};
use clap_complete::Shell;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};

use super::Cli;
use crate::output::print_text;

/// Write the man pages, or a shell's completions
#[derive(Args, Debug)]
#[command(after_help = "Examples:\n  sudo freqmon generate man /usr/local/share/man/man1\n  \
                        freqmon generate completions bash")]
pub struct Generate {
    #[command(subcommand)]
    what: What,
}

#[derive(Debug, Subcommand)]
enum What {
    /// Write a man page for each command
    #[command(after_help = "Example:\n  sudo freqmon generate man /usr/local/share/man/man1")]
    Man {
        /// Where to put them. It is made if it does not exist
        folder: PathBuf,
    },
    /// Print a shell's completions
    #[command(
        after_help = "Example:\n  freqmon generate completions fish > ~/.config/fish/completions/freqmon.fish"
    )]
    Completions {
        /// The shell
        shell: Shell,
    },
}

impl Generate {
    pub fn execute(self) -> Result<()> {
        match self.what {
            What::Man { folder } => {
                let mut command = Cli::command().disable_help_subcommand(true);
                command.build();
                fs::create_dir_all(&folder)
                    .and_then(|()| write_pages(&command, &folder))
                    .with_context(|| format!("cannot write the man pages to {}", folder.display()))
            }
            What::Completions { shell } => {
                // The generator panics if its writer fails, as a closed pipe would.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "freqmon", &mut script);
                print_text(&String::from_utf8(script)?)
            }
        }
    }
}

fn write_pages(command: &Command, folder: &Path) -> std::io::Result<()> {
    let man = Man::new(command.clone().after_help(Resettable::Reset))
        .source(concat!("freqmon ", env!("CARGO_PKG_VERSION")))
        .manual("freqmon manual");
    let mut page = Vec::new();
    man.render(&mut page)?;
    examples(command).to_writer(&mut page)?;
    fs::write(folder.join(man.get_filename()), page)?;
    let mut listed = command.get_subcommands().filter(|inner| !inner.is_hide_set());
    listed.try_for_each(|inner| write_pages(inner, folder))
}

/// The end of the help. The library's own section would run the examples together as one paragraph.
fn examples(command: &Command) -> Roff {
    let text = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    let mut roff = Roff::new();
    roff.control("SH", ["EXAMPLES"]);
    for line in text.lines().filter(|line| !matches!(*line, "Example:" | "Examples:")) {
        match line.strip_prefix("  ") {
            Some(example) => roff.control("EX", []).text([roman(example)]).control("EE", []),
            None if line.is_empty() => roff.control("PP", []),
            None => roff.text([roman(line)]),
        };
    }
    roff
}
