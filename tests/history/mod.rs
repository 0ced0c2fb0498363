//! Stored summaries: on disk, in files and in ClickHouse.
