//! Series and their parts, into the tables and out again.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::ops::Range;

use anyhow::Result;
use freqmon_common::Key;
use freqmon_summary::account::MAX_ROWS;
use freqmon_summary::stored::bytes::Reader;
use freqmon_summary::stored::codec::{self, Head};
use freqmon_summary::stored::{Coverage, TimedSample};
use freqmon_summary::summary::Row;
use freqmon_summary::{Summary, View};
use rusqlite::{Connection, Params, params};

use super::checksum::{self, OF_PART, OF_SERIES, PART_TAG};
use super::points::{ObservationPoint, Series};
use super::{DAY, migrate, samples};
use crate::model::summary_file::compress;

/// A percentile looks one account up in thousands of parts, and unpacks only the page that holds it.
const ACCOUNT_PAGE_ROWS: usize = 256;
const PAGE_ROWS: usize = 4096;
/// The longest key, and its figures.
const MAX_PAGE_BYTES: usize = PAGE_ROWS * 100;

/// The metric of a series of samples.
const SAMPLES: &str = "samples";

/// Above the bytes of every key.
const AFTER_ALL_KEYS: [u8; 1] = [0xff];

/// A series in the file.
pub(super) struct Known {
    pub id: i64,
    pub series: Series,
    /// The latest counted come first, in the order of their `--by`.
    pub order: (Reverse<i64>, i64),
}

fn has_checksums(db: &Connection) -> Result<bool> {
    Ok(migrate::version(db)? >= checksum::SINCE_VERSION)
}

/// Every series but the damaged ones, which [`Loader::check_roots`] reports.
pub(super) fn catalog(db: &Connection) -> Result<Vec<Known>> {
    let is_sound = if has_checksums(db)? { &format!("checksum = {OF_SERIES}") } else { "true" };
    let mut select = db.prepare_cached(&format!(
        "SELECT id, interface, stacking, direction, key, metric, clock, rank FROM series WHERE {is_sound}"
    ))?;
    let known = select.query_and_then([], |row| {
        let text = |column| row.get::<_, String>(column);
        let point = ObservationPoint::parse(text(1)?, &text(2)?, &text(3)?)?;
        let view = match text(4)?.as_str() {
            "" => None,
            key => Some(View { key: key.parse()?, metric: text(5)?.parse()? }),
        };
        Ok(Known {
            id: row.get(0)?,
            series: Series { point, view, has_samples: text(5)? == SAMPLES },
            order: (Reverse(row.get(6)?), row.get(7)?),
        })
    })?;
    known.collect()
}

/// The id of a series that has a new minute.
pub(super) fn touch(db: &Connection, series: &Series, clock: i64, rank: i64) -> Result<i64> {
    let Series { point, view, has_samples } = series;
    let (key, metric) = view.map(|view| (view.key.to_string(), view.metric.to_string())).unwrap_or_default();
    let metric = if *has_samples { SAMPLES } else { &metric };
    let mut upsert = db.prepare_cached(
        "INSERT INTO series (interface, stacking, direction, key, metric, clock, rank) VALUES (?, ?, ?, ?, ?, ?, ?)
         ON CONFLICT DO UPDATE SET clock = excluded.clock, rank = excluded.rank RETURNING id",
    )?;
    let (name, stacking, direction) =
        (&point.source.name, point.source.stacking.to_json(), point.direction.to_string());
    let id =
        upsert.query_row(params![name, stacking, direction, key, metric, clock, rank], |row| row.get(0))?;
    // From the values and not from the row, so that a damaged row does not become valid.
    db.prepare_cached("UPDATE series SET checksum = crc(?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8) WHERE id = ?1")?
        .execute(params![id, name, stacking, direction, key, metric, clock, rank])?;
    Ok(id)
}

/// Where a part lies in time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Period {
    pub start: i64,
    pub grain: i64,
}

impl Period {
    pub fn overlaps(self, span: &Range<i64>) -> bool {
        self.start < span.end && span.start < self.start.saturating_add(self.grain)
    }

    pub fn is_within(self, span: &Range<i64>) -> bool {
        span.start <= self.start && self.start.saturating_add(self.grain) <= span.end
    }
}

