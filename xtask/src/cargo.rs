//! Calls to cargo. Builds always run as the user, so that `target` never belongs to root.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::shell;

/// The programs that make network namespaces or load eBPF.
const NEED_ROOT: [&str; 3] = ["e2e-", "network-", "freqmon-measure"];

#[derive(Clone, Copy)]
pub enum Profile {
    Dev,
    Release,
}

pub fn command(subcommand: &str) -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    cargo.current_dir(shell::root()).arg(subcommand);
    // These describe xtask. Build scripts that watch them would run again at each change of caller.
    for (name, _) in env::vars().filter(|(name, _)| name.starts_with("CARGO_PKG_")) {
        cargo.env_remove(name);
    }
    cargo.env_remove("CARGO_MANIFEST_DIR").env_remove("CARGO_MANIFEST_PATH");
    cargo
}

/// `cargo test` or `cargo run`, set to start what it builds through [`runner`] where sudo helps.
pub fn with_root(subcommand: &str) -> Result<Command> {
    let mut cargo = command(subcommand);
    if shell::sudo_helps("to make network namespaces and load eBPF") {
        let runner = json!([env::current_exe()?, "runner"]);
        cargo.arg("--config").arg(format!("target.'cfg(all())'.runner = {runner}"));
    }
    Ok(cargo)
}

pub fn runner(command_line: &[OsString]) -> Result<()> {
    let (program, args) = command_line.split_first().context("no program to run")?;
    let name = Path::new(program).file_name().unwrap_or_default().to_string_lossy();
    let needs_root = NEED_ROOT.iter().any(|prefix| name.starts_with(prefix));
    shell::become_(if needs_root { shell::as_root(program) } else { Command::new(program) }.args(args))
}

pub fn build_freqmon(profile: Profile) -> Result<PathBuf> {
    // These selections give the dependencies the features that they have in the tests and in the
    // benchmarks, so that nothing is compiled twice. Asking for examples counts in the tests' own.
    let flag = match profile {
        Profile::Dev => "--examples",
        Profile::Release => "--release",
    };
    executable(command("build").args(["--workspace", "--bin", "freqmon", flag]), "freqmon")
}

/// Runs a build, and returns where it put the executable of the target `name`.
pub fn executable(build: &mut Command, name: &str) -> Result<PathBuf> {
    shell::output(build.arg("--message-format=json-render-diagnostics"))?
        .lines()
        .filter_map(|line| serde_json::from_str::<Value>(line).ok())
        .filter(|message| message["target"]["name"] == name)
        .find_map(|message| message["executable"].as_str().map(PathBuf::from))
        .with_context(|| format!("cargo built no executable called {name}"))
}

fn home() -> Result<PathBuf> {
    let usual = || Some(env::home_dir()?.join(".cargo"));
    env::var_os("CARGO_HOME").map(PathBuf::from).or_else(usual).context("there is no home folder")
}

/// A folder of crates for each registry, called HOST-HASH.
pub fn registries() -> Result<Vec<PathBuf>> {
    fs::read_dir(home()?.join("registry/src"))?.map(|entry| Ok(entry?.path())).collect()
}

/// The folders that hold sources on this machine, each with the name that it has in what is shipped.
pub fn neutral_names() -> Result<Vec<(PathBuf, &'static str)>> {
    let toolchain = shell::output(Command::new("rustc").arg("--print=sysroot"))?;
    let library = Path::new(toolchain.trim()).join("lib/rustlib/src/rust/library");
    let crates = registries()?.into_iter().map(|folder| (folder, "crates"));
    Ok([(shell::root().to_owned(), ".")].into_iter().chain(crates).chain([(library, "rust")]).collect())
}
