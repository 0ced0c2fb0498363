//! Which packets to count: `--match` in tcpdump's language, `--only` and `--except`. See docs/reference.md.

mod arithmetic;
mod headers;
mod logic;
mod names;
mod parser;
mod scanner;
mod terms;
#[cfg(test)]
mod tests;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use bytemuck::Zeroable;
use freqmon_common::Record;
use freqmon_common::field::FieldSet;
use freqmon_common::program::{MAX_FILTERS, MAX_STEPS, Program};

use crate::{Invalid, KeySpec, refuse};
use logic::Logic;
use scanner::{Scanner, Token};
pub use terms::Term;

/// Of an expression, or of one value of `--only`.
pub const MAX_BYTES: usize = 32 << 10;
/// Of brackets and `not`.
pub const MAX_DEPTH: usize = 64;

/// An expression in tcpdump's language.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Match {
    text: Arc<str>,
    logic: Arc<Logic>,
}

impl Match {
    /// The fields that a record must have filled.
    pub fn fields(&self) -> FieldSet {
        fields_of(&self.logic)
    }

    pub fn matches(&self, record: &Record) -> bool {
        self.logic.holds(record)
    }
}

impl FromStr for Match {
    type Err = Invalid;

    /// As in tcpdump, an empty expression matches everything.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        check_length(text)?;
        let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
        let logic = if text.is_empty() { Logic::ALWAYS } else { parser::parse(&text)? };
        if logic == Logic::NEVER {
            refuse!("the expression {text:?} matches no IP packet, and only IP packets have keys");
        }
        Ok(Self { text: text.into(), logic: logic.into() })
    }
}

impl fmt::Display for Match {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&self.text)
    }
}

/// A packet passes when, for each field that `only` names, it meets one of that field's terms, and it meets none
/// of `except`. A [`Match`] is a term of the field `match`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PacketFilter {
    only: Vec<Term>,
    except: Vec<Term>,
    logic: Arc<Logic>,
}

impl PacketFilter {
    pub fn new(only: Vec<Term>, except: Vec<Term>) -> Self {
        let mut fields: Vec<&str> = only.iter().map(Term::field).collect();
        fields.sort_unstable();
        fields.dedup();
        let one_of = |field| Logic::any(only.iter().filter(|term| term.field() == field).map(Term::logic));
        let logic = Logic::all(fields.into_iter().map(one_of)) & !Logic::any(except.iter().map(Term::logic));
        Self { only, except, logic: logic.into() }
    }

    pub fn only(&self) -> &[Term] {
        &self.only
    }

    pub fn except(&self) -> &[Term] {
        &self.except
    }

    pub fn is_empty(&self) -> bool {
        self.only.is_empty() && self.except.is_empty()
    }

    /// The fields that a record must have filled.
    pub fn fields(&self) -> FieldSet {
        fields_of(&self.logic)
    }

    pub fn matches(&self, record: &Record) -> bool {
        self.logic.holds(record)
    }

    /// The part that a key of this kind decides by itself, and the rest.
    pub(crate) fn split(&self, key: KeySpec) -> (Self, Self) {
        let is_decided = |term: &Term| headers::is_decided_by(key, &term.logic());
        let with_alternatives =
            |term: &Term| self.only.iter().filter(|it| it.field() == term.field()).all(is_decided);
        let only = self.only.iter().cloned().partition(with_alternatives);
        let except = self.except.iter().cloned().partition(is_decided);
        (Self::new(only.0, except.0), Self::new(only.1, except.1))
    }
}

impl Default for PacketFilter {
    fn default() -> Self {
        Self::new(Vec::new(), Vec::new())
    }
}

impl From<Match> for PacketFilter {
    fn from(expression: Match) -> Self {
        Self::new(vec![expression.into()], Vec::new())
    }
}

/// The filters in their order, of which there are at most [`MAX_FILTERS`].
pub(crate) fn compile(filters: &[&PacketFilter]) -> Result<Program, Invalid> {
    let programs: Vec<_> = filters.iter().map(|filter| filter.logic.compile()).collect();
    let size: usize = programs.iter().map(Vec::len).sum();
    if size > MAX_STEPS {
        refuse!(
            "--match, --only, --except and the scopes of rules take {MAX_STEPS} tests in all, not {size}: use wider networks and ranges of ports"
        );
    }
    let (mut program, mut end) = (Program::zeroed(), 0);
    for (number, steps) in programs.iter().take(MAX_FILTERS).enumerate() {
        program.steps[end..][..steps.len()].copy_from_slice(steps);
        end += steps.len();
        program.ends[number] = end as u64;
    }
    Ok(program)
}

fn fields_of(logic: &Logic) -> FieldSet {
    let mut fields = FieldSet::NONE;
    logic.for_each_test(&mut |step| fields = fields.union(headers::fields_of(step)));
    fields
}

fn check_length(text: &str) -> Result<(), Invalid> {
    if text.len() > MAX_BYTES {
        refuse!(
            "the filter has {} bytes, and the limit is {MAX_BYTES}: use wider networks and ranges of ports",
            text.len()
        );
    }
    Ok(())
}

/// The depth that is left inside `opening`.
fn deeper(words: &Scanner, opening: Token, depth: usize) -> Result<usize, Invalid> {
    depth
        .checked_sub(1)
        .ok_or_else(|| words.blame(opening, format!("passes the limit of {MAX_DEPTH} levels of nesting")))
}
