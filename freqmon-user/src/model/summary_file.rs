//! A saved summary as bytes, which an answer can carry as hexadecimal text. See docs/internals/formats.md.

use freqmon_summary::stored::bytes::Reader;
use freqmon_summary::stored::{Absence, Bundle, TimedSample};
use sha2::{Digest, Sha256};

pub(crate) const MAGIC: &[u8; 8] = b"freqmon\0";
/// Format 1 is a bundle. In this one, samples follow it, and then any absences of accounts.
pub(crate) const VERSION: u32 = 2;

pub fn encode(bundle: &Bundle) -> Vec<u8> {
    encode_with(bundle, &[], &[])
}

/// With neither it writes format 1, which every release reads.
pub(crate) fn encode_with(bundle: &Bundle, samples: &[TimedSample], absences: &[Absence]) -> Vec<u8> {
    let mut body = bundle.to_bytes();
    let version = if samples.is_empty() && absences.is_empty() { 1 } else { VERSION };
    if version > 1 {
        TimedSample::put_all(&mut body, samples);
    }
    if !absences.is_empty() {
        Absence::put_all(&mut body, absences);
    }
    let mut file = [MAGIC.as_slice(), &version.to_be_bytes(), &compress(&body)].concat();
    let checksum = Sha256::digest(&file);
    file.extend_from_slice(&checksum);
    file
}

/// Samples as the history and ClickHouse hold them.
pub(crate) fn pack_samples(samples: &[TimedSample]) -> Vec<u8> {
    let mut body = Vec::new();
    TimedSample::put_all(&mut body, samples);
    compress(&body)
}

/// None if they are damaged.
pub(crate) fn unpack_samples(packed: &[u8]) -> Option<Vec<TimedSample>> {
    /// Well above what the largest part takes.
    const MAX_BYTES: usize = 4 << 20;
    TimedSample::read_all(&mut Reader(&zstd::bulk::decompress(packed, MAX_BYTES).ok()?)).ok()
}

pub(crate) fn compress(bytes: &[u8]) -> Vec<u8> {
    zstd::bulk::compress(bytes, zstd::DEFAULT_COMPRESSION_LEVEL).expect("compressing in memory cannot fail")
}

pub fn to_hex(bytes: &[u8]) -> String {
    hex::encode(bytes)
}

pub fn from_hex(text: &str) -> Option<Vec<u8>> {
    hex::decode(text).ok()
}
