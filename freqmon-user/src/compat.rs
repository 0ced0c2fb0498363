//! The names that public items had in release 0.1. Each module re-exports its own, hidden from the documentation.

pub use crate::alerts::RuleEngine as Watcher;
pub use crate::clickhouse::Uploader as Shipper;
pub use crate::history::MinuteBuilder as Diary;
