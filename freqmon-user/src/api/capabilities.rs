//! `/v1/capabilities`: what a client needs besides the status to offer only the questions that have an answer.

use std::collections::BTreeMap;

use freqmon_summary::answer::SCHEMA;
use serde::Serialize;

use crate::daemon::State;
use crate::kernel::driver;
use crate::model::source::Source;

#[derive(Serialize)]
pub(super) struct Capabilities {
    schema: u32,
    /// False if the source surely has none.
    samples: bool,
    /// Whether a table gives the AS of an address.
    networks: bool,
    /// In bit/s, of each named interface whose driver tells it.
    link_speeds: BTreeMap<String, u64>,
}

impl Capabilities {
    pub fn of_source(source: &dyn Source) -> Self {
        let networks = source.labels().networks().has_numbers();
        Self { schema: SCHEMA, samples: true, networks, link_speeds: BTreeMap::new() }
    }

    pub fn of_daemon(state: &State) -> Self {
        let named = state.settings.interfaces.iter().filter(|name| !name.is_pattern());
        let speeds = named.filter_map(|name| Some((name.to_string(), driver::link_speed(name.as_str())?)));
        Self { samples: state.samples.is_some(), link_speeds: speeds.collect(), ..Self::of_source(state) }
    }
}
