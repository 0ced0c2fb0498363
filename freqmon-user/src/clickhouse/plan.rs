//! Which rows a question reads, so that each packet counts once: a router's days, then its hours for the time that
//! is left, then its minutes. See docs/internals/fleet.md.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::Result;

use super::sql::{any_of, during, quoted, select};
use super::{DAY, HOUR, MINUTE, PARTS, Server};
use crate::model::time::floor;

/// Each part has one such row for each observation point.
pub(super) const FIRST_VIEW: &str = "view_rank = 0";
const ALL_TIME: Range<i64> = 0..i64::MAX;

/// Some rows of one router.
#[derive(Clone, Debug, PartialEq)]
struct Stretch {
    /// The seconds that they are filed under.
    filed: Range<i64>,
    /// The nanoseconds in which they began to count. Only a router's first period needs this.
    begun: Range<i64>,
}

/// Rows by router and time.
#[derive(Clone, Debug, Default)]
pub(super) struct RowSet {
    routers: BTreeMap<String, Vec<Stretch>>,
    /// The seconds of every router that is not listed.
    others: Option<Range<i64>>,
}

/// A period for which a router has sent a part.
#[derive(Clone, Copy)]
pub(super) struct Sent {
    pub start: i64,
    /// The part holds the finer rows that began at this nanosecond or later.
    pub since: i64,
}

impl RowSet {
    pub fn all(seconds: Range<i64>) -> Self {
        Self { routers: BTreeMap::new(), others: Some(seconds) }
    }

    pub fn is_empty(&self) -> bool {
        self.others.is_none() && self.routers.values().all(Vec::is_empty)
    }

    /// In order of time.
    fn add(&mut self, router: &str, new: Stretch) {
        if !self.routers.contains_key(router) {
            self.routers.insert(router.to_owned(), Vec::new());
        }
        self.routers.get_mut(router).into_iter().for_each(|stretches| append(stretches, new.clone()));
    }

    /// Adds the finer rows that a part holds.
    pub fn add_held(&mut self, router: &str, sent: Sent, seconds: i64) {
        self.add(router, Stretch { filed: sent.start..sent.start + seconds, begun: sent.since..i64::MAX });
    }

