//! The statements that read a question's rows. They keep to what 18.16 and today's engine share.

use std::collections::BTreeSet;
use std::ops::Range;

use freqmon_common::Key;
use freqmon_summary::View;
use freqmon_summary::answer::Direction;
use freqmon_summary::evaluate::{Read, Rows};
use freqmon_summary::stored::codec::key_bytes;
use freqmon_summary::stored::kept_as;

use super::plan::Plan;
use super::sql::{any_of, during, quoted, quoted_bytes};
use super::{MINUTE, PARTS, TABLE};
use crate::model::location::{Location, Split};

/// The start of a period, and where it was counted.
pub(super) type PeriodKey = (i64, Location);

/// A summary's five totals travel as rows, under this byte and their place. No real key starts with it.
pub(super) const TOTALS_MARK: u8 = 0xff;
const TOTALS_KEYS: &str = r"['\xff\x00', '\xff\x01', '\xff\x02', '\xff\x03', '\xff\x04']";
const TOTALS: u64 = 5;

/// Each row of a table holds a thousand of a summary, so the usual blocks would take gigabytes. Past 512 MiB, the
/// server groups and sorts on its disk. FINAL has a buffer for each column of each file, and the usual ones would pass that.
const LITTLE_MEMORY: &str = "SETTINGS max_block_size = 256, max_read_buffer_size = 65536, \
                             max_bytes_before_external_group_by = 536870912, \
                             max_bytes_before_external_sort = 536870912";

/// How much of each part is read. What is left out goes into the bound on unlisted keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Depth {
    All,
    /// All of days and hours, and the largest rows of minutes.
    AllOfCoarse,
    /// Fewer than [`super::fold::LARGEST_ROWS`].
    Largest(usize),
}

/// Rows of the two tables, and how they are grouped.
#[derive(Clone)]
pub(super) struct Selection<'a> {
    pub plan: &'a Plan,
    pub depth: Depth,
    /// The condition on their routers, interfaces and directions.
    pub points: &'a str,
    /// The length of a period in seconds. None puts all in one, which starts at 0.
    pub step: Option<i64>,
    /// Only the periods in these seconds.
    pub periods: Option<Range<i64>>,
    pub split: Split,
}

/// The rows of one table.
pub(super) struct Branch {
    table: &'static str,
    condition: String,
    /// The start of a row's period.
    period: String,
}

pub(super) fn of_views(views: &[View]) -> String {
    let views = views.iter().copied().map(kept_as);
    any_of(views.map(|it| format!("view_key = {} AND metric = '{}'", quoted(&it.key.to_string()), it.metric)))
}

/// Counts cannot be split, so a part belongs to the period that holds this many seconds into it.
pub(super) fn middle(seconds: i64, step: i64) -> i64 {
    seconds.min(step) / 2
}

impl Selection<'_> {
    pub fn branches(&self, views: &[View]) -> Vec<Branch> {
        let (plan, step) = (self.plan, self.step.unwrap_or(1 << 33));
        let in_periods = |seconds: i64| {
            let shift = middle(seconds, step);
            let periods =
                self.periods.as_ref().map(|it| during(&((it.start - shift).max(0)..it.end - shift)));
            periods.map(|it| format!(" AND {it}")).unwrap_or_default()
        };
        let branch = |table, rows: String, shift: &str| Branch {
            table,
            condition: format!("{} AND {} AND {rows}", of_views(views), self.points),
            period: format!("intDiv(toUInt64(toUInt32(minute)) + {shift}, {step}) * {step} AS period"),
        };
        let is_all = self.depth == Depth::All;
        let tiers =
            plan.coarse.iter().chain((!is_all).then_some(&plan.largest)).filter(|it| !it.rows.is_empty());
        let tiers: Vec<String> = tiers
            .map(|it| {
                format!(
                    "seconds = {} AND {}{}",
                    it.seconds,
                    it.rows.condition("router"),
                    in_periods(it.seconds)
                )
            })
            .collect();
        let minutes = if is_all { &plan.minutes } else { &plan.unfolded };
        let mut branches = vec![branch(TABLE, minutes.condition("router") + &in_periods(MINUTE), "30")];
        if !tiers.is_empty() {
            branches.push(branch(PARTS, any_of(tiers), &format!("intDiv(least(seconds, {step}), 2)")));
        }
        branches
    }

    /// The two columns that name a row's [`crate::model::location::Location`].
    fn location(&self) -> String {
        let name = |is_used: bool, column| if is_used { column } else { "materialize('')" };
        let (router, interface) = (name(self.split.router, "router"), name(self.split.iface, "interface"));
        format!("hex({router}) AS at_router, hex({interface}) AS at_interface")
    }
}

