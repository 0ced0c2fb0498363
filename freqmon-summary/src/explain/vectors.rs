//! The traffic to one target as vectors, and whether they add up to a flood.

use std::ops::Range;

use super::explanation::{LEFTOVERS, and};
use super::names::ordinary_name;
use super::parts::{Found, Parts, take_apart};
use super::rise::Series;
use super::row::{Column, FIRST, Kind, Row, bytes, packets, share, tally, those};
use super::rule::Rule;
use super::search::Search;
use super::shape::{MANY_SENDERS, has_one_shape, reflecting_ports, senders};
use super::slot::Slot;
use super::target::{Candidate, Times};
use super::verdict::Context;
use super::{LEAST_PACKETS, LEAST_RATE};

/// Fewer samples than this show nothing.
const LEAST_ROWS: usize = 16;
/// A flood of under [`LEAST_PACKETS`] needs this many.
const LEAST_SENDERS: usize = 8;

/// The samples of one target.
pub(super) struct Traffic<'a> {
    context: Context<'a>,
}

pub(super) struct Flood<'a> {
    pub vectors: Vec<Found<'a>>,
    /// What is known of the target's own traffic.
    pub own: Vec<&'a Row>,
    /// The share of the rise that no rule takes.
    pub missed: f64,
}

impl Flood<'_> {
    /// Times the largest vector alone among `rows`, since the target's own bursts may have stretched the rise or
    /// hidden its start.
    pub fn better_rise(&self, old: &Range<usize>, times: &Times, rows: &[&Row]) -> Option<Range<usize>> {
        let size = |vector: &Found| packets(&vector.rows);
        let largest = self.vectors.iter().max_by(|a, b| size(a).total_cmp(&size(b)))?;
        let series = Series::of(times.slots, &those(rows, Rule::any_of(&largest.rules)));
        let new = series.rise(times.first)?;
        let is_shorter = series.seconds(&new) < 0.9 * series.seconds(old);
        let is_earlier = series.packets(&(new.start.min(old.start)..old.start)) > 0.002 * packets(&self.own);
        let is_sure = |it: &&Found| {
            it.name != LEFTOVERS && (size(it) >= size(largest) / 3.0 || has_one_shape(&it.rows))
        };
        let is_inside = |it: &Found| share(&it.rows, |row| new.contains(&row.slot)) >= 0.9;
        ((is_shorter || is_earlier) && self.vectors.iter().filter(is_sure).all(is_inside)).then_some(new)
    }
}

impl<'a> Traffic<'a> {
    pub fn new(candidate: Candidate, slots: &[Slot], rows: &[&'a Row]) -> Self {
        let Candidate { target, raised, window, .. } = &candidate;
        let received = those(rows, |row| target.contains(row.dst));
        let context = Context {
            candidate: candidate.clone(),
            seconds: slots[window.clone()].iter().map(Slot::seconds).sum(),
            calm: those(&received, |row| !raised.contains(&row.slot)),
            received: those(&received, |row| window.contains(&row.slot)),
            sent: those(rows, |row| {
                row.kind.is_data() && target.contains(row.src) && !target.contains(row.dst)
            }),
        };
        Self { context }
    }

    pub fn flood(&self, least_packets: f64) -> Option<Flood<'a>> {
        let Candidate { target, excess, calm_scale, .. } = self.context.candidate;
        let (wanted, unwanted): (Vec<_>, Vec<_>) =
            self.context.received.iter().partition(|row| row.is_wanted);
        let own = [&self.context.calm[..], &wanted].concat();
        let Parts { kept: found, excused, refused } =
            take_apart(&self.context, Search { target, own, flood: excess }, &unwanted);
        let taken: Vec<&Row> = found.iter().flat_map(|it| it.rows.iter().copied()).collect();
        let flood = packets(&taken);

        // Among many conversations some packets always go unanswered. A few large transfers have no such share.
        let large = packets(&self.context.received) / 200.0;
        let small: f64 = tally(&wanted, |row| Some(row.flow())).values().filter(|&&it| it < large).sum();
        let usual = calm_scale * packets(&those(&self.context.calm, |row| row.is_wanted));
        let others = (small - usual).max(0.0) + excess - excused - flood;
        let named: f64 = found.iter().filter(|it| it.name != LEFTOVERS).map(|it| packets(&it.rows)).sum();
        let is_flood = flood >= least_packets.max(LEAST_RATE * self.context.seconds).max(others)
            && (flood >= LEAST_PACKETS || senders(&taken) >= LEAST_SENDERS)
            && taken.len() >= LEAST_ROWS
            && named >= flood / 2.0
            && (flood >= 0.1 * packets(&self.context.received)
                || bytes(&taken) >= 0.1 * bytes(&self.context.received));
        // In the window, a flood from one of the target's peers would pass for the target's own.
        let own = if self.context.calm.is_empty() { wanted } else { self.context.calm.clone() };
        is_flood.then(|| Flood { vectors: grouped(found), own, missed: refused / (flood + refused) })
    }