/// A part without its rows.
#[derive(Clone, Debug)]
pub(super) struct Part {
    pub id: i64,
    pub series: i64,
    pub period: Period,
    pub head: Head,
    pub coverage: Coverage,
    /// Its [`PART_TAG`].
    pub tag: i64,
    /// The sum of its children's tags. None where the format lacks it.
    pub children: Option<i64>,
}

impl Part {
    pub fn is_in_memory(&self) -> bool {
        self.id < 0
    }
}

/// Stores a part with no parent, and makes it the parent of `children`.
pub(super) fn insert(
    db: &Connection,
    series: i64,
    period: Period,
    clock: i64,
    coverage: &Coverage,
    summary: &Summary,
    children: &[&Part],
) -> Result<i64> {
    let mut head = Vec::new();
    Head::of(summary).put(&mut head);
    coverage.put(&mut head);
    let of_children: i64 = children.iter().map(|child| child.tag).sum();
    let mut insert = db.prepare_cached(
        "INSERT INTO parts (series, grain, start, parent, clock, children, head) VALUES (?, ?, ?, 0, ?, ?, ?)",
    )?;
    let id = insert.insert(params![
        series,
        period.grain,
        period.start,
        clock,
        of_children,
        checksum::append(head)
    ])?;
    // With one clock the children also expire together: a query that finds one of them relies on finding all.
    let mut adopt = db.prepare_cached("UPDATE parts SET parent = ?, clock = ? WHERE id = ?")?;
    let mut stamp = db.prepare_cached(&format!("UPDATE parts SET checksum = {OF_PART} WHERE id = ?"))?;
    for child in children {
        adopt.execute([id, clock, child.id])?;
        stamp.execute([child.id])?;
    }
    stamp.execute([id])?;
    db.prepare_cached("UPDATE clock SET roots = roots + crc(?, ?, ?, ?) - ?")?.execute([
        id,
        series,
        period.grain,
        period.start,
        of_children,
    ])?;
    insert_pages(db, id, summary)?;
    Ok(id)
}

fn insert_pages(db: &Connection, part: i64, summary: &Summary) -> Result<()> {
    let mut insert = db.prepare_cached("INSERT INTO pages VALUES (?, ?, ?)")?;
    let mut insert_range =
        db.prepare_cached("INSERT INTO page_ranges VALUES (?1, ?2, ?3, ?4, crc(?1, ?2, ?3, ?5))")?;
    let (view, rows) = (summary.view, codec::sorted_rows(summary));
    let first_key = |rows: &[Row]| codec::key_bytes(&view.key, &rows[0].key);
    let mut pages = rows.chunks(if view.key.is_account() { ACCOUNT_PAGE_ROWS } else { PAGE_ROWS }).peekable();
    let mut low = Vec::new();
    while let Some(rows) = pages.next() {
        let mut body = Vec::new();
        codec::put_rows(&mut body, view, rows);
        let body = checksum::append(compress(&body));
        let high = pages.peek().map_or(AFTER_ALL_KEYS.into(), |next| first_key(next));
        insert.execute(params![part, first_key(rows), body])?;
        insert_range.execute(params![part, low, high, first_key(rows), &body[body.len() - 4..]])?;
        low = high;
    }
    Ok(())
}

/// Deletes the parts that meet `condition`, and returns the periods of those that had no parent. A part with no
/// parent stays if its row is damaged, since its age is then unknown.
pub(super) fn delete(db: &Connection, condition: &str, values: impl Params) -> Result<Vec<Period>> {
    let mut delete = db.prepare_cached(&format!(
        "DELETE FROM parts WHERE {condition} AND (parent != 0 OR checksum = {OF_PART})
         RETURNING parent = 0, {PART_TAG}, start, grain"
    ))?;
    let (mut deleted, mut roots, mut tags) = (delete.query(values)?, Vec::new(), 0);
    while let Some(row) = deleted.next()? {
        if row.get(0).unwrap_or(false) {
            tags += row.get::<_, i64>(1)?;
            roots.push(Period { start: row.get(2)?, grain: row.get(3)? });
        }
    }
    if !roots.is_empty() {
        db.prepare_cached("UPDATE clock SET roots = roots - ?")?.execute([tags])?;
    }
    Ok(roots)
}

