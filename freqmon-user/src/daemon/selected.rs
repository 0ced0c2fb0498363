//! The parts that one request covers, copied out so that they can be merged with no lock held.

use freqmon_summary::answer::Direction;
use freqmon_summary::stored::Sided;
use freqmon_summary::summary::Merger;
use freqmon_summary::windows::Part;
use freqmon_summary::{Span, Summary};

use super::Scope;

pub struct Selected {
    pub scope: Scope,
    /// A summary of the right view and size, of no traffic.
    pub empty: Summary,
    /// For each source and direction, its parts, newest first. All flip together, so their spans are the same.
    pub lanes: Vec<(Direction, Vec<(Span, Part)>)>,
}

impl Selected {
    pub fn sided(&self) -> Sided {
        let lanes = self.lanes.iter();
        let parts = lanes.flat_map(|(direction, parts)| parts.iter().map(|(_, part)| (*direction, part)));
        Sided::of(&self.empty, self.scope.direction, &parts.collect::<Vec<_>>())
    }

    pub fn span(&self) -> Option<Span> {
        self.lanes.first()?.1.iter().rev().map(|(span, _)| *span).reduce(Span::then)
    }

    pub fn merged(&self, direction: Direction) -> Summary {
        let mut merger = Merger::new(self.empty.view, self.empty.counters);
        let lanes = self.lanes.iter().filter(|(lane, _)| direction.each().contains(lane));
        lanes.flat_map(|(_, parts)| parts).for_each(|(_, part)| merger.add(&part.open()));
        merger.finish()
    }
}
