//! Each fault, injected under a real daemon: it counts on, says what is wrong, and destroys nothing.

use std::fs::{self, OpenOptions};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use freqmon_lab::{Daemon, Need, Outcome, Pair, Process, Signal, eventually, require};
use rusqlite::Connection;
use serde_json::json;
use tempfile::TempDir;

use super::clock::Clock;
use super::{from_file, keeper, keeping, packets, send_ten, wait_for_problem};
use crate::freqmon;

struct Site {
    pair: Pair,
    clock: Clock,
    folder: TempDir,
}

impl Site {
    fn new() -> Self {
        Self {
            pair: Pair::new(),
            clock: Clock::at("2026-01-05T12:00:00Z"),
            folder: tempfile::tempdir().unwrap(),
        }
    }

    fn path(&self) -> PathBuf {
        self.folder.path().join("history.db")
    }

    /// A daemon whose history holds ten packets already.
    fn daemon(&self, path: &Path) -> Daemon {
        let mut daemon =
            freqmon().daemon_from(self.clock.govern(freqmon().command_in(&self.pair.near, &keeping(path))));
        send_ten(&self.pair, &daemon, 10);
        daemon.stop(Signal::SIGTERM).success();
        daemon.restart();
        daemon
    }

    /// Ends a minute that the file cannot take.
    fn strand_a_minute(&self, daemon: &Daemon) {
        self.clock.set("2026-01-05T12:30:00Z");
        daemon.json_when("status", |status| status["history"]["waiting_minutes"] != 0);
    }
}

#[track_caller]
fn wait_for_recovery(daemon: &Daemon, path: &Path, expected: u64) {
    daemon.json_when("status", |status| {
        status["history"]["waiting_minutes"] == 0
            && !status["history"]["problems"].to_string().contains("history.db")
    });
    assert_eq!(packets(&from_file(path, "top")), expected);
}

#[test]
fn a_locked_file_takes_the_waiting_minutes_once_it_is_free() {
    require!(Need::Root, Clock::need());
    let site = Site::new();
    let daemon = site.daemon(&site.path());
    let holder = Connection::open(site.path()).unwrap();
    holder.execute_batch("BEGIN EXCLUSIVE").unwrap();
    wait_for_problem(&daemon, "locked");
    send_ten(&site.pair, &daemon, 20);
    site.strand_a_minute(&daemon);
    assert_eq!(packets(&daemon.json("top --from 2026-01-01")), 20);
    drop(holder);
    wait_for_recovery(&daemon, &site.path(), 20);
}

#[test]
fn a_full_disk_takes_the_waiting_minutes_once_there_is_room() {
    require!(Need::Root, Need::Tool("unshare"), Clock::need());
    let site = Site::new();
    // A small disk in a mount namespace of its own, which goes with this process.
    let mut mount = std::process::Command::new("unshare");
    mount.args([
        "--mount",
        "sh",
        "-c",
        "mount -t tmpfs -o size=4m disk $0 && echo mounted >&2 && exec sleep 600",
    ]);
    let holder = Process::spawn(mount.arg(site.folder.path()));
    holder.wait_for_log("mounted");
    let inside = |program: &Path| {
        let mut command = site.pair.near.command(format!("--mount=/proc/{}/ns/mnt", holder.pid()));
        command.arg(program);
        command
    };
    let mut run = inside(freqmon().path());
    run.args(keeping(&site.path()).split(' '));
    let mut daemon = freqmon().daemon_from(site.clock.govern(run));
    send_ten(&site.pair, &daemon, 10);
    daemon.stop(Signal::SIGTERM).success();

    let ballast =
        PathBuf::from(format!("/proc/{}/root{}/ballast", holder.pid(), site.folder.path().display()));
    assert!(fs::write(&ballast, vec![1; 4 << 20]).is_err());
    daemon.restart();
    send_ten(&site.pair, &daemon, 20);
    site.strand_a_minute(&daemon);
    wait_for_problem(&daemon, "cannot be written: the disk is full");
    fs::remove_file(ballast).unwrap();
    daemon.json_when("status", |status| status["history"]["waiting_minutes"] == 0);
    let stored =
        Outcome::of(inside(freqmon().path()).args(["top", "--format", "json", "--history"]).arg(site.path()));
    assert_eq!(packets(&stored.json()), 20);
}

