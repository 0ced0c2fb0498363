//! What the evaluator needs of a source: its traffic, merged by period.

use std::ops::Range;
use std::time::Duration;

use freqmon_common::Key;
use jiff::Timestamp;

use super::Local;
use super::usage::SAMPLE;
use super::{AccountRows, Billing, Origin};
use crate::answer::{Direction, Estimates};
use crate::query::MissingView;
use crate::sample::Sample;
use crate::stored::{Bundle, Coverage, Timeline};
use crate::{Invalid, View};

/// The traffic of one question's span and interfaces, as a source has it at one instant.
pub trait Snapshot {
    type Error: From<Invalid>;

    fn catalog(&self) -> &Catalog;

    /// Visits each period in which anything was counted. [`Cut::Whole`] always has exactly one.
    fn read(&mut self, read: &Read, visit: &mut Visit<Self::Error>) -> Result<(), Self::Error>;

    /// Visits the samples of the span, or of the part `within`, unmerged. Those of one period come together, and
    /// periods oldest first. With [`Cut::Whole`] they are as fine as can be read in a moment.
    fn samples(
        &mut self,
        _within: Option<Range<Timestamp>>,
        _: Cut,
        _: &mut VisitSample<Self::Error>,
    ) -> Result<(), Self::Error> {
        Ok(())
    }

    /// Gives `billing` the accounts' parts, in both directions unless the question named one.
    ///
    /// This suits a source of one router, whose [`Cut::Pieces`] come in order.
    fn read_accounts(&mut self, billing: &mut Billing) -> Result<(), Self::Error> {
        let Place { interfaces, direction, .. } = self.catalog().place.clone();
        let interface = if let [one] = &interfaces[..] { one } else { "*" };
        let read = Read { views: &[billing.view()], within: None, cut: Cut::Pieces(SAMPLE), rows: Rows::All };
        self.read(&read, &mut |Period { frame, bundle, .. }| {
            let sum = &bundle.views[0];
            let whole = [direction.unwrap_or(Direction::Both)];
            for &direction in if sum.apart.is_some() { Direction::Both.each() } else { &whole } {
                let (mut rows, coverage) = (AccountRows::default(), &bundle.coverage);
                billing.reader().summary(sum.side(direction), &mut rows);
                billing.add(Origin { frame: &frame, router: "", interface, direction, coverage }, &rows)?;
            }
            Ok(())
        })
    }

    /// About what has been read so far.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }

    /// The refusal of a view that it lacks, with any advice of its own.
    fn refuse_view(&self, missing: MissingView) -> Invalid {
        missing.into()
    }

    /// The accounts that it has known at any time, in the span or not.
    fn account_names(&mut self) -> Result<Vec<String>, Self::Error> {
        Ok(Vec::new())
    }

    /// Oldest first, and none if the account was always counted. `None` if the source does not record them.
    fn account_changes(&mut self, _name: &str) -> Result<Option<Vec<AccountChange>>, Self::Error> {
        Ok(None)
    }
}

pub type Visit<'a, E> = dyn FnMut(Period) -> Result<(), E> + 'a;

/// What a snapshot can say before anything is read.
#[derive(Clone, Debug, Default)]
pub struct Catalog {
    /// The usual one first. Empty if it can give any view, as a capture can.
    pub views: Vec<View>,
    pub place: Place,
    /// With this, an answer lists the times in it that were not counted.
    pub expected: Option<Expected>,
    /// Whether an answer has volumes and percentiles, which take further reads.
    pub has_usage: bool,
}

/// Where the traffic was seen: the fields of an answer with these names.
#[derive(Clone, Debug, Default)]
pub struct Place {
    pub interfaces: Vec<String>,
    pub direction: Option<Direction>,
    pub left_out: Vec<String>,
    pub routers: Vec<String>,
    pub warnings: Vec<String>,
}

/// The time that should have been counted. A missing end is that of what was counted.
#[derive(Clone, Copy, Debug, Default)]
pub struct Expected {
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

#[derive(Clone, Debug)]
pub struct Read<'a> {
    pub views: &'a [View],
    /// A part of the snapshot's span, in place of all of it.
    pub within: Option<Range<Timestamp>>,
    pub cut: Cut,
    pub rows: Rows<'a>,
}

/// How time is divided. Periods start at multiples of their length in Unix time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cut {
    Whole,
    /// Oldest first.
    Every(Duration),
    /// For a chart: periods may be longer where that saves work, and end at a gap where they can.
    Chart(Duration),
    /// For a caller that adds them up: in any order, and one period may come in several pieces.
    Pieces(Duration),
}

impl Cut {
    pub fn length(self) -> Option<Duration> {
        match self {
            Cut::Whole => None,
            Cut::Every(length) | Cut::Chart(length) | Cut::Pieces(length) => Some(length),
        }
    }
}

/// The rows that the caller needs. A source may give more.
#[derive(Clone, Copy, Debug)]
pub enum Rows<'a> {
    All,
    /// All, with this key's kept through every merge.
    AllWith(Key),
    /// The summary need be true of these keys alone.
    Only(&'a [Key]),
    /// The views are one by source and one by destination, and need be true of local addresses alone. A source that
    /// has the packets adds a third summary, whose totals are those of the packets with both ends local.
    Local(&'a Local),
    /// Only the totals are used, so they may be those of the link, whichever views were counted.
    None,
}

/// The merged traffic of one period.
#[derive(Clone, Debug, Default)]
pub struct Period {
    pub frame: Frame,
    /// A summary for each view of the [`Read`], in its order.
    pub bundle: Bundle,
    pub timeline: Timeline,
    /// If its summaries were made from samples.
    pub estimates: Option<Estimates>,
}

/// One slot's sample of one interface and direction.
#[derive(Clone, Debug)]
pub struct SamplePart {
    /// The period that it belongs to.
    pub frame: Frame,
    pub interface: String,
    pub direction: Direction,
    pub coverage: Coverage,
    pub sample: Sample,
}

pub type VisitSample<'a, E> = dyn FnMut(SamplePart) -> Result<(), E> + 'a;

/// Where a period lies.
#[derive(Clone, Debug, Default)]
pub struct Frame {
    /// None for [`Cut::Whole`].
    pub bounds: Option<Range<Timestamp>>,
    /// If it holds parts that reach out of its bounds: where they end.
    pub coarse_until: Option<Timestamp>,
}

/// An account was added, or removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AccountChange {
    pub time: Timestamp,
    pub is_counted: bool,
}
