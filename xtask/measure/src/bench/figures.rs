//! How the page words its figures, and the machine that they are from.

use std::fs;

use anyhow::Result;

use crate::page::Page;

pub fn describe_machine(page: &mut Page) -> Result<()> {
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
        if returns.is_ok_and(|it| it.contains("Safe RET")) { ", with the Safe RET mitigation" } else { "" },
    );
    page.replace("machine", &text)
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
