//! A real terminal: a tmux server of the test's own, with one pane of 80x24.

use std::cell::RefCell;
use std::process::Command;
use std::{fs, thread};

use freqmon_lab::{Outcome, Process, Signal, eventually};
use nix::sys::signal::kill;
use nix::unistd::Pid;
use tempfile::TempDir;

/// Runs its arguments as a shell's job, and says how they left the terminal. Enter resumes a stopped job.
const SHELL: &str = r#"set -m; before=$(stty -g); echo 'the shell was here'
sh -c 'echo $$ >"$0/pid"; exec "$@"' "$0" "$@"
while status=$?; [ "$(stty -g)" = "$before" ]; do echo "exit $status, modes restored"; read -r _ || exit; fg; done
echo 'modes lost'; read -r _"#;

pub struct Terminal {
    server: Process,
    folder: TempDir,
    last_screen: RefCell<String>,
}

impl Terminal {
    pub fn run(command: &Command) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut server = Command::new("tmux");
        server.args(["-u", "-f", "/dev/null", "-D", "-S"]).arg(folder.path().join("tmux"));
        let server = Process::spawn(server.env_remove("NO_COLOR").env("LC_ALL", "C.UTF-8"));
        let terminal = Self { server, folder, last_screen: RefCell::default() };
        // A client that finds no server would start another.
        eventually("tmux", || {
            Outcome::of(&mut terminal.client("-N show-options -s")).code.filter(|&code| code == 0)
        });

        let mut session = terminal.client("-N new-session -d -x 80 -y 24 sh -c");
        session.arg(SHELL).arg(terminal.folder.path()).arg("env");
        let settings = command
            .get_envs()
            .filter_map(|(name, value)| Some(format!("{}={}", name.display(), value?.display())));
        Outcome::of(session.args(settings).arg(command.get_program()).args(command.get_args())).success();
        terminal
    }

    fn client(&self, words: &str) -> Command {
        let mut client = Command::new("tmux");
        client.args(["-u", "-S"]).arg(self.folder.path().join("tmux")).args(words.split_whitespace());
        client
    }

    #[track_caller]
    pub fn tmux(&self, words: &str) -> String {
        Outcome::of(&mut self.client(words)).success().into()
    }

    /// Keys by their names in tmux, such as `Down Enter q`.
    pub fn press(&self, keys: &str) {
        self.tmux(&format!("send-keys {keys}"));
    }

    pub fn screen(&self) -> String {
        let screen = self.tmux("capture-pane -p");
        self.last_screen.replace(screen.clone());
        screen
    }

    /// Waits for a line that has these words in this order, and returns the screen.
    #[track_caller]
    pub fn shows(&self, words: &[&str]) -> String {
        self.when(&format!("{words:?}"), |screen| line_with(screen, words).is_some())
    }

    #[track_caller]
    pub fn when(&self, what: &str, holds: impl Fn(&str) -> bool) -> String {
        eventually(&format!("{what} on the screen"), || Some(self.screen()).filter(|screen| holds(screen)))
    }

    pub fn pid(&self) -> u32 {
        eventually("the program", || {
            fs::read_to_string(self.folder.path().join("pid")).ok()?.trim().parse().ok()
        })
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid().cast_signed()), signal).unwrap();
    }

    /// Waits for the shell to be back, with its screen, its cursor and its modes.
    #[track_caller]
    pub fn assert_restored(&self, status: i32) -> String {
        let screen = self.shows(&[&format!("exit {status}, modes restored")]);
        assert!(screen.starts_with("the shell was here") && !screen.contains("q quit"), "{screen}");
        assert_eq!(self.tmux("display-message -p #{alternate_on},#{cursor_flag}").trim(), "0,1");
        screen
    }

    /// As when an ssh connection breaks.
    pub fn hang_up(&mut self) {
        self.server.stop(Signal::SIGKILL);
    }
}

/// The number of the first line that has these words in this order.
pub fn line_with(screen: &str, words: &[&str]) -> Option<usize> {
    screen
        .lines()
        .position(|line| words.iter().try_fold(line, |rest, word| Some(rest.split_once(word)?.1)).is_some())
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("the last screen:\n{}", self.last_screen.borrow());
        }
    }
}
