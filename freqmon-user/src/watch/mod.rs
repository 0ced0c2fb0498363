//! The live screen, and the counts of its own that it and `top` can make. See docs/watch.md.

pub mod drill;
