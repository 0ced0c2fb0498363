//! The real binary. Arguments come as one string, split at spaces; for any other, use `command`.

use std::cell::RefCell;
use std::fs::{self, Permissions};
use std::io::{Seek, Write};
use std::ops::{Deref, DerefMut};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;

use serde_json::Value;
use tempfile::TempDir;

use crate::{Count, Namespace, Outcome, Process, eventually};

#[derive(Clone, Debug)]
pub struct Freqmon {
    binary: PathBuf,
}

impl Freqmon {
    pub fn at(binary: impl Into<PathBuf>) -> Self {
        Self { binary: binary.into() }
    }

    pub fn path(&self) -> &Path {
        &self.binary
    }

    pub fn command(&self, args: &str) -> Command {
        let mut command = Command::new(&self.binary);
        command.args(args.split_whitespace());
        command
    }

    /// The same, inside a namespace.
    pub fn command_in(&self, namespace: &Namespace, args: &str) -> Command {
        let mut command = namespace.command(&self.binary);
        command.args(args.split_whitespace());
        command
    }

    #[track_caller]
    pub fn run(&self, args: &str) -> Outcome {
        Outcome::of(&mut self.command(args))
    }

    /// `freqmon read - ARGS`, with this capture on standard input.
    #[track_caller]
    pub fn read(&self, capture: &[u8], args: &str) -> Outcome {
        let mut file = tempfile::tempfile().expect("a temporary file");
        file.write_all(capture).and_then(|()| file.rewind()).expect("room for the capture");
        Outcome::of(self.command(&format!("read - {args}")).stdin(file))
    }

    /// Starts `freqmon run ARGS` in a namespace, on a socket of its own, and waits until it counts
    /// or, with `--wait`, until it answers.
    ///
    /// `--interval 100ms` makes a test quicker than the default does.
    #[track_caller]
    pub fn daemon(&self, namespace: &Namespace, args: &str) -> Daemon {
        self.daemon_from(self.command_in(namespace, &format!("run {args}")))
    }

    /// The same for a `run` command made by the caller, to which `--socket` is added.
    #[track_caller]
    pub fn daemon_from(&self, mut run: Command) -> Daemon {
        let folder = tempfile::tempdir().expect("a temporary folder");
        // Tests of privileges reach the socket as other users.
        fs::set_permissions(&folder, Permissions::from_mode(0o755)).expect("the folder is ours");
        let socket = folder.path().join("freqmon.sock");
        let process = Process::spawn(run.arg("--socket").arg(&socket));
        let mut daemon = Daemon {
            process,
            run,
            socket,
            freqmon: self.clone(),
            last_answer: RefCell::default(),
            _folder: folder,
        };
        daemon.wait_until_ready();
        daemon
    }
}

/// A running `freqmon run`, and through `Deref` its [`Process`]: log, signals, memory.
pub struct Daemon {
    process: Process,
    run: Command,
    socket: PathBuf,
    freqmon: Freqmon,
    last_answer: RefCell<String>,
    _folder: TempDir,
}

impl Daemon {
    pub fn socket(&self) -> &Path {
        &self.socket
    }

    /// `freqmon ARGS --socket ...`, not yet run.
    pub fn client(&self, args: &str) -> Command {
        let mut command = self.freqmon.command(args);
        command.arg("--socket").arg(&self.socket);
        command
    }

    /// Runs a client such as `top -k 3`.
    #[track_caller]
    pub fn ask(&self, args: &str) -> Outcome {
        let outcome = Outcome::of(&mut self.client(args));
        self.last_answer.replace(format!("{args}:\n{}{}", outcome.stdout, outcome.stderr));
        outcome
    }

    /// The JSON answer of a client that must succeed.
    #[track_caller]
    pub fn json(&self, args: &str) -> Value {
        self.ask(&format!("{args} --format json")).json()
    }

    /// Asks again until the answer satisfies `done`, and returns that answer.
    #[track_caller]
    pub fn json_when(&self, args: &str, mut done: impl FnMut(&Value) -> bool) -> Value {
        eventually(&format!("the expected answer to `{args}`"), || Some(self.json(args)).filter(&mut done))
    }

    /// `top --window all ARGS`, as soon as its total has reached `packets`.
    #[track_caller]
    pub fn top_after(&self, packets: u64, args: &str) -> Value {
        self.json_when(&format!("top --window all {args}"), |top| Count::of(&top["total"]).packets >= packets)
    }

    /// Runs the same command on the same socket again, after [`Process::stop`].
    #[track_caller]
    pub fn restart(&mut self) {
        self.process = Process::spawn(&mut self.run);
        self.wait_until_ready();
    }

    #[track_caller]
    fn wait_until_ready(&mut self) {
        let may_wait = self.run.get_args().any(|arg| arg == "--wait");
        let is_ready = |status: Outcome| status.code == Some(0) || may_wait && !status.stdout.is_empty();
        eventually("`freqmon status` to succeed", || {
            assert!(self.process.is_running(), "the daemon ended at its start");
            (self.socket.exists() && is_ready(self.ask("status"))).then_some(())
        });
    }
}

impl Deref for Daemon {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl DerefMut for Daemon {
    fn deref_mut(&mut self) -> &mut Process {
        &mut self.process
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("the daemon's last answer, to {:.4000}", self.last_answer.borrow());
        }
    }
}
