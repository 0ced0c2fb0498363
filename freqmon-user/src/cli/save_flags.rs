//! What `--save` writes besides the view that was asked for.

use std::path::Path;

use anyhow::{Context, Result};
use clap::Args;

use super::history_flags::parse_router;
use crate::saved;

#[derive(Args, Debug)]
pub(super) struct SaveFlags {
    /// Save every view that is counted, not only the one asked for
    #[arg(long, requires = "save")]
    pub save_all_views: bool,

    /// Name the router in the saved file, for `merge --by router`
    #[arg(long, value_name = "NAME", requires = "save", value_parser = parse_router)]
    save_router: Option<String>,
}

impl SaveFlags {
    pub fn write(&self, path: &Path, file: &[u8]) -> Result<()> {
        match &self.save_router {
            Some(name) => {
                saved::write(path, &saved::with_router(file, name).context("the summary is cut short")?)
            }
            None => saved::write(path, file),
        }
    }
}
