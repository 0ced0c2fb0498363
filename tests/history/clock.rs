//! A wall clock of a daemon's own. No namespace has one, so libfaketime stands in.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use freqmon_lab::Need;
use jiff::Timestamp;
use tempfile::TempDir;

pub struct Clock(TempDir);

fn library() -> Option<PathBuf> {
    let folders = fs::read_dir("/usr/lib").ok()?.filter_map(|entry| Some(entry.ok()?.path()));
    folders.map(|folder| folder.join("faketime/libfaketimeMT.so.1")).find(|path| path.exists())
}

impl Clock {
    pub fn need() -> Need<'static> {
        Need::That(library().is_some(), "libfaketime")
    }

    pub fn at(time: &str) -> Self {
        let clock = Self(tempfile::tempdir().unwrap());
        clock.set(time);
        clock
    }

    /// It runs on from there.
    pub fn set(&self, time: &str) {
        let offset = time.parse::<Timestamp>().unwrap().as_second() - Timestamp::now().as_second();
        fs::write(self.0.path().join("next"), format!("{offset:+}\n")).unwrap();
        fs::rename(self.0.path().join("next"), self.0.path().join("offset")).unwrap();
    }

    pub fn govern(&self, mut command: Command) -> Command {
        command
            .env("LD_PRELOAD", library().unwrap())
            .env("FAKETIME_TIMESTAMP_FILE", self.0.path().join("offset"));
        command.envs(
            ["FAKETIME_NO_CACHE", "FAKETIME_DONT_FAKE_MONOTONIC", "FAKETIME_DISABLE_SHM"].map(|it| (it, "1")),
        );
        command
    }
}
