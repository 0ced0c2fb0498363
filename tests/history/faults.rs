//! Each fault, injected under a real daemon: it counts on, says what is wrong, and destroys nothing.

use std::fs::{self, OpenOptions};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use freqmon::history::{Retention, Store};
use freqmon_lab::{Daemon, Need, Outcome, Pair, Process, Signal, Udp, require};
use rusqlite::Connection;
use serde_json::json;
use tempfile::TempDir;

use super::clock::Clock;
use super::{from_file, keeping, packets, recording_daemon, send_ten, wait_for_problem};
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

/// A file system of 4 MB at the site's folder, in a mount namespace that ends with this process.
struct SmallDisk(Process);

impl SmallDisk {
    fn new(site: &Site) -> Self {
        let script = "mount -t tmpfs -o size=4m disk $0 && echo mounted >&2 && exec sleep 600";
        let holder = Process::spawn(
            Command::new("unshare").args(["--mount", "sh", "-c", script]).arg(site.folder.path()),
        );
        holder.wait_for_log("mounted");
        Self(holder)
    }

    fn inside(&self, site: &Site) -> Command {
        site.pair.near.command(format!("--mount=/proc/{}/ns/mnt", self.0.pid()))
    }

    fn freqmon(&self, site: &Site, args: &str) -> Command {
        let mut command = self.inside(site);
        command.arg(freqmon().path()).args(args.split(' '));
        command
    }

    fn remount(&self, site: &Site, mode: &str) {
        let mut mount = self.inside(site);
        Outcome::of(mount.args(["mount", "-o", &format!("remount,{mode}")]).arg(site.folder.path()))
            .success();
    }

