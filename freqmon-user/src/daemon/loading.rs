//! Loading the counters of all sources at the start. The verifier takes most of that time, so all CPUs share it, and
//! many named interfaces share a program.

use std::num::NonZero;
use std::thread;

use anyhow::Result;
use freqmon_summary::answer::Direction;
use freqmon_summary::sample::SampleSettings;

use super::source::Source;
use crate::kernel::attach::Placement;
use crate::kernel::driver::Driver;
use crate::kernel::links::Inventory;
use crate::kernel::{Counters, Tables, cpus};
use crate::model::Settings;

/// Each verifier at work takes some megabytes.
const MOST_THREADS: usize = 8;
/// Up to this many named interfaces have a program each, which spares every packet a lookup.
const MOST_WITH_OWN_PROGRAMS: usize = 8;
/// The kernel makes a program's maps in one piece each.
const MOST_BYTES_FOR_A_PROGRAM: u64 = 1 << 30;

/// One program to load, and the numbers of the sources that it counts.
struct Job {
    sources: Vec<usize>,
    direction: Direction,
}

struct Loader<'a> {
    settings: &'a Settings,
    samples: Option<SampleSettings>,
    inventory: &'a Inventory,
    tables: &'a Tables,
}

/// Its threads have ended when it returns, so none keeps privileges that the daemon then gives up.
pub(super) fn sources(
    settings: &Settings,
    samples: Option<SampleSettings>,
    inventory: &Inventory,
    tables: &Tables,
) -> Result<Vec<Source>> {
    let loader = &Loader { settings, samples, inventory, tables };
    let jobs = loader.jobs()?;
    let threads = thread::available_parallelism().map_or(1, NonZero::get).min(MOST_THREADS);
    let shares = thread::scope(|scope| {
        let started: Vec<_> = (jobs.chunks(jobs.len().div_ceil(threads).max(1)))
            .map(|share| {
                let load_all = move || share.iter().map(|job| loader.load(job)).collect::<Result<Vec<_>>>();
                thread::Builder::new().name("loader".into()).spawn_scoped(scope, load_all)
            })
            .collect();
        let ended = started
            .into_iter()
            .map(|thread| thread?.join().unwrap_or_else(|it| std::panic::resume_unwind(it)));
        ended.collect::<Vec<_>>()
    });

    let mut counters: Vec<Vec<Counters>> = settings.interfaces.iter().map(|_| Vec::new()).collect();
    for (job, loaded) in
        jobs.iter().zip(shares.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten())
    {
        job.sources.iter().zip(loaded).for_each(|(&source, loaded)| counters[source].push(loaded));
    }
    let sources = settings.interfaces.iter().zip(counters);
    Ok(sources.map(|(name, counters)| Source::new(name.clone(), counters, settings)).collect())
}

impl Loader<'_> {
    /// In the order of the directions.
    fn jobs(&self) -> Result<Vec<Job>> {
        let Settings { interfaces, counting, hook, direction, .. } = self.settings;
        let (named, patterns): (Vec<_>, Vec<_>) =
            (0..interfaces.len()).partition(|&source| !interfaces[source].is_pattern());
        let bytes = cpus::kernel_bytes(&counting.layout()?.with_samples(self.samples))?;
        let mut jobs = Vec::new();
        for &direction in direction.each() {
            let forces_xdp = direction == Direction::In && hook.forces_xdp();
            let shares = named.len() > MOST_WITH_OWN_PROGRAMS && !forces_xdp;
            let together = if shares { (MOST_BYTES_FOR_A_PROGRAM / bytes).max(1) as usize } else { 1 };
            let groups = named.chunks(together).chain(patterns.chunks(1));
            jobs.extend(groups.map(|sources| Job { sources: sources.to_vec(), direction }));
        }
        Ok(jobs)
    }

    /// With the entry point verified that its first interface will ask for.
    fn load(&self, job: &Job) -> Result<Vec<Counters>> {
        let Self { settings, samples, inventory, tables } = *self;
        let names = || job.sources.iter().map(|&source| &settings.interfaces[source]);
        let layouts =
            names().map(|name| name.layout(&settings.counting, samples)).collect::<Result<_, _>>()?;
        let counters = Counters::sharing_a_program(layouts, tables)?;
        if let Some(link) = names().flat_map(|name| name.links_among(inventory)).next()
            && let Ok(placement) =
                Placement::choose(settings.hook, link, &Driver::of(&link.name), job.direction)
        {
            // Attaching tries again, and reports a failure with the interface's name.
            let _ = counters[0].descriptor(placement.first_entry(link));
        }
        Ok(counters)
    }
}
