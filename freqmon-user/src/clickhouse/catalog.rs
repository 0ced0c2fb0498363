//! What the routers have sent, and which of their observation points a question adds, by each router's own rules.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use anyhow::Result;
use freqmon_summary::answer::Direction;
use freqmon_summary::evaluate::Place;
use freqmon_summary::{Invalid, View};
use glob::Pattern;

use super::plan::Plan;
use super::sql::{any_of, during, quoted, quoted_bytes, select};
use super::{DAY, HOUR, PARTS, Server, TABLE};
use crate::history::points::{Choice, ObservationPoint};
use crate::model::InterfaceName;
use crate::model::question::Question;
use crate::model::units::list;

/// A router that sent anything this long before a span is expected in it. After that it is taken to be retired.
const SILENCE: i64 = 7 * DAY;

/// An observation point and view that a router has sent.
pub(super) struct SentView {
    pub router: String,
    pub point: ObservationPoint,
    pub view: View,
    pub counters: u32,
    /// The starts of its first part and its last.
    pub first: i64,
    pub last: i64,
    rank: u8,
    /// Whether it was found in minutes that no part holds.
    pub is_unfolded: bool,
}

/// A condition that every router which matches meets, and that the tables' indexes can use.
pub(super) fn roughly(patterns: &[Pattern]) -> String {
    let range = |pattern: &Pattern| {
        let start = pattern.as_str().split(['*', '?', '[']).next().unwrap_or_default();
        format!(
            "router >= {} AND router < {}",
            quoted(start),
            quoted_bytes(&[start.as_bytes(), &[0xff]].concat())
        )
    };
    if patterns.is_empty() { "router != ''".into() } else { any_of(patterns.iter().map(range)) }
}

fn sent_where(server: &Server, question: &Question, tables: &[(&str, String)]) -> Result<Vec<SentView>> {
    let mut sent = Vec::new();
    for (table, condition) in tables {
        let statement = format!(
            "SELECT hex(router), hex(interface), hex(stacking), direction, view_key, metric, max(counters),
                    toUInt32(min(minute)), toUInt32(max(minute)), argMax(view_rank, minute)
             FROM {table} WHERE {} AND {condition} GROUP BY router, interface, stacking, direction, view_key, metric",
            roughly(&question.routers)
        );
        sent.extend(select(server, &statement, |cells| {
            let (router, name, stacking) = (cells.text()?, cells.text()?, cells.text()?);
            let point = ObservationPoint::parse(name, &stacking, &cells.plain::<String>()?).ok()?;
            let view = View { key: cells.plain()?, metric: cells.plain()? };
            let (counters, first, last, rank) =
                (cells.plain()?, cells.plain()?, cells.plain()?, cells.plain()?);
            Some(SentView { router, point, view, counters, first, last, rank, is_unfolded: *table == TABLE })
        })?);
    }
    sent.retain(|it| question.takes_router(&it.router));
    sent.sort_by(|a, b| (b.last, a.rank, &a.router).cmp(&(a.last, b.rank, &b.router)));
    Ok(sent)
}

/// In the plan's rows, the latest counted first.
pub(super) fn present(server: &Server, question: &Question, plan: &Plan) -> Result<Vec<SentView>> {
    let tiers = plan.coarse.iter().chain([&plan.largest]).filter(|tier| !tier.rows.is_empty());
    let tiers: Vec<_> =
        tiers.map(|it| format!("seconds = {} AND {}", it.seconds, it.rows.condition("router"))).collect();
    let mut tables = vec![(TABLE, plan.unfolded.condition("router"))];
    tables.extend((!tiers.is_empty()).then(|| (PARTS, any_of(tiers))));
    sent_where(server, question, &tables)
}

/// Of the routers that sent before the span, and nothing in it.
pub(super) fn silent(
    server: &Server,
    question: &Question,
    span: &Range<i64>,
    present: &[SentView],
    has_parts: bool,
) -> Result<Vec<SentView>> {
    if span.start <= 0 {
        return Ok(Vec::new());
    }
    let names: BTreeSet<&str> = present.iter().map(|it| it.router.as_str()).chain([""]).collect();
    let names: Vec<String> = names.into_iter().map(quoted).collect();
    let before = during(&((span.start - SILENCE).max(0)..span.start));
    let condition = format!("{before} AND router NOT IN ({})", names.join(", "));
    let mut tables = vec![(TABLE, condition.clone())];
    tables.extend(has_parts.then(|| (PARTS, format!("seconds = {HOUR} AND {condition}"))));
    sent_where(server, question, &tables)
}

pub(super) type Routers<'a> = BTreeMap<&'a str, Choice>;

/// A router without the interface or the direction is passed over. The second value says why, for one of them.
fn each_choice<'a>(
    sent: &'a [SentView],
    question: &Question,
    direction: Option<Direction>,
) -> (Routers<'a>, Option<Invalid>) {
    let mut points: BTreeMap<&str, BTreeSet<&ObservationPoint>> = BTreeMap::new();
    sent.iter().for_each(|it| _ = points.entry(&it.router).or_default().insert(&it.point));
    let (mut routers, mut refusal) = (BTreeMap::new(), None);
    for (router, points) in points {
        let points = Vec::from_iter(points);
        let has = |name: &&InterfaceName| points.iter().any(|it| name.matches(&it.source.name));
        let own: Vec<_> = question.interfaces.iter().filter(has).cloned().collect();
        match Choice::new(&points, if own.is_empty() { &question.interfaces } else { &own }, direction) {
            Ok(choice) => drop(routers.insert(router, choice)),
            Err(problem) => refusal = Some(Invalid(format!("on {router}, {problem}"))),
        }
    }
    (routers, refusal)
}

pub(super) fn choose<'a>(
    present: &'a [SentView],
    silent: &'a [SentView],
    question: &Question,
) -> Result<(Routers<'a>, Place), Invalid> {
    let agreed = |sent| {
        let usual =
            each_choice(sent, question, question.direction).0.into_values().map(|it| it.scope.direction);
        usual.reduce(|one, other| if one == other { one } else { Direction::In })
    };
    let direction =
        agreed(present).or_else(|| agreed(silent)).or(question.direction).unwrap_or(Direction::In);
    let (mut routers, refusal) = each_choice(present, question, Some(direction));
    let (silent, _) = each_choice(silent, question, Some(direction));
    let names = list(silent.keys().copied(), 8);
    let warning = (!silent.is_empty()).then(|| format!("nothing has come for this span from {names}"));
    routers.extend(silent);
    if let Some(refusal) = refusal.filter(|_| routers.is_empty()) {
        return Err(refusal);
    }

    let names = routers.keys().map(ToString::to_string).collect();
    let mut all = Place { direction: Some(direction), routers: names, ..Place::default() };
    for place in routers.values().map(Choice::place) {
        all.interfaces.extend(place.interfaces);
        all.left_out.extend(place.left_out);
        all.warnings.extend(place.warnings);
    }
    all.warnings.extend(warning);
    all.warnings.extend(routers.is_empty().then(|| "no such router has sent any of this span".into()));
    for names in [&mut all.interfaces, &mut all.left_out, &mut all.warnings] {
        names.sort();
        names.dedup();
    }
    Ok((routers, all))
}