/// Reads parts. One that is damaged is counted and skipped, so that an answer lacks only its period.
pub(super) struct Loader<'a> {
    db: &'a Connection,
    unpacker: zstd::bulk::Decompressor<'static>,
    page: Vec<u8>,
    has_checksums: bool,
    pub damaged: usize,
}

impl<'a> Loader<'a> {
    pub fn new(db: &'a Connection) -> Result<Self> {
        let (unpacker, page) = (zstd::bulk::Decompressor::new()?, Vec::with_capacity(MAX_PAGE_BYTES));
        Ok(Self { db, unpacker, page, has_checksums: has_checksums(db)?, damaged: 0 })
    }

    /// Counts it as damage if a part with no parent is missing, or belongs to no series of `catalog`.
    pub fn check_roots(&mut self, catalog: &[Known]) -> Result<()> {
        if !self.has_checksums {
            return Ok(());
        }
        let mut select = self.db.prepare_cached(&format!(
            "SELECT series, sum({PART_TAG}) FROM parts INDEXED BY parts_by_parent WHERE parent = 0 GROUP BY series"
        ))?;
        let known: HashSet<i64> = catalog.iter().map(|known| known.id).collect();
        let (mut sums, mut found) = (select.query([])?, 0);
        while let Some(row) = sums.next()? {
            if row.get(0).is_ok_and(|series| known.contains(&series)) {
                found += row.get::<_, i64>(1)?;
            }
        }
        let select = "SELECT count(*) FROM clock WHERE roots = ?";
        self.damaged += usize::from(!self.db.query_row(select, [found], |row| row.get::<_, bool>(0))?);
        Ok(())
    }

    /// The parts that overlap `span` and are in no coarser one.
    pub fn roots(&mut self, series: i64, grains: &[i64], span: &Range<i64>) -> Result<Vec<Part>> {
        let mut roots = Vec::new();
        for &grain in grains {
            let condition = "parent = 0 AND series = ? AND grain = ? AND start > ? AND start < ?";
            roots
                .extend(self.select(condition, [series, grain, span.start.saturating_sub(grain), span.end])?);
        }
        Ok(roots)
    }

    /// The parts that `parent` was folded from: all, or none if they have expired or one is damaged.
    pub fn children(&mut self, parent: &Part) -> Result<Vec<Part>> {
        let children = self.select("parent = ?", [parent.id])?;
        let sum: i64 = children.iter().map(|child| child.tag).sum();
        let is_whole = children.is_empty() || parent.children.is_none_or(|expected| expected == sum);
        Ok(self.sound(is_whole.then_some(children)).unwrap_or_default())
    }

    pub fn select(&mut self, condition: &str, values: impl Params) -> Result<Vec<Part>> {
        let checks = match self.has_checksums {
            true => &format!("checksum = {OF_PART}, {PART_TAG}, children"),
            false => "true, 0, NULL",
        };
        let mut select = (self.db).prepare_cached(&format!(
            "SELECT id, series, grain, start, head, {checks} FROM parts WHERE {condition}"
        ))?;
        let (mut rows, mut parts) = (select.query(values)?, Vec::new());
        while let Some(row) = rows.next()? {
            let part = || {
                let number = |column| row.get::<_, i64>(column).ok();
                number(5).filter(|&is_sound| is_sound == 1)?;
                let period =
                    Period { grain: number(2).filter(|it| (1..=DAY).contains(it))?, start: number(3)? };
                let reader = &mut Reader(checksum::strip(row.get_ref(4).ok()?.as_blob().ok()?)?);
                let (head, coverage) = (Head::read(reader).ok()?, Coverage::read(reader).ok()?);
                Some(Part {
                    id: number(0)?,
                    series: number(1)?,
                    period,
                    head,
                    coverage,
                    tag: number(6)?,
                    children: number(7),
                })
            };
            parts.extend(self.sound(part()));
        }
        Ok(parts)
    }

