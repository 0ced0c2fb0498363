//! Running other programs, as the user or as root.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use freqmon_lab::Need;
use nix::unistd::geteuid;

/// Debian keeps `ip`, `ethtool` and `depmod` where only root's `PATH` looks.
const ADMIN_PATH: &str = ":/usr/local/sbin:/usr/sbin:/sbin";

/// The top of the checkout.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask is inside the checkout")
}

pub fn search_path() -> OsString {
    let mut path = env::var_os("PATH").unwrap_or_default();
    path.push(ADMIN_PATH);
    path
}

pub fn git(subcommand: &str) -> Command {
    let mut git = Command::new("git");
    git.current_dir(root()).arg(subcommand);
    git
}

pub fn run(command: &mut Command) -> Result<()> {
    let status = command.status().with_context(|| cannot_start(command))?;
    ensure!(status.success(), "`{}` failed: {status}", spelled(command));
    Ok(())
}

/// Runs a command and returns its standard output.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command.stderr(Stdio::inherit()).output().with_context(|| cannot_start(command))?;
    ensure!(output.status.success(), "`{}` failed: {}", spelled(command), output.status);
    Ok(String::from_utf8(output.stdout)?)
}

/// Replaces this process, so that signals and the exit status are the command's own.
pub fn become_(command: &mut Command) -> Result<()> {
    Err(command.exec()).with_context(|| cannot_start(command))
}

/// A command that runs as root: through sudo, unless this process is root already.
pub fn as_root(program: impl AsRef<OsStr>) -> Command {
    if geteuid().is_root() {
        return Command::new(program);
    }
    // sudo clears the environment, so what the tests read is passed by hand.
    let kept = env::vars().filter(|(name, _)| {
        name == "CI" || ["CARGO", "FREQMON_", "INSTA_", "RUST"].iter().any(|prefix| name.starts_with(prefix))
    });
    let mut path = OsString::from("PATH=");
    path.push(search_path());
    let mut sudo = Command::new("sudo");
    sudo.arg("env").arg(path).args(kept.map(|(name, value)| format!("{name}={value}"))).arg(program);
    sudo
}

/// Returns if this process can make namespaces. Otherwise it starts over through sudo, with `more` arguments.
pub fn continue_as_root(purpose: &str, more: &[&OsStr]) -> Result<()> {
    let Some(lacking) = Need::Root.lacking() else { return Ok(()) };
    ensure!(sudo_helps(purpose), "this task needs {lacking}");
    become_(as_root(env::current_exe()?).args(env::args_os().skip(1)).args(more))
}

/// Whether this process is not root and sudo will make it so. sudo may ask for a password.
pub fn sudo_helps(purpose: &str) -> bool {
    let prompt = format!("[sudo] password for %p, {purpose}: ");
    !geteuid().is_root()
        && Command::new("sudo").args(["-p", &prompt, "true"]).status().is_ok_and(|status| status.success())
}

fn spelled(command: &Command) -> String {
    let words = [command.get_program()].into_iter().chain(command.get_args());
    words.map(OsStr::to_string_lossy).collect::<Vec<_>>().join(" ")
}

fn cannot_start(command: &Command) -> String {
    format!("cannot start {}", command.get_program().display())
}
