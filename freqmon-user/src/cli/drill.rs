//! The flags with which `freqmon top` counts a view of its own. None is built yet.

use anyhow::Result;
use freqmon_summary::Answer;

use crate::api::client::Client;
use crate::config::Config;
use crate::daemon::Request;

#[derive(clap::Args, Debug)]
pub struct DrillFlags {}

impl DrillFlags {
    /// The answer from a count of its own, if the flags ask for one.
    pub fn answer(&self, _: &Request, _: &Client, _: &Config) -> Result<Option<Answer>> {
        Ok(None)
    }
}
