//! `cargo xtask package`: a .deb and a tarball for each architecture, from one static binary.

mod archive;
mod binary;
mod contents;
mod inspect;
pub mod trial;

use std::fs;
use std::path::PathBuf;

use anyhow::Result;

use self::binary::{Architecture, Binary};
use crate::{packages, shell};

const VERSION: &str = env!("CARGO_PKG_VERSION");

#[derive(clap::Args)]
pub struct Options {
    /// Build for this architecture only
    #[arg(long, value_name = "ARCHITECTURE")]
    arch: Option<Architecture>,
    /// Install missing programs with apt-get, where otherwise they are only named
    #[arg(long)]
    install: bool,
}

pub fn run(options: &Options) -> Result<()> {
    let architectures = options.arch.map_or(Architecture::ALL.into(), |only| vec![only]);
    let tools = architectures.iter().flat_map(|architecture| architecture.tools());
    packages::require(tools.chain([("dpkg-deb", "dpkg"), ("xz", "xz-utils")]), options.install)?;
    fs::create_dir_all(folder())?;
    for architecture in architectures {
        let binary = Binary::build(architecture)?;
        inspect::ensure_static(&binary)?;
        inspect::ensure_reads(&binary)?;
        let files = contents::gather(&binary)?;
        inspect::ensure_nothing_local(&files)?;
        println!("{}", archive::deb(&files, architecture)?.display());
        println!("{}", archive::tarball(&files, architecture)?.display());
    }
    Ok(())
}

fn folder() -> PathBuf {
    shell::root().join("target/packages")
}
