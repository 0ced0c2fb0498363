//! Summaries on disk.
