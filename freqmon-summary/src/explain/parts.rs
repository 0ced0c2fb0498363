//! Takes the packets that no conversation accounts for apart, one rule at a time, and chooses the rules to keep.

use std::net::IpAddr;

use hashbrown::HashSet;

use super::LEAST_PACKETS;
use super::explanation::LEFTOVERS;
use super::names::flood_name;
use super::row::{Column, Kind, Row, packets, share, tally, those};
use super::rule::Rule;
use super::search::{FAIR_PRICE, Fit, Search};
use super::shape::{has_one_shape, reflecting_ports};
use super::target::Candidate;
use super::verdict::{Context, is_by_product, keeps_pace};

const MAX_RULES_TRIED: usize = 32;
/// A rule that takes this share of the rise is kept at any price.
const MAJOR: f64 = 0.25;
/// A narrow rule that takes this share is a vector of its own.
const MINOR: f64 = 0.05;
/// Resets and ICMP errors under this share are called backscatter.
const BACKSCATTER: f64 = 0.12;
/// The share of a flood that a filter should take.
const ENOUGH: f64 = 0.96;
/// The share of the target's own traffic that all rules together may take, once a minor vector is among them.
const HIGHEST_PRICE: f64 = 0.009;

/// A vector before it is measured.
pub(super) struct Found<'a> {
    pub name: String,
    /// Why it is no flood.
    pub excuse: Option<&'static str>,
    pub rules: Vec<Rule>,
    /// The samples that its first rule took.
    pub rows: Vec<&'a Row>,
}

#[derive(Default)]
pub(super) struct Parts<'a> {
    pub kept: Vec<Found<'a>>,
    /// The packets of the rise that are no flood.
    pub excused: f64,
    /// The packets of the flood that are not worth a rule.
    pub refused: f64,
}

/// In the order in which they get to spend the price.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Major,
    Minor,
    Stray,
    /// Strays whose rule could hit much that the sample does not show.
    Broad,
}

/// Some of the flood.
struct Part<'a> {
    rank: Rank,
    rule: Rule,
    rows: Vec<&'a Row>,
    price: f64,
}

pub(super) fn take_apart<'a>(
    context: &Context<'a>,
    mut search: Search<'a>,
    unwanted: &[&'a Row],
) -> Parts<'a> {
    let (mut parts, mut pool, mut excused) = (Vec::<Part>::new(), unwanted.to_vec(), 0.0);
    let mut attackers: HashSet<IpAddr> = HashSet::new();
    for _ in 0..MAX_RULES_TRIED {
        if packets(&pool) <= 0.01 * search.flood {
            break;
        }
        let fit = next_rule(context, &mut search, &mut pool, &attackers);
        let rows = fit.rule.take_from(&mut pool);
        if rows.is_empty() {
            break;
        }
        let price = search.price(&fit.rule);
        match rank(context, &fit, &rows, price, unwanted, &attackers) {
            Some(rank) if context.excuse(&fit.rule, &rows, unwanted).is_none() => {
                attackers.extend(rows.iter().filter(|_| rank <= Rank::Minor).map(|row| row.src));
                parts.push(Part { rank, rule: fit.rule, rows, price });
            }
            rank => {
                excused += rank.map_or(0.0, |_| packets(&rows));
                search.own.extend(rows);
            }
        }
    }
    for part in parts.iter_mut().filter(|part| part.rank >= Rank::Stray) {
        part.price += hidden_price(part, &search.own);
    }
    Parts { excused, ..chosen(parts, &context.candidate) }
}

/// None if the `rows` that a rule took are no part of the rise.
fn rank(
    context: &Context,
    Fit { rule, outline }: &Fit,
    rows: &[&Row],
    price: f64,
    unwanted: &[&Row],
    attackers: &HashSet<IpAddr>,
) -> Option<Rank> {
    let (part, kind) = (packets(rows) / context.candidate.excess, rows[0].kind);
    // Few senders or ports would make any part of the target's connections look new.
    let is_of_connections = matches!(kind, Kind::Ack | Kind::Fin) && part < MAJOR && !has_one_shape(rows);
    let own = context.own_share(&if is_of_connections { rule.of_its_kind() } else { outline.clone() });
    if own >= 0.5 {
        return None;
    }
    if part >= MAJOR {
        return Some(Rank::Major);
    }
    let (is_in_step, is_large) = (keeps_pace(rows, unwanted), packets(rows) >= LEAST_PACKETS);
    let is_new = context.candidate.has_calm() && own <= 0.1;
    let is_vector = match has_one_shape(rows) {
        true => is_in_step || is_large || price == 0.0,
        false => is_in_step && (is_new || is_large),
    };
    if is_vector && part >= MINOR && rule.is_narrow() {
        return Some(Rank::Minor);
    }
    let is_stray = is_in_step && (is_by_product(rows, unwanted) || is_new && part >= 0.02)
        || share(rows, |row| attackers.contains(&row.src)) >= 0.5;
    is_stray.then(|| if rule.is_narrow() || !kind.is_data() { Rank::Stray } else { Rank::Broad })
}

