//! The four statements of a question, and reading their results. They keep to what 18.16 and today's engine share.

use std::ops::Range;
use std::str::{FromStr, Split};

use anyhow::{Context, Result};
use freqmon_summary::answer::Direction;
use freqmon_summary::stored::kept_as;
use freqmon_summary::{Metric, View};

use super::{Server, TABLE};
use crate::history::saved::from_hex;

/// A summary's five totals travel as rows, under this byte and their place. No real key starts with it.
pub(super) const TOTALS_MARK: u8 = 0xff;
const TOTALS_KEYS: &str = r"['\xff\x00', '\xff\x01', '\xff\x02', '\xff\x03', '\xff\x04']";
const TOTALS: u32 = 5;

/// Each row of the table holds a thousand of a summary, so the usual blocks would take gigabytes.
const SMALL_BLOCKS: &str = "SETTINGS max_block_size = 256";

/// Text as a literal that nothing in it can end.
pub(super) fn quoted(text: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b" +-./_".contains(&byte);
    let escape = |byte| if is_plain(byte) { char::from(byte).to_string() } else { format!("\\x{byte:02x}") };
    format!("'{}'", text.bytes().map(escape).collect::<String>())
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

/// Every lane and view that sent anything, the latest counted first.
pub(super) fn catalog(seconds: &Range<i64>) -> String {
    format!(
        "SELECT hex(router), hex(interface), hex(stacking), direction, view_key, metric, max(counters)
         FROM {TABLE} WHERE {} GROUP BY router, interface, stacking, direction, view_key, metric
         ORDER BY max(minute) DESC, argMax(view_rank, minute), router",
        during(seconds)
    )
}

pub(super) fn busiest_minute(rows: &str, view: View) -> String {
    let totals = if view.metric == Metric::Bytes { "total_bytes" } else { "total_packets" };
    format!(
        "SELECT toUInt32(minute) FROM {TABLE} FINAL WHERE {} AND {rows}
         GROUP BY minute ORDER BY sum(arraySum({totals})) DESC, minute LIMIT 1",
        of_views(&[view])
    )
}

/// Where each lane's counting began and ended. One minute's end cancels the next one's start, so few rows are left.
pub(super) fn edges(rows: &str, view: View) -> String {
    format!(
        "SELECT hex(router), hex(interface), direction, edge, sum(step) AS steps FROM {TABLE} FINAL
         ARRAY JOIN arrayConcat(starts, ends) AS edge,
                    arrayConcat(arrayMap(x -> 1, starts), arrayMap(x -> -1, ends)) AS step
         WHERE {} AND {rows} GROUP BY router, interface, direction, edge HAVING steps != 0 ORDER BY edge",
        of_views(&[view])
    )
}

/// The merge. A key's upper bound is the sum of all parts' unlisted bounds, and of what it has `above` them in the
/// parts that list it. One row more than `counters` comes back, for the bound on those that are cut.
///
/// Totals and rows come from one statement, since minutes that arrived between two would make the bounds false.
pub(super) fn merged(rows: &str, views: &[View], direction: Direction, counters: u32) -> String {
    let side = if direction == Direction::Both { "arrayJoin([direction, 'both'])" } else { "direction" };
    let each = if direction == Direction::Both || views.len() > 1 { "BY view_key, side" } else { "" };
    format!(
        "SELECT view_key, {side} AS side, hex(k), sum(p), sum(b), sum(e),
                sum(toInt64(u) - toInt64(unlisted)) AS above, min(counters)
         FROM {TABLE} FINAL
         ARRAY JOIN arrayConcat({TOTALS_KEYS}, row_keys) AS k,
                    arrayConcat(total_packets, row_packets) AS p,
                    arrayConcat(total_bytes, row_bytes) AS b,
                    arrayConcat(arrayMap(x -> unlisted, total_bytes), row_estimates) AS e,
                    arrayConcat(arrayMap(x -> unlisted, total_bytes), row_uppers) AS u
         WHERE {} AND {rows} GROUP BY view_key, side, k
         ORDER BY k >= '\\xff' DESC, above DESC, k LIMIT {} {each} {SMALL_BLOCKS}",
        of_views(views),
        u64::from(counters) + u64::from(TOTALS) + 1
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
