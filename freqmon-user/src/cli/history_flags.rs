//! The history flags of `freqmon run`. None is built yet.

use anyhow::Result;

use crate::daemon::{Outlet, Settings};

#[derive(clap::Args, Debug)]
pub struct HistoryFlags {}

impl HistoryFlags {
    pub fn check(&self, _: &Settings) -> Result<()> {
        Ok(())
    }

    pub fn open(&self, _: &Settings, _: Option<&nix::unistd::User>) -> Result<Option<Box<dyn Outlet>>> {
        Ok(None)
    }
}
