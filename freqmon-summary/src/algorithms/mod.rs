//! The papers' algorithms beside FREQUENT: what each assumes, keeps over time, and answers.
//!
//! Whatever the algorithm, the [`Summary`](crate::Summary) of a harvest has bounds that always hold. What a
//! statistical algorithm knows beyond them is passed as [`Evidence`](crate::evidence::Evidence) to a
//! [`Tracker`], which gives the answers.

pub mod analysis;
mod banks;
mod basic;
pub mod equal_memory;
pub mod inference;
mod present;
pub mod recount;
mod rounds;
mod sampled;
pub mod sizing;
mod trace;
mod tracker;

pub use analysis::Analysis;
pub use trace::{Score, Trace};
pub use tracker::Tracker;

#[doc(hidden)]
pub use crate::compat::algorithms::*;
