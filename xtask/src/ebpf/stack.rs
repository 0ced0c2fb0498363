//! Finds, at build time, a chain of calls whose frames overflow the stack on Linux 6.1.
//!
//! Its verifier rounds each frame up to 32 bytes and newer ones to 16, so they accept what it refuses.

use std::collections::HashMap;

use anyhow::{Result, ensure};
use object::read::elf::ElfFile64;
use object::{Endianness, Object, ObjectSection, ObjectSymbol, RelocationTarget, SectionIndex, SymbolKind};

/// Four fifths of the kernel's 512, which leaves room for stricter releases and for the next feature.
const STACK_BYTES: u64 = 409;
const FRAME_STEP: u64 = 32;
const FRAME_POINTER: u8 = 10;

/// A function's section and its offset there.
type Place = (SectionIndex, u64);

#[derive(Default)]
struct Function {
    frame: u64,
    /// Callbacks included.
    callees: Vec<Place>,
}

/// Returns the bytes that the deepest chain takes.
pub fn check(object: &[u8]) -> Result<u64> {
    let file = ElfFile64::<Endianness>::parse(object)?;
    let (mut functions, mut names) = (HashMap::new(), Vec::new());
    for symbol in file.symbols().filter(|symbol| symbol.kind() == SymbolKind::Text && symbol.size() > 0) {
        let Some(section) = symbol.section_index() else { continue };
        functions.insert((section, symbol.address()), read(&file, section, symbol.address(), symbol.size())?);
        names.push(((section, symbol.address()), symbol.name()?));
    }
    let (bytes, name) =
        names.iter().map(|&(place, name)| (deepest(&functions, place), name)).max().unwrap_or_default();
    ensure!(
        bytes <= STACK_BYTES,
        "{name} and its calls take {bytes} bytes of stack on Linux 6.1, and the limit is {STACK_BYTES}: \
         keep fewer values in it or in what it calls"
    );
    Ok(bytes)
}

fn read(file: &ElfFile64<Endianness>, index: SectionIndex, start: u64, size: u64) -> Result<Function> {
    const WIDE_LOAD: u8 = 0x18;
    const CALL: u8 = 0x85;
    const LOCAL_CALL: u8 = 1;
    let section = file.section_by_index(index)?;
    let relocations: HashMap<_, _> = section.relocations().collect();
    let code = section.data_range(start, size)?.unwrap_or_default().as_chunks::<8>().0;

    let mut function = Function::default();
    for (at, &[opcode, registers, low, high, constant @ ..]) in (start..).step_by(8).zip(code) {
        let (source, constant) = (registers >> 4, i64::from(i32::from_le_bytes(constant)));
        let symbol = match relocations.get(&at).map(|relocation| relocation.target()) {
            Some(RelocationTarget::Symbol(symbol)) => Some(file.symbol_by_index(symbol)?),
            _ => None,
        };
        let base = symbol.and_then(|symbol| Some((symbol.section_index()?, symbol.address())));
        let moved = |(section, offset): Place, by| (section, offset.wrapping_add_signed(by));
        match opcode {
            CALL if source == LOCAL_CALL => {
                function.callees.push(moved(base.unwrap_or((index, at)), (constant + 1) * 8));
            }
            WIDE_LOAD => function.callees.extend(base.map(|base| moved(base, constant))),
            _ if matches!(opcode & 7, 1..=3) && [source, registers & 0xf].contains(&FRAME_POINTER) => {
                function.frame = function.frame.max(i16::from_le_bytes([low, high]).unsigned_abs().into());
            }
            _ => {}
        }
    }
    Ok(function)
}

/// A place that is no function is a map's or a variable's.
fn deepest(functions: &HashMap<Place, Function>, place: Place) -> u64 {
    functions.get(&place).map_or(0, |function| {
        let below = function.callees.iter().map(|&callee| deepest(functions, callee)).max();
        function.frame.max(1).next_multiple_of(FRAME_STEP) + below.unwrap_or(0)
    })
}

#[test]
fn the_deepest_chain_counts_with_each_frame_rounded_up() {
    let place = |offset| (SectionIndex(1), offset);
    let function =
        |frame, callees: &[u64]| Function { frame, callees: callees.iter().copied().map(place).collect() };
    let functions = [(0, function(33, &[8, 16, 99])), (8, function(0, &[16])), (16, function(64, &[]))];
    assert_eq!(deepest(&functions.map(|(at, it)| (place(at), it)).into(), place(0)), 64 + 32 + 64);
}
