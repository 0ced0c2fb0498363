//! A history as a source.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use freqmon_common::Count;
use freqmon_summary::account::AccountKey;
use freqmon_summary::evaluate::{
    AccountChange, Billing, Catalog, Cut, Expected, PeriodMerger, ROWS_PER_STAGE, Read, Rows, SamplePart,
    Snapshot, Times, group,
};
use freqmon_summary::labels::Labels;
use freqmon_summary::sample::Sizes;
use freqmon_summary::stored::{TimedSample, kept_as};
use freqmon_summary::{Invalid, Summary, View};
use jiff::Timestamp;
use rusqlite::Connection;

use super::parts::Part;
use super::points::{Choice, ObservationPoint, Series, stored_views};
use super::reader::PartReader;
use super::{DAY, FIVE_MINUTES, HOUR, MINUTE, Minute, accounts, bills, file, incidents};
use crate::kernel::addresses;
use crate::model::incident::Listing;
use crate::model::own_networks::OwnNetworks;
use crate::model::question::Question;
use crate::model::source::{Source, Visit, VisitSample, Work};
use crate::model::time::{TimeRange, at};

/// What a part is taken to cost, however few rows it has.
const LEAST_PART_ROWS: usize = 1024;

/// A question takes the finest samples of which it has to unpack no more than this many.
const MOST_SAMPLES: i64 = 360;

/// A history that is read with no daemon, or beside one.
pub(crate) struct HistoryFile {
    pub path: PathBuf,
    pub labels: Arc<Labels>,
}

impl Source for HistoryFile {
    fn open(&self, question: &Question, work: &mut Work) -> Result<()> {
        let done =
            file::open_to_read(&self.path).and_then(|db| open(Some(&db), Recent::default(), question, work));
        done.map_err(|error| match error.is::<Invalid>() {
            true => error,
            false => unreadable(&self.path, &error),
        })
    }

    fn list_incidents(&self, listing: &mut Listing) -> Result<()> {
        let listed = file::open_to_read(&self.path).and_then(|db| incidents::list(&db, listing));
        listed.map_err(|error| unreadable(&self.path, &error))
    }

    fn labels(&self) -> Arc<Labels> {
        self.labels.clone()
    }

    /// A history is mostly read where it was written.
    fn own_networks(&self) -> OwnNetworks {
        addresses::of_this_machine()
    }
}

pub(super) fn unreadable(path: &Path, error: &anyhow::Error) -> anyhow::Error {
    let problem = match file::code(error) {
        Some(rusqlite::ErrorCode::NotADatabase) => {
            "it is damaged, or not a history. For a capture or a saved summary, use --read in place of --history".into()
        }
        _ => file::explain(error),
    };
    anyhow!("cannot read the history {}: {problem}", path.display())
}

/// What a running daemon knows beside its file.
#[derive(Clone, Default)]
pub(super) struct Recent<'a> {
    /// Those that may not be written yet.
    pub minutes: &'a [Arc<Minute>],
    pub views: &'a [View],
    /// Nothing is missing after this: it has not been counted yet.
    pub last_flip: Option<Timestamp>,
    pub warning: Option<String>,
}

