//! The four statements of a question, and reading their results. They keep to what 18.16 and today's engine share.

use std::ops::Range;
use std::str::{FromStr, Split};

use anyhow::{Context, Result};
use freqmon_common::Key;
use freqmon_summary::View;
use freqmon_summary::answer::Direction;
use freqmon_summary::evaluate::{Read, Rows};
use freqmon_summary::stored::codec::key_bytes;
use freqmon_summary::stored::kept_as;

use super::{Server, TABLE};
use crate::model::summary_file::from_hex;

/// A summary's five totals travel as rows, under this byte and their place. No real key starts with it.
pub(super) const TOTALS_MARK: u8 = 0xff;
const TOTALS_KEYS: &str = r"['\xff\x00', '\xff\x01', '\xff\x02', '\xff\x03', '\xff\x04']";
const TOTALS: u32 = 5;

/// Each row of the table holds a thousand of a summary, so the usual blocks would take gigabytes.
const SMALL_BLOCKS: &str = "SETTINGS max_block_size = 256";

/// Text as a literal that nothing in it can end.
pub(super) fn quoted(text: &str) -> String {
    quoted_bytes(text.as_bytes())
}

fn quoted_bytes(bytes: &[u8]) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b" +-./_".contains(&byte);
    let escape = |byte| if is_plain(byte) { char::from(byte).to_string() } else { format!("\\x{byte:02x}") };
    format!("'{}'", bytes.iter().copied().map(escape).collect::<String>())
}

pub(super) fn any_of(conditions: impl IntoIterator<Item = String>) -> String {
    format!("(({}))", conditions.into_iter().collect::<Vec<_>>().join(") OR ("))
}

pub(super) fn during(seconds: &Range<i64>) -> String {
    format!("minute >= toDateTime({}) AND minute < toDateTime({})", seconds.start, seconds.end)
}

fn of_views(views: &[View]) -> String {
    let views = views.iter().copied().map(kept_as);
    any_of(views.map(|it| format!("view_key = {} AND metric = '{}'", quoted(&it.key.to_string()), it.metric)))
}

/// Every observation point and view that sent anything, the latest counted first.
pub(super) fn catalog(seconds: &Range<i64>) -> String {
    format!(
        "SELECT hex(router), hex(interface), hex(stacking), direction, view_key, metric, max(counters)
         FROM {TABLE} WHERE {} GROUP BY router, interface, stacking, direction, view_key, metric
         ORDER BY max(minute) DESC, argMax(view_rank, minute), router",
        during(seconds)
    )
}

/// Rows of the table, and how they are grouped in time.
pub(super) struct Selection {
    /// The condition on them, whatever their view.
    pub rows: String,
    /// The length of a period in seconds. None puts all in one, which starts at 0.
    pub step: Option<i64>,
}

impl Selection {
    /// The start of a row's period, which is the one that holds the middle of its minute.
    fn period(&self) -> String {
        let step = self.step.unwrap_or(1 << 33);
        format!("intDiv(toUInt64(toUInt32(minute)) + 30, {step}) * {step} AS period")
    }
}

/// Where each observation point's counting began and ended. One minute's end cancels the next one's start, so few rows
/// are left.
pub(super) fn edges(selection: &Selection, view: View) -> String {
    format!(
        "SELECT {}, hex(router), hex(interface), direction, edge, sum(step) AS steps FROM {TABLE} FINAL
         ARRAY JOIN arrayConcat(starts, ends) AS edge,
                    arrayConcat(arrayMap(x -> 1, starts), arrayMap(x -> -1, ends)) AS step
         WHERE {} AND {} GROUP BY period, router, interface, direction, edge HAVING steps != 0 ORDER BY edge",
        selection.period(),
        of_views(&[view]),
        selection.rows
    )
}

