//! The report for people.

use freqmon_summary::answer::Direction;

use super::interface::Interface;
use super::machine::Machine;
use super::programs::Program;
use super::{Diagnosis, Finding, Level};
use crate::model::units::{list, printable, with_unit};
use crate::output::columns;

pub fn render(report: &Diagnosis) -> String {
    let header = ["INTERFACE", "DRIVER", "STATE", "MTU", "OFFLOADS", "HOOK IN", "HOOK OUT", "OTHER PROGRAMS"];
    let rows = report.interfaces.iter().map(row).collect();
    let table = columns(header.map(String::from).into(), rows, |index| header[index] != "MTU");
    let parts = [
        overview(&report.machine),
        if report.interfaces.is_empty() { String::new() } else { table },
        findings(&report.findings),
        if report.ready { "freqmon can run here.\n".into() } else { String::new() },
    ];
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n")
}

fn overview(Machine { kernel, capabilities, memory }: &Machine) -> String {
    let real_time = if kernel.preempt_rt { " with PREEMPT_RT" } else { "" };
    let verdict = match kernel.programs_load {
        Some(true) => "it accepts freqmon's programs",
        Some(false) => "it refuses freqmon's programs",
        None => "freqmon's programs were not tried",
    };
    let held = match capabilities.missing.as_slice() {
        [] => "all three are held".into(),
        missing => format!("{} missing", missing.join(", ")),
    };
    let bytes = |bytes: u64| with_unit(bytes as f64, "B");
    format!(
        "kernel        Linux {}{real_time}; {verdict}\n\
         capabilities  {held}\n\
         memory        for {} --iface on {} CPUs: {}{} in the kernel and at most {} for windows{}\n",
        printable(&kernel.release),
        memory.sources,
        memory.cpus,
        if memory.measured { "" } else { "about " },
        bytes(memory.kernel_bytes),
        bytes(memory.window_bytes),
        memory.available_bytes.map(|it| format!(", of {} available", bytes(it))).unwrap_or_default(),
    )
}

fn row(interface: &Interface) -> Vec<String> {
    let hook = |direction| match interface.hooks.iter().find(|forecast| forecast.direction == direction) {
        None => String::new(),
        Some(forecast) => match forecast.hook {
            None => "refused".into(),
            Some(hook) if forecast.certain => hook.to_string(),
            Some(hook) => format!("{hook}, if the driver allows"),
        },
    };
    let programs: Vec<String> = interface.programs.iter().map(describe).collect();
    let cells = [
        interface.name.clone(),
        interface.driver.clone().unwrap_or_default(),
        if interface.up { "up" } else { "down" }.into(),
        interface.mtu.to_string(),
        interface.offloads.join(" "),
        hook(Direction::In),
        hook(Direction::Out),
        list(programs.iter().map(String::as_str), 4),
    ];
    cells.map(|cell| if cell.is_empty() { "-".into() } else { cell }).into()
}

fn describe(program: &Program) -> String {
    let name = program.name.clone().or(program.id.map(|id| format!("id {id}"))).unwrap_or_default();
    format!("{name} ({} {})", program.hook, program.direction)
}

/// The members of a pattern mostly share their findings, so each is said once.
fn findings(findings: &[Finding]) -> String {
    let mut groups: Vec<(&Finding, Vec<&str>)> = Vec::new();
    for finding in findings {
        match groups.iter_mut().find(|(first, _)| first.text == finding.text && first.fix == finding.fix) {
            Some((_, subjects)) => subjects.push(&finding.subject),
            None => groups.push((finding, vec![&finding.subject])),
        }
    }
    let lines = groups.into_iter().flat_map(|(finding, subjects)| {
        let level = match finding.level {
            Level::Problem => "problem",
            Level::Warning => "warning",
            Level::Note => "note",
        };
        let fix = finding.fix.as_ref().map(|fix| format!("{:9}fix: {fix}", ""));
        [format!("{level:9}{}: {}", list(subjects, 4), finding.text)].into_iter().chain(fix)
    });
    lines.map(|line| printable(&line) + "\n").collect()
}
