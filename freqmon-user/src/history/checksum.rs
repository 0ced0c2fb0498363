//! Checksums over rows. SQLite checks neither the values in a row nor that an index lists every row.
//!
//! Each row has a checksum of its columns. A missing row shows in a sum of [`PART_TAG`]s: the `clock` table has that
//! of all parts with no parent, and each folded part has that of its children.

use anyhow::Result;
use rusqlite::Connection;
use rusqlite::functions::FunctionFlags;
use rusqlite::types::ValueRef;

/// The first format that has them.
pub(super) const SINCE_VERSION: i32 = 2;

pub(super) const OF_PART: &str = "crc(id, series, grain, start, parent, clock, children)";
pub(super) const OF_SERIES: &str = "crc(id, interface, stacking, direction, key, metric, clock, rank)";
pub(super) const OF_MINUTE: &str = "crc(token, start, first_part, last_part, router)";
/// It takes only columns of the index `parts_by_parent`, so a sum reads no table.
pub(super) const PART_TAG: &str = "crc(id, series, grain, start)";

/// Defines `crc(...)`: the CRC-32 of each value's type, length and bytes.
pub(super) fn define(db: &Connection) -> Result<()> {
    let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
    Ok(db.create_scalar_function("crc", -1, flags, |values| {
        let mut crc = crc32fast::Hasher::new();
        let mut add = |kind: u8, bytes: &[u8]| {
            crc.update(&[kind]);
            crc.update(&(bytes.len() as u32).to_be_bytes());
            crc.update(bytes);
        };
        for place in 0..values.len() {
            match values.get_raw(place) {
                ValueRef::Null => add(0, &[]),
                ValueRef::Integer(number) => add(1, &number.to_be_bytes()),
                ValueRef::Real(number) => add(2, &number.to_be_bytes()),
                ValueRef::Text(bytes) => add(3, bytes),
                ValueRef::Blob(bytes) => add(4, bytes),
            }
        }
        Ok(crc.finalize())
    })?)
}

/// Appends the bytes' CRC-32.
pub(super) fn append(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(crc32fast::hash(&bytes).to_be_bytes());
    bytes
}

/// Undoes [`append`]. None if the checksum is wrong.
pub(super) fn strip(checked: &[u8]) -> Option<&[u8]> {
    let (bytes, checksum) = checked.split_last_chunk()?;
    (crc32fast::hash(bytes).to_be_bytes() == *checksum).then_some(bytes)
}