impl Branch {
    /// Where each observation point's counting began and ended. One part's end cancels the next one's start, so few
    /// rows are left.
    pub fn edges(&self) -> String {
        let Self { table, condition, period } = self;
        format!(
            "SELECT {period}, hex(router), hex(interface), direction, edge, sum(step) AS steps FROM {table} FINAL
             ARRAY JOIN arrayConcat(starts, ends) AS edge,
                        arrayConcat(arrayMap(x -> 1, starts), arrayMap(x -> -1, ends)) AS step
             PREWHERE {condition} GROUP BY period, router, interface, direction, edge HAVING steps != 0 ORDER BY edge"
        )
    }

    /// In each period: the first moment that any router counted, the last, and the most nanoseconds that one point
    /// counted. Unlike [`Self::edges`], it does not grow with the fleet.
    pub fn ends(&self) -> String {
        let Self { table, condition, period } = self;
        format!(
            "SELECT period, direction, min(first), max(last), max(counted) FROM (
                 SELECT {period}, direction, min(starts[1]) AS first, max(ends[-1]) AS last,
                        sum(arraySum(arrayMap((a, b) -> b - a, starts, ends))) AS counted
                 FROM {table} FINAL WHERE {condition} AND notEmpty(starts)
                 GROUP BY period, direction, cityHash64(router, interface)
             ) GROUP BY period, direction"
        )
    }

    /// The link's totals in each five minutes of days and hours. None for the table of minutes.
    pub fn five_minute_totals(&self) -> Option<String> {
        (self.table == PARTS).then(|| {
            format!(
                "SELECT toUInt32(minute), direction, sumForEach(five_packets), sumForEach(five_bytes),
                        maxForEach(five_nanoseconds)
                 FROM {PARTS} FINAL WHERE {} AND seconds > {MINUTE} GROUP BY seconds, minute, direction {LITTLE_MEMORY}",
                self.condition
            )
        })
    }

    /// The arrays to join, and the bound on every key outside them.
    fn arrays(&self, depth: Depth, rows: Rows) -> (String, String) {
        let depth = Some(depth).filter(|_| self.table == PARTS);
        let bound = match depth {
            Some(Depth::Largest(count)) if !matches!(rows, Rows::None) => {
                format!("greatest(unlisted, row_uppers[{}])", count + 1)
            }
            _ => "unlisted".into(),
        };
        // The columns of rows are nearly all of a table, so they are not named unless they are needed.
        let column = |totals: &str, name: &str| match (rows, depth) {
            (Rows::None, _) => format!("arrayMap(x -> x, {totals})"),
            (_, None) => format!("arrayConcat({totals}, row_{name})"),
            (_, Some(Depth::Largest(count))) => {
                format!("arrayConcat({totals}, arraySlice(row_{name}, 1, {count}))")
            }
            _ => format!("arrayConcat({totals}, row_{name}, rest_{name})"),
        };
        let arrays = format!(
            "{} AS k, {} AS p, {} AS b, {} AS e, {} AS u",
            column(TOTALS_KEYS, "keys"),
            column("total_packets", "packets"),
            column("total_bytes", "bytes"),
            column("arrayMap(x -> bound, total_bytes)", "estimates"),
            column("arrayMap(y -> bound, total_packets)", "uppers"),
        );
        (arrays, bound)
    }
}

