//! One attempt to hand an event to a webhook or a program.

use std::fs::File;
use std::io::{Seek, Write};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use ureq::http::HeaderMap;

use crate::model::{Action, Target};

impl Action {
    /// A program is killed once `abandoned` is set, so that none outlives the daemon.
    pub(super) fn attempt(&self, json: &str, headers: &HeaderMap, abandoned: &AtomicBool) -> Result<()> {
        match &self.target {
            Target::Webhook(url) => super::webhook::post(url, json, headers, self.timeout),
            Target::Program { path, arguments } => {
                run(Command::new(path).args(arguments), json, self.timeout, abandoned)
            }
        }
    }
}

fn run(command: &mut Command, json: &str, timeout: Duration, abandoned: &AtomicBool) -> Result<()> {
    // Unlike a pipe, a file in memory cannot block us when the program does not read it.
    let mut input = File::from(memfd_create("event", MFdFlags::MFD_CLOEXEC)?);
    writeln!(input, "{json}")?;
    input.rewind()?;
    command.stdin(input).stdout(Stdio::null()).env_remove("NOTIFY_SOCKET").process_group(0);
    let mut child = command.spawn().context("it cannot be started")?;

    let start = Instant::now();
    while start.elapsed() < timeout && !abandoned.load(Ordering::Relaxed) {
        if let Some(status) = child.try_wait()? {
            ensure!(status.success(), "it ended with {status}");
            return Ok(());
        }
        std::thread::sleep((start.elapsed() / 4).clamp(Duration::from_millis(1), Duration::from_millis(100)));
    }
    killpg(Pid::from_raw(child.id().cast_signed()), Signal::SIGKILL)?;
    child.wait()?;
    bail!("it ran for {:.1?} and was killed", start.elapsed())
}
