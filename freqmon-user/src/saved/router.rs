//! The name of the router that a file is from. It lies in a skippable zstd frame, so every release reads the file.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use sha2::{Digest, Sha256};

/// The magic and the version.
const HEADER_BYTES: usize = 12;
const CHECKSUM_BYTES: usize = 32;
/// RFC 8878, section 3.1.2.
const SKIPPABLE: [u8; 4] = 0x184d_2a50_u32.to_le_bytes();
const MAX_NAME_BYTES: usize = 255;

/// An encoded summary that has no name yet, with this one.
pub(crate) fn with_router(file: &[u8], name: &str) -> Option<Vec<u8>> {
    let (header, body) = file.split_last_chunk::<CHECKSUM_BYTES>()?.0.split_at_checked(HEADER_BYTES)?;
    let mut named = [header, &SKIPPABLE, &(name.len() as u32).to_le_bytes(), name.as_bytes(), body].concat();
    let checksum = Sha256::digest(&named);
    named.extend_from_slice(&checksum);
    Some(named)
}

/// Only of a plain file, since looking would take the bytes out of a pipe. Merging the file checks them.
pub(super) fn router_of(path: &Path) -> Option<String> {
    let (file, mut start) = (path.is_file().then(|| File::open(path))?.ok()?, Vec::new());
    file.take((HEADER_BYTES + 8 + MAX_NAME_BYTES) as u64).read_to_end(&mut start).ok()?;
    let (length, rest) = start.get(HEADER_BYTES..)?.strip_prefix(&SKIPPABLE)?.split_first_chunk()?;
    String::from_utf8(rest.get(..u32::from_le_bytes(*length) as usize)?.to_vec()).ok()
}
