//! The compiled kernel programs, as `cargo xtask build-ebpf` leaves them.

use anyhow::{Context, Result};
use freqmon_common::plan::Method;
use freqmon_summary::Layout;
use object::{Object, ObjectSection, ObjectSymbol};

const DEFAULT_ENGINE: &[u8] = aya::include_bytes_aligned!("freqmon.bpf.o");
const OTHER_ALGORITHMS: &[u8] = aya::include_bytes_aligned!("papers.bpf.o");

/// The object for `layout`, with banks of its size. The loader can set a map's length but not the size of its values.
pub(super) fn for_layout(layout: &Layout) -> Result<Vec<u8>> {
    // A map's definition starts with its type, its key size and its value size.
    const VALUE_SIZE_AT: u64 = 8;

    let compiled = if layout.plan.method == Method::LAZY { DEFAULT_ENGINE } else { OTHER_ALGORITHMS };
    let file = object::File::parse(compiled)?;
    let definition = file.symbol_by_name("BANKS").and_then(|symbol| {
        let (section_start, _) = file.section_by_index(symbol.section_index()?).ok()?.file_range()?;
        Some(section_start + symbol.address())
    });
    let at = (definition.context("the embedded program has no map BANKS")? + VALUE_SIZE_AT) as usize;
    let mut object = compiled.to_vec();
    object[at..at + 4].copy_from_slice(&u32::try_from(layout.bank_bytes)?.to_le_bytes());
    Ok(object)
}