/// Everything that `work` reads is of one instant.
pub(super) fn open(
    db: Option<&Connection>,
    recent: Recent,
    question: &Question,
    work: &mut Work,
) -> Result<()> {
    let asked = TimeRange::new(question.start(Timestamp::now()), question.to)?;
    let _transaction = db.map(Connection::unchecked_transaction).transpose()?;
    db.map(file::is_new).transpose()?;
    let mut reader = PartReader::new(db, recent.minutes)?;

    let known: Vec<_> = reader.catalog.iter().map(|known| (known.id, known.series.clone())).collect();
    let (mut present, mut absent) = (Vec::new(), Vec::new());
    for (id, series) in &known {
        let is_absent = reader.cover(*id, &asked.seconds(), DAY)?.is_empty();
        if is_absent { &mut absent } else { &mut present }.push(series);
    }
    // An interface that is asked for by name, and had nothing in the span, is a gap and no mistake.
    let is_missed = |point: &&ObservationPoint| {
        let is_present = present.iter().any(|series| series.point.source.name == point.source.name);
        present.is_empty()
            || (!question.interfaces.is_empty() && point.is_asked(&question.interfaces) && !is_present)
    };
    let missed = absent.iter().map(|series| &series.point).filter(is_missed);
    let points: Vec<&ObservationPoint> = present.iter().map(|series| &series.point).chain(missed).collect();
    let choice = Choice::new(&points, &question.interfaces, question.direction)?;

    let views = |all: &[&Series]| all.iter().filter_map(|series| series.view).collect::<Vec<_>>();
    let mut place = choice.place();
    let nothing = "nothing is stored yet: a minute is stored when it ends, or when the daemon stops";
    place.warnings.extend(known.is_empty().then(|| nothing.to_owned()).into_iter().chain(recent.warning));
    let to = asked.to.min(recent.last_flip.unwrap_or_else(Timestamp::now));
    let catalog = Catalog {
        views: stored_views([views(&present), recent.views.to_vec(), views(&absent)].concat()),
        place,
        expected: Some(Expected { from: asked.from, to: Some(to) }),
        has_usage: true,
    };
    work(&mut Stored { db, reader, seconds: asked.seconds(), choice, catalog, overreach: 0 })
}

struct Stored<'a> {
    db: Option<&'a Connection>,
    reader: PartReader<'a>,
    seconds: Range<i64>,
    choice: Choice,
    catalog: Catalog,
    /// The grain of the longest part that reached out of the span.
    overreach: i64,
}

/// A part, with the number of its view in the read.
type Found = (usize, Arc<ObservationPoint>, Part);

fn times(Part { period, coverage, .. }: &Part) -> Times {
    let filed = at(period.start)..at(period.start.saturating_add(period.grain));
    Times { counted: coverage.ends().unwrap_or(filed.clone()), filed }
}

/// The coarsest grain that divides periods of this length.
fn grain_within(length: Duration) -> i64 {
    let divides = |&grain: &i64| length.as_nanos().is_multiple_of(grain as u128 * 1_000_000_000);
    [DAY, HOUR, FIVE_MINUTES].into_iter().find(divides).unwrap_or(MINUTE)
}

