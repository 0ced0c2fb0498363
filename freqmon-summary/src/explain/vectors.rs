//! Takes the traffic to one target apart into vectors.

use std::net::IpAddr;

use hashbrown::HashSet;

use super::explanation::{LEFTOVERS, and};
use super::rise::Series;
use super::row::{Column, FIRST, Kind, Row, bytes, packets, share, tally, those, usual};
use super::rule::Rule;
use super::search::{FAIR_PRICE, Search};
use super::slot::Slot;
use super::sources::look_forged;
use super::target::Candidate;
use super::verdict::{
    Context, flood_name, is_by_product, keeps_pace, ordinary_name, reflecting_ports, senders,
};
use super::{LEAST_PACKETS, LEAST_RATE};

const MAX_RULES_TRIED: usize = 32;
/// A rule that takes this share of the rise is kept at any price.
const MAJOR: f64 = 0.25;
/// The share of a flood that a filter should take.
const ENOUGH: f64 = 0.96;
/// Fewer samples than this show nothing.
const LEAST_ROWS: usize = 16;
const MANY: usize = 30;

/// A vector before it is measured.
pub(super) struct Found<'a> {
    pub name: String,
    /// Why it is no flood.
    pub excuse: Option<&'static str>,
    pub rules: Vec<Rule>,
    /// The samples that its first rule took.
    pub rows: Vec<&'a Row>,
}

/// The samples of one target.
pub(super) struct Traffic<'a> {
    context: Context<'a>,
    /// What it received in the window.
    received: Vec<&'a Row>,
}

pub(super) struct Flood<'a> {
    pub vectors: Vec<Found<'a>>,
    /// What is known of the target's own traffic.
    pub own: Vec<&'a Row>,
    /// The share of the rise that no rule takes.
    pub missed: f64,
}

/// What became of the packets that no conversation accounts for.
#[derive(Default)]
struct Parts<'a> {
    found: Vec<Found<'a>>,
    /// Small ones whose rule could hit much that the sample does not show. They are the last resort.
    broad: Vec<Found<'a>>,
    /// The packets that are no flood.
    excused: f64,
    /// The packets of the flood that are not worth a rule.
    refused: f64,
}

