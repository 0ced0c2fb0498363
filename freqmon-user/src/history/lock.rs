//! Only one daemon may write to a history. Two could store the same packets twice.

use std::fs::{File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::file::{MODE, beside};

#[derive(Debug, thiserror::Error)]
#[error("another freqmon writes to it: stop that one, or give each daemon its own file")]
pub(super) struct InUse;

/// Dropping it closes a descriptor of the database, which drops all of SQLite's locks on it in this process. So it
/// must outlive every connection.
#[derive(Default)]
pub(super) struct WriterLock {
    /// The database itself, under whichever link or mount it is reached.
    database: Option<File>,
    /// `FILE-lock`. It holds the name while the database is deleted or replaced, and freqmon 0.1 takes only this.
    name: Option<File>,
}

impl WriterLock {
    /// Locks what `path` leads to now. No connection may be open. A file that cannot be opened keeps its old lock.
    pub fn take(&mut self, path: &Path) -> Result<(), InUse> {
        let (name, mut options) = (beside(path, "-lock"), OpenOptions::new());
        options.mode(MODE).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK);
        let name =
            options.clone().read(true).open(&name).or_else(|_| options.append(true).create(true).open(&name));
        let database = OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(path);
        let taken = hold(&mut self.name, name).and_then(|()| hold(&mut self.database, database));
        taken.inspect_err(|_| *self = Self::default())
    }

    /// A file on the history's file system.
    pub fn file(&self) -> Option<&File> {
        self.database.as_ref().or(self.name.as_ref())
    }
}

fn hold(held: &mut Option<File>, opened: io::Result<File>) -> Result<(), InUse> {
    // Keeping a lock on the same file leaves no moment in which another daemon could take it.
    let identity = |file: &File| file.metadata().ok().map(|facts| super::file::identity(&facts));
    if let Some(opened) = opened.ok().filter(|it| held.as_ref().map(identity) != Some(identity(it))) {
        *held = Some(opened);
    }
    match held.as_ref().map(File::try_lock) {
        Some(Err(TryLockError::WouldBlock)) => Err(InUse),
        _ => Ok(()),
    }
}