impl Stored<'_> {
    /// The chosen series of a view, or of the link's totals.
    fn chosen(&self, view: Option<View>) -> Vec<(i64, Arc<ObservationPoint>)> {
        self.chosen_where(|series| series.view == view.map(kept_as) && !series.has_samples)
    }

    fn chosen_where(&self, is_wanted: impl Fn(&Series) -> bool) -> Vec<(i64, Arc<ObservationPoint>)> {
        let chosen = (self.reader.catalog.iter())
            .filter(|known| is_wanted(&known.series) && self.choice.has(&known.series.point));
        chosen.map(|known| (known.id, Arc::new(known.series.point.clone()))).collect()
    }

    /// Finer parts give tighter bounds, so a question takes the finest whose rows it can merge in a moment.
    fn affordable_grain(&mut self, view: View, span: &Range<i64>) -> Result<i64> {
        let mut fewest = Vec::new();
        for (id, _) in self.chosen(Some(view)) {
            fewest.extend(self.reader.cover(id, span, DAY)?);
        }
        let rows_at = |grain: i64| {
            let rows = |part: &Part| {
                let pieces = part.coverage.duration().as_secs_f64().round() / grain as f64;
                (pieces.ceil() as usize).saturating_mul(LEAST_PART_ROWS.max(part.head.rows))
            };
            fewest.iter().map(rows).fold(0, usize::saturating_add)
        };
        let suits = |&grain: &i64| {
            (grain != FIVE_MINUTES || view.key.is_account()) && rows_at(grain) <= ROWS_PER_STAGE
        };
        Ok([MINUTE, FIVE_MINUTES, HOUR].into_iter().find(suits).unwrap_or(DAY))
    }

    fn grain(&mut self, cut: Cut, view: View, span: &Range<i64>) -> Result<i64> {
        let (Cut::Every(length) | Cut::Pieces(length)) = cut else {
            return self.affordable_grain(view, span);
        };
        Ok(grain_within(length))
    }

    fn sampled_parts(&mut self, span: &Range<i64>, grain: i64) -> Result<Vec<Found>> {
        let mut parts = Vec::new();
        for (id, point) in self.chosen_where(|series| series.has_samples) {
            parts.extend(self.reader.cover(id, span, grain)?.into_iter().map(|it| (0, point.clone(), it)));
        }
        Ok(parts)
    }

    fn seconds(&self, within: Option<&Range<Timestamp>>) -> Range<i64> {
        within.map_or(self.seconds.clone(), |within| within.start.as_second()..within.end.as_second())
    }

    /// None if it is damaged.
    fn summary(&mut self, part: &Part, view: View, rows: Rows) -> Result<Option<Summary>> {
        match rows {
            Rows::None => Ok(Some(Summary { totals: part.head.totals, ..Summary::empty(view, 0) })),
            Rows::Only([key]) => self.reader.summary(part, view, Some(key)),
            _ => self.reader.summary(part, view, None),
        }
    }

    fn merge(&mut self, read: &Read, span: &Range<i64>, parts: Vec<Found>, visit: &mut Visit) -> Result<()> {
        for (frame, parts) in group(parts, read.cut, |(_, _, part)| times(part)) {
            let mut merger = PeriodMerger::new(read, self.choice.scope.direction);
            if !matches!(read.cut, Cut::Pieces(_)) {
                self.choice.open_points(&mut merger.timeline, "");
            }
            for (view, point, part) in parts {
                let Some(summary) = self.summary(&part, read.views[view], read.rows)? else { continue };
                merger.add(view, (&point.source.name, point.direction), &part.coverage, summary);
                if !part.period.is_within(span) && !matches!(read.cut, Cut::Pieces(_)) {
                    self.overreach = self.overreach.max(part.period.grain);
                }
            }
            let mut period = merger.finish(frame);
            if read.cut == Cut::Whole {
                for (id, point) in self.chosen(Some(read.views[0])) {
                    let nearby = self.reader.counted_nearby(id, span)?;
                    period.timeline.at(&point.source.name, point.direction).extend(&nearby);
                }
            } else if period.bundle.coverage.ends().is_none() {
                continue;
            }
            visit(period)?;
        }
        Ok(())
    }
}

