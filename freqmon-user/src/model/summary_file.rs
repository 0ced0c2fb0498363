//! A saved summary as bytes, which an answer can carry as hexadecimal text. See docs/internals/formats.md.

use freqmon_summary::stored::bytes::Reader;
use freqmon_summary::stored::{Absence, Bundle, TimedSample};
use sha2::{Digest, Sha256};

pub(crate) const MAGIC: &[u8; 8] = b"freqmon\0";
/// Format 1 is a bundle. In this one, samples follow it, and then any absences of accounts.
pub(crate) const VERSION: u32 = 2;
/// A skippable zstd frame, which every release passes over. It holds an interface's name, a zero, and a file.
const INTERFACE_FRAME: [u8; 4] = 0x184d_2a51_u32.to_le_bytes();
const CHECKSUM_BYTES: usize = 32;

/// The name of an interface or a pattern, and its own encoded summary.
pub(crate) type InterfaceFile = (String, Vec<u8>);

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

/// An encoded summary, with those of its interfaces after its body.
pub(crate) fn with_interfaces(mut file: Vec<u8>, interfaces: &[InterfaceFile]) -> Vec<u8> {
    file.truncate(file.len() - CHECKSUM_BYTES);
    for (name, own) in interfaces {
        let length = (name.len() + 1 + own.len()) as u32;
        file.extend([&INTERFACE_FRAME, &length.to_le_bytes(), name.as_bytes(), &[0], own].concat());
    }
    let checksum = Sha256::digest(&file);
    file.extend_from_slice(&checksum);
    file
}

/// The name and the file of each interface among a summary's frames.
pub(crate) fn interfaces_in(mut frames: &[u8]) -> impl Iterator<Item = (&str, &[u8])> {
    let next_frame = move || frames.split_off(..zstd::zstd_safe::find_frame_compressed_size(frames).ok()?);
    std::iter::from_fn(next_frame).filter_map(|frame| {
        let content = frame.strip_prefix(&INTERFACE_FRAME)?.get(4..)?;
        let (name, file) = content.split_at(content.iter().position(|&byte| byte == 0)?);
        Some((str::from_utf8(name).ok()?, &file[1..]))
    })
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
