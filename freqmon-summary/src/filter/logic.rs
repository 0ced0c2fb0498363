//! What every filter comes down to: tests of a record's words, joined by and, or and not.

use std::ops::{BitAnd, BitOr, Not, RangeInclusive};

use freqmon_common::Record;
use freqmon_common::program::Step;

/// Some neighbouring bits of one of a record's words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Bits {
    pub word: u32,
    pub shift: u32,
    pub width: u32,
}

impl Bits {
    /// The bits that `mask` has set.
    pub const fn of(word: u32, mask: u64) -> Self {
        Self { word, shift: mask.trailing_zeros(), width: mask.count_ones() }
    }

    fn largest(self) -> u64 {
        u64::MAX >> (64 - self.width)
    }

    pub fn is(self, value: u64) -> Logic {
        self.within(value..=value)
    }

    /// A range of several values needs bits that are at most 32 wide.
    pub fn within(self, values: RangeInclusive<u64>) -> Logic {
        let (Self { word, shift, .. }, mask) = (self, self.largest());
        let (low, high) = (*values.start(), mask.min(*values.end()));
        match high.checked_sub(low) {
            None => Logic::NEVER,
            Some(0) => Logic::equal(word, mask << shift, low << shift),
            Some(span) if span == mask => Logic::ALWAYS,
            Some(span) => Logic::Test(Step { word, shift, mask, low, span: span as u32, skips: [0; 2] }),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Logic {
    /// Its `skips` are set when it is compiled.
    Test(Step),
    Not(Box<Logic>),
    All(Vec<Logic>),
    Any(Vec<Logic>),
}

impl Logic {
    pub const ALWAYS: Self = Self::All(Vec::new());
    pub const NEVER: Self = Self::Any(Vec::new());

    pub fn constant(holds: bool) -> Self {
        if holds { Self::ALWAYS } else { Self::NEVER }
    }

    pub fn equal(word: u32, mask: u64, value: u64) -> Self {
        match mask {
            0 => Self::ALWAYS,
            _ => Self::Test(Step { word, shift: 0, mask, low: value, span: 0, skips: [0; 2] }),
        }
    }

    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        parts.into_iter().fold(Self::ALWAYS, BitAnd::bitand)
    }

    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        parts.into_iter().fold(Self::NEVER, BitOr::bitor)
    }

    /// The steps of its program.
    pub fn size(&self) -> usize {
        let mut size = 0;
        self.for_each_test(&mut |_| size += 1);
        size
    }

    pub fn holds(&self, record: &Record) -> bool {
        match self {
            Self::Test(step) => step.fails(record) == 0,
            Self::Not(inner) => !inner.holds(record),
            Self::All(parts) => parts.iter().all(|part| part.holds(record)),
            Self::Any(parts) => parts.iter().any(|part| part.holds(record)),
        }
    }

    pub fn for_each_test(&self, visit: &mut impl FnMut(&Step)) {
        match self {
            Self::Test(step) => visit(step),
            Self::Not(inner) => inner.for_each_test(visit),
            Self::All(parts) | Self::Any(parts) => parts.iter().for_each(|part| part.for_each_test(visit)),
        }
    }

    /// Whether it needs only the `known` bits of a record's words, given that `fact` holds.
    pub fn reads_only(&self, known: &[u64], fact: &Self) -> bool {
        let is_excluded = |part: &Self| part.clone() & fact.clone() == Self::NEVER;
        match self {
            Self::Test(step) => {
                step.mask << step.shift & !known[step.word as usize] == 0 || is_excluded(self)
            }
            Self::Not(inner) => inner.reads_only(known, fact),
            Self::All(parts) if parts.iter().any(is_excluded) => true,
            Self::All(parts) | Self::Any(parts) => parts.iter().all(|part| part.reads_only(known, fact)),
        }
    }

    /// Its program, which is empty if it always holds.
    pub fn compile(&self) -> Vec<Step> {
        if *self == Self::NEVER {
            return vec![Step { word: 0, shift: 0, mask: 0, low: 0, span: 0, skips: [1, 1] }];
        }
        let mut backwards = Vec::new();
        self.emit([-1, 0], &mut backwards);
        backwards.reverse();
        backwards
    }

    /// Writes the last step first. `exits`, for false and for true, count the steps from there to the end.
    fn emit(&self, exits: [isize; 2], backwards: &mut Vec<Step>) {
        match self {
            Self::Test(step) => {
                let skips = exits.map(|exit| (backwards.len() as isize - exit) as u16);
                backwards.push(Step { skips, ..*step });
            }
            Self::Not(inner) => inner.emit([exits[1], exits[0]], backwards),
            Self::All(parts) | Self::Any(parts) => {
                let (mut exits, undecided) = (exits, usize::from(matches!(self, Self::All(_))));
                for part in parts.iter().rev() {
                    part.emit(exits, backwards);
                    exits[undecided] = backwards.len() as isize;
                }
            }
        }
    }

    fn as_equality(&mut self) -> Option<&mut Step> {
        match self {
            Self::Test(step) if step.span == 0 => Some(step),
            _ => None,
        }
    }
}

impl BitAnd for Logic {
    type Output = Self;

    /// Equalities in one word become one test.
    fn bitand(self, other: Self) -> Self {
        if self == Self::NEVER || other == Self::NEVER {
            return Self::NEVER;
        }
        let [mut parts, more] =
            [self, other].map(|it| if let Self::All(parts) = it { parts } else { vec![it] });
        for mut part in more {
            let pair = part.as_equality().and_then(|new| {
                Some((parts.iter_mut().filter_map(Self::as_equality).find(|it| it.word == new.word)?, *new))
            });
            match pair {
                Some((old, new)) if (old.low ^ new.low) & old.mask & new.mask != 0 => return Self::NEVER,
                Some((old, new)) => (old.mask, old.low) = (old.mask | new.mask, old.low | new.low),
                None => parts.push(part),
            }
        }
        if parts.len() == 1 { parts.remove(0) } else { Self::All(parts) }
    }
}

impl BitOr for Logic {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        if self == Self::ALWAYS || other == Self::ALWAYS {
            return Self::ALWAYS;
        }
        let [mut parts, more] =
            [self, other].map(|it| if let Self::Any(parts) = it { parts } else { vec![it] });
        parts.extend(more);
        if parts.len() == 1 { parts.remove(0) } else { Self::Any(parts) }
    }
}

impl Not for Logic {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::Not(inner) => *inner,
            _ if self.size() == 0 => Self::constant(self == Self::NEVER),
            _ => Self::Not(Box::new(self)),
        }
    }
}
