//! Summaries on disk: the file that `--save` writes, and the history that `run --history` keeps in SQLite.
//!
//! The [`Diary`] adds intervals up to minutes. The [`Store`] writes those, folds them into coarser parts and lets
//! old ones go. [`History`] runs both for a daemon, through any fault. A question is put to the file and to the
//! minutes that have not reached it yet, as one. See docs/history.md and docs/formats.md.

mod diary;
mod file;
mod fold;
mod keeper;
pub(crate) mod lanes;
mod parts;
mod question;
mod retention;
pub mod saved;
mod shelf;
mod spool;
mod store;
pub mod time;

pub use diary::{Diary, Minute};
pub use keeper::History;
pub use question::answer_from_file;
pub use retention::{Keep, Retention, parse_size};
pub(crate) use spool::Batch;
pub use store::Store;

/// The grains: the lengths of stored parts in seconds. Each part starts at a multiple of its grain in Unix time.
const MINUTE: i64 = 60;
const FIVE_MINUTES: i64 = freqmon_summary::stored::SAMPLE_SECONDS;
const HOUR: i64 = 3600;
const DAY: i64 = 86_400;