    /// Names the only routers that have any of its rows, so that the server's index can pass over the others'.
    pub fn keep_only<'a>(&mut self, routers: impl Iterator<Item = &'a str>) {
        let whole = Vec::from_iter(self.others.take().map(|filed| Stretch { filed, begun: ALL_TIME }));
        let own = |router: &str| (router.to_owned(), self.routers.get(router).unwrap_or(&whole).clone());
        let kept = routers.map(own).collect();
        self.routers = kept;
    }

    /// The same stretches, to the ends of the periods that they touch.
    fn widened(&self, seconds: i64) -> Self {
        let widen = |it: &Range<i64>| floor(it.start, seconds)..floor(it.end + seconds - 1, seconds);
        let mut wide = self.clone();
        wide.others = self.others.as_ref().map(widen);
        wide.routers.values_mut().flatten().for_each(|stretch| stretch.filed = widen(&stretch.filed));
        wide
    }

    /// As SQL, where `router` is the expression that the names are of. Routers with the same seconds share a term.
    pub fn condition(&self, router: &str) -> String {
        /// Routers' names, each with the seconds in which its parts began.
        type Routers<'a> = Vec<(&'a str, &'a Range<i64>)>;
        type Limit = fn(&Range<i64>) -> i64;
        let list = |items: Vec<String>| items.join(", ");
        let mut by_time: BTreeMap<(i64, i64), Routers> = BTreeMap::new();
        for (name, stretches) in &self.routers {
            for Stretch { filed, begun } in stretches {
                by_time.entry((filed.start, filed.end)).or_default().push((name, begun));
            }
        }
        let term = |(&(start, end), routers): (&(i64, i64), &Routers)| {
            let mut term = during(&(start..end));
            if self.others.is_none() || routers.len() < self.routers.len() {
                term +=
                    &format!(" AND {router} IN ({})", list(routers.iter().map(|it| quoted(it.0)).collect()));
            }
            let limits: [(_, Limit); 2] = [(">=", |it| it.start), ("<", |it| it.end)];
            for (operator, limit) in limits {
                let limited = routers.iter().filter(|(_, begun)| limit(begun) != limit(&ALL_TIME));
                let (names, times): (Vec<_>, Vec<_>) =
                    limited.map(|(name, begun)| (quoted(name), limit(begun).max(0).to_string())).unzip();
                if !names.is_empty() {
                    let (names, times, usual) = (list(names), list(times), limit(&ALL_TIME));
                    term += &format!(
                        " AND toUInt64(starts[1]) {operator} transform({router}, [{names}], [{times}], toUInt64({usual}))"
                    );
                }
            }
            term
        };
        let others = self.others.as_ref().map(|seconds| match self.routers.is_empty() {
            true => during(seconds),
            false => {
                let names = list(self.routers.keys().map(|name| quoted(name)).collect());
                format!("{} AND {router} NOT IN ({names})", during(seconds))
            }
        });
        if self.is_empty() { during(&(0..0)) } else { any_of(by_time.iter().map(term).chain(others)) }
    }

    /// Takes out what the whole hours in `span` hold, and returns those hours. `condition` chooses their rows.
    pub fn take_hours(&mut self, server: &Server, span: &Range<i64>, condition: &str) -> Result<Self> {
        let whole = during(&(span.start..span.end - HOUR + 1));
        let hours = sent(server, HOUR, "router", &format!("{condition} AND {whole}"))?;
        let taken = hours.iter().map(|(router, parts)| (router.clone(), self.take(router, parts, HOUR)));
        Ok(Self { routers: taken.collect(), others: None })
    }

    /// Takes out what these parts of a router hold, and returns the parts' own rows. They are in order of time.
    fn take(&mut self, router: &str, parts: &[Sent], seconds: i64) -> Vec<Stretch> {
        let whole = self.others.clone().map(|filed| Stretch { filed, begun: ALL_TIME });
        let (mut left, mut taken) = (Vec::new(), Vec::new());
        for Stretch { mut filed, begun } in self.routers.remove(router).unwrap_or(Vec::from_iter(whole)) {
            let first = parts.partition_point(|part| part.start + seconds <= filed.start);
            let end = filed.end;
            for part in parts[first..].iter().take_while(|part| part.start < end) {
                let period = part.start..part.start + seconds;
                let inside = period.start.max(filed.start)..period.end.min(end);
                append(&mut left, Stretch { filed: filed.start..inside.start, begun: begun.clone() });
                append(
                    &mut left,
                    Stretch { filed: inside.clone(), begun: begun.start..begun.end.min(part.since) },
                );
                append(&mut taken, Stretch { filed: period, begun: begun.clone() });
                filed.start = inside.end;
            }
            append(&mut left, Stretch { filed, begun });
        }
        self.routers.insert(router.to_owned(), left);
        taken
    }
}

fn append(stretches: &mut Vec<Stretch>, new: Stretch) {
    match stretches.last_mut() {
        _ if new.filed.is_empty() || new.begun.is_empty() => {}
        Some(last) if last.filed.end == new.filed.start && last.begun == new.begun => {
            last.filed.end = new.filed.end
        }
        _ => stretches.push(new),
    }
}

/// The parts of this length that meet `condition`, by the value of the expression `router`, in order of time.
pub(super) fn sent(
    server: &Server,
    seconds: i64,
    router: &str,
    condition: &str,
) -> Result<BTreeMap<String, Vec<Sent>>> {
    let statement = format!(
        "SELECT hex(name), earliest, arrayStringConcat(groupArray(toString(start)), ',') FROM (
             SELECT {router} AS name, toUInt32(minute) AS start, min(since) AS earliest FROM {PARTS}
             WHERE seconds = {seconds} AND {condition} GROUP BY name, start
         ) GROUP BY name, earliest"
    );
    let mut all: BTreeMap<String, Vec<Sent>> = BTreeMap::new();
    select(server, &statement, |cells| {
        let (parts, since) = (all.entry(cells.text()?).or_default(), cells.plain()?);
        let starts: String = cells.plain()?;
        starts
            .split(',')
            .try_for_each(|start| start.parse().ok().map(|start| parts.push(Sent { start, since })))
    })?;
    all.values_mut().for_each(|parts| parts.sort_by_key(|part| part.start));
    Ok(all)
}

