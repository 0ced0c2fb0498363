//! Comparisons such as `tcp[13] & 0x12 == 2` and `len > 1000`.
//!
//! A value is 32 bits, each of them a constant or a bit of the record. Masks and shifts only rearrange those, so a
//! comparison with a constant becomes a few tests of the record.

use std::array;
use std::cmp::Ordering;

use super::headers::{self, Header};
use super::logic::{Bits, Logic};
use super::names::constant;
use super::scanner::{Scanner, Token, number};
use crate::Invalid;

/// From the loosest to the tightest, as in tcpdump.
const OPERATORS: [&[&str]; 5] = [&["|"], &["&"], &["<<", ">>"], &["+", "-"], &["*", "/", "%", "^"]];
const COMPARISONS: [&str; 7] = ["=", "==", "!=", "<", "<=", ">", ">="];

#[derive(Clone, Copy)]
enum Bit<'a> {
    Fixed(bool),
    Record {
        word: u32,
        shift: u32,
    },
    /// Of a byte that the record lacks. It does no harm if a mask removes it.
    Unknown(Token<'a>, Header),
}

struct Value<'a> {
    /// The lowest first.
    bits: Box<[Bit<'a>; 32]>,
    /// Whether the packet has the headers that were read.
    exists: Logic,
}

impl<'a> Value<'a> {
    fn of(bit: impl FnMut(usize) -> Bit<'a>, exists: Logic) -> Self {
        Self { bits: Box::new(array::from_fn(bit)), exists }
    }

    fn fixed(number: u32, exists: Logic) -> Self {
        Self::of(|place| Bit::Fixed(number >> place & 1 != 0), exists)
    }

    fn as_fixed(&self) -> Option<u32> {
        self.bits.iter().rev().try_fold(0, |number, bit| match bit {
            Bit::Fixed(set) => Some(number << 1 | u32::from(*set)),
            _ => None,
        })
    }

    /// `self OPERATOR number`, where that only moves or fixes bits.
    fn rearranged(&self, operator: &str, number: u32, exists: Logic) -> Option<Self> {
        let at = |place: i64| *self.bits.get(place as usize).unwrap_or(&Bit::Fixed(false));
        let left = match operator {
            "&" | "|" => {
                let set = operator == "|";
                let bit = |place| {
                    if (number >> place & 1 != 0) == set { Bit::Fixed(set) } else { self.bits[place] }
                };
                return Some(Self::of(bit, exists));
            }
            "<<" if number < 32 => i64::from(number),
            ">>" if number < 32 => -i64::from(number),
            "*" if number.is_power_of_two() => number.ilog2().into(),
            "/" if number.is_power_of_two() => -i64::from(number.ilog2()),
            _ => return None,
        };
        Some(Self::of(|place| at(place as i64 - left), exists))
    }
}

fn is_operator(token: Token) -> bool {
    COMPARISONS.contains(&token.text) || OPERATORS.iter().any(|level| level.contains(&token.text))
}

/// Whether a comparison starts here. A bracket or a number may also start other things.
pub(super) fn is_next(mut words: Scanner) -> bool {
    let first = words.take();
    if first.text == "(" {
        let mut depth = 1;
        while depth > 0 {
            match words.take().text {
                "(" => depth += 1,
                ")" => depth -= 1,
                "" => return false,
                _ => {}
            }
        }
        return is_operator(words.peek());
    }
    let is_constant = number(first.text).or_else(|| constant(first.text)).is_some();
    matches!(first.text, "len" | "length")
        || words.peek().text == "["
        || is_constant && words.peek().text != "/" && is_operator(words.peek())
}

/// `depth` is how many more brackets may be opened.
pub(super) fn comparison(words: &mut Scanner, depth: usize) -> Result<Logic, Invalid> {
    let first = words.peek();
    let left = value(words, 0, depth)?;
    let sign = words.take_operand();
    if !COMPARISONS.contains(&sign.text) {
        return Err(words.expected(sign, "a comparison, such as != 0"));
    }
    let right = value(words, 0, depth)?;
    let (varying, limit, greater) = match (left.as_fixed(), right.as_fixed()) {
        (_, Some(limit)) => (&left, limit, Ordering::Greater),
        (Some(limit), _) => (&right, limit, Ordering::Less),
        _ => {
            return Err(
                words.blame(words.since(first), "compares two parts of a packet: make one side a number")
            );
        }
    };
    if let Some(Bit::Unknown(token, header)) = varying.bits.iter().find(|bit| matches!(bit, Bit::Unknown(..)))
    {
        return Err(
            words.blame(*token, format!("is not kept by freqmon, which reads {}", header.known_bytes()))
        );
    }
    let is = |order| compare(&varying.bits[..], limit, order);
    let holds = match sign.text {
        ">" => is(greater),
        "<" => is(greater.reverse()),
        ">=" => !is(greater.reverse()),
        "<=" => !is(greater),
        "!=" => !is(Ordering::Equal),
        _ => is(Ordering::Equal),
    };
    Ok(left.exists & right.exists & holds)
}

