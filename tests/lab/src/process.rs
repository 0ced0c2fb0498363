//! Programs run to their end, or in the background.

use std::fs;
use std::process::{Child, Command, Stdio};
use std::thread;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::eventually;

/// How a program ended and what it printed.
#[derive(Debug)]
pub struct Outcome {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
    command: String,
}

impl Outcome {
    /// Runs `command` to its end.
    #[track_caller]
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        Self {
            code: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into(),
            stderr: String::from_utf8_lossy(&output.stderr).into(),
            command: format!("{command:?}"),
        }
    }

    /// The standard output of a program that must have succeeded.
    #[track_caller]
    pub fn success(&self) -> &str {
        assert_eq!(self.code, Some(0), "{} failed:\n{}", self.command, self.stderr);
        &self.stdout
    }

    /// The same, as one JSON document.
    #[track_caller]
    pub fn json(&self) -> Value {
        match serde_json::from_str(self.success()) {
            Ok(document) => document,
            Err(error) => panic!("{} printed no JSON ({error}):\n{}", self.command, self.stdout),
        }
    }

    /// Asserts a clean refusal: this exit status, no result, and a short message with all these words.
    #[track_caller]
    pub fn assert_refused(&self, code: i32, words: &[&str]) {
        assert_eq!(self.code, Some(code), "{self:#?}");
        assert_eq!(self.stdout, "", "{self:#?}");
        assert!(self.stderr.lines().count() <= 10 && !self.stderr.contains("panicked"), "{self:#?}");
        for word in words {
            assert!(self.stderr.contains(word), "the message lacks {word:?}: {self:#?}");
        }
    }
}

/// A program in the background. Dropping it kills it, and prints its log if the test is failing.
pub struct Process {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
    command: String,
}

impl Process {
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().expect("a temporary file"));
        let [out, err] = [&stdout, &stderr].map(|file| file.reopen().expect("the temporary file"));
        let child = command.stdin(Stdio::null()).stdout(out).stderr(err).spawn();
        let child = child.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        Self { child, stdout, stderr, command: format!("{command:?}") }
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid().cast_signed()), signal).expect("the process exists");
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().expect("the process is our child").is_none()
    }

    /// Its standard output so far.
    pub fn stdout(&self) -> String {
        text(&self.stdout)
    }

    /// Its standard error so far.
    pub fn log(&self) -> String {
        text(&self.stderr)
    }

    #[track_caller]
    pub fn wait_for_log(&self, words: &str) {
        eventually(&format!("{words:?} in the log"), || self.log().contains(words).then_some(()));
    }

    /// Waits for it to end by itself.
    #[track_caller]
    pub fn wait(&mut self) -> Outcome {
        let what = format!("the end of {}", self.command);
        let status = eventually(&what, || self.child.try_wait().expect("the process is our child"));
        Outcome {
            code: status.code(),
            stdout: self.stdout(),
            stderr: self.log(),
            command: self.command.clone(),
        }
    }

    /// Signals it and waits for its end.
    #[track_caller]
    pub fn stop(&mut self, signal: Signal) -> Outcome {
        self.signal(signal);
        self.wait()
    }

    /// A line of its `/proc/PID/status`, such as `CapEff` or `Uid`, without the name.
    pub fn proc_status(&self, name: &str) -> String {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).expect("it is running");
        let value = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        value.unwrap_or_else(|| panic!("no {name} in {status}")).trim().into()
    }

    /// A size in its `/proc/PID/status`, such as `VmRSS`, `RssAnon` or `VmHWM`.
    pub fn memory_kib(&self, name: &str) -> u64 {
        self.proc_status(name).trim_end_matches(" kB").parse().expect("a size in kB")
    }

    pub fn open_descriptors(&self) -> usize {
        fs::read_dir(format!("/proc/{}/fd", self.pid())).expect("it is running").count()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Both fail only if it has ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
        if thread::panicking() {
            let log = self.log();
            let lines = Vec::from_iter(log.lines());
            eprintln!(
                "the log of {} ends:\n{}",
                self.command,
                lines[lines.len().saturating_sub(20)..].join("\n")
            );
        }
    }
}

/// The CPU time that a process has used so far, on all its threads.
pub fn cpu_seconds(process: u32) -> nix::Result<f64> {
    let clock = nix::time::clock_getcpuclockid(Pid::from_raw(process.cast_signed()))?;
    Ok(std::time::Duration::from(clock.now()?).as_secs_f64())
}

fn text(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&fs::read(file).unwrap_or_default()).into()
}
