//! Finds, at build time, the one shape of loop that Linux 6.1 refuses and newer kernels accept.
//!
//! Its verifier searches the code depth first, and lets only a jump lead back to an instruction on the
//! current path. LLVM likes to put a loop's last block just before its first, so that it falls into it.

use anyhow::{Result, bail};
use object::read::elf::ElfFile64;
use object::{Endianness, Object, ObjectSection, ObjectSymbol, SymbolKind};

type Instruction = [u8; 8];

pub fn check(object: &[u8]) -> Result<()> {
    let file = ElfFile64::<Endianness>::parse(object)?;
    for function in file.symbols().filter(|symbol| symbol.kind() == SymbolKind::Text && symbol.size() > 0) {
        let Some(section) = function.section_index() else { continue };
        let code = file.section_by_index(section)?.data_range(function.address(), function.size())?;
        let code = code.unwrap_or_default().as_chunks().0;
        if falls_back(code, 0, &mut vec![Visit::NotYet; code.len()]) {
            bail!(
                "Linux 6.1 would refuse a loop in {}, which falls into its own start: \
                 give that function #[optimize(size)], or unroll the loop",
                function.name()?
            );
        }
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum Visit {
    NotYet,
    OnPath,
    Done,
}

fn falls_back(code: &[Instruction], at: usize, visits: &mut [Visit]) -> bool {
    const WIDE_LOAD: u8 = 0x18;
    const GOTO: u8 = 0x05;
    const CALL: u8 = 0x85;
    const EXIT: u8 = 0x95;
    let [opcode, _, low, high, ..] = code[at];
    let target = (at + 1).wrapping_add_signed(i16::from_le_bytes([low, high]).into());
    let (successors, is_jump) = match opcode {
        EXIT => (vec![], false),
        GOTO => (vec![target], true),
        WIDE_LOAD => (vec![at + 2], false),
        _ if opcode != CALL && matches!(opcode & 7, 5 | 6) => (vec![at + 1, target], true),
        _ => (vec![at + 1], false),
    };
    visits[at] = Visit::OnPath;
    let found = successors.into_iter().any(|next| match visits.get(next) {
        Some(Visit::NotYet) => falls_back(code, next, visits),
        Some(Visit::OnPath) => !is_jump,
        Some(Visit::Done) | None => false,
    });
    visits[at] = Visit::Done;
    found
}

#[test]
fn a_loop_may_jump_to_its_start_but_not_fall_into_it() {
    let instruction = |opcode: u8, offset: i16| [opcode, 0, offset as u8, (offset >> 8) as u8, 0, 0, 0, 0];
    let (add, exit) = (instruction(0x07, 0), instruction(0x95, 0));
    let refused = |code: &[Instruction]| falls_back(code, 0, &mut vec![Visit::NotYet; code.len()]);
    assert!(!refused(&[add, instruction(0x55, -2), exit]));
    assert!(refused(&[instruction(0x05, 1), add, instruction(0x55, -2), exit]));
}
