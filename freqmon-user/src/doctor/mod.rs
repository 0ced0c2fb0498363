//! What stands between this machine and a running daemon. It asks and loads, but attaches nothing.

mod interface;
mod machine;
mod programs;
pub mod table;
mod xdp_features;

use anyhow::Result;
use freqmon_summary::answer::SCHEMA;
use serde::Serialize;

use crate::daemon::Settings;
use crate::kernel::links::{Link, Links};
use interface::Interface;
use machine::Machine;

#[derive(Serialize)]
pub struct Report {
    schema: u32,
    /// No finding is a problem.
    pub ready: bool,
    #[serde(flatten)]
    machine: Machine,
    interfaces: Vec<Interface>,
    findings: Vec<Finding>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
enum Level {
    /// `run` would not start.
    Problem,
    /// `run` would start, but be slower or see less than it could.
    Warning,
    Note,
}

#[derive(Serialize)]
struct Finding {
    level: Level,
    /// An interface's name, or `kernel`, `capabilities` or `memory`.
    subject: String,
    text: String,
    fix: Option<String>,
}

impl Finding {
    fn new(level: Level, subject: &str, text: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { level, subject: subject.into(), text: text.into(), fix: Some(fix.into()) }
    }

    /// From a message of the daemon's own, where any advice follows a semicolon or else a colon.
    fn quoting(level: Level, subject: &str, message: impl ToString) -> Self {
        let message = message.to_string();
        match message.split_once("; ").or(message.split_once(": ")) {
            Some((text, fix)) => Self::new(level, subject, text, fix),
            None => Self { level, subject: subject.into(), text: message, fix: None },
        }
    }
}

/// Judges a `run` with these settings. Without interfaces, it judges each of the machine's.
pub fn examine(settings: &Settings) -> Result<Report> {
    let mut findings = Vec::new();
    let machine = Machine::examine(settings, &mut findings)?;

    let links = Links::read()?;
    for name in &settings.interfaces {
        if !links.0.values().any(|link| name.matches(&link.name)) {
            let level = if settings.wait { Level::Warning } else { Level::Problem };
            let fix = format!("choose among {}; --wait starts before it exists", links.names());
            findings.push(Finding::new(level, name.as_str(), "there is no such interface", fix));
        }
    }
    let is_asked = |link: &&Link| match settings.interfaces.as_slice() {
        [] => link.name != "lo",
        names => names.iter().any(|name| name.matches(&link.name)),
    };
    let asked = links.0.values().filter(is_asked);
    let interfaces = asked.map(|link| Interface::examine(link, &links, settings, &mut findings)).collect();

    findings.sort_by_key(|finding| finding.level);
    let ready = findings.iter().all(|finding| finding.level != Level::Problem);
    Ok(Report { schema: SCHEMA, ready, machine, interfaces, findings })
}