/// Whether the number in `bits` stands in this `order` to as many of the lowest bits of `limit`.
fn compare(bits: &[Bit], limit: u32, order: Ordering) -> Logic {
    let Some(&top) = bits.last() else { return Logic::constant(order.is_eq()) };
    let part = |width: usize| u64::from(limit) >> (bits.len() - width) & ((1 << width) - 1);
    let (width, decides, ties) = match top {
        Bit::Record { word, shift } => {
            let follows = |(bit, down): &(&Bit, u32)| matches!(**bit, Bit::Record { word: w, shift: s } if w == word && s + down == shift);
            let width = bits.iter().rev().zip(0..).take_while(follows).count();
            let (run, part) =
                (Bits { word, shift: shift + 1 - width as u32, width: width as u32 }, part(width));
            let decides = match order {
                Ordering::Greater => run.within(part + 1..=u64::MAX),
                Ordering::Less => !run.within(part..=u64::MAX),
                Ordering::Equal => Logic::NEVER,
            };
            (width, decides, run.is(part))
        }
        _ => {
            let found = u64::from(matches!(top, Bit::Fixed(true))).cmp(&part(1));
            (1, Logic::constant(found == order && found.is_ne()), Logic::constant(found.is_eq()))
        }
    };
    decides | ties & compare(&bits[..bits.len() - width], limit, order)
}

fn value<'a>(words: &mut Scanner<'a>, level: usize, depth: usize) -> Result<Value<'a>, Invalid> {
    let Some(operators) = OPERATORS.get(level) else { return operand(words, depth) };
    let mut left = value(words, level + 1, depth)?;
    while let Some(operator) = words.take_any(operators) {
        let right = value(words, level + 1, depth)?;
        left = apply(left, operator.text, right).map_err(|problem| words.blame(operator, problem))?;
    }
    Ok(left)
}

fn apply<'a>(left: Value<'a>, operator: &str, right: Value<'a>) -> Result<Value<'a>, &'static str> {
    let exists = left.exists.clone() & right.exists.clone();
    let result = match (left.as_fixed(), operator, right.as_fixed()) {
        (_, "%" | "^", _) => return Err("is not supported: use &, |, << or >>"),
        (_, "/", Some(0)) => return Err("divides by zero"),
        (_, "<<" | ">>", Some(32..)) => return Err("shifts by more than 31 bits"),
        (Some(a), "+", Some(b)) => Some(Value::fixed(a.wrapping_add(b), exists)),
        (Some(a), "-", Some(b)) => Some(Value::fixed(a.wrapping_sub(b), exists)),
        (Some(a), "*", Some(b)) => Some(Value::fixed(a.wrapping_mul(b), exists)),
        (Some(a), "/", Some(b)) => Some(Value::fixed(a / b, exists)),
        (_, _, Some(number)) => left.rearranged(operator, number, exists),
        (Some(number), "&" | "|" | "*", _) => right.rearranged(operator, number, exists),
        _ => None,
    };
    result.ok_or("cannot be used here: a part of a packet can only be masked or shifted by a number")
}

fn operand<'a>(words: &mut Scanner<'a>, depth: usize) -> Result<Value<'a>, Invalid> {
    let token = words.take_operand();
    let inner = |words: &mut Scanner<'a>| value(words, 0, super::deeper(words, token, depth)?);
    if token.text == "(" {
        let value = inner(words)?;
        return words.close(")").map(|()| value);
    }
    if let Some(number) = number(token.text).or_else(|| constant(token.text)) {
        return Ok(Value::fixed(number, Logic::ALWAYS));
    }
    if matches!(token.text, "len" | "length") {
        let Bits { word, shift, width } = headers::FRAME_LENGTH;
        let bit = |place| {
            if place < width { Bit::Record { word, shift: shift + place } } else { Bit::Fixed(false) }
        };
        return Ok(Value::of(|place| bit(place as u32), Logic::ALWAYS));
    }
    let Some(header) = Header::named(token.text).filter(|_| words.take_any(&["["]).is_some()) else {
        return Err(
            words.expected(token, "a 32-bit number, len, a name such as tcp-syn, or bytes such as ip[8]")
        );
    };

    let start = words.peek_operand();
    let offset = inner(words)?.as_fixed();
    let offset = offset
        .ok_or_else(|| words.blame(words.since(start), "is not a fixed offset, which freqmon needs"))?;
    let mut size = 1;
    if words.peek_operand().text == ":" {
        words.take_operand();
        let given = words.take_operand();
        size = number(given.text)
            .filter(|it| matches!(it, 1 | 2 | 4))
            .ok_or_else(|| words.expected(given, "a size of 1, 2 or 4"))?;
    }
    words.close("]")?;
    let (whole, last) = (words.since(token), offset.saturating_add(size - 1));
    let bit = |place: u32| match place / 8 < size {
        false => Bit::Fixed(false),
        true => header.byte(last - place / 8).map_or(Bit::Unknown(whole, header), |byte| Bit::Record {
            word: byte.word,
            shift: byte.shift + place % 8,
        }),
    };
    Ok(Value::of(|place| bit(place as u32), header.has(offset..=last)))
}
