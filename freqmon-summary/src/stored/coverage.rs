//! When traffic was counted, and when it was not.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use super::bytes::{Damaged, Reader, put_number, put_time};
use crate::Span;
use crate::answer::{Direction, Gap};

/// Flips come a little after the minute, and that is no gap at the edge of a span.
const JITTER: SignedDuration = SignedDuration::from_secs(1);

/// Stretches of time, by their starts. They overlap where a clock was set back and the same time came twice.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Coverage(Vec<Range<Timestamp>>);

impl Coverage {
    pub fn stretches(&self) -> &[Range<Timestamp>] {
        &self.0
    }

    pub fn add(&mut self, mut new: Range<Timestamp>) {
        let place = self.0.partition_point(|old| old.start <= new.start);
        if self.0.get(place).is_some_and(|next| next.start == new.end) {
            new.end = self.0.remove(place).end;
        }
        match self.0[..place].last_mut() {
            Some(before) if before.end == new.start => before.end = new.end,
            _ => self.0.insert(place, new),
        }
    }

    pub fn extend(&mut self, other: &Coverage) {
        other.0.iter().for_each(|stretch| self.add(stretch.clone()));
    }

    pub fn duration(&self) -> Duration {
        let each = self.0.iter().map(|stretch| Span::between(stretch.start, stretch.end).duration);
        each.fold(Duration::ZERO, Duration::saturating_add)
    }

    /// From the first moment to the last.
    pub fn ends(&self) -> Option<Range<Timestamp>> {
        Some(self.0.first()?.start..self.0.iter().map(|stretch| stretch.end).max()?)
    }

    /// The time that any of `all` covers, each moment once.
    pub fn union<'a>(all: impl IntoIterator<Item = &'a Coverage>) -> Coverage {
        let mut stretches: Vec<_> = all.into_iter().flat_map(|coverage| coverage.0.clone()).collect();
        stretches.sort_by_key(|stretch| stretch.start);
        stretches.dedup_by(|later, earlier| {
            let touches = later.start <= earlier.end;
            if touches {
                earlier.end = earlier.end.max(later.end);
            }
            touches
        });
        Self(stretches)
    }

    /// What it leaves out between its ends, and between those and the ends of `within`.
    pub fn holes(&self, within: &Range<Timestamp>) -> Vec<Range<Timestamp>> {
        let Self(stretches) = Self::union([self]);
        let starts = [within.start].into_iter().chain(stretches.iter().map(|stretch| stretch.end));
        let ends = stretches.iter().map(|stretch| stretch.start).chain([within.end]);
        let holes = starts.zip(ends).enumerate().filter(|&(place, (start, end))| {
            (1..stretches.len()).contains(&place) || end.duration_since(start) > JITTER
        });
        holes.map(|(_, (start, end))| start..end).collect()
    }

    pub fn put(&self, out: &mut Vec<u8>) {
        put_number(out, self.0.len() as u64);
        self.0.iter().flat_map(|stretch| [stretch.start, stretch.end]).for_each(|time| put_time(out, time));
    }

    pub fn read(reader: &mut Reader) -> Result<Self, Damaged> {
        let stretches = reader.list(|reader| Ok(reader.time()?..reader.time()?))?;
        if !stretches.is_sorted_by_key(|it| it.start) || stretches.iter().any(|it| it.end < it.start) {
            return Err(Damaged("its times are out of order"));
        }
        Ok(Self(stretches))
    }
}

impl From<Option<Span>> for Coverage {
    fn from(span: Option<Span>) -> Self {
        Self(span.map(|span| span.start()..span.end).into_iter().collect())
    }
}

/// The coverage of each interface and direction in an answer.
#[derive(Clone, Debug, Default)]
pub struct Timeline(BTreeMap<(String, Direction), Coverage>);

impl Timeline {
    /// An interface and direction that stay empty are one long gap.
    pub fn at(&mut self, interface: &str, direction: Direction) -> &mut Coverage {
        self.0.entry((interface.to_owned(), direction)).or_default()
    }

    /// Whether any time is covered in this direction.
    pub fn has(&self, direction: Direction) -> bool {
        self.0.iter().any(|((_, own), coverage)| *own == direction && !coverage.0.is_empty())
    }

    pub fn union(&self) -> Coverage {
        Coverage::union(self.0.values())
    }

    /// The time to divide by for a rate: without gaps, and with any time that came twice.
    pub fn duration(&self) -> Duration {
        self.0.values().map(Coverage::duration).fold(self.union().duration(), Ord::max)
    }

    /// Without `from`, nothing is missing before the first part.
    pub fn gaps(&self, from: Option<Timestamp>, to: Timestamp) -> Vec<Gap> {
        let Some(from) = from.or(self.union().ends().map(|ends| ends.start)) else { return Vec::new() };
        let mut gaps: BTreeMap<_, Vec<String>> = BTreeMap::new();
        for ((interface, _), coverage) in &self.0 {
            for hole in coverage.holes(&(from..to)) {
                let names = gaps.entry((hole.start, hole.end)).or_default();
                // A capture's interface has no name.
                names.extend(
                    (!interface.is_empty() && names.last() != Some(interface)).then(|| interface.clone()),
                );
            }
        }
        if self.0.is_empty() && from < to {
            gaps.insert((from, to), Vec::new());
        }
        gaps.into_iter().map(|((start, end), interfaces)| Gap::new(start..end, interfaces)).collect()
    }
}
