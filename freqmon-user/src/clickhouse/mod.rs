//! A fleet's history in ClickHouse, over its HTTP interface. See docs/fleet.md.
//!
//! Each router's [`Uploader`] sends the minutes of its own history, and the hours and days that it folds from them.
//! A question plans which of those to read, and has the server merge them.

mod accounts;
mod catalog;
mod chosen;
mod cost;
mod expire;
mod fold;
mod incidents;
mod insert;
mod plan;
mod reader;
mod row_binary;
mod samples;
mod server;
mod source;
mod sql;
mod statements;
mod sums;
mod timelines;
mod upkeep;
mod uploader;

use std::time::Duration;

#[doc(hidden)]
pub use crate::compat::clickhouse::*;
pub use expire::Expiry;
pub use server::{Server, Url};
pub(crate) use source::{Fleet, open};
pub use uploader::{Uploader, send_unsent};

/// A new format takes a new table, so that routers of two releases can send side by side.
const TABLE: &str = "freqmon_minutes_v1";
const PARTS: &str = "freqmon_parts_v1";

/// The lengths of parts, in seconds.
const MINUTE: i64 = 60;
const HOUR: i64 = 3600;
const DAY: i64 = 86_400;

/// Over how long so many routers send a minute. ClickHouse advises about one insert a second.
fn spread(routers: usize) -> Duration {
    Duration::from_secs(routers.min(45) as u64)
}
