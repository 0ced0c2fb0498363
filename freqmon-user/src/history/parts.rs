//! Series and their parts, into the tables and out again.

use std::cmp::Reverse;
use std::ops::Range;

use anyhow::Result;
use freqmon_common::Key;
use freqmon_summary::stored::Coverage;
use freqmon_summary::stored::bytes::Reader;
use freqmon_summary::stored::codec::{self, Head};
use freqmon_summary::summary::Row;
use freqmon_summary::{Summary, View};
use rusqlite::{Connection, Params, params};

use super::DAY;
use super::lanes::{Lane, Series};
use super::saved::compress;

/// A percentile looks one account up in thousands of parts, and unpacks only the page that holds it.
const ACCOUNT_PAGE_ROWS: usize = 256;
const PAGE_ROWS: usize = 4096;
/// The longest key, and its figures.
const MAX_PAGE_BYTES: usize = PAGE_ROWS * 100;

/// A series in the file.
pub(super) struct Known {
    pub id: i64,
    pub series: Series,
    /// The latest counted come first, in the order of their `--by`.
    pub order: (Reverse<i64>, i64),
}

pub(super) fn catalog(db: &Connection) -> Result<Vec<Known>> {
    let mut select =
        db.prepare_cached("SELECT id, interface, stacking, direction, key, metric, clock, rank FROM series")?;
    let known = select.query_and_then([], |row| {
        let text = |column| row.get::<_, String>(column);
        let lane = Lane::parse(text(1)?, &text(2)?, &text(3)?)?;
        let view = match text(4)?.as_str() {
            "" => None,
            key => Some(View { key: key.parse()?, metric: text(5)?.parse()? }),
        };
        Ok(Known {
            id: row.get(0)?,
            series: Series { lane, view },
            order: (Reverse(row.get(6)?), row.get(7)?),
        })
    })?;
    known.collect()
}

/// The id of a series that has a new minute.
pub(super) fn touch(db: &Connection, Series { lane, view }: &Series, clock: i64, rank: i64) -> Result<i64> {
    let (key, metric) = view.map(|view| (view.key.to_string(), view.metric.to_string())).unwrap_or_default();
    let mut upsert = db.prepare_cached(
        "INSERT INTO series VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)
         ON CONFLICT DO UPDATE SET clock = excluded.clock, rank = excluded.rank RETURNING id",
    )?;
    let (name, stacking, direction) =
        (&lane.source.name, lane.source.stacking.to_json(), lane.direction.to_string());
    Ok(upsert.query_row(params![name, stacking, direction, key, metric, clock, rank], |row| row.get(0))?)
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
}

pub(super) fn insert(
    db: &Connection,
    series: i64,
    period: Period,
    clock: i64,
    coverage: &Coverage,
    summary: &Summary,
) -> Result<i64> {
    let mut head = Vec::new();
    Head::of(summary).put(&mut head);
    coverage.put(&mut head);
    let mut insert = db.prepare_cached("INSERT INTO parts VALUES (NULL, ?, ?, ?, 0, ?, ?)")?;
    let id = insert.insert(params![series, period.grain, period.start, clock, seal(head)])?;

    let mut insert = db.prepare_cached("INSERT INTO pages VALUES (?, ?, ?)")?;
    let view = summary.view;
    for rows in
        codec::sorted_rows(summary).chunks(if view.key.is_account() { ACCOUNT_PAGE_ROWS } else { PAGE_ROWS })
    {
        let mut body = Vec::new();
        codec::put_rows(&mut body, view, rows);
        insert.execute(params![id, codec::key_bytes(&view.key, &rows[0].key), seal(compress(&body))])?;
    }
    Ok(id)
}

/// SQLite checks its own structures, but not what they hold.
fn seal(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(crc32fast::hash(&bytes).to_be_bytes());
    bytes
}

