//! Cores and memory for fast links: arithmetic on the measured costs, not a measurement.

use anyhow::Result;

use super::figures::mebibytes;
use super::streams::MIXED_FRAMES;
use crate::page::Page;

/// The checksum, the preamble and the gap between frames.
const OVERHEAD_BYTES: f64 = 4.0 + 8.0 + 12.0;
/// What a router's core is taken to forward, which decides how many cores hold banks.
const PACKETS_PER_CORE: f64 = 2e6;

/// `costs` are the default views' nanoseconds on usual traffic and in a flood.
pub fn estimate(page: &mut Page, costs: [f64; 2], kernel_bytes_per_cpu: u64) -> Result<()> {
    let mixed = f64::from(MIXED_FRAMES.iter().sum::<u16>()) / MIXED_FRAMES.len() as f64;
    let mut rows = Vec::new();
    for gigabits in [10.0, 100.0, 400.0] {
        for (frames, bytes) in [("64 bytes", 60.0), ("mixed", mixed)] {
            let packets = gigabits * 1e9 / 8.0 / (bytes + OVERHEAD_BYTES);
            let cpus = (packets / PACKETS_PER_CORE).ceil() as u64;
            let mut row = vec![format!("{gigabits} Gbit/s"), frames.into(), format!("{:.1}", packets / 1e6)];
            row.extend(costs.map(|nanoseconds| format!("{:.1}", packets * nanoseconds / 1e9)));
            row.push(format!("{} on {cpus} CPUs", mebibytes(cpus * kernel_bytes_per_cpu)));
            rows.push(row);
        }
    }
    let header = ["link", "frames", "Mpacket/s", "cores, usual", "flood", "kernel memory"];
    page.table("capacity", &header, rows)
}
