//! Files that say something of addresses: MMDB, and text tables of prefixes or ranges. See docs/reference.md.

mod cells;
mod columns;
mod file;
pub(crate) mod labels;
mod lines;
mod mmdb;
pub(crate) mod networks;
mod text;