/// Any of a rule's packets that seem to be the target's own leave the pool, and make it look for a better rule.
fn next_rule<'a>(
    context: &Context,
    search: &mut Search<'a>,
    pool: &mut Vec<&'a Row>,
    attackers: &HashSet<IpAddr>,
) -> Fit {
    let fit = search.fit(pool);
    let rows = those(pool, fit.rule.matcher());
    let is_small = packets(&rows) < MAJOR * search.flood;
    let mut odd = context.odd_sources(&rows, is_small);
    if !fit.outline.is_narrow() {
        odd.extend(senders_of_rare_long_flows(&rows));
    }
    let is_odd = |row: &Row| odd.contains(&row.src) && !attackers.contains(&row.src);
    let odd_share = share(&rows, is_odd);
    if odd_share == 0.0 || odd_share >= if is_small { 0.9 } else { 0.2 } {
        return fit;
    }
    let (suspects, rest): (Vec<&Row>, Vec<&Row>) = pool.iter().partition(|row| is_odd(row));
    let wary = Search { own: [&search.own[..], &suspects].concat(), ..*search };
    let better = wary.fit(&rest);
    // Those that no field tells from a vector are only its busiest senders.
    let kept = those(&rows, better.rule.matcher());
    let tells_apart = share(&kept, is_odd) <= odd_share / 4.0
        && packets(&kept) >= 0.95 * (1.0 - odd_share) * packets(&rows)
        && better.rule.src == fit.rule.src
        && !better.rule.fields.contains_key(&Column::Ttl);
    if fit.outline.is_narrow() && !tells_apart {
        return fit;
    }
    (*search, *pool) = (wary, rest);
    better
}

fn senders_of_rare_long_flows(rows: &[&Row]) -> Vec<IpAddr> {
    let flows = tally(rows, |row| Some(row.flow()));
    let are_rare = 4 * flows.len() >= 3 * rows.len();
    rows.iter().filter(|row| are_rare && flows[&row.flow()] >= 8.0 * row.packets).map(|row| row.src).collect()
}

/// What a rule for strays takes of the target's own traffic beyond its price, since it was cut to miss that sample.
fn hidden_price(part: &Part, own: &[&Row]) -> f64 {
    // Strays come one to a flow, so a flow that repeats is the target's own. Without ports a few repeat by chance.
    let most = if part.rows[0].get(Column::Sport).is_some() { 1.0 } else { 3.0 };
    let flows = tally(&part.rows, |row| Some(row.flow()));
    let repeated = packets(&those(&part.rows, |row| flows[&row.flow()] > most * row.packets));
    let are_strays = repeated < packets(&part.rows) / 2.0 && !part.rule.has_few_source_ports();
    // A port that was seen once, and spared, stands for others that were not seen.
    let mut spared = those(own, part.rule.without_gaps().matcher());
    part.rule.take_from(&mut spared);
    let ports = [Column::Sport, Column::Dport].map(|column| (column, tally(&spared, |row| row.get(column))));
    let is_lone = |row: &Row| {
        ports.iter().all(|(column, seen)| row.get(*column).is_some_and(|it| seen[&it] <= row.packets))
    };
    let hidden = packets(&those(&spared, is_lone)) + if are_strays { repeated } else { 0.0 };
    if own.is_empty() {
        return 0.0;
    }
    // Each cut that missed a sampled packet may not miss the others that it stands for.
    let unseen = (packets(own) / own.len() as f64 - 1.0) * part.rule.ranges().saturating_sub(4) as f64;
    (hidden + unseen) / packets(own)
}

/// The major parts, and then the others while the price allows.
fn chosen<'a>(mut parts: Vec<Part<'a>>, candidate: &Candidate) -> Parts<'a> {
    // A short baseline shows less of what the target receives.
    let is_well_known = candidate.has_calm() && candidate.calm_scale <= 2.5;
    let (rise, allowance) = (candidate.excess, if is_well_known { FAIR_PRICE } else { FAIR_PRICE / 2.0 });
    let cost = |part: &Part| part.price / packets(&part.rows);
    parts.sort_by(|a, b| {
        let by_cost = if a.rank == Rank::Major { 0.0 } else { cost(a) - cost(b) };
        a.rank.cmp(&b.rank).then(by_cost.total_cmp(&0.0)).then(packets(&b.rows).total_cmp(&packets(&a.rows)))
    });
    let whole: f64 = parts.iter().map(|part| packets(&part.rows)).sum();
    let (mut taken, mut spent) = (0.0, 0.0);
    parts.retain(|Part { rank, rows, price, .. }| {
        let is_worth_it = packets(rows) >= 0.003 * rise && rows.len() >= 4;
        let is_needed = taken < ENOUGH * whole && (*price == 0.0 || spent + price <= allowance);
        let is_kept = match rank {
            Rank::Major => true,
            Rank::Minor => *price <= FAIR_PRICE / 5.0 || spent + price <= HIGHEST_PRICE,
            Rank::Stray => {
                is_worth_it && (is_needed || *price == 0.0 && (is_well_known || !rows[0].kind.is_data()))
            }
            Rank::Broad => is_worth_it && is_needed,
        };
        if is_kept {
            (taken, spent) = (taken + packets(rows), spent + price);
        }
        is_kept
    });
    // A broad rule is worth its risk only if the filter then takes nearly all.
    parts.retain(|part| part.rank != Rank::Broad || taken >= 0.95 * whole);
    let refused = whole - parts.iter().map(|part| packets(&part.rows)).sum::<f64>();
    let found = |Part { rank, rule, rows, .. }| {
        let is_named = match rows[0].kind {
            Kind::LaterFragment => true,
            Kind::OtherIcmp | Kind::Rst if packets(&rows) < BACKSCATTER * rise => false,
            _ => rank <= Rank::Minor || reflecting_ports(&rows).is_some(),
        };
        let name = if is_named { flood_name(&rows) } else { LEFTOVERS.into() };
        Found { name, excuse: None, rules: vec![rule], rows }
    };
    Parts { kept: parts.into_iter().map(found).collect(), excused: 0.0, refused }
}
