//! What a daemon needs of memory, held against what there is before any of it is taken.

use anyhow::{Result, bail};
use freqmon_summary::sample::SampleSettings;
use freqmon_summary::windows::SampleWindows;
use freqmon_summary::{Counting, Windows};

use crate::kernel::cpus;
use crate::kernel::memory_limit::Limit;
use crate::model::Settings;
use crate::model::units::with_unit;

/// The daemon's code and threads.
const PROCESS_BYTES: u64 = 12 << 20;

/// In bytes, for all interfaces and directions.
pub(crate) struct Needs {
    /// Each interface or pattern has a copy of the counters for each direction.
    pub copies: u64,
    pub sources: usize,
    pub cpus: u64,
    /// Taken at the start.
    pub kernel: u64,
    /// The most that they can grow to.
    pub windows: u64,
    /// The same for one interface without accounts, which any flood brings about.
    one_flood: u64,
    /// The daemon itself, and a query.
    process: u64,
}

pub(crate) enum Shortage {
    /// The start, or a flood on one interface, would not fit.
    Certain(String),
    /// Full windows on all interfaces would not fit.
    Possible(String),
}

impl Needs {
    /// Without interfaces, it is for one.
    pub fn of(settings: &Settings, samples: Option<SampleSettings>) -> Result<Self> {
        let counting = &settings.counting;
        let sources = settings.interfaces.len().max(1);
        let patterns = settings.interfaces.iter().filter(|name| name.is_pattern()).count();
        let mut banks =
            (sources - patterns) as u64 * cpus::kernel_bytes(&counting.layout()?.with_samples(samples))?;
        if patterns > 0 {
            banks +=
                patterns as u64 * cpus::kernel_bytes(&counting.layout_with_members()?.with_samples(samples))?;
        }
        let directions = settings.direction.each().len() as u64;
        let copies = sources as u64 * directions;
        let sampled = samples.map_or(0, |_| SampleWindows::BYTES_NEEDED);
        let without_accounts = Counting { account_room: 0, ..counting.clone() };
        Ok(Self {
            copies,
            sources,
            cpus: cpus::with_banks()?,
            kernel: directions * banks,
            windows: copies * (Windows::bytes_needed(counting) + sampled) as u64,
            one_flood: directions * (Windows::bytes_needed(&without_accounts) + sampled) as u64,
            process: PROCESS_BYTES + Windows::query_bytes(counting) as u64,
        })
    }

    /// Each text has the figures, then a semicolon and what to do.
    pub fn shortage(&self, limit: &Limit) -> Option<Shortage> {
        let text = |bytes: u64| with_unit(bytes as f64, "B");
        let [least, most] = [self.one_flood, self.windows].map(|it| self.process + self.kernel + it);
        let (left, cpus, source) = (text(limit.left), self.cpus, &limit.source);
        let fewer = if self.sources > 1 { ", or let interfaces share a pattern such as 'ppp*'" } else { "" };
        let fix = format!("lower --counters or --cells, give fewer --by keys or one --direction{fewer}");
        if least > limit.left {
            let (least, kernel) = (text(least), text(self.kernel));
            return Some(Shortage::Certain(format!(
                "freqmon needs {least} of memory, {kernel} of it in the kernel for {cpus} CPUs, and {source} \
                 leaves {left}; {fix}"
            )));
        }
        (most > limit.left).then(|| {
            Shortage::Possible(format!(
                "freqmon would grow to {} of memory if floods filled the windows of every interface and account, \
                 and {source} leaves {left}; {fix}",
                text(most)
            ))
        })
    }
}

/// Refuses a start that would not fit, and warns of one that might not.
pub(crate) fn check(settings: &Settings, samples: Option<SampleSettings>) -> Result<()> {
    let needs = Needs::of(settings, samples)?;
    match Limit::tightest().and_then(|limit| needs.shortage(&limit)) {
        Some(Shortage::Certain(text)) => bail!(text),
        Some(Shortage::Possible(text)) => log::warn!("{text}"),
        None => {}
    }
    Ok(())
}

/// The anonymous and file-backed pages that this process holds, less the `mapped` ones of the kernel.
pub(crate) fn resident_bytes(mapped: u64) -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let bytes = |name: &str| {
        let kibibytes = |line: &str| line.strip_prefix(name)?.split_whitespace().next()?.parse::<u64>().ok();
        status.lines().find_map(kibibytes).unwrap_or(0) * 1024
    };
    // Some kernels map a bank's page only when it is first touched, so not all of `mapped` is in the sum.
    bytes("VmRSS:").saturating_sub(mapped).max(bytes("RssAnon:"))
}