    /// The largest kinds of traffic, where there is no flood.
    pub fn ordinary(&self) -> Vec<Found<'a>> {
        let Candidate { target, excess, .. } = self.context.candidate;
        let search = Search { target, own: Vec::new(), flood: excess };
        let (mut pool, mut found) = (self.context.received.clone(), Vec::new());
        while found.len() < 3 && !pool.is_empty() {
            let rule = search.fit(&pool).rule;
            let rows = rule.take_from(&mut pool);
            if packets(&rows) < 0.2 * excess {
                break;
            }
            let excuse = match share(&rows, |row| row.is_wanted) {
                0.5.. if self.context.sent.is_empty() => "it is in established connections",
                0.5.. => "it belongs to conversations of the target's",
                _ => self
                    .context
                    .excuse(&rule, &rows, &self.context.received)
                    .unwrap_or("it is too small or too mixed"),
            };
            found.push(Found { name: ordinary_name(&rows), excuse: Some(excuse), rules: vec![rule], rows });
        }
        grouped(found)
    }

    /// Whether the slots before the rise hold a flood too, so that they are no baseline.
    pub fn began_earlier(&self, slots: &[Slot]) -> bool {
        let Candidate { raised, window, .. } = &self.context.candidate;
        let before = those(&self.context.calm, |row| row.slot < raised.start);
        let rate = |rows, range| Series::of(slots, rows).rate(range);
        packets(&before) >= LEAST_PACKETS
            && share(&before, |row| row.is_wanted) <= 0.1
            && 20.0 * rate(&before, &(0..raised.start)) >= rate(&self.context.received, window)
            && (has_one_shape(&before)
                || bytes(&before) >= 500.0 * packets(&before) && senders(&before) >= MANY_SENDERS)
    }
}

/// One vector for each name. Later fragments join the vector that has the first ones.
fn grouped(found: Vec<Found>) -> Vec<Found> {
    let firsts = |it: &Found| packets(&those(&it.rows, |row| row.get(Column::Fragment) == Some(FIRST)));
    let (later, whole): (Vec<_>, Vec<_>) =
        found.into_iter().partition(|it| it.rows[0].kind == Kind::LaterFragment);
    let mut vectors: Vec<Found> = Vec::new();
    for new in whole.into_iter().chain(later) {
        let owns = |old: &Found| {
            new.rows[0].kind == Kind::LaterFragment
                && old.rows[0].get(Column::Proto) == new.rows[0].get(Column::Proto)
                && firsts(old) >= packets(&new.rows) / 50.0
        };
        match vectors.iter_mut().find(|old| old.name == new.name || owns(old)) {
            Some(old) => old.rules.extend(new.rules),
            None => vectors.push(new),
        }
    }
    for vector in &mut vectors {
        vector.rules = Rule::joined(std::mem::take(&mut vector.rules));
        if let Some(mut ports) = reflecting_ports(&vector.rows).filter(|_| vector.name == "UDP reflection") {
            ports.sort_unstable();
            let ports: Vec<String> = ports.iter().map(u16::to_string).collect();
            vector.name += &format!(" from port{} {}", if ports.len() == 1 { "" } else { "s" }, and(&ports));
        }
    }
    vectors
}
