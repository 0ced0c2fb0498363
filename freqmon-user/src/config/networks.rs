//! The tables of `networks`, which are loaded apart from the file, since only some commands need them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::Config;
use crate::tables;

impl Config {
    /// The tables that the file names.
    pub(crate) fn network_files(&self) -> Vec<PathBuf> {
        let words = self.flags.iter().flat_map(|flag| &flag.words);
        let folder = self.path.as_deref().map_or(Path::new(""), folder_of);
        words.filter_map(|word| Some(folder.join(word.strip_prefix("--networks=")?))).collect()
    }

    /// With the tables that the file names, unless it has others.
    pub(crate) fn with_own_networks(self) -> Result<Self> {
        let files = if self.labels.networks().files().is_empty() { self.network_files() } else { Vec::new() };
        self.with_networks(&files)
    }

    /// For files that have been read before.
    pub(crate) fn with_networks_again(self, files: &[PathBuf]) -> Result<Self> {
        files.iter().try_for_each(|path| require_plain_file(path))?;
        self.with_networks(files)
    }

    pub(crate) fn with_networks(mut self, files: &[PathBuf]) -> Result<Self> {
        if !files.is_empty() {
            let networks = tables::networks::read(files);
            crate::heap::trim();
            Arc::make_mut(&mut self.labels).set_networks(Arc::new(networks?));
        }
        Ok(self)
    }
}

/// Opening a pipe again could wait for ever.
pub(crate) fn require_plain_file(path: &Path) -> Result<()> {
    ensure!(!path.metadata().is_ok_and(|it| !it.is_file()), "{} is not a plain file", path.display());
    Ok(())
}

/// Where the tables are that a configuration names by relative paths.
pub(super) fn folder_of(config: &Path) -> &Path {
    config.parent().unwrap_or(Path::new(""))
}