/// The merge. A key's upper bound is the sum of all parts' unlisted bounds, and of what it has `above` them in the
/// parts that list it. One row more than `counters` comes back, for the bound on those that are cut.
///
/// Totals and rows come from one statement, since minutes that arrived between two would make the bounds false.
pub(super) fn merged(selection: &Selection, read: &Read, direction: Direction, counters: u32) -> String {
    const GROUP: &str = "period, at_router, at_interface, view_key, metric";
    let side = if direction == Direction::Both { "arrayJoin([direction, 'both'])" } else { "direction" };
    let is_one_summary = direction != Direction::Both
        && read.views.len() == 1
        && selection.step.is_none()
        && selection.split == Split::default();
    let each = if is_one_summary { String::new() } else { format!("BY {GROUP}, side") };
    let literal = |key: &Key| quoted_bytes(&key_bytes(&read.views[0].key, key));
    let (keys, first, rows) = match read.rows {
        Rows::All | Rows::Local(_) | Rows::None => (String::new(), String::new(), u64::from(counters) + 1),
        Rows::AllWith(key) => {
            (String::new(), format!("k = {} DESC,", literal(&key)), u64::from(counters) + 2)
        }
        Rows::Only(keys) => {
            // The two views of hosts each have their own keys.
            let in_views = |key| read.views.iter().map(move |view| quoted_bytes(&key_bytes(&view.key, key)));
            let keys: BTreeSet<String> = keys.iter().flat_map(in_views).collect();
            let wanted = keys.iter().cloned().chain([TOTALS_KEYS.trim_matches(['[', ']']).into()]);
            (
                format!("WHERE k IN ({})", wanted.collect::<Vec<_>>().join(", ")),
                String::new(),
                keys.len() as u64,
            )
        }
    };
    // WHERE would be tested again for each joined row. All versions of a row meet the condition alike.
    let sums = |branch: &Branch| {
        let (Branch { table, condition, period }, (arrays, bound)) =
            (branch, branch.arrays(selection.depth, read.rows));
        let arrays = arrays.replace("-> bound", &format!("-> {bound}"));
        format!(
            "SELECT {period}, {}, view_key, metric, direction, k, sum(p) AS packets, sum(b) AS bytes, sum(e) AS estimate,
                    sum(toInt64(u) - toInt64({bound})) AS excess, min(counters) AS fewest
             FROM {table} FINAL ARRAY JOIN {arrays} PREWHERE {condition} {keys}
             GROUP BY {GROUP}, direction, k {LITTLE_MEMORY}",
            selection.location()
        )
    };
    let branches: Vec<String> = selection.branches(read.views).iter().map(sums).collect();
    let (figures, grouping) = match (branches.len(), direction) {
        (1, Direction::In | Direction::Out) => {
            ("packets, bytes, estimate, excess AS above, fewest", String::new())
        }
        _ => (
            "sum(packets), sum(bytes), sum(estimate), sum(excess) AS above, min(fewest)",
            format!("GROUP BY {GROUP}, side, k"),
        ),
    };
    format!(
        "SELECT {GROUP}, {side} AS side, hex(k), {figures} FROM ({}) {grouping}
         ORDER BY k >= '\\xff' DESC, {first} above DESC, k LIMIT {} {each} {LITTLE_MEMORY}",
        branches.join(" UNION ALL "),
        rows + TOTALS
    )
}

/// The stretches of the minutes that reach out of their own minute, as the one around a pause does.
pub(super) fn long_minutes(condition: &str) -> String {
    format!(
        "SELECT DISTINCT toUInt32(minute), hex(router), hex(interface), direction, begun, ended FROM {TABLE}
         ARRAY JOIN starts AS begun, ends AS ended WHERE {condition}
         AND (intDiv(begun, 1000000000) < toUInt32(minute) - 1 OR intDiv(ended, 1000000000) > toUInt32(minute) + 60)"
    )
}
