//! The daemon's Unix socket as a file: claiming its path, and giving it back.

use std::fs::{self, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use nix::unistd::Gid;

pub const DEFAULT_PATH: &str = "/run/freqmon/freqmon.sock";

pub struct Socket {
    listener: UnixListener,
    path: PathBuf,
}

impl Socket {
    /// Takes the place of a socket that a dead daemon left, and of nothing else.
    pub fn bind(path: &Path, group: Option<Gid>) -> Result<Self> {
        let shown = path.display();
        let failed = || format!("cannot listen on {shown} (--socket chooses another path)");
        match path.symlink_metadata() {
            Ok(file) if !file.file_type().is_socket() => {
                bail!("{shown} exists and is not a socket: choose another path with --socket")
            }
            Ok(_) => match UnixStream::connect(path) {
                Ok(_) => bail!("a daemon is already running on {shown}: stop it, or choose another --socket"),
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                    fs::remove_file(path).with_context(failed)?
                }
                Err(error) => return Err(error).with_context(failed),
            },
            Err(_) => {
                let folder = path.parent().unwrap_or(path);
                fs::DirBuilder::new().recursive(true).mode(0o755).create(folder).with_context(failed)?;
            }
        }

        let socket = Self { listener: UnixListener::bind(path).with_context(failed)?, path: path.to_owned() };
        fs::set_permissions(path, Permissions::from_mode(0o660)).with_context(failed)?;
        if let Some(group) = group {
            std::os::unix::fs::chown(path, None, Some(group.as_raw())).with_context(|| {
                format!("cannot give {shown} to --socket-group: start as root, or as a member")
            })?;
        }
        Ok(socket)
    }

    /// The listener, for the runtime that the caller is in.
    pub fn listener(&self) -> Result<tokio::net::UnixListener> {
        self.listener.set_nonblocking(true)?;
        Ok(tokio::net::UnixListener::from_std(self.listener.try_clone()?)?)
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        // After `--user` this may be refused, and the next start then removes it.
        let _ = fs::remove_file(&self.path);
    }
}
