//! Programs from the system that a task needs, and the Debian packages that hold them.

use std::collections::BTreeSet;
use std::env;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::shell;

/// A program and its package.
pub type Tool = (&'static str, &'static str);

pub fn for_tests() -> impl Iterator<Item = Tool> {
    let lines = include_str!("../../.ci/packages").lines().filter(|line| !line.starts_with('#'));
    lines.filter_map(|line| line.split_once(' ')).map(|(program, package)| (program, package.trim()))
}

pub fn find(program: &str) -> Option<PathBuf> {
    env::split_paths(&shell::search_path()).map(|folder| folder.join(program)).find(|path| path.is_file())
}

/// Fails, naming the packages, if a tool is missing and `install` does not allow adding it.
pub fn require(tools: impl IntoIterator<Item = Tool>, install: bool) -> Result<()> {
    let missing: BTreeSet<_> = tools
        .into_iter()
        .filter(|(program, _)| find(program).is_none())
        .map(|(_, package)| package)
        .collect();
    if missing.is_empty() {
        return Ok(());
    }
    let missing = Vec::from_iter(missing);
    ensure!(install, "these Debian packages are missing, and --install adds them: {}", missing.join(" "));
    shell::run(shell::as_root("apt-get").arg("update"))?;
    shell::run(shell::as_root("apt-get").args(["install", "--yes", "--no-install-recommends"]).args(missing))
}
