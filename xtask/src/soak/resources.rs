//! What the long-lived daemon holds, round by round, and whether that stays flat.

use std::fmt;

use anyhow::{Result, ensure};
use freqmon_lab::Daemon;

/// A daemon that reaches this is stopped at once.
const MOST_KIB: u64 = 1 << 20;
/// The windows take their memory as their first hour fills, so these rounds cannot show a leak.
const FILLING_ROUNDS: usize = 186;
/// So many rounds are compared at the least.
const FEWEST_ROUNDS: usize = 80;
/// What the allocator's pools and SQLite's cache may still gain.
const SLACK_KIB: u64 = 1024;

#[derive(Clone, Copy)]
pub struct Resources {
    heap_kib: u64,
    resident_kib: u64,
    descriptors: u64,
    threads: u64,
}

impl Resources {
    pub fn of(daemon: &Daemon) -> Result<Self> {
        let resources = Self {
            heap_kib: daemon.memory_kib("RssAnon"),
            resident_kib: daemon.memory_kib("VmRSS"),
            descriptors: daemon.open_descriptors() as u64,
            threads: daemon.proc_status("Threads").parse()?,
        };
        ensure!(resources.resident_kib < MOST_KIB, "the daemon is out of bounds: {resources}");
        Ok(resources)
    }
}

impl fmt::Display for Resources {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { heap_kib, resident_kib, descriptors, threads } = self;
        write!(
            f,
            "heap {heap_kib} KiB, resident {resident_kib} KiB, {descriptors} descriptors, {threads} threads"
        )
    }
}

/// Prints each figure's range in each third of the rounds after the first hour, or of all if too few follow it. The last
/// third's median may exceed the middle one's by no descriptor, and after that hour by [`SLACK_KIB`] in memory.
pub fn ensure_flat(rounds: &[Resources]) -> Result<()> {
    if rounds.len() < FEWEST_ROUNDS {
        println!("Memory and descriptors are not judged in under {FEWEST_ROUNDS} rounds.");
        return Ok(());
    }
    let with_full_windows = rounds.get(FILLING_ROUNDS..).filter(|rest| rest.len() >= FEWEST_ROUNDS);
    let rounds = with_full_windows.unwrap_or(rounds);
    println!(
        "| median (least to most) | first third | middle third | last third |\n| --- | --- | --- | --- |"
    );
    let line = |name: &str, figure: fn(&Resources) -> u64| {
        let thirds = [0, 1, 2].map(|third| {
            let part = &rounds[rounds.len() * third / 3..rounds.len() * (third + 1) / 3];
            let mut values: Vec<u64> = part.iter().map(figure).collect();
            values.sort_unstable();
            [values[values.len() / 2], values[0], values[values.len() - 1]]
        });
        let cells = thirds.map(|[median, least, most]| format!("{median} ({least} to {most})"));
        println!("| {name} | {} |", cells.join(" | "));
        (thirds[1][0], thirds[2][0])
    };
    let heap = line("heap, KiB", |it| it.heap_kib);
    let resident = line("resident with the kernel's banks, KiB", |it| it.resident_kib);
    let descriptors = line("descriptors", |it| it.descriptors);
    line("threads", |it| it.threads);
    if with_full_windows.is_some() {
        ensure!([heap, resident].iter().all(|(middle, last)| *last <= middle + SLACK_KIB), "memory grows");
    } else {
        println!("Memory is not judged in under {} rounds.", FILLING_ROUNDS + FEWEST_ROUNDS);
    }
    ensure!(descriptors.1 <= descriptors.0, "descriptors grow");
    Ok(())
}

#[test]
fn a_slow_leak_is_not_flat() {
    let soak = |kib_a_round: u64, rounds_a_descriptor: u64| {
        let round = |number: u64| {
            let heap_kib = 20_000 + 100 * number.min(180) + number * kib_a_round;
            Resources {
                heap_kib,
                resident_kib: 30_000,
                descriptors: 40 + number / rounds_a_descriptor,
                threads: 4,
            }
        };
        ensure_flat(&Vec::from_iter((0..276).map(round))).is_ok()
    };
    assert_eq!([soak(0, 300), soak(40, 300), soak(0, 30)], [true, false, false]);
}
