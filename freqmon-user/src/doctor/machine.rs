//! The kernel, the capabilities and the memory.

use std::fs;

use anyhow::Result;
use freqmon_summary::Layout;
use freqmon_summary::sample::SampleSettings;
use serde::Serialize;

use super::{Finding, Level};
use crate::kernel::memory_limit::Limit;
use crate::kernel::{self, Counters, Entry, OLDEST_KERNEL, privileges};
use crate::memory::{Needs, Shortage};
use crate::model::Settings;

#[derive(Serialize)]
pub(super) struct Machine {
    pub kernel: Kernel,
    pub capabilities: Capabilities,
    pub memory: MemoryForecast,
}

#[derive(Serialize)]
pub(super) struct Kernel {
    pub release: String,
    pub preempt_rt: bool,
    /// Whether the verifier took every program; none if they were not tried.
    pub programs_load: Option<bool>,
}

#[derive(Serialize)]
pub(super) struct Capabilities {
    pub missing: Vec<String>,
}

/// The names are those of `status`.
#[derive(Serialize)]
pub(super) struct MemoryForecast {
    /// How many interfaces and patterns the figures are for: one, unless `--iface` names more.
    pub sources: usize,
    pub kernel_bytes: u64,
    /// The kernel gave `kernel_bytes`, which is otherwise an estimate.
    pub measured: bool,
    pub cpus: u64,
    pub window_bytes: u64,
    pub available_bytes: Option<u64>,
}

impl Machine {
    pub fn examine(
        settings: &Settings,
        samples: Option<SampleSettings>,
        findings: &mut Vec<Finding>,
    ) -> Result<Self> {
        let release = kernel::release();
        judge_kernel(&release, findings);
        let refusal = privileges::check().err();
        findings.extend(refusal.iter().map(|error| Finding::quoting(Level::Problem, "capabilities", error)));

        let counting = &settings.counting;
        let has_pattern = settings.interfaces.iter().any(|name| name.is_pattern());
        let layout = if has_pattern { counting.layout_with_members()? } else { counting.layout()? };
        let layout = layout.with_samples(samples);
        let (needs, limit) = (Needs::of(settings, samples)?, Limit::tightest());
        let shortage = limit.as_ref().and_then(|limit| needs.shortage(limit));
        let mut memory = MemoryForecast {
            sources: needs.sources,
            kernel_bytes: needs.kernel,
            measured: false,
            cpus: needs.cpus,
            window_bytes: needs.windows,
            available_bytes: limit.map(|limit| limit.left),
        };

        // Loading takes the memory for a moment, so it is tried only where that fits.
        let fits = !matches!(shortage, Some(Shortage::Certain(_)));
        let loaded = (refusal.is_none() && fits).then(|| load(layout));
        match &loaded {
            Some(Ok(bytes)) => (memory.kernel_bytes, memory.measured) = (needs.copies * bytes, true),
            Some(Err(error)) => findings.push(Finding::quoting(Level::Problem, "kernel", error)),
            None => {}
        }
        findings.extend(shortage.map(|shortage| match shortage {
            Shortage::Certain(text) => Finding::quoting(Level::Problem, "memory", text),
            Shortage::Possible(text) => Finding::quoting(Level::Warning, "memory", text),
        }));
        Ok(Self {
            kernel: Kernel {
                release,
                preempt_rt: kernel::is_preemptible(),
                programs_load: loaded.map(|loaded| loaded.is_ok()),
            },
            capabilities: Capabilities { missing: privileges::missing()? },
            memory,
        })
    }
}

fn judge_kernel(release: &str, findings: &mut Vec<Finding>) {
    let mut warn = |text: &str, fix: &str| findings.push(Finding::new(Level::Warning, "kernel", text, fix));
    // Some vendors' older kernels have all that is needed, so loading the programs decides.
    if !kernel::is_at_least(OLDEST_KERNEL) {
        let (major, minor) = OLDEST_KERNEL;
        warn(
            &format!("Linux {release} is older than any that freqmon was tested on"),
            &format!("use Linux {major}.{minor} or later"),
        );
    }
    let is = |name: &str, value: &str| {
        fs::read_to_string(format!("/proc/sys/{name}")).is_ok_and(|text| text.trim() == value)
    };
    if is("net/core/bpf_jit_enable", "0") {
        warn("BPF programs are interpreted, which is far slower", "sysctl net.core.bpf_jit_enable=1");
    }
    if is("kernel/bpf_stats_enabled", "1") {
        warn("every BPF program is timed, on every packet", "sysctl kernel.bpf_stats_enabled=0");
    }
}

/// Puts every program through the verifier, and returns the memory of one interface and direction.
fn load(layout: Layout) -> Result<u64> {
    privileges::allow_many_descriptors()?;
    let mut counters = Counters::new(layout)?;
    for entry in Entry::ALL {
        counters.program(entry)?;
    }
    Ok(counters.kernel_bytes())
}
