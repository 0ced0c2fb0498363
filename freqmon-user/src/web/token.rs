//! The secret that clients of the port must show.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result, bail};
use base64::prelude::{BASE64_STANDARD, Engine};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

const MAX_FILE_BYTES: usize = 1024;
const GUESSABLE_BELOW: usize = 16;

/// Held as a digest, so that the time of a comparison tells neither its length nor its content.
pub struct Token([u8; 32]);

impl Token {
    pub const RECIPE: &str = "(umask 077; head -c 24 /dev/urandom | base64 > FILE)";

    pub fn read(path: &Path) -> Result<Self> {
        let (shown, recipe) = (path.display(), Self::RECIPE);
        let failed = || format!("cannot read the --token-file {shown}");
        let file = File::open(path).with_context(failed)?;
        let mut content = Vec::new();
        (&file).take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut content).with_context(failed)?;

        let secret = content.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&content).trim_ascii();
        if secret.is_empty() {
            bail!("the --token-file {shown} is empty: make a token with {recipe}");
        }
        if content.len() > MAX_FILE_BYTES || !secret.iter().all(|byte| (b' '..=b'~').contains(byte)) {
            bail!(
                "the --token-file {shown} must be one line of at most {MAX_FILE_BYTES} ASCII characters: make a \
                 token with {recipe}"
            );
        }
        if secret.len() < GUESSABLE_BELOW {
            log::warn!("the token in {shown} is short enough to guess: make a longer one with {recipe}");
        }
        if file.metadata().is_ok_and(|it| it.permissions().mode() & 0o004 != 0) {
            log::warn!("every user can read the token in {shown}: chmod o-r it");
        }
        Ok(Self::of(secret))
    }

    fn of(secret: &[u8]) -> Self {
        Self(Sha256::digest(secret).into())
    }

    /// Programs send it as a bearer token, and browsers as the password of any user.
    pub(super) fn is_in(&self, authorization: &str) -> bool {
        offered(authorization).is_some_and(|secret| self.0.ct_eq(&Self::of(&secret).0).into())
    }
}

fn offered(authorization: &str) -> Option<Vec<u8>> {
    let (scheme, credentials) = authorization.split_once(' ')?;
    match scheme.to_ascii_lowercase().as_str() {
        "bearer" => Some(credentials.trim().into()),
        "basic" => {
            let pair = BASE64_STANDARD.decode(credentials.trim()).ok()?;
            Some(pair.splitn(2, |&byte| byte == b':').nth(1)?.into())
        }
        _ => None,
    }
}
