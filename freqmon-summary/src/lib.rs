//! From banks of counters to answers, with the arithmetic of bounds in one place.
//!
//! A [`Counting`] says what to count and lays out a bank. Reading banks gives one [`Summary`] per
//! [`View`]; summaries [`merge`], live in [`Windows`], and give an [`Answer`] to a [`Query`].
//! Nothing here does I/O or reads a clock.

pub mod account;
pub mod account_numbers;
pub mod alerts;
mod algorithm;
pub mod algorithms;
pub mod answer;
mod compat;
pub mod counting;
pub mod evaluate;
pub mod evidence;
pub mod explain;
pub mod field;
pub mod filter;
pub mod harvest;
pub mod labels;
pub mod networks;
pub mod prefix_table;
pub mod prefixes;
mod protocols;
pub mod query;
pub mod rate;
pub mod recorder;
pub mod sample;
pub mod selection;
mod span;
pub mod stored;
pub mod summary;
pub mod view;
pub mod windows;

pub use algorithm::Algorithm;
pub use answer::Answer;
pub use counting::{Counting, Layout};
pub use query::Query;
pub use recorder::Recorder;
pub use span::Span;
pub use summary::{Summary, merge};
pub use view::{KeySpec, Metric, View};
pub use windows::{Slot, Window, Windows};

/// A value that a user gave and that cannot be used. The text says why, and what would work.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(pub String);

/// Returns an [`Invalid`] with a formatted message.
#[macro_export]
macro_rules! refuse {
    ($($message:tt)*) => { return Err($crate::Invalid(format!($($message)*)).into()) };
}
