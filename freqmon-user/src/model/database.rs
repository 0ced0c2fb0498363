//! Telling a history from the files that `--read` takes.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Result, ensure};

const MAGIC: &[u8; 16] = b"SQLite format 3\0";

/// Only a plain file is looked at, since that would take the bytes out of a pipe.
pub(crate) fn refuse_history(path: &Path) -> Result<()> {
    let mut start = [0; MAGIC.len()];
    let is_read = path.is_file() && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok();
    ensure!(
        !is_read || start != *MAGIC,
        "it is a database, not a capture or a saved summary: for a history, use `freqmon top --history FILE`, or \
         that flag of another command"
    );
    Ok(())
}
