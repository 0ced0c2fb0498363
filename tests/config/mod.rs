//! The configuration file, and what it sets up: labels, accounts, prefixes and alerts.

mod accounts;
mod alerts;
mod file;
mod incidents;
mod labels;
mod prefixes;
mod reload;
mod scopes;
mod services;
mod trial;
mod webhook;

use std::fs;
use std::net::IpAddr;
use std::path::PathBuf;

use freqmon_lab::{Daemon, Namespace, Outcome, Signal, eventually};
use tempfile::TempDir;

use crate::freqmon;

/// Short intervals and small views, so that many daemons can share a small machine.
const LIGHT: &str = "--iface eth0 --interval 100ms --metric bytes --counters 256";

/// A label that is a terminal's command, a spreadsheet's formula and two lines, as TOML and as it must be shown.
pub const HOSTILE: (&str, &str) = (r#"=\u001b[2J\"a,b\"\n$(id)\u202e"#, r#"=\u{1b}[2J"a,b"\n$(id)\u{202e}"#);

/// A configuration in a folder of its own.
pub struct ConfigFile(TempDir);

impl ConfigFile {
    pub fn new(text: impl AsRef<[u8]>) -> Self {
        let file = Self(tempfile::tempdir().unwrap());
        file.write(text);
        file
    }

    pub fn path(&self) -> PathBuf {
        self.beside("freqmon.toml")
    }

    pub fn beside(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn flag(&self) -> String {
        format!("--config {}", self.path().display())
    }

    fn write(&self, text: impl AsRef<[u8]>) {
        fs::write(self.path(), text).unwrap();
    }

    fn check(&self) -> Outcome {
        freqmon().run(&format!("check-config {}", self.path().display()))
    }

    /// `freqmon read` of this capture, with this file.
    fn read(&self, capture: &[u8], args: &str) -> Outcome {
        freqmon().read(capture, &format!("{} {args}", self.flag()))
    }

    #[track_caller]
    fn daemon(&self, namespace: &Namespace, args: &str) -> Daemon {
        freqmon().daemon(namespace, &format!("{LIGHT} {} {args}", self.flag()))
    }

    /// Rewrites the file, sends SIGHUP, and returns what the daemon has logged once it has taken or refused it.
    #[track_caller]
    fn reload(&self, daemon: &Daemon, text: &str) -> String {
        self.write(text);
        let before = daemon.log().len();
        daemon.signal(Signal::SIGHUP);
        eventually("the reload", || {
            let logged = daemon.log().split_off(before);
            (logged.contains("reloaded") || logged.contains("stay in force")).then_some(logged)
        })
    }
}

/// A manual page's blocks of code in one language.
pub fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

pub fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

pub fn label(name: &str, prefixes: &[&str]) -> String {
    format!("[[label]]\nname = \"{name}\"\nprefixes = {prefixes:?}\n")
}

pub fn account(name: &str, prefixes: &[&str]) -> String {
    label(name, prefixes) + "account = true\n"
}

/// A rule that any packet sets off, with `more` keys.
fn touchy_rule(name: &str, more: &str) -> String {
    format!("[[rule]]\nname = \"{name}\"\nby = \"src\"\nrate = \"1 bit/s\"\nwindow = \"2s\"\n{more}\n")
}
