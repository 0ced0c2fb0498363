//! The parts that one request covers, copied out so that they can be merged with no lock held.

use std::time::Duration;

use freqmon_summary::answer::Direction;
use freqmon_summary::evaluate::{Catalog, Cut, Period, Read, Rows};
use freqmon_summary::stored::Sided;
use freqmon_summary::summary::Merger;
use freqmon_summary::windows::Part;
use freqmon_summary::{Invalid, Query, Span, Summary};

use crate::model::source::{Work, into_invalid};
use crate::model::{Scope, SourceFacts};

pub struct Selected {
    pub scope: Scope,
    /// A summary of the right view and size, of no traffic.
    pub empty: Summary,
    /// For each source and direction, its parts, newest first. All flip together, so their spans are the same.
    /// The released name. It has an entry for each interface and direction.
    pub lanes: Vec<(Direction, Vec<(Span, Part)>)>,
}

impl Selected {
    /// From the snapshot that `open` gives: one list of parts for each direction, with the same spans in each.
    pub(crate) fn read(
        query: &Query,
        open: impl FnOnce(&mut Work) -> anyhow::Result<()>,
    ) -> Result<Self, Invalid> {
        let mut selected = None;
        open(&mut |snapshot| {
            let Catalog { views, place, .. } = snapshot.catalog().clone();
            let (view, direction) =
                (views[query.choose_view(&views)?], place.direction.unwrap_or(Direction::Both));
            let mut points: Vec<_> =
                direction.each().iter().map(|&direction| (direction, Vec::new())).collect();
            let read = Read {
                views: &[view],
                within: None,
                cut: Cut::Chart(Duration::from_secs(60)),
                rows: Rows::All,
            };
            snapshot.read(&read, &mut |Period { bundle, .. }| {
                let span =
                    Span { end: bundle.coverage.ends().unwrap_or_default().end, duration: bundle.duration };
                points.iter_mut().for_each(|(side, parts)| {
                    parts.insert(0, (span, bundle.views[0].side(*side).clone().into()))
                });
                Ok(())
            })?;
            let facts = SourceFacts { members: place.interfaces, ..SourceFacts::default() };
            let scope = Scope::choose(&[facts], direction, &[], None)?;
            selected = Some(Self { scope, empty: Summary::empty(view, u32::MAX), lanes: points });
            Ok(())
        })
        .map_err(into_invalid)?;
        selected.ok_or_else(|| Invalid("the history gave nothing to read".into()))
    }

    pub fn sided(&self) -> Sided {
        let points = self.lanes.iter();
        let parts = points.flat_map(|(direction, parts)| parts.iter().map(|(_, part)| (*direction, part)));
        Sided::of(&self.empty, self.scope.direction, &parts.collect::<Vec<_>>())
    }

    pub fn span(&self) -> Option<Span> {
        self.lanes.first()?.1.iter().rev().map(|(span, _)| *span).reduce(Span::then)
    }

    pub fn merged(&self, direction: Direction) -> Summary {
        let mut merger = Merger::new(self.empty.view, self.empty.counters);
        let points = self.lanes.iter().filter(|(own, _)| direction.each().contains(own));
        points.flat_map(|(_, parts)| parts).for_each(|(_, part)| merger.add(&part.open()));
        merger.finish()
    }
}