    pub fn summary(&mut self, part: &Part, view: View) -> Result<Option<Summary>> {
        let rows = self.rows(part, view, None)?;
        Ok(self.sound(rows.and_then(|rows| part.head.with_rows(view, rows).ok())))
    }

    pub fn samples(&mut self, part: &Part) -> Result<Option<Vec<TimedSample>>> {
        let samples = samples::select(self.db, part.id)?;
        Ok(self.sound(samples))
    }

    /// The summary with no row but that of `key`. It is true of that key alone.
    pub fn excerpt(&mut self, part: &Part, view: View, key: &Key) -> Result<Option<Summary>> {
        let rows = self.rows(part, view, Some(&codec::key_bytes(&view.key, key)))?;
        Ok(self
            .sound(rows.and_then(|rows| Head { rows: rows.len(), ..part.head }.with_rows(view, rows).ok())))
    }

    /// Selects the body of each page, or of the one for the key `?2`, and whether it is the page that belongs there.
    fn select_pages(&self, for_one_key: bool) -> String {
        let is_sound = "checksum = crc(?1, low, high, substr(body, -4))";
        let from = "page_ranges LEFT JOIN pages USING (part, first_key) WHERE part = ?1";
        match (self.has_checksums, for_one_key) {
            (true, false) => format!("SELECT body, {is_sound} FROM {from} ORDER BY low"),
            (true, true) => {
                format!("SELECT body, {is_sound} AND ?2 < high FROM {from} AND low <= ?2 ORDER BY low DESC LIMIT 1")
            }
            (false, false) => "SELECT body, true FROM pages WHERE part = ?1 ORDER BY first_key".into(),
            (false, true) => {
                "SELECT body, true FROM pages WHERE part = ?1 AND first_key <= ?2 ORDER BY first_key DESC LIMIT 1".into()
            }
        }
    }

    /// Unpacked. None if one is damaged or missing.
    pub fn pages(&mut self, part: &Part) -> Result<Option<Vec<Vec<u8>>>> {
        let mut pages = Vec::new();
        let is_sound = self.unpack(part, None, |page| {
            pages.push(page.to_vec());
            // More would have more rows than the part.
            (pages.len() <= part.head.rows.min(MAX_ROWS as usize).div_ceil(ACCOUNT_PAGE_ROWS)).then_some(())
        })?;
        Ok(self.sound(is_sound.then_some(pages)))
    }

    /// None if a page is damaged or missing.
    fn rows(&mut self, part: &Part, view: View, only: Option<&[u8]>) -> Result<Option<Vec<Row>>> {
        let mut rows = Vec::new();
        let is_sound = self.unpack(part, only, |page| {
            let room = part.head.rows.min(MAX_ROWS as usize) - rows.len();
            rows.extend(
                codec::read_rows(&mut Reader(page), view, only).ok().filter(|more| more.len() <= room)?,
            );
            Some(())
        })?;
        Ok(is_sound.then_some(rows))
    }

    /// Gives `visit` each page, or `only` the one for that key. False if one is damaged or missing.
    fn unpack(
        &mut self,
        part: &Part,
        only: Option<&[u8]>,
        mut visit: impl FnMut(&[u8]) -> Option<()>,
    ) -> Result<bool> {
        if part.head.rows == 0 {
            return Ok(true);
        }
        let mut select = self.db.prepare_cached(&self.select_pages(only.is_some()))?;
        let mut pages = match only {
            Some(key) => select.query(params![part.id, key])?,
            None => select.query([part.id])?,
        };
        // In format 1, a key before the first row has no page.
        let mut has_page = !self.has_checksums;
        while let Some(page) = pages.next()? {
            let mut unpack = || {
                page.get::<_, bool>(1).ok().filter(|&is_sound| is_sound)?;
                let packed = checksum::strip(page.get_ref(0).ok()?.as_blob().ok()?)?;
                self.page.clear();
                self.unpacker.decompress_to_buffer(packed, &mut self.page).ok()?;
                visit(&self.page)
            };
            if unpack().is_none() {
                return Ok(false);
            }
            has_page = true;
        }
        Ok(has_page)
    }

    fn sound<T>(&mut self, read: Option<T>) -> Option<T> {
        self.damaged += usize::from(read.is_none());
        read
    }
}
