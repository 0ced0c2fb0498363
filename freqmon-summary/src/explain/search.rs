//! The search for a rule that takes the largest kind of packet in a pool, and spares the target's own.

use super::names::service;
use super::row::{Column, FIRST, Kind, LATER, Row, WHOLE, holding, packets, ranked, share, tally, those};
use super::rule::Prefix;
use super::rule::Rule;
use super::shape::FEW_SENDERS;
use super::target::{HOST, covering};
use super::values::Values;

/// A share of the target's own traffic that is not worth a longer rule.
const NEGLIGIBLE: f64 = 0.001;
/// The share of it that a rule should stay under. It is half the aim, since the sample is not all the traffic.
pub(super) const FAIR_PRICE: f64 = 0.005;
/// To hit 1% of the target's own traffic is as bad as to miss this many percent of the flood.
const OWN_WEIGHT: f64 = 5.0;
/// Ports stand out at this many times their share at random.
const PORT_DENSITY: f64 = 300.0;
const MAX_LISTED_SOURCES: usize = 64;

pub(super) struct Search<'a> {
    pub target: Prefix,
    /// The target's own traffic.
    pub own: Vec<&'a Row>,
    /// The packets of the whole flood.
    pub flood: f64,
}

pub(super) struct Fit {
    pub rule: Rule,
    /// The rule before it was cut to spare the target's own traffic.
    pub outline: Rule,
}

/// A rule in the making, with the packets that it still matches.
#[derive(Clone)]
struct Draft<'a> {
    rule: Rule,
    taken: Vec<&'a Row>,
    harmed: Vec<&'a Row>,
}

impl Draft<'_> {
    /// `test` is what `rule` adds to this draft's.
    fn narrowed(&self, rule: Rule, test: impl Fn(&Row) -> bool) -> Self {
        Self { taken: those(&self.taken, &test), harmed: those(&self.harmed, &test), rule }
    }

    fn and(&self, column: Column, values: Values) -> Self {
        self.narrowed(self.rule.and(column, values.clone()), |row| row.is_among(column, &values))
    }

    fn only_from(&self, mut src: Vec<Prefix>) -> Self {
        src.sort_unstable();
        let rule = Rule { src: src.clone(), ..self.rule.clone() };
        self.narrowed(rule, |row| src.iter().any(|it| it.contains(row.src)))
    }

    fn senders(&self, share: f64) -> Vec<Prefix> {
        holding(&self.taken, share, |row| Prefix::around(row.src, HOST))
    }

    /// Each value of a field, with its share of what is taken less `weight` for each packet that is harmed.
    fn gains(&self, column: Column, weight: f64) -> Vec<(u16, f64)> {
        let mut gains: Vec<Option<f64>> = Vec::new();
        for (rows, factor) in [(&self.taken, 1.0 / packets(&self.taken)), (&self.harmed, -weight)] {
            for row in rows {
                let Some(value) = row.get(column).map(usize::from) else { continue };
                gains.resize(gains.len().max(value + 1), None);
                *gains[value].get_or_insert(0.0) += factor * row.packets;
            }
        }
        (0..=u16::MAX).zip(gains).filter_map(|(value, gain)| Some((value, gain?))).collect()
    }

    /// Those of the ranges whose flows are not much longer than the largest one's. The others are another kind of traffic.
    fn alike(&self, column: Column, mut values: Values) -> Values {
        if values.0.len() > 1 {
            let shape = |[low, high]: [u16; 2]| {
                let rows =
                    those(&self.taken, |row| row.get(column).is_some_and(|it| (low..=high).contains(&it)));
                (rows.len(), rows.len() as f64 / tally(&rows, |row| Some(row.flow())).len() as f64)
            };
            let shapes: Vec<_> = values.0.iter().copied().map(shape).collect();
            let usual = shapes.iter().max_by_key(|it| it.0).map_or(1.0, |it| it.1);
            values.0 =
                values.0.into_iter().zip(shapes).filter(|it| it.1.1 <= 3.0 * usual).map(|it| it.0).collect();
        }
        values
    }

    /// The values that are `density` times as common as they would be at random, in ranges of at least `least`.
    fn dense(&self, column: Column, density: f64, least: f64) -> Values {
        let by_chance = 3.5 / self.taken.len() as f64;
        Values::best(&self.gains(column, 0.0), density / domain(column), least.max(by_chance))
    }
}

