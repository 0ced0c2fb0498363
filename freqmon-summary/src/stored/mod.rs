//! Summaries that outlive the process: their bytes, the time that they cover, and answers over many of them.
//!
//! docs/internals/formats.md describes the bytes. They are the same on every machine, and equal summaries have equal bytes.

mod absence;
mod account_hour;
mod bundle;
pub mod bytes;
pub mod codec;
mod coverage;
mod page;
mod sample;
mod sample_parts;
mod usage;

pub use absence::Absence;
pub use account_hour::AccountHour;
pub use bundle::{Bundle, Sided, SidedMerger};
pub use coverage::{Coverage, Timeline};
pub(crate) use page::PageReader;
pub use sample_parts::{SampleFolder, TimedSample};
pub(crate) use usage::{Largest, counted_time, is_whole_period, per_period};
pub use usage::{SAMPLE_SECONDS, Samples};

use crate::{Algorithm, Invalid, Metric, Summary, View, refuse};

#[doc(hidden)]
pub use crate::compat::stored::*;

/// Refuses `flag` for an algorithm whose summaries do not merge.
pub fn require_frequent(algorithm: Algorithm, flag: &str) -> Result<(), Invalid> {
    if algorithm != Algorithm::Frequent {
        refuse!(
            "{flag} needs summaries that merge with their bounds intact, as FREQUENT's do. What {algorithm} finds \
             is statistical, or holds only for its own window: use --algorithm frequent"
        );
    }
    Ok(())
}

/// The view under which `view` is stored. Accounts are exact in both metrics, so one copy serves both.
pub fn kept_as(view: View) -> View {
    if view.key.is_account() { View { metric: Metric::Bytes, ..view } } else { view }
}

/// Undoes [`kept_as`].
pub fn read_as(view: View, kept: Summary) -> Summary {
    if kept.view == view {
        return kept;
    }
    assert_eq!(kept_as(kept.view), kept_as(view), "only accounts can change their metric");
    Summary::exact(view, kept.totals, kept.rows.iter().map(|row| (row.key, row.seen)))
}
