//! The files that `--save` writes.

mod file;
mod router;
mod source;

pub use file::{merge, write};
pub(crate) use router::with_router;
pub(crate) use source::{SavedFiles, is_saved_summary};
