//! Opening a history: its format, its owner, and messages for SQLite's errors.

use std::fs::{self, Metadata, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, chown, fchown};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, ensure};
use nix::unistd::User;
use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, MAIN_DB, OpenFlags};

use super::{checksum, migrate};

/// "fqmn", which the header holds at [`APPLICATION_ID_AT`].
const APPLICATION_ID: i32 = 0x6671_6d6e;
const APPLICATION_ID_AT: u64 = 68;
const BUSY_TIMEOUT: Duration = Duration::from_secs(1);
/// A history holds personal data.
pub(super) const MODE: u32 = 0o640;

const READ_ONLY: &str = "it is read-only: check its permissions, and how its file system is mounted";
pub(super) const DAMAGE_ADVICE: &str = "It is left as it is: move it away to start a new one";

pub(super) fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.canonicalize().unwrap_or_else(|_| path.to_owned()).into_os_string();
    name.push(suffix);
    name.into()
}

/// Makes the file and its folder if they are missing, and hands them to `owner`. SQLite gives its journal the same.
///
/// Closing any descriptor of a file drops the process's locks on it, so no connection may be open.
pub(super) fn prepare(path: &Path, owner: Option<&User>) -> io::Result<()> {
    let (user, group) = owner.map(|user| (user.uid.as_raw(), user.gid.as_raw())).unzip();
    if let Some(folder) = path.parent().filter(|it| !it.as_os_str().is_empty() && !it.exists()) {
        fs::create_dir_all(folder)?;
        chown(folder, user, group)?;
    }
    match OpenOptions::new().write(true).create_new(true).mode(MODE).open(path) {
        Ok(file) => fchown(file, user, group),
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
        // The folder may be the user's, so root gives away no file that a link leads to, and none but a history.
        Err(_) if owner.is_some() && path.symlink_metadata()?.is_file() => {
            let file =
                OpenOptions::new().read(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(path)?;
            let (facts, mut id) = (file.metadata()?, [0; 4]);
            let is_history =
                file.read_at(&mut id, APPLICATION_ID_AT).is_ok() && id == APPLICATION_ID.to_be_bytes();
            if facts.nlink() == 1 && (is_history || facts.len() == 0) {
                fchown(file, user, group)
            } else {
                Ok(())
            }
        }
        Err(_) => Ok(()),
    }
}

/// Device and inode.
pub(super) fn identity(facts: &Metadata) -> (u64, u64) {
    (facts.dev(), facts.ino())
}

fn connect(name: impl AsRef<Path>, flags: OpenFlags) -> Result<Connection> {
    let db = Connection::open_with_flags(name, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    db.busy_timeout(BUSY_TIMEOUT)?;
    // Closing then writes nothing to a file that is damaged or newer, and leaves the journal to readers that could
    // not make one.
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    is_new(&db)?;
    checksum::define(&db)?;
    db.execute_batch("PRAGMA temp_store = MEMORY; PRAGMA foreign_keys = ON")?;
    Ok(db)
}

pub(super) fn open_to_write(path: &Path) -> Result<Connection> {
    let db = connect(std::path::absolute(path)?, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    // SQLite falls back to reading, and such a connection never writes again.
    ensure!(!db.is_readonly(MAIN_DB)?, READ_ONLY);
    if is_new(&db)? {
        db.pragma_update(None, "auto_vacuum", "INCREMENTAL")?;
        let transaction = db.unchecked_transaction()?;
        db.pragma_update(None, "application_id", APPLICATION_ID)?;
        migrate::to_latest(&db)?;
        transaction.commit()?;
    }
    db.pragma_update_and_check(None, "journal_mode", "WAL", |_| Ok(()))?;
    Ok(db)
}

pub(super) fn open_to_read(path: &Path) -> Result<Connection> {
    ensure!(path.metadata()?.is_file(), "it is not a plain file");
    let path = std::path::absolute(path)?;
    let db = connect(&path, OpenFlags::SQLITE_OPEN_READ_ONLY).or_else(|error| {
        // A copy, in a folder where no journal can be made. Without one, no daemon is writing.
        let no_journal = matches!(code(&error), Some(ErrorCode::CannotOpen | ErrorCode::ReadOnly));
        if !no_journal || beside(&path, "-wal").exists() {
            return Err(error);
        }
        let escaped: String =
            path.as_os_str().as_encoded_bytes().iter().map(|byte| format!("%{byte:02x}")).collect();
        connect(
            format!("file:{escaped}?immutable=1"),
            OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI,
        )
    })?;
    ensure!(!is_new(&db)?, "it is empty: `freqmon run --history FILE` makes a history");
    Ok(db)
}

/// Whether the database is still blank. It fails for any but a blank one and a history of a known format.
pub(super) fn is_new(db: &Connection) -> Result<bool> {
    let number = |pragma| db.pragma_query_value(None, pragma, |row| row.get::<_, i32>(0));
    let (id, version) = (number("application_id")?, migrate::version(db)?);
    if (id, version, number("schema_version")?) == (0, 0, 0) {
        return Ok(true);
    }
    ensure!(
        id == APPLICATION_ID,
        "it is another program's database. It is left as it is: choose another file"
    );
    ensure!(version >= 1, "it is damaged, for it names the format {version}. {DAMAGE_ADVICE}");
    ensure!(
        version <= migrate::LATEST,
        "it has the newer format {version}, and this freqmon knows formats up to {}. It is left as it is: upgrade \
         freqmon, or choose another file",
        migrate::LATEST
    );
    Ok(false)
}

pub(super) fn code(error: &anyhow::Error) -> Option<ErrorCode> {
    error.downcast_ref::<rusqlite::Error>()?.sqlite_error_code()
}

pub(super) fn explain(error: &anyhow::Error) -> String {
    let is_full = error.downcast_ref::<io::Error>().is_some_and(|it| it.kind() == ErrorKind::StorageFull);
    match code(error).or(is_full.then_some(ErrorCode::DiskFull)) {
        Some(ErrorCode::DiskFull) => "the disk is full: make room, and consider --history-max".into(),
        Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => "it is locked by another program".into(),
        Some(ErrorCode::DatabaseCorrupt) => format!("it is damaged. {DAMAGE_ADVICE}"),
        Some(ErrorCode::NotADatabase) => format!("it is damaged, or not a history. {DAMAGE_ADVICE}"),
        Some(ErrorCode::CannotOpen | ErrorCode::ReadOnly) => {
            "it or its journal cannot be opened: check the permissions of the file and its folder, and \
             that they are not mounted read-only"
                .into()
        }
        Some(ErrorCode::SystemIoFailure) => "the disk reports an error, or is full".into(),
        _ => format!("{error:#}"),
    }
}