#[test]
fn a_damaged_newer_or_foreign_file_is_left_as_it_is_until_it_is_moved_away() {
    require!(Need::Root, Clock::need());
    let overwrite = |path: &Path, at| {
        OpenOptions::new().write(true).open(path).unwrap().write_all_at(&[0xa5; 64], at).unwrap()
    };
    let sql = |path: &Path, text| Connection::open(path).unwrap().execute_batch(text).unwrap();
    type Fault<'a> = &'a dyn Fn(&Path);
    let faults: [(&str, Fault); 4] = [
        ("damaged, or not a history", &|path| overwrite(path, 0)),
        ("it is damaged", &|path| overwrite(path, fs::metadata(path).unwrap().len() - 4096)),
        ("newer format 2", &|path| sql(path, "PRAGMA user_version = 2")),
        ("another program's", &|path| sql(path, "PRAGMA application_id = 7")),
    ];
    for (words, inject) in faults {
        let site = Site::new();
        let (path, aside) = (site.path(), site.folder.path().join("aside"));
        let mut daemon = site.daemon(&path);
        daemon.stop(Signal::SIGTERM).success();
        inject(&path);
        let before = fs::read(&path).unwrap();

        daemon.restart();
        wait_for_problem(&daemon, words);
        freqmon_lab::Udp::new(Pair::FAR, Pair::NEAR).count(7).send(&site.pair.far);
        daemon.top_after(7, "");
        site.strand_a_minute(&daemon);
        fs::rename(&path, &aside).unwrap();
        wait_for_recovery(&daemon, &path, 7);
        assert!(fs::read(aside).unwrap() == before, "{words}");
    }
}

#[test]
fn damage_under_a_running_daemon_is_noticed_and_the_latest_minutes_still_answer() {
    require!(Need::Root, Clock::need());
    let site = Site::new();
    let mut daemon = site.daemon(&site.path());
    send_ten(&site.pair, &daemon, 20);
    fs::write(site.path(), [0xa5; 10_000]).unwrap();
    wait_for_problem(&daemon, "damaged");
    assert!(daemon.json("top --from 2026-01-01")["warnings"].to_string().contains("only the latest minutes"));
    assert!(daemon.stop(Signal::SIGTERM).stderr.contains("did not take the last"));
    assert!(fs::read(site.path()).unwrap() == [0xa5; 10_000]);
}

#[test]
fn a_stepped_clock_is_reported_and_costs_nothing() {
    require!(Need::Root, Clock::need());
    let site = Site::new();
    let mut daemon = site.daemon(&site.path());
    send_ten(&site.pair, &daemon, 20);
    site.clock.set("2036-01-05T12:00:00Z");
    wait_for_problem(&daemon, "stepped forward");
    send_ten(&site.pair, &daemon, 30);
    site.clock.set("2026-01-05T12:00:00Z");
    wait_for_problem(&daemon, "stepped back");
    wait_for_problem(&daemon, "the clock is behind the history");
    send_ten(&site.pair, &daemon, 40);
    daemon.stop(Signal::SIGTERM).success();
    assert_eq!(packets(&from_file(&site.path(), "top")), 30);
    assert_eq!(packets(&from_file(&site.path(), "top --from 2036-01-01 --to 2037-01-01")), 10);
}

#[test]
fn a_second_daemon_waits_for_the_file() {
    require!(Need::Root);
    let (one, other, folder) = (Pair::new(), Pair::new(), tempfile::tempdir().unwrap());
    let path = folder.path().join("history.db");
    let mut first = keeper(&one.near, &path, "");
    let second = keeper(&other.near, &path, "");
    wait_for_problem(&second, "another freqmon");
    first.stop(Signal::SIGTERM).success();
    eventually("its turn", || (second.json("status")["history"]["problems"] == json!([])).then_some(()));
}
