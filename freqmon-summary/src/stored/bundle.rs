//! Everything that an answer is made from, so that it can be saved and merged with others.

use std::time::Duration;

use freqmon_common::Key;

use super::bytes::{Damaged, Reader, put_number, put_sized};
use super::codec::{Head, put_summary, read_summary};
use super::{Coverage, Timeline};
use crate::answer::{Direction, Gap};
use crate::summary::Merger;
use crate::{Span, Summary, View};

/// The summary of a view and, where it adds both directions, that of each.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sided {
    pub whole: Summary,
    /// In, then out.
    pub apart: Option<[Summary; 2]>,
}

impl Sided {
    /// For a direction that it holds.
    pub fn side(&self, direction: Direction) -> &Summary {
        self.apart.as_ref().map_or(&self.whole, |apart| &apart[usize::from(direction == Direction::Out)])
    }

    /// Takes the row of `key` from a merge of the same parts that never cut it, and so knows it better.
    pub fn take_row(&mut self, key: &Key, better: &Sided) {
        let theirs = [&better.whole].into_iter().chain(better.apart.iter().flatten());
        for (ours, theirs) in [&mut self.whole].into_iter().chain(self.apart.iter_mut().flatten()).zip(theirs)
        {
            ours.rows.retain(|row| row.key != *key);
            ours.rows.push(theirs.row(key));
        }
    }
}

/// Makes a [`Sided`] from parts that arrive one at a time.
pub struct SidedMerger {
    whole: Merger,
    apart: Option<[Merger; 2]>,
}

impl SidedMerger {
    /// For parts that add up to `direction`.
    pub fn new(view: View, counters: u32, direction: Direction) -> Self {
        let merger = || Merger::new(view, counters);
        Self { whole: merger(), apart: (direction == Direction::Both).then(|| [merger(), merger()]) }
    }

    /// Adds a part of one direction.
    pub fn add(&mut self, direction: Direction, part: &Summary) {
        self.whole.add(part);
        self.apart.iter_mut().for_each(|apart| apart[usize::from(direction == Direction::Out)].add(part));
    }

    pub fn add_sided(&mut self, part: &Sided) {
        self.whole.add(&part.whole);
        self.apart = self.apart.take().zip(part.apart.as_ref()).map(|(mut mergers, sides)| {
            mergers.iter_mut().zip(sides).for_each(|(merger, side)| merger.add(side));
            mergers
        });
    }

    /// Cuts what it has so far to a summary's size. That frees memory, and may widen the bounds.
    pub fn cut(self) -> Self {
        let so_far = self.finish();
        let mut next = Self::new(so_far.whole.view, u32::MAX, Direction::Both);
        next.add_sided(&so_far);
        next
    }

    pub fn finish(self) -> Sided {
        Sided { whole: self.whole.finish(), apart: self.apart.map(|apart| apart.map(Merger::finish)) }
    }
}

/// Summaries of the same traffic under one or more views, with where and when it was seen.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bundle {
    pub views: Vec<Sided>,
    pub interfaces: Vec<String>,
    pub direction: Option<Direction>,
    pub coverage: Coverage,
    /// What rates are per.
    pub duration: Duration,
}

const DIRECTIONS: [Option<Direction>; 4] =
    [None, Some(Direction::In), Some(Direction::Out), Some(Direction::Both)];

/// Limits on what is decoded, so that a small file cannot ask for much memory.
const MAX_INTERFACES: usize = 1 << 16;
const MAX_VIEWS: usize = 256;
/// In all summaries together. The most views with the most counters, and the most accounts, take under 3.5 million.
const MAX_ROWS: usize = 1 << 22;

impl Bundle {
    pub fn over(span: Option<Span>, views: Vec<Sided>) -> Self {
        let duration = span.map_or(Duration::ZERO, |span| span.duration);
        Self { views, coverage: span.into(), duration, ..Self::default() }
    }

    pub fn along(timeline: &Timeline, views: Vec<Sided>) -> Self {
        Self { views, coverage: timeline.union(), duration: timeline.duration(), ..Self::default() }
    }

