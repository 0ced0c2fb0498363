//! The listen flags of `freqmon run`. None is built yet.

use anyhow::Result;

use crate::daemon::{Outlet, Settings};

#[derive(clap::Args, Debug)]
pub struct ListenFlags {}

impl ListenFlags {
    pub fn check(&self, _: &Settings) -> Result<()> {
        Ok(())
    }

    pub fn open(&self, _: &Settings) -> Result<Option<Box<dyn Outlet>>> {
        Ok(None)
    }
}
