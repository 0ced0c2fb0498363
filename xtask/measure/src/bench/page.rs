//! The performance page, whose tables stand between marks such as `<!-- cost -->` and `<!-- /cost -->`.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::plot::{self, Chart};

pub struct Page {
    /// None in a dry run.
    docs: Option<PathBuf>,
}

impl Page {
    pub fn new(dry_run: bool) -> Self {
        Self { docs: (!dry_run).then(|| Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs")) }
    }

    pub fn table(&mut self, name: &str, header: &[&str], rows: Vec<Vec<String>>) -> Result<()> {
        let header: Vec<String> = header.iter().map(|&title| title.into()).collect();
        let width = |column: usize| rows.iter().chain([&header]).map(|row| row[column].chars().count()).max();
        let widths: Vec<usize> = (0..header.len()).filter_map(width).collect();
        let rule = widths.iter().map(|&width| "-".repeat(width)).collect();
        let line = |row: &Vec<String>| {
            let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("| {cell:width$} "));
            cells.collect::<String>() + "|\n"
        };
        self.replace(name, &[&header, &rule].into_iter().chain(&rows).map(line).collect::<String>())
    }

    pub fn plot(&mut self, name: &str, charts: &[Chart]) -> Result<()> {
        self.docs.iter().try_for_each(|docs| plot::save(&docs.join(format!("images/{name}.svg")), charts))
    }

    pub fn describe_machine(&mut self) -> Result<()> {
        let info = fs::read_to_string("/proc/cpuinfo")?;
        let field = |name| info.lines().find_map(|line| Some(line.strip_prefix(name)?.split_once(": ")?.1));
        let returns = fs::read_to_string("/sys/devices/system/cpu/vulnerabilities/spec_rstack_overflow");
        let text = format!(
            "{} CPUs ({}, {} of cache each{}), Linux {}{}.\n",
            freqmon_lab::cpus().len(),
            field("model name").unwrap_or("unnamed"),
            field("cache size").unwrap_or("an unknown amount"),
            if info.contains(" hypervisor") { ", virtual" } else { "" },
            freqmon::kernel::release().split('-').next().unwrap_or_default(),
            if returns.is_ok_and(|it| it.contains("Safe RET")) {
                ", with the Safe RET mitigation"
            } else {
                ""
            },
        );
        self.replace("machine", &text)
    }

    pub fn replace(&mut self, name: &str, text: &str) -> Result<()> {
        println!("{name}\n{text}");
        let Some(path) = self.docs.as_ref().map(|docs| docs.join("performance.md")) else { return Ok(()) };
        let (open, close) = (format!("<!-- {name} -->\n"), format!("<!-- /{name} -->"));
        let page = fs::read_to_string(&path)?;
        let parts =
            page.split_once(&open).and_then(|(before, rest)| Some((before, rest.split_once(&close)?.1)));
        let (before, after) = parts.with_context(|| format!("the page has no marks for {name}"))?;
        Ok(fs::write(path, format!("{before}{open}{text}{close}{after}"))?)
    }
}

/// A cost beside its peer's: `1/8.3` where it is lower, `1.20x` where it is not.
pub fn ratio(ours: f64, peer: f64) -> String {
    match peer / ours {
        _ if ours <= 0.0 => "within the noise".into(),
        times @ 1.05.. => format!("1/{times:.1}"),
        times => format!("{:.2}x", 1.0 / times),
    }
}

pub fn mebibytes(bytes: u64) -> String {
    format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20))
}
