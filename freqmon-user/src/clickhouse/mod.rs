//! A fleet's history in ClickHouse, over its HTTP interface. See docs/fleet.md.
//!
//! Each router's [`Uploader`] sends the minutes of its own history, and a query has the server merge them.

mod insert;
mod server;
mod source;
mod sql;
mod uploader;

#[doc(hidden)]
pub use crate::compat::clickhouse::*;
pub use insert::send_unsent;
pub use server::{Server, Url};
pub(crate) use source::{Fleet, open};
pub use uploader::Uploader;

/// A new format takes a new table, so that routers of two releases can send side by side.
const TABLE: &str = "freqmon_minutes_v1";
