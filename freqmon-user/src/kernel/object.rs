//! The compiled kernel program, as `cargo xtask build-ebpf` leaves it.

use anyhow::{Context, Result};
use object::{Object, ObjectSection, ObjectSymbol};

const OBJECT: &[u8] = aya::include_bytes_aligned!("freqmon.bpf.o");

/// The object with banks of `bank_bytes`. The loader can set a map's length but not the size of its values.
pub(super) fn with_bank_size(bank_bytes: usize) -> Result<Vec<u8>> {
    // A map's definition starts with its type, its key size and its value size.
    const VALUE_SIZE_AT: u64 = 8;

    let file = object::File::parse(OBJECT)?;
    let definition = file.symbol_by_name("BANKS").and_then(|symbol| {
        let (section_start, _) = file.section_by_index(symbol.section_index()?).ok()?.file_range()?;
        Some(section_start + symbol.address())
    });
    let at = (definition.context("the embedded program has no map BANKS")? + VALUE_SIZE_AT) as usize;
    let mut object = OBJECT.to_vec();
    object[at..at + 4].copy_from_slice(&u32::try_from(bank_bytes)?.to_le_bytes());
    Ok(object)
}
