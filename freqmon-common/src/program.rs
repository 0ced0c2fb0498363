//! Filters as programs: tests of a record's words, each of which says how many of the next ones to skip.

use bytemuck::{Pod, Zeroable};

use crate::hints::{opaque, opaque_ref};
use crate::record::Record;

/// For all of a plan's filters together.
pub const MAX_STEPS: usize = 1024;
pub const MAX_FILTERS: usize = 17;

pub const RECORD_WORDS: usize = size_of::<Record>() / size_of::<u64>();

/// Holds when `word >> shift & mask` is from `low` to `low + span`.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Pod, Zeroable)]
pub struct Step {
    pub mask: u64,
    pub low: u64,
    pub span: u32,
    pub word: u32,
    pub shift: u32,
    /// If it fails, and if it holds. To skip exactly to the end accepts the packet, and one further rejects it.
    pub skips: [u16; 2],
}

impl Step {
    /// 1 or 0.
    #[inline(always)]
    pub fn fails(&self, record: &Record) -> u64 {
        let words: &[u64; RECORD_WORDS] = bytemuck::must_cast_ref(record);
        let word = words.get(self.word as usize).copied().unwrap_or(0);
        let above = (word >> self.shift & self.mask).wrapping_sub(self.low);
        opaque((above | opaque(u64::from(self.span).wrapping_sub(above))) >> 63)
    }
}

/// A plan's filters, one after the other. The first is that of all counting, and the others those of single views.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Program {
    /// Where each filter's steps end; 0 after the last filter.
    pub ends: [u64; MAX_FILTERS],
    pub steps: [Step; MAX_STEPS],
}

impl Program {
    /// Nonzero if the first filter rejects the record.
    #[inline(always)]
    pub fn rejects(&self, record: &Record) -> u64 {
        self.steps.get(..self.ends[0] as usize).map_or(0, |steps| overshoot(steps, record))
    }

    /// A bit for each of the other filters, set if it rejects the record.
    #[inline(always)]
    pub fn rejections(&self, record: &Record) -> u64 {
        let mut rejections = 0;
        for number in 1..MAX_FILTERS {
            let program = opaque_ref(self);
            let Some(steps) =
                program.steps.get(program.ends[number - 1] as usize..program.ends[number] as usize)
            else {
                break;
            };
            rejections |= overshoot(steps, record) << number;
        }
        rejections
    }
}

/// How far past their end the steps skip.
#[cfg(not(target_arch = "bpf"))]
#[inline]
fn overshoot(steps: &[Step], record: &Record) -> u64 {
    let mut next = 0;
    while let Some(step) = steps.get(next) {
        next += 1 + usize::from(step.skips[usize::from(step.fails(record) == 0)]);
    }
    (next - steps.len()) as u64
}

/// The kernel takes every step, and ignores the skipped ones. With a branch for each, the verifier would walk
/// their combinations.
#[cfg(target_arch = "bpf")]
#[inline(always)]
fn overshoot(steps: &[Step], record: &Record) -> u64 {
    let mut to_skip: u64 = 0;
    for step in steps {
        let (if_not, if_so) = (u64::from(step.skips[0]), u64::from(step.skips[1]));
        let skip = if_so.wrapping_add(step.fails(record).wrapping_mul(if_not.wrapping_sub(if_so)));
        let fewer = opaque(to_skip.wrapping_sub(1));
        to_skip = fewer.wrapping_add(opaque(fewer >> 63).wrapping_mul(skip.wrapping_add(1)));
    }
    to_skip
}
