//! End-to-end tests: the real binary, on capture files and in network namespaces.
//!
//! They share one test binary, since each would take seconds to link. See docs/internals/testing.md.

mod algorithms;
mod answer;
mod cases;
mod config;
mod doctor;
mod explain;
mod files;
mod filters;
mod history;
mod hosts;
mod ipfix;
mod kernel;
mod layers;
mod live;
mod manual;
mod networks;
mod released_paths;
mod tunnels;
mod watch;
mod web;

use freqmon_lab::Freqmon;

pub fn freqmon() -> Freqmon {
    Freqmon::at(env!("CARGO_BIN_EXE_freqmon"))
}
