//! A fleet's history in ClickHouse, over its HTTP interface. See docs/fleet.md.
//!
//! Each router's [`Uploader`] sends the minutes of its own history, and [`answer`] has the server merge them.

mod insert;
mod question;
mod server;
mod sql;
mod uploader;

#[doc(hidden)]
pub use crate::compat::Shipper;
pub use insert::send_unsent;
pub use question::answer;
pub use server::{Server, Url};
pub use uploader::Uploader;

/// A new format takes a new table, so that routers of two releases can send side by side.
const TABLE: &str = "freqmon_minutes_v1";