    pub fn view_names(&self) -> Vec<View> {
        self.views.iter().map(|sided| sided.whole.view).collect()
    }

    /// The times between its ends when none of its interfaces was counted.
    pub fn gaps(&self) -> Vec<Gap> {
        let holes = self.coverage.ends().into_iter().flat_map(|ends| self.coverage.holes(&ends));
        holes.map(|hole| Gap::new(hole, self.interfaces.clone())).collect()
    }

    /// Merges bundles of the same `views` over disjoint traffic, holding one at a time.
    pub fn merge<E>(views: &[View], parts: impl IntoIterator<Item = Result<Bundle, E>>) -> Result<Bundle, E> {
        let mut mergers: Vec<_> =
            views.iter().map(|&view| SidedMerger::new(view, u32::MAX, Direction::Both)).collect();
        let (mut sum, mut coverages) = (Bundle::default(), Vec::new());
        for part in parts {
            let part = part?;
            mergers.iter_mut().zip(&part.views).for_each(|(merger, sided)| merger.add_sided(sided));
            sum.direction = match (sum.direction, part.direction) {
                (Some(one), Some(other)) if one != other => Some(Direction::Both),
                (one, other) => one.or(other),
            };
            sum.interfaces.extend(part.interfaces);
            sum.duration = sum.duration.max(part.duration);
            coverages.push(part.coverage);
        }
        sum.interfaces.sort();
        sum.interfaces.dedup();
        sum.coverage = Coverage::union(&coverages);
        sum.duration = sum.duration.max(sum.coverage.duration());
        sum.views = mergers.into_iter().map(SidedMerger::finish).collect();
        Ok(sum)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let out = &mut bytes;
        put_number(out, self.interfaces.len() as u64);
        self.interfaces.iter().for_each(|name| put_sized(out, name));
        put_number(out, DIRECTIONS.iter().take_while(|&&known| known != self.direction).count() as u64);
        self.coverage.put(out);
        put_number(out, self.duration.as_secs());
        put_number(out, self.duration.subsec_nanos().into());
        put_number(out, self.views.len() as u64);
        for Sided { whole, apart } in &self.views {
            put_sized(out, whole.view.key.to_string());
            put_sized(out, whole.view.metric.to_string());
            put_summary(out, whole);
            put_number(out, apart.iter().flatten().count() as u64);
            apart.iter().flatten().for_each(|side| put_summary(out, side));
        }
        bytes
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Damaged> {
        let mut reader = Reader(bytes);
        let bundle = Self::read(&mut reader)?;
        reader.finish().map(|()| bundle)
    }

    pub fn read(reader: &mut Reader) -> Result<Self, Damaged> {
        let interfaces = reader.list_up_to(MAX_INTERFACES, "it lists over 65,536 interfaces", |reader| {
            reader.text().map(str::to_owned)
        })?;
        let direction =
            *DIRECTIONS.get(reader.small::<usize>()?).ok_or(Damaged("its direction is unknown"))?;
        let coverage = Coverage::read(reader)?;
        let duration =
            Duration::from_secs(reader.number()?).saturating_add(Duration::from_nanos(reader.number()?));
        let mut rows_left = MAX_ROWS;
        let mut summary = |reader: &mut Reader, view| {
            let rows = Head::read(&mut Reader(reader.0))?.rows;
            rows_left = rows_left.checked_sub(rows).ok_or(Damaged("it has over 4,194,304 rows"))?;
            read_summary(reader, view)
        };
        let views = reader.list_up_to(MAX_VIEWS, "it has over 256 views", |reader| {
            let (Ok(key), Ok(metric)) = (reader.text()?.parse(), reader.text()?.parse()) else {
                return Err(Damaged("its view is unknown"));
            };
            let view = View { key, metric };
            let whole = summary(reader, view)?;
            let apart = reader.list_up_to(2, "it has over two directions", |reader| summary(reader, view))?;
            Ok(Sided { whole, apart: apart.try_into().ok() })
        })?;
        Ok(Self { views, interfaces, direction, coverage, duration })
    }
}
