//! From summaries to answers.

mod prefixes;
mod ranking;

pub use ranking::Ranking;
