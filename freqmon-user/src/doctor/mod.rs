//! Checks whether the daemon can run on this machine. It loads the programs, but attaches nothing.

mod interface;
mod machine;
mod programs;
pub mod table;

use anyhow::Result;
use freqmon_summary::answer::{Direction, SCHEMA};
use serde::Serialize;

use crate::kernel::links::{Inventory, Link};
use crate::kernel::promiscuous::Promiscuous;
use crate::kernel::unseen::{self, Unseen};
use crate::model::{LinkOptions, Settings};
use interface::Interface;
use machine::Machine;

#[doc(hidden)]
pub use crate::compat::doctor::*;

#[derive(Serialize)]
pub struct Diagnosis {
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
    /// An interface's name, or `interfaces`, `kernel`, `capabilities` or `memory`.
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
pub fn examine(settings: &Settings) -> Result<Diagnosis> {
    examine_with(settings, LinkOptions::default())
}

pub(crate) fn examine_with(settings: &Settings, options: LinkOptions) -> Result<Diagnosis> {
    let mut findings = Vec::new();
    let machine = Machine::examine(settings, options.samples, &mut findings)?;

    if let Some(Err(error)) = options.promiscuous.then(Promiscuous::new) {
        findings.push(Finding::quoting(Level::Problem, "capabilities", error));
    }

    let all = Inventory::read()?;
    let Inventory { links, details } = &all;
    findings.extend(
        settings.repeated_interface(&all).map(|it| Finding::quoting(Level::Problem, "interfaces", it)),
    );
    for name in &settings.interfaces {
        if name.links_among(&all).next().is_none() {
            let level = if settings.wait { Level::Warning } else { Level::Problem };
            let fix = format!("choose among {}; --wait starts before it exists", links.names());
            findings.push(Finding::new(level, name.as_str(), "there is no such interface", fix));
        }
    }
    let is_asked = |link: &&Link| match settings.interfaces.as_slice() {
        [] => link.name != "lo",
        names => names.iter().any(|name| name.matches_link(link, details)),
    };
    let asked = links.0.values().filter(is_asked);
    let interfaces =
        asked.clone().map(|link| Interface::examine(link, links, settings, &mut findings)).collect();
    if !options.promiscuous && settings.direction != Direction::Out {
        let unseen = Unseen::of_all(links, details, &unseen::addressed()?);
        findings.extend(asked.filter_map(|link| {
            let unseen = unseen.get(&link.index).filter(|&&it| it != Unseen::ForOthers)?;
            Some(Finding::quoting(Level::Note, &link.name, unseen.note()))
        }));
    }

    findings.sort_by_key(|finding| finding.level);
    let ready = findings.iter().all(|finding| finding.level != Level::Problem);
    Ok(Diagnosis { schema: SCHEMA, ready, machine, interfaces, findings })
}
