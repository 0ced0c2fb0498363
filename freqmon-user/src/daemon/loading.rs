//! Loading the counters of all sources at the start. The verifier takes most of that time, so all CPUs share it.

use std::num::NonZero;
use std::thread;

use anyhow::Result;
use freqmon_summary::answer::Direction;
use freqmon_summary::sample::SampleSettings;

use super::source::Source;
use crate::kernel::attach::Placement;
use crate::kernel::driver::Driver;
use crate::kernel::links::Inventory;
use crate::kernel::{Counters, Tables};
use crate::model::{InterfaceName, Settings};

/// Each verifier at work takes some megabytes.
const MOST_THREADS: usize = 8;

/// Its threads have ended when it returns, so none keeps privileges that the daemon then gives up.
pub(super) fn sources(
    settings: &Settings,
    samples: Option<SampleSettings>,
    inventory: &Inventory,
    tables: &Tables,
) -> Result<Vec<Source>> {
    let directions = settings.direction.each();
    let wanted: Vec<(&InterfaceName, Direction)> =
        settings.interfaces.iter().flat_map(|name| directions.iter().map(move |&it| (name, it))).collect();
    let load_all = |wanted: &[(&InterfaceName, Direction)]| -> Result<Vec<Counters>> {
        wanted
            .iter()
            .map(|&(name, direction)| load(name, direction, settings, samples, inventory, tables))
            .collect()
    };

    let threads = thread::available_parallelism().map_or(1, NonZero::get).min(MOST_THREADS);
    let shares = thread::scope(|scope| {
        let start =
            |share| thread::Builder::new().name("loader".into()).spawn_scoped(scope, move || load_all(share));
        let started: Vec<_> = wanted.chunks(wanted.len().div_ceil(threads).max(1)).map(start).collect();
        let ended = started
            .into_iter()
            .map(|thread| thread?.join().unwrap_or_else(|it| std::panic::resume_unwind(it)));
        ended.collect::<Vec<_>>()
    });
    let mut counters = shares.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten();
    let source = |name: &InterfaceName| {
        Source::new(name.clone(), counters.by_ref().take(directions.len()).collect(), settings)
    };
    Ok(settings.interfaces.iter().map(source).collect())
}

/// With the entry point verified that its first interface will ask for.
fn load(
    name: &InterfaceName,
    direction: Direction,
    settings: &Settings,
    samples: Option<SampleSettings>,
    inventory: &Inventory,
    tables: &Tables,
) -> Result<Counters> {
    let mut counters = Counters::with_tables(name.layout(&settings.counting, samples)?, tables)?;
    if let Some(link) = name.links_among(inventory).next()
        && let Ok(placement) = Placement::choose(settings.hook, link, &Driver::of(&link.name), direction)
    {
        // Attaching tries again, and reports a failure with the interface's name.
        let _ = counters.program(placement.first_entry(link));
    }
    Ok(counters)
}