/// How many values a field has in practice.
fn domain(column: Column) -> f64 {
    match column {
        Column::Sport | Column::Dport => 65536.0,
        Column::Length => 1500.0,
        _ => 256.0,
    }
}

impl<'a> Search<'a> {
    /// The share of the target's own traffic that a rule takes.
    pub fn price(&self, rule: &Rule) -> f64 {
        share(&self.own, rule.matcher())
    }

    /// `pool` is not empty, and the rule matches some of it.
    pub fn fit(&self, pool: &[&'a Row]) -> Fit {
        let class = self.largest_class(pool);
        let has_ports = class.taken[0].get(Column::Sport).is_some();
        let seed = steadied(if has_ports { seeded(class) } else { class });
        // More of the flood is given up only if that really separates the two.
        let mut drafts = [0.015, 0.04, 0.15].into_iter().map(|loss| self.sparing(seed.clone(), loss));
        let strict = drafts.next().unwrap_or_else(|| seed.clone());
        let is_fair = |draft: &Draft| packets(&draft.harmed) <= FAIR_PRICE * packets(&self.own);
        let draft = if is_fair(&strict) { strict } else { drafts.find(is_fair).unwrap_or(strict) };
        let rule = Rule { vlan: draft.taken.iter().any(|row| row.has_vlan), ..draft.rule };
        Fit { rule, outline: seed.rule }
    }

    /// The commonest kind of packet, by protocol, fragment, and TCP flags or ICMP type.
    fn largest_class(&self, pool: &[&'a Row]) -> Draft<'a> {
        // IPv6 has the ports of a first fragment in another place, so that needs a rule of its own.
        let class_of = |row: &Row| {
            let proto = row.get(Column::Proto).filter(|_| row.kind != Kind::OtherProtocol);
            (row.kind, proto, row.get(Column::Fragment).filter(|_| self.target.is_ipv6()))
        };
        let class = ranked(pool, |row| Some(class_of(row)))[0].0;
        let taken = those(pool, |row| class_of(row) == class);
        let mut rule = Rule::to(self.target);
        for column in [Column::Proto, Column::TcpFlags, Column::IcmpType] {
            let seen = ranked(&taken, |row| row.get(column));
            let is_random = seen.len() > 12;
            let values: Values = match column {
                _ if seen.is_empty() => continue,
                Column::TcpFlags if is_random => {
                    (0..64).filter(|&it| Kind::of_flags(it) == class.0).collect()
                }
                _ => seen.iter().filter(|it| is_random || it.1 >= seen[0].1 / 100.0).map(|it| it.0).collect(),
            };
            rule = rule.and(column, values);
        }
        let fragments = match class {
            (.., Some(fragment)) => vec![fragment],
            (Kind::LaterFragment, ..) => vec![LATER],
            (Kind::OtherProtocol, ..) => Vec::new(),
            _ => vec![WHOLE, FIRST],
        };
        if !fragments.is_empty() {
            rule = rule.and(Column::Fragment, fragments.into_iter().collect());
        }
        let [taken, harmed] = [&taken, &self.own].map(|rows| those(rows, rule.matcher()));
        Draft { rule, taken, harmed }
    }

    /// Adds the tests that spare the most of the target's own traffic, and gives up at most `loss` for that.
    fn sparing(&self, mut draft: Draft<'a>, loss: f64) -> Draft<'a> {
        let (own, start) = (packets(&self.own), packets(&draft.taken));
        // A small vector can give up more of itself.
        let least = start * (1.0 - (loss * (self.flood / start).sqrt().max(1.0)).min(0.5));
        let weight = OWN_WEIGHT * self.flood / own;
        let worth = |draft: &Draft| packets(&draft.taken) - weight * packets(&draft.harmed);
        let improves = |old: &Draft, new: &Draft| {
            let spared = packets(&old.harmed) - packets(&new.harmed);
            packets(&new.taken) >= least && spared >= 0.1 * packets(&old.harmed) && worth(new) > worth(old)
        };
        let by_field = |draft: &Draft<'a>, column: Column| {
            let weights = [1.0, 0.2, 0.04].map(|part| part * weight / packets(&draft.taken));
            // A hole in a range must spare more than a negligible share.
            let range_cost = |weight: f64| (1.5 * NEGLIGIBLE * own * weight).clamp(0.004, 0.3);
            let values =
                weights.into_iter().map(|it| Values::best(&draft.gains(column, it), 0.0, range_cost(it)));
            values.map(|values| draft.and(column, values)).find(|new| improves(draft, new))
        };
        // FlowSpec has no TTL, and a sender easily changes it, so it comes second.
        let tiers = [
            (NEGLIGIBLE, &[Column::Length, Column::Sport, Column::Dport][..]),
            (FAIR_PRICE / 2.0, &[Column::Dscp, Column::Ttl][..]),
        ];
        for (enough, columns) in tiers {
            let mut columns = columns.to_vec();
            while packets(&draft.harmed) > enough * own {
                let tried = columns.iter().filter_map(|&column| Some((column, by_field(&draft, column)?)));
                let Some((column, best)) = tried.max_by(|a, b| worth(&a.1).total_cmp(&worth(&b.1))) else {
                    break;
                };
                columns.retain(|&it| it != column);
                draft = best;
            }
        }
        if packets(&draft.harmed) > FAIR_PRICE / 2.0 * own && draft.rule.src.is_empty() {
            let hosts = ranked(&draft.taken, |row| Some(Prefix::around(row.src, HOST)));
            let network = covering(Prefix::around(self.target.0.addr(), [0, 0]), &hosts, 0.99);
            // A list is no use against sources that are seen only once.
            let most = MAX_LISTED_SOURCES.min(draft.taken.len() / 8);
            let list = Some(draft.senders(0.995)).filter(|list| list.len() <= most);
            let choices = [Some(vec![network]).filter(|_| network.0.prefix_len() >= 8), list];
            let better =
                choices.into_iter().flatten().map(|it| draft.only_from(it)).find(|it| improves(&draft, it));
            return better.unwrap_or(draft);
        }
        draft
    }
}

/// Picks one vector out of a class that may hold several, by the field in which it stands out most.
fn seeded(class: Draft) -> Draft {
    let total = packets(&class.taken);
    let mut ports = class.alike(Column::Sport, class.dense(Column::Sport, PORT_DENSITY, 0.02));
    let heaviest = ranked(&class.taken, |row| row.get(Column::Sport).filter(|&port| ports.contains(port)));
    ports.0.retain(|&[low, _]| class.taken[0].kind != Kind::Udp || service(low) == service(heaviest[0].0));
    let by_port = class.and(Column::Sport, ports.clone());
    let is_reflection = by_port.senders(0.9).len() >= 3 * ports.0.len();

    let large = ranked(&class.taken, |row| Some(Prefix::around(row.src, HOST))).into_iter();
    let large: Vec<_> = large.take(FEW_SENDERS).filter(|it| it.1 >= 0.15).map(|it| it.0).collect();
    let seeds = [
        Some((if is_reflection { 3.0 } else { 0.4 }, by_port)),
        (!large.is_empty()).then(|| (2.0, class.only_from(large))),
        Some((
            1.0,
            class.and(Column::Length, class.alike(Column::Length, class.dense(Column::Length, 3.0, 0.03))),
        )),
        Some((
            0.5,
            class.and(
                Column::Dport,
                class.alike(Column::Dport, class.dense(Column::Dport, PORT_DENSITY, 0.03)),
            ),
        )),
    ];
    let scored =
        seeds.into_iter().flatten().map(|(liking, seed)| (liking * packets(&seed.taken) / total, seed));
    scored.filter(|it| it.0 >= 0.1).max_by(|a, b| a.0.total_cmp(&b.0)).map_or(class, |it| it.1)
}

/// Adds what is steady in a vector. That spares traffic of the target's which the sample does not show.
fn steadied(mut draft: Draft) -> Draft {
    let senders = draft.senders(0.99);
    if senders.len() <= FEW_SENDERS {
        return draft.only_from(senders);
    }
    let kind = draft.taken[0].kind;
    for (column, density) in
        [(Column::Length, 0.25), (Column::Dport, PORT_DENSITY), (Column::Sport, PORT_DENSITY)]
    {
        let values = draft.alike(column, draft.dense(column, density, 0.004));
        let is_narrow = values.iter().count() <= 16;
        let new = draft.and(column, values);
        let excludes = new.taken.len() + new.harmed.len() < draft.taken.len() + draft.harmed.len();
        let is_telling =
            is_narrow && kind != Kind::LaterFragment && (column == Column::Length || kind != Kind::Udp);
        // Lengths that are far from the rest are judged by themselves later.
        let least = if column == Column::Length { 0.96 } else { 0.99 };
        if packets(&new.taken) >= least * packets(&draft.taken) && (excludes || is_telling) {
            draft = new;
        }
    }
    draft
}
