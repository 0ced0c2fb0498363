//! The file and the minutes that have not reached it, as one collection of parts.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use freqmon_common::Key;
use freqmon_summary::stored::codec::Head;
use freqmon_summary::stored::read_as;
use freqmon_summary::{Summary, View};
use rusqlite::Connection;

use super::lanes::Series;
use super::parts::{self, Known, Loader, Part, Period};
use super::{DAY, FIVE_MINUTES, HOUR, MINUTE, Minute, store};

pub(super) struct Shelf<'a> {
    loader: Option<Loader<'a>>,
    /// The latest counted first.
    pub catalog: Vec<Known>,
    /// Whatever is only in memory has a negative id; that of a part is its place here, complemented.
    recent: Vec<(Part, Cow<'a, Summary>)>,
}

impl<'a> Shelf<'a> {
    /// `db` must be in a transaction that began after `recent` was taken, so that no minute falls between the two.
    pub fn new(db: Option<&'a Connection>, recent: &'a [Arc<Minute>]) -> Result<Self> {
        let catalog = db.map(parts::catalog).transpose()?.unwrap_or_default();
        let mut shelf = Self { loader: db.map(Loader::new).transpose()?, catalog, recent: Vec::new() };
        for minute in recent {
            if db.map(|db| store::holds(db, minute)).transpose()? == Some(true) {
                continue;
            }
            let period = Period { start: minute.start, grain: MINUTE };
            for (rank, (series, coverage, summary)) in (0..).zip(minute.parts()) {
                let (id, series) = (!(shelf.recent.len() as i64), shelf.touch(series, rank));
                let part = Part { id, series, period, head: Head::of(&summary), coverage: coverage.clone() };
                shelf.recent.push((part, summary));
            }
        }
        shelf.catalog.sort_by_key(|known| known.order);
        Ok(shelf)
    }

    fn touch(&mut self, series: Series, rank: i64) -> i64 {
        let order = (Reverse(i64::MAX), rank);
        if let Some(known) = self.catalog.iter_mut().find(|known| known.series == series) {
            known.order = order;
            return known.id;
        }
        let id = !(self.catalog.len() as i64);
        self.catalog.push(Known { id, series, order });
        id
    }

    pub fn damaged(&self) -> usize {
        self.loader.as_ref().map_or(0, |loader| loader.damaged)
    }

    /// The fewest parts that hold a series' traffic in `span`, each packet once. Where finer ones are left, none
    /// reaches out of the span or is coarser than `grain`.
    pub fn cover(&mut self, series: i64, span: &Range<i64>, grain: i64) -> Result<Vec<Part>> {
        let recent = self.recent.iter().map(|(part, _)| part);
        let mut cover: Vec<Part> =
            recent.filter(|part| part.series == series && part.period.overlaps(span)).cloned().collect();
        if let Some(loader) = &mut self.loader {
            let mut open = loader.roots(series, &[MINUTE, FIVE_MINUTES, HOUR, DAY], span)?;
            while let Some(part) = open.pop() {
                let suits = part.period.is_within(span) && part.period.grain <= grain;
                let mut children = if suits { Vec::new() } else { loader.children(&part)? };
                // Only a damaged file has a part among its own descendants.
                children.retain(|child| child.period.grain < part.period.grain);
                if children.is_empty() {
                    cover.push(part);
                }
                open.extend(children.into_iter().filter(|child| child.period.overlaps(span)));
            }
        }
        cover.sort_by_key(|part| part.period);
        Ok(cover)
    }

    /// None if it is damaged. With a `key`, the summary may be true of that key alone.
    pub fn summary(&mut self, part: &Part, view: View, key: Option<&Key>) -> Result<Option<Summary>> {
        match (&mut self.loader, key) {
            (Some(loader), Some(key)) if part.id >= 0 => loader.excerpt(part, view, key),
            (Some(loader), None) if part.id >= 0 => loader.summary(part, view),
            _ => Ok(self.recent.get(!part.id as usize).map(|(_, it)| read_as(view, Summary::clone(it)))),
        }
    }
}
