//! A saved summary as bytes, which an answer can carry as hexadecimal text. See docs/internals/formats.md.

use freqmon_summary::stored::Bundle;
use sha2::{Digest, Sha256};

pub(crate) const MAGIC: &[u8; 8] = b"freqmon\0";
pub(crate) const VERSION: u32 = 1;

pub fn encode(bundle: &Bundle) -> Vec<u8> {
    let mut file = [MAGIC.as_slice(), &VERSION.to_be_bytes(), &compress(&bundle.to_bytes())].concat();
    let checksum = Sha256::digest(&file);
    file.extend_from_slice(&checksum);
    file
}

pub(crate) fn compress(bytes: &[u8]) -> Vec<u8> {
    zstd::bulk::compress(bytes, zstd::DEFAULT_COMPRESSION_LEVEL).expect("compressing in memory cannot fail")
}

pub fn to_hex(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.filter_map(|digit| char::from_digit(digit.into(), 16)).collect()
}

pub fn from_hex(text: &str) -> Option<Vec<u8>> {
    (0..text.len()).step_by(2).map(|at| u8::from_str_radix(text.get(at..at + 2)?, 16).ok()).collect()
}
