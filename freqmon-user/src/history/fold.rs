//! Folding parts into coarser ones, and deleting old ones.
//!
//! A stored part never changes. Traffic that arrives for an hour that is folded already makes a second part for
//! that hour, so no order of events can count it twice or overwrite it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::sample::Sizes;
use freqmon_summary::stored::{Coverage, SampleFolder};
use freqmon_summary::summary::Merger;
use rusqlite::Connection;

use super::checksum::OF_PART;
use super::parts::{self, Known, Loader, Part, Period};
use super::{DAY, HOUR, MINUTE, Retention, samples, wal_index};
use crate::model::time::floor;

/// Any sound part is folded within a day, so one that is still unfolded after this long is damaged.
const FOLDED_WITHIN: Duration = Duration::from_secs(2 * DAY as u64);
/// To fit the cap, all tiers shrink together by this factor at a time.
const SHRINK: f64 = 0.95;

pub(super) struct Compaction<'a> {
    pub db: &'a Connection,
    pub series: Vec<Known>,
    pub retention: Retention,
    pub clock: i64,
}

impl Compaction<'_> {
    /// Folds every period but those that hold the minute `latest`. Returns how many parts are too damaged for it.
    pub fn fold(&self, latest: i64) -> Result<usize> {
        let mut loader = Loader::new(self.db)?;
        for known in &self.series {
            let grains: Vec<i64> =
                self.retention.tiers(known.series.is_exact()).map(|(grain, _)| grain).collect();
            for &[fine, grain] in grains.array_windows() {
                let mut periods: BTreeMap<i64, Vec<Part>> = BTreeMap::new();
                for part in loader.roots(known.id, &[fine], &(i64::MIN..i64::MAX))? {
                    periods.entry(floor(part.period.start, grain)).or_default().push(part);
                }
                periods.remove(&floor(latest, grain));
                for (start, children) in periods {
                    self.fold_one(&mut loader, known, Period { start, grain }, &children)?;
                }
            }
        }
        Ok(loader.damaged)
    }

    fn fold_one(&self, loader: &mut Loader, known: &Known, period: Period, children: &[Part]) -> Result<()> {
        let view = known.series.summary_view();
        let (mut merger, mut coverage, mut folded) =
            (Merger::new(view, u32::MAX), Coverage::default(), Vec::new());
        let mut sampled = SampleFolder::default();
        for child in children {
            let samples = if known.series.has_samples { loader.samples(child)? } else { Some(Vec::new()) };
            if let Some((summary, samples)) = loader.summary(child, view)?.zip(samples) {
                samples.into_iter().for_each(|sample| sampled.add(sample, Sizes::USUAL));
                merger.add(&summary);
                coverage.extend(&child.coverage);
                folded.push(child);
            }
        }
        if !folded.is_empty() {
            let id =
                parts::insert(self.db, known.id, period, self.clock, &coverage, &merger.finish(), &folded)?;
            if known.series.has_samples {
                samples::insert(self.db, id, &sampled.finish(Sizes::USUAL))?;
            }
        }
        Ok(())
    }

    /// Deletes what is older than its tier allows, and then as much more as the cap demands. Returns how many
    /// minutes the cap deleted before any coarser part held them.
    pub fn expire(&self) -> Result<u64> {
        self.expire_at(1.0)?;
        let lost = match self.retention.max_bytes {
            Some(max_bytes) => self.shrink_to(max_bytes.saturating_sub(wal_index::REGION_BYTES.into()))?,
            None => 0,
        };
        self.db.execute(
            "DELETE FROM series WHERE NOT EXISTS (SELECT * FROM parts WHERE series = series.id)",
            [],
        )?;
        Ok(lost)
    }

    /// With every tier's time multiplied by `scale`.
    fn expire_at(&self, scale: f64) -> Result<()> {
        let before = |time: Duration| self.clock - time.as_millis() as i64;
        for (_, time) in self.retention.tiers(false).filter(|&(grain, _)| grain == HOUR) {
            self.db.execute("DELETE FROM incidents WHERE clock <= ?", [before(time.mul_f64(scale))])?;
        }
        let is_old = "series = ? AND grain = ? AND clock <= ? AND (parent != 0 OR clock <= ?)";
        for known in &self.series {
            for (grain, time) in self.retention.tiers(known.series.is_exact()) {
                let time = time.mul_f64(scale);
                parts::delete(
                    self.db,
                    is_old,
                    [known.id, grain, before(time), before(time.max(FOLDED_WITHIN))],
                )?;
            }
        }
        Ok(())
    }

    fn shrink_to(&self, max_bytes: u64) -> Result<u64> {
        let is_over = || anyhow::Ok(self.bytes("page_count")? - self.bytes("freelist_count")? > max_bytes);
        let mut scale = 1.0;
        while scale > 0.0 && is_over()? {
            scale = if scale > 1e-6 { scale * SHRINK } else { 0.0 };
            self.expire_at(scale)?;
        }
        // Only parts that are in no other are left.
        let is_oldest = format!("clock = (SELECT min(clock) FROM parts WHERE checksum = {OF_PART})");
        let mut lost = BTreeSet::new();
        while is_over()?
            && let deleted @ [_, ..] = parts::delete(self.db, &is_oldest, [])?.as_slice()
        {
            lost.extend(deleted.iter().filter(|period| period.grain == MINUTE).copied());
        }
        if self.bytes("page_count")? > max_bytes {
            self.db.pragma_query(None, "incremental_vacuum", |_| Ok(()))?;
        }
        Ok(lost.len() as u64)
    }

    fn bytes(&self, pages: &str) -> Result<u64> {
        bytes(self.db, pages)
    }
}

/// The size of the pages that a pragma counts.
pub(super) fn bytes(db: &Connection, pages: &str) -> Result<u64> {
    let number = |pragma| db.pragma_query_value(None, pragma, |row| row.get::<_, u32>(0)).map(u64::from);
    Ok(number(pages)? * number("page_size")?)
}