    fn packets(&self, site: &Site) -> u64 {
        packets(&Outcome::of(self.freqmon(site, "top --format json --history").arg(site.path())).json())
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
    let disk = SmallDisk::new(&site);
    let run = disk.freqmon(&site, &keeping(&site.path()));
    let mut daemon = freqmon().daemon_from(site.clock.govern(run));
    send_ten(&site.pair, &daemon, 10);
    daemon.stop(Signal::SIGTERM).success();

    let ballast =
        PathBuf::from(format!("/proc/{}/root{}/ballast", disk.0.pid(), site.folder.path().display()));
    assert!(fs::write(&ballast, vec![1; 4 << 20]).is_err());
    daemon.restart();
    send_ten(&site.pair, &daemon, 20);
    site.strand_a_minute(&daemon);
    wait_for_problem(&daemon, "cannot be written: the disk is full");
    fs::remove_file(ballast).unwrap();
    daemon.json_when("status", |status| status["history"]["waiting_minutes"] == 0);
    assert_eq!(disk.packets(&site), 20);
}

#[test]
fn a_disk_that_was_read_only_at_the_start_takes_the_minutes_once_it_is_writable() {
    require!(Need::Root, Need::Tool("unshare"), Clock::need());
    let site = Site::new();
    let disk = SmallDisk::new(&site);
    let mut daemon = freqmon().daemon_from(site.clock.govern(disk.freqmon(&site, &keeping(&site.path()))));
    send_ten(&site.pair, &daemon, 10);
    daemon.stop(Signal::SIGTERM).success();

    disk.remount(&site, "ro");
    daemon.restart();
    wait_for_problem(&daemon, "read-only");
    assert_eq!(daemon.stop(Signal::SIGTERM).code, Some(1));
    daemon.restart();
    send_ten(&site.pair, &daemon, 20);
    disk.remount(&site, "rw");
    daemon.stop(Signal::SIGTERM).success();
    assert_eq!(disk.packets(&site), 20);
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
        ("newer format 99", &|path| sql(path, "PRAGMA user_version = 99")),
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
        Udp::new(Pair::FAR, Pair::NEAR).count(7).send(&site.pair.far);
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
    let end = daemon.stop(Signal::SIGTERM);
    assert!(end.code == Some(1) && end.stderr.contains("did not take the last"), "{end:?}");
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
fn a_second_daemon_is_refused_by_any_path_and_starts_once_the_first_has_stopped() {
    require!(Need::Root);
    let (pair, folder) = (Pair::new(), tempfile::tempdir().unwrap());
    let [path, soft, hard] = ["history.db", "soft", "hard"].map(|name| folder.path().join(name));
    let mut first = recording_daemon(&pair.near, &path, "");
    std::os::unix::fs::symlink(&path, &soft).unwrap();
    fs::hard_link(&path, &hard).unwrap();
    fs::remove_file(path.with_extension("db-lock")).unwrap();
    for other in [&path, &soft, &hard] {
        let args = format!("{} --socket {}/second.sock", keeping(other), folder.path().display());
        Outcome::of(&mut freqmon().command_in(&pair.near, &args)).assert_refused(1, &["another freqmon"]);
    }
    send_ten(&pair, &first, 10);
    first.stop(Signal::SIGTERM).success();
    send_ten(&pair, &recording_daemon(&pair.near, &soft, ""), 20);
}

#[test]
fn an_emptied_or_deleted_journal_costs_nothing() {
    require!(Need::Root, Clock::need());
    let site = Site::new();
    let mut daemon = site.daemon(&site.path());
    let [index, journal] = ["db-shm", "db-wal"].map(|it| site.path().with_extension(it));
    fs::write(&index, "").unwrap();
    send_ten(&site.pair, &daemon, 20);
    fs::write(&index, "").unwrap();
    daemon.stop(Signal::SIGTERM).success();

    daemon.restart();
    send_ten(&site.pair, &daemon, 30);
    [index, journal].iter().for_each(|path| fs::remove_file(path).unwrap());
    daemon.stop(Signal::SIGTERM).success();
    assert_eq!(packets(&from_file(&site.path(), "top")), 30);
}

#[test]
fn a_file_that_is_deleted_emptied_or_replaced_is_reported_and_takes_new_minutes() {
    require!(Need::Root, Clock::need());
    let site = Site::new();
    let (path, blank) = (site.path(), site.folder.path().join("blank"));
    Store::open(&blank, Retention::new(&[], None)).unwrap();
    let faults: [&dyn Fn(); 3] = [
        &|| fs::remove_file(&path).unwrap(),
        &|| fs::write(&path, "").unwrap(),
        // In place, as `cp` does.
        &|| {
            OpenOptions::new()
                .write(true)
                .open(&path)
                .unwrap()
                .write_all_at(&fs::read(&blank).unwrap(), 0)
                .unwrap()
        },
    ];
    let mut daemon = site.daemon(&path);
    for inject in faults {
        send_ten(&site.pair, &daemon, 20);
        inject();
        wait_for_problem(&daemon, "deleted, emptied or replaced");
        daemon.stop(Signal::SIGTERM).success();
        assert_eq!(packets(&from_file(&path, "top")), 10);
        daemon.restart();
    }
}

#[test]
fn a_cap_that_cannot_hold_a_minute_is_reported() {
    require!(Need::Root, Clock::need());
    let site = Site::new();
    // Each view and direction has a page of its own, with a row for each port.
    let args = format!(
        "run --iface eth0 --interval 100ms --by flow --by sport --by src+sport --by dst+sport --counters 4096 \
         --history-max 100kB --history {}",
        site.path().display()
    );
    let daemon = freqmon().daemon_from(site.clock.govern(freqmon().command_in(&site.pair.near, &args)));
    site.pair.far.enter(|| {
        for _ in 0..2000 {
            let socket = std::net::UdpSocket::bind((Pair::FAR, 0)).unwrap();
            socket.send_to(&[0; 1400][..rand::random_range(..1400)], (Pair::NEAR, 9)).unwrap();
        }
    });
    daemon.top_after(1500, "");
    site.clock.set("2026-01-05T12:30:00Z");
    wait_for_problem(&daemon, "--history-max is too small");
    assert_ne!(daemon.json("status")["history"]["lost_minutes"], json!(0));
}
