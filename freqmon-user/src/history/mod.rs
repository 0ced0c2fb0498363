//! The history that `run --history` keeps in SQLite.
//!
//! The [`MinuteBuilder`] adds intervals up to minutes. The [`Store`] writes those, folds them into coarser parts and
//! deletes old ones. [`History`] runs both for a daemon, through any fault. A query reads the file together with the
//! minutes that are not written yet. See docs/history.md and docs/internals/formats.md.

mod accounts;
mod bills;
mod checksum;
mod file;
mod fold;
mod incidents;
mod lock;
mod migrate;
mod minutes;
mod parts;
mod periods_to_send;
pub(crate) mod points;
mod reader;
mod retention;
mod samples;
mod service;
mod source;
mod spool;
mod store;
mod wal_index;

#[doc(hidden)]
pub use crate::compat::history::*;
pub use minutes::{Minute, MinuteBuilder};
pub(crate) use periods_to_send::DuePeriod;
pub use retention::{Keep, Retention, parse_size};
pub use service::History;
pub(crate) use source::HistoryFile;
pub(crate) use spool::Batch;
pub use store::Store;

/// The grains: the lengths of stored parts in seconds. Each part starts at a multiple of its grain in Unix time.
const MINUTE: i64 = 60;
const FIVE_MINUTES: i64 = freqmon_summary::stored::SAMPLE_SECONDS;
const HOUR: i64 = 3600;
const DAY: i64 = 86_400;