fn unseal(sealed: &[u8]) -> Option<&[u8]> {
    let (bytes, checksum) = sealed.split_last_chunk()?;
    (crc32fast::hash(bytes).to_be_bytes() == *checksum).then_some(bytes)
}

/// Reads parts. One that is damaged is counted and passed over, so that it costs only its own time.
pub(super) struct Loader<'a> {
    db: &'a Connection,
    unpacker: zstd::bulk::Decompressor<'static>,
    page: Vec<u8>,
    pub damaged: usize,
}

impl<'a> Loader<'a> {
    pub fn new(db: &'a Connection) -> Result<Self> {
        let (unpacker, page) = (zstd::bulk::Decompressor::new()?, Vec::with_capacity(MAX_PAGE_BYTES));
        Ok(Self { db, unpacker, page, damaged: 0 })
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

    /// The parts that `parent` was folded from: all, or none if they have gone.
    pub fn children(&mut self, parent: &Part) -> Result<Vec<Part>> {
        self.select("parent = ?", [parent.id])
    }

    pub fn select(&mut self, condition: &str, values: impl Params) -> Result<Vec<Part>> {
        let mut select = self
            .db
            .prepare_cached(&format!("SELECT id, series, grain, start, head FROM parts WHERE {condition}"))?;
        let (mut rows, mut parts) = (select.query(values)?, Vec::new());
        while let Some(row) = rows.next()? {
            let part = || {
                let number = |column| row.get::<_, i64>(column).ok();
                let period =
                    Period { grain: number(2).filter(|it| (1..=DAY).contains(it))?, start: number(3)? };
                let reader = &mut Reader(unseal(row.get_ref(4).ok()?.as_blob().ok()?)?);
                let (head, coverage) = (Head::read(reader).ok()?, Coverage::read(reader).ok()?);
                Some(Part { id: number(0)?, series: number(1)?, period, head, coverage })
            };
            parts.extend(self.sound(part()));
        }
        Ok(parts)
    }

    pub fn summary(&mut self, part: &Part, view: View) -> Result<Option<Summary>> {
        let rows = match part.head.rows {
            0 => Some(Vec::new()),
            _ => {
                self.rows("SELECT body FROM pages WHERE part = ? ORDER BY first_key", [part.id], view, None)?
            }
        };
        Ok(self.sound(rows.and_then(|rows| part.head.with_rows(view, rows).ok())))
    }

    /// The summary with no row but that of `key`. It is true of that key alone.
    pub fn excerpt(&mut self, part: &Part, view: View, key: &Key) -> Result<Option<Summary>> {
        let select =
            "SELECT body FROM pages WHERE part = ? AND first_key <= ? ORDER BY first_key DESC LIMIT 1";
        let key = codec::key_bytes(&view.key, key);
        let rows = self.rows(select, params![part.id, key], view, Some(&key))?;
        Ok(self
            .sound(rows.and_then(|rows| Head { rows: rows.len(), ..part.head }.with_rows(view, rows).ok())))
    }

    fn rows(
        &mut self,
        select: &str,
        values: impl Params,
        view: View,
        only: Option<&[u8]>,
    ) -> Result<Option<Vec<Row>>> {
        let mut select = self.db.prepare_cached(select)?;
        let (mut pages, mut rows) = (select.query(values)?, Vec::new());
        while let Some(page) = pages.next()? {
            let mut unpack = || {
                let packed = unseal(page.get_ref(0).ok()?.as_blob().ok()?)?;
                self.page.clear();
                self.unpacker.decompress_to_buffer(packed, &mut self.page).ok()?;
                codec::read_rows(&mut Reader(&self.page), view, only).ok()
            };
            let Some(more) = unpack() else { return Ok(None) };
            rows.extend(more);
        }
        Ok(Some(rows))
    }

    fn sound<T>(&mut self, read: Option<T>) -> Option<T> {
        self.damaged += usize::from(read.is_none());
        read
    }
}
