//! The files that `--save` writes.

mod file;
mod source;

pub use file::{merge, write};
pub(crate) use source::{SavedFiles, is_saved_summary};