/// The first and the last moment that any router counted in each period. Unlike [`edges`], it does not grow with
/// the fleet.
pub(super) fn ends(selection: &Selection, view: View) -> String {
    format!(
        "SELECT {}, direction, min(starts[1]), max(ends[-1]) FROM {TABLE}
         WHERE {} AND {} AND notEmpty(starts) GROUP BY period, direction",
        selection.period(),
        of_views(&[view]),
        selection.rows
    )
}

/// The merge. A key's upper bound is the sum of all parts' unlisted bounds, and of what it has `above` them in the
/// parts that list it. One row more than `counters` comes back, for the bound on those that are cut.
///
/// Totals and rows come from one statement, since minutes that arrived between two would make the bounds false.
pub(super) fn merged(selection: &Selection, read: &Read, direction: Direction, counters: u32) -> String {
    let side = if direction == Direction::Both { "arrayJoin([direction, 'both'])" } else { "direction" };
    let is_one_summary = direction != Direction::Both && read.views.len() == 1 && selection.step.is_none();
    let each = if is_one_summary { "" } else { "BY period, view_key, side" };
    let literal = |key: &Key| quoted_bytes(&key_bytes(&read.views[0].key, key));
    let (keys, first, rows) = match read.rows {
        Rows::All | Rows::None => (String::new(), String::new(), u64::from(counters) + 1),
        Rows::AllWith(key) => {
            (String::new(), format!("k = {} DESC,", literal(&key)), u64::from(counters) + 2)
        }
        Rows::Only(keys) => {
            let wanted = keys.iter().map(|key| format!("k = {}", literal(key)));
            (
                format!("AND {}", any_of(wanted.chain([r"k >= '\xff'".into()]))),
                String::new(),
                keys.len() as u64,
            )
        }
    };
    // The columns of rows are nearly all of the table, so they are not named unless they are needed.
    let column = |totals: &str, rows: &str| match read.rows {
        Rows::None => format!("arrayMap(x -> x, {totals})"),
        _ => format!("arrayConcat({totals}, {rows})"),
    };
    format!(
        "SELECT {}, view_key, {side} AS side, hex(k), sum(p), sum(b), sum(e),
                sum(toInt64(u) - toInt64(unlisted)) AS above, min(counters)
         FROM {TABLE} FINAL
         ARRAY JOIN {} AS k, {} AS p, {} AS b, {} AS e, {} AS u
         WHERE {} AND {} {keys} GROUP BY period, view_key, side, k
         ORDER BY k >= '\\xff' DESC, {first} above DESC, k LIMIT {} {each} {SMALL_BLOCKS}",
        selection.period(),
        column(TOTALS_KEYS, "row_keys"),
        column("total_packets", "row_packets"),
        column("total_bytes", "row_bytes"),
        column("arrayMap(x -> unlisted, total_bytes)", "row_estimates"),
        column("arrayMap(y -> unlisted, total_packets)", "row_uppers"),
        of_views(read.views),
        selection.rows,
        rows + u64::from(TOTALS)
    )
}

/// One line of a result.
pub(super) struct Cells<'a>(Split<'a, char>);

impl Cells<'_> {
    pub fn plain<T: FromStr>(&mut self) -> Option<T> {
        self.0.next()?.parse().ok()
    }

    pub fn bytes(&mut self) -> Option<Vec<u8>> {
        from_hex(self.0.next()?)
    }

    pub fn text(&mut self) -> Option<String> {
        String::from_utf8(self.bytes()?).ok()
    }
}

pub(super) fn select<T>(
    server: &Server,
    statement: &str,
    mut read: impl FnMut(&mut Cells) -> Option<T>,
) -> Result<Vec<T>> {
    let result = server.select(&format!("{statement} FORMAT TabSeparated"))?;
    let row = |line: &str| {
        read(&mut Cells(line.split('\t')))
            .with_context(|| format!("{} gave a row that freqmon did not write: {line:.200}", server.url))
    };
    result.lines().map(row).collect()
}