impl<'a> Traffic<'a> {
    pub fn new(candidate: &'a Candidate, slots: &[Slot], rows: &[&'a Row]) -> Self {
        let Candidate { target, raised, window, .. } = candidate;
        let received = those(rows, |row| target.contains(row.dst));
        let context = Context {
            candidate,
            seconds: slots[window.clone()].iter().map(Slot::seconds).sum(),
            calm: those(&received, |row| !raised.contains(&row.slot)),
            sent: those(rows, |row| {
                row.kind.is_data() && target.contains(row.src) && !target.contains(row.dst)
            }),
        };
        Self { context, received: those(&received, |row| window.contains(&row.slot)) }
    }

    pub fn flood(&self) -> Option<Flood<'a>> {
        let Candidate { target, excess, calm_scale, .. } = *self.context.candidate;
        let (wanted, unwanted): (Vec<_>, Vec<_>) = self.received.iter().partition(|row| row.is_wanted);
        let own = [&self.context.calm[..], &wanted].concat();
        let Parts { mut found, mut broad, excused, refused } =
            self.take_apart(Search { target, own, flood: excess }, &unwanted);

        let sum = |found: &[Found]| found.iter().map(|it| packets(&it.rows)).sum::<f64>();
        let whole = sum(&found) + sum(&broad) + refused;
        broad.sort_by(|a, b| packets(&a.rows).total_cmp(&packets(&b.rows)));
        while sum(&found) < ENOUGH * whole
            && let Some(largest) = broad.pop()
        {
            found.push(largest);
        }
        let taken: Vec<&Row> = found.iter().flat_map(|it| it.rows.iter().copied()).collect();
        let flood = packets(&taken);

        // Among many conversations some packets always go unanswered. A few large transfers have no such share.
        let large = packets(&self.received) / 200.0;
        let small: f64 = tally(&wanted, |row| Some(row.flow())).values().filter(|&&it| it < large).sum();
        let usual = calm_scale * packets(&those(&self.context.calm, |row| row.is_wanted));
        let others = (small - usual).max(0.0) + excess - excused - flood;
        let named: f64 = found.iter().filter(|it| it.name != LEFTOVERS).map(|it| packets(&it.rows)).sum();
        let is_flood = flood >= LEAST_PACKETS.max(LEAST_RATE * self.context.seconds).max(others)
            && taken.len() >= LEAST_ROWS
            && named >= flood / 2.0
            && (flood >= 0.1 * packets(&self.received) || bytes(&taken) >= 0.1 * bytes(&self.received));
        // In the window, a flood from one of the target's peers would pass for the target's own.
        let own = if self.context.calm.is_empty() { wanted } else { self.context.calm.clone() };
        is_flood.then(|| Flood { vectors: grouped(found), own, missed: 1.0 - flood / whole })
    }

    /// Finds a rule for the largest kind of packet, judges what it takes, and goes on with the rest.
    fn take_apart(&self, mut search: Search<'a>, unwanted: &[&'a Row]) -> Parts<'a> {
        let (mut parts, mut pool) = (Parts::default(), unwanted.to_vec());
        let mut attackers: HashSet<IpAddr> = HashSet::new();
        let (mut taken, mut spent) = (0.0, 0.0);
        for _ in 0..MAX_RULES_TRIED {
            let left =
                packets(&pool) + parts.refused + parts.broad.iter().map(|it| packets(&it.rows)).sum::<f64>();
            let covered = taken / (taken + left);
            if packets(&pool) <= 0.005 * search.flood || covered >= 0.985 {
                break;
            }
            let (rule, rows) = self.next_rule(&mut search, &mut pool, &attackers);
            if rows.is_empty() {
                break;
            }
            let (part, price) = (packets(&rows) / search.flood, search.price(&rule));
            let is_in_step = keeps_pace(&rows, unwanted);
            let is_large = part >= 0.08 && price <= 2.0 * FAIR_PRICE && packets(&rows) >= LEAST_PACKETS;
            let is_major = part >= MAJOR || is_large && (is_in_step || has_one_shape(&rows));
            let belongs = is_major
                || is_in_step && is_by_product(&rows, unwanted)
                || share(&rows, |row| attackers.contains(&row.src)) >= 0.5
                || part >= 0.04 && price == 0.0 && has_one_shape(&rows);
            let flows: HashSet<_> = rows.iter().map(|row| row.flow()).collect();
            let whole_flows = those(unwanted, |row| row.kind == rows[0].kind && flows.contains(&row.flow()));
            if !belongs || self.context.excuse(&rule, &whole_flows).is_some() {
                parts.excused += if belongs { packets(&rows) } else { 0.0 };
                search.own.extend(rows);
                continue;
            }
            // Once the filter takes enough, a further rule must be free.
            let allowance = if covered >= ENOUGH { 0.0 } else { (1.4 * FAIR_PRICE - spent).max(0.0) };
            if !is_major && (part < 0.003 || rows.len() < 4 || price > allowance) {
                parts.refused += packets(&rows);
                continue;
            }
            let is_named =
                is_major || rows[0].kind == Kind::LaterFragment || reflecting_ports(&rows).is_some();
            let name = if is_named { flood_name(&rows) } else { LEFTOVERS.into() };
            attackers.extend(rows.iter().filter(|_| is_major).map(|row| row.src));
            spent += price;
            let is_broad = !is_major && rows[0].kind.is_data() && !rule.is_narrow();
            taken += if is_broad { 0.0 } else { packets(&rows) };
            let list = if is_broad { &mut parts.broad } else { &mut parts.found };
            list.push(Found { name, excuse: None, rules: vec![rule], rows });
        }
        parts
    }

    /// Takes a rule's packets out of the pool. Any that seem to be the target's own make it look for a better rule.
    fn next_rule(
        &self,
        search: &mut Search<'a>,
        pool: &mut Vec<&'a Row>,
        attackers: &HashSet<IpAddr>,
    ) -> (Rule, Vec<&'a Row>) {
        let mut rule = search.rule_for(pool);
        let rows = those(pool, |row| rule.matches(row));
        if !rows.is_empty() {
            let is_small = packets(&rows) < MAJOR * search.flood;
            let odd = self.context.odd_sources(&rows, is_small);
            let is_odd = |row: &Row| odd.contains(&row.src) && !attackers.contains(&row.src);
            let odd_share = share(&rows, is_odd);
            if odd_share > 0.0 && odd_share < if is_small { 0.9 } else { 0.2 } {
                search.own.extend(pool.extract_if(.., |row| is_odd(row)));
                rule = search.rule_for(pool);
            }
        }
        let rows = pool.extract_if(.., |row| rule.matches(row)).collect();
        (rule, rows)
    }

    /// The largest kinds of traffic, where there is no flood.
    pub fn ordinary(&self) -> Vec<Found<'a>> {
        let Candidate { target, excess, .. } = *self.context.candidate;
        let search = Search { target, own: Vec::new(), flood: excess };
        let (mut pool, mut found) = (self.received.clone(), Vec::new());
        while found.len() < 3 && !pool.is_empty() {
            let rule = search.rule_for(&pool);
            let rows: Vec<&Row>;
            (rows, pool) = pool.into_iter().partition(|row| rule.matches(row));
            if packets(&rows) < 0.2 * excess {
                break;
            }
            let excuse = match share(&rows, |row| row.is_wanted) {
                0.5.. if self.context.sent.is_empty() => "it is in established connections",
                0.5.. => "it belongs to conversations of the target's",
                _ => self.context.excuse(&rule, &rows).unwrap_or("it is too small or too mixed"),
            };
            found.push(Found { name: ordinary_name(&rows), excuse: Some(excuse), rules: vec![rule], rows });
        }
        grouped(found)
    }

    /// Whether the slots before the rise hold a flood too, so that they are no baseline.
    pub fn began_earlier(&self, slots: &[Slot]) -> bool {
        let Candidate { raised, window, .. } = self.context.candidate;
        let before = those(&self.context.calm, |row| row.slot < raised.start);
        let rate = |rows, range| Series::of(slots, rows).rate(range);
        packets(&before) >= LEAST_PACKETS
            && share(&before, |row| row.is_wanted) <= 0.1
            && 20.0 * rate(&before, &(0..raised.start)) >= rate(&self.received, window)
            && (has_one_shape(&before)
                || bytes(&before) >= 500.0 * packets(&before) && senders(&before) >= MANY)
    }
}

/// Whether many senders send the same thing.
fn has_one_shape(rows: &[&Row]) -> bool {
    let is_alike = usual(rows, Column::Length, 0.8).is_some() || look_forged(rows);
    is_alike && senders(rows) >= MANY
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