impl Snapshot for Stored<'_> {
    type Error = anyhow::Error;

    fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    fn read(&mut self, read: &Read, visit: &mut Visit) -> Result<()> {
        let span = self.seconds(read.within.as_ref());
        // The link's totals are a series of their own, which keeps five-minute values.
        let wants_link = matches!(read.rows, Rows::None);
        let mut parts = Vec::new();
        for (number, &view) in read.views.iter().enumerate().take(if wants_link { 1 } else { usize::MAX }) {
            let grain = self.grain(read.cut, view, &span)?;
            for (id, point) in self.chosen((!wants_link).then_some(view)) {
                parts.extend(
                    self.reader.cover(id, &span, grain)?.into_iter().map(|it| (number, point.clone(), it)),
                );
                // A year of five-minute values is held for one observation point at a time, unless a piece
                // needs several views.
                if matches!(read.cut, Cut::Pieces(_)) && (wants_link || read.views.len() == 1) {
                    self.merge(read, &span, std::mem::take(&mut parts), visit)?;
                }
            }
        }
        self.merge(read, &span, parts, visit)
    }

    fn samples(&mut self, within: Option<Range<Timestamp>>, cut: Cut, visit: &mut VisitSample) -> Result<()> {
        let span = self.seconds(within.as_ref());
        let grain = match cut {
            Cut::Every(length) | Cut::Pieces(length) => grain_within(length),
            Cut::Whole | Cut::Chart(_) => {
                let fewest = self.sampled_parts(&span, DAY)?;
                let seconds: i64 =
                    fewest.iter().map(|(.., part)| part.coverage.duration().as_secs() as i64).sum();
                [MINUTE, HOUR].into_iter().find(|grain| seconds / grain <= MOST_SAMPLES).unwrap_or(DAY)
            }
        };
        for (frame, parts) in group(self.sampled_parts(&span, grain)?, cut, |(_, _, part)| times(part)) {
            let total = parts.iter().map(|(.., part)| part.head.totals.keyed).sum::<Count>().packets;
            for (_, point, part) in &parts {
                if !part.period.is_within(&span) {
                    self.overreach = self.overreach.max(part.period.grain);
                }
                for TimedSample { direction, coverage, mut sample } in
                    self.reader.samples(part)?.unwrap_or_default()
                {
                    sample.thin(Sizes::of_part(sample.totals.keyed.packets, total, parts.len()));
                    let (frame, interface) = (frame.clone(), point.source.name.clone());
                    visit(SamplePart { frame, interface, direction, coverage, sample })?;
                }
            }
        }
        Ok(())
    }

    fn read_accounts(&mut self, billing: &mut Billing) -> Result<()> {
        let is_chosen = |Series { point, view, .. }: &Series| {
            *view == Some(kept_as(billing.view()))
                && self.choice.sources.contains(&point.source)
                && billing.direction().each().contains(&point.direction)
        };
        let chosen = self.reader.catalog.iter().filter(|known| is_chosen(&known.series));
        let chosen: Vec<_> = chosen.map(|known| (known.id, known.series.point.clone())).collect();
        let mut parts = Vec::new();
        for (id, point) in &chosen {
            parts.extend(
                self.reader.cover(*id, &self.seconds, FIVE_MINUTES)?.into_iter().map(|it| (point, it)),
            );
        }
        let cut = Cut::Every(Duration::from_secs(FIVE_MINUTES as u64));
        let beyond = parts.iter().filter(|(_, part)| !part.period.is_within(&self.seconds));
        self.overreach = beyond.map(|(_, part)| part.period.grain).fold(self.overreach, i64::max);
        let mut framed = Vec::new();
        for (frame, parts) in group(parts, cut, |(_, part)| times(part)) {
            framed.extend(parts.into_iter().map(|(point, part)| (frame.clone(), point, part)));
        }
        bills::read(&mut self.reader, &framed, billing)
    }

    fn warnings(&self) -> Vec<String> {
        let parts = match self.overreach {
            ..=MINUTE => None,
            DAY => Some("UTC days"),
            HOUR => Some("hours"),
            _ => Some("five-minute periods"),
        };
        let overreach = parts.map(|parts| {
            format!(
                "only whole {parts} are left at an end of the span, so the answer covers more than was asked"
            )
        });
        overreach.into_iter().chain(self.reader.warnings()).collect()
    }

    fn account_names(&mut self) -> Result<Vec<String>> {
        let mut names = BTreeSet::from_iter(self.db.map(accounts::names).transpose()?.unwrap_or_default());
        let series = self.reader.catalog.iter().filter_map(|known| Some((known.id, known.series.view?)));
        for (id, view) in series.filter(|(_, view)| view.key.is_account()).collect::<Vec<_>>() {
            // An older file has only its rows to go by. Those of the latest parts are read in a moment.
            let mut rows = 0;
            for part in self.reader.cover(id, &(0..i64::from(u32::MAX)), DAY)?.iter().rev() {
                rows += part.head.rows;
                let rows_of_part = self.reader.summary(part, view, None)?.into_iter().flat_map(|it| it.rows);
                names.extend(rows_of_part.map(|row| AccountKey::from(row.key).name()));
                if rows > ROWS_PER_STAGE {
                    break;
                }
            }
        }
        Ok(names.into_iter().collect())
    }

    fn account_changes(&mut self, name: &str) -> Result<Option<Vec<AccountChange>>> {
        Ok(self.db.map(|db| accounts::changes(db, name)).transpose()?.flatten())
    }
}