/// The parts of one length that a question reads.
#[derive(Clone, Default)]
pub(super) struct Tier {
    pub seconds: i64,
    pub rows: RowSet,
    /// By router.
    pub counts: BTreeMap<String, usize>,
    /// The starts of the parts that do not fit the span or its periods, and are read because finer ones have expired.
    pub misfits: Vec<i64>,
}

#[derive(Clone)]
pub(super) struct Plan {
    /// Days and hours.
    pub coarse: Vec<Tier>,
    /// What they leave to the table of minutes.
    pub minutes: RowSet,
    /// That again, in two: the minutes whose largest rows are in the table of parts, and the others.
    pub largest: Tier,
    pub unfolded: RowSet,
}

/// What a plan is for.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Need {
    pub seconds: Range<i64>,
    /// The longest part that fits.
    pub grain: i64,
    /// Accounts never expire.
    pub may_have_expired: bool,
}

impl Plan {
    pub fn of_minutes(seconds: Range<i64>) -> Self {
        let minutes = RowSet::all(seconds);
        Self { coarse: Vec::new(), largest: Tier::default(), unfolded: minutes.clone(), minutes }
    }

    /// `routers` is a condition that spares work on routers which are not asked for.
    pub fn new(server: &Server, need: &Need, routers: &str) -> Result<Self> {
        let mut left = RowSet::all(need.seconds.clone());
        let tier = |left: &mut RowSet, seconds: i64| {
            let mut tier = Tier { seconds, ..Tier::default() };
            let condition =
                format!("{FIRST_VIEW} AND {routers} AND {}", left.widened(seconds).condition("router"));
            let mut found = sent(server, seconds, "router", &condition)?;
            let fits = |part: &Sent| {
                seconds <= need.grain
                    && need.seconds.start <= part.start
                    && part.start + seconds <= need.seconds.end
            };
            let mut misfits = RowSet::default();
            for (router, parts) in found.iter().filter(|_| need.may_have_expired) {
                parts.iter().filter(|it| !fits(it)).for_each(|&it| misfits.add_held(router, it, seconds));
            }
            let divisible = with_finer_parts(server, &misfits, seconds)?;
            for (router, parts) in &mut found {
                let is_divisible =
                    |part: &Sent| divisible.get(router).is_some_and(|it| it.contains(&part.start));
                parts.retain(|part| fits(part) || (need.may_have_expired && !is_divisible(part)));
                if !parts.is_empty() {
                    tier.misfits.extend(parts.iter().filter(|it| !fits(it)).map(|it| it.start));
                    tier.counts.insert(router.clone(), parts.len());
                    tier.rows.routers.insert(router.clone(), left.take(router, parts, seconds));
                }
            }
            tier.misfits.sort();
            tier.misfits.dedup();
            anyhow::Ok(tier)
        };
        let mut coarse = vec![tier(&mut left, DAY)?, tier(&mut left, HOUR)?];
        coarse.retain(|tier| !tier.rows.is_empty());
        let minutes = left.clone();
        Ok(Self { coarse, minutes, largest: tier(&mut left, MINUTE)?, unfolded: left })
    }
}

/// The starts of the periods of this length in which `held` still has finer parts.
fn with_finer_parts(server: &Server, held: &RowSet, seconds: i64) -> Result<BTreeMap<String, Vec<i64>>> {
    if held.is_empty() {
        return Ok(BTreeMap::new());
    }
    let statement = format!(
        "SELECT hex(router), arrayStringConcat(groupUniqArray(toString(start)), ',') FROM (
             SELECT router, intDiv(toUInt32(minute), {seconds}) * {seconds} AS start FROM {PARTS}
             WHERE seconds = {} AND {FIRST_VIEW} AND {} GROUP BY router, start
         ) GROUP BY router",
        if seconds == DAY { HOUR } else { MINUTE },
        held.condition("router")
    );
    let found = select(server, &statement, |cells| {
        let (router, starts): (_, String) = (cells.text()?, cells.plain()?);
        Some((router, starts.split(',').map(|start| start.parse().ok()).collect::<Option<_>>()?))
    })?;
    Ok(found.into_iter().collect())
}
