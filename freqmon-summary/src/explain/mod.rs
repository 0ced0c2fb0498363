//! What a flood is, and the filter that stops it, from samples of packets. See docs/internals/explain.md.
//!
//! | step | module |
//! | --- | --- |
//! | set aside what the receivers want | `conversations` |
//! | find when the rest rose, and to whom | `rise`, `target` |
//! | fit a rule to each kind of packet | `search`, `values` |
//! | decide which are floods, and which rules to keep | `parts`, `verdict`, `shape` |
//! | group them as vectors, and describe those | `vectors`, `names`, `sources` |
//! | bound what the rules match | `measure` |
//! | write them for other programs | `syntax` |

mod conversations;
mod explanation;
mod measure;
mod names;
mod parts;
mod rise;
mod row;
mod rule;
mod sampler;
mod search;
mod shape;
mod slot;
mod sources;
mod syntax;
mod target;
mod values;
mod vectors;
mod verdict;

use std::cmp::Reverse;
use std::net::Ipv4Addr;
use std::ops::Range;

use freqmon_common::Count;
use jiff::Timestamp;

use crate::Metric;
use crate::answer::{Bounds, Covered, SCHEMA};
use crate::labels::Labels;
use explanation::LEFTOVERS;
pub use explanation::{Explanation, Filter, Sources, TopSource, Vector};
use measure::Measure;
use parts::Found;
use rise::Series;
use row::{Column, Row, bytes, packets, share, those};
pub use rule::{Prefix, Rule};
pub use sampler::Sampler;
pub use slot::{Sampled, Slot};
pub use syntax::Syntax;
use target::{Candidate, Times};
use vectors::{Flood, Traffic};

const CONFIDENCE: f64 = 0.999;
/// Less than this is no flood, in packets and in packets a second.
const LEAST_PACKETS: f64 = 1000.0;
const LEAST_RATE: f64 = 20.0;
/// So few packets will do where they are most of all that there is, as in a short capture of a flood.
const LEAST_PACKETS_ALONE: f64 = 150.0;
const MAX_TARGETS: usize = 4;
const MAX_TARGETS_TRIED: usize = 8;

/// Explains the greatest rise from `from` on. `slots` are in the order of time, and earlier ones are the baseline.
pub fn explain(
    slots: &[Slot],
    from: Option<Timestamp>,
    target: Option<Prefix>,
    labels: &Labels,
) -> Explanation {
    let first =
        slots.partition_point(|slot| slot.span.zip(from).is_some_and(|(span, from)| span.end <= from));
    let [mut searched, measured] = measure::halves(slots);
    conversations::mark(&mut searched);
    let all: f64 = slots.iter().map(|slot| slot.total.packets as f64).sum();
    let least_packets = (0.4 * all).clamp(LEAST_PACKETS_ALONE, LEAST_PACKETS);
    let mut analysis = Analysis {
        times: Times { slots, first, raised: None, least_packets },
        rows: searched.iter().collect(),
        measured: &measured,
        target,
        labels,
        vectors: Vec::new(),
        own: Vec::new(),
        warnings: Vec::new(),
    };
    while analysis.targets().len() < MAX_TARGETS && analysis.find_flood() {}
    if analysis.vectors.is_empty() {
        analysis.find_ordinary();
    }
    analysis.finish()
}

struct Analysis<'a> {
    times: Times<'a>,
    /// Without those to and from the targets found so far.
    rows: Vec<&'a Row>,
    measured: &'a [Row],
    target: Option<Prefix>,
    labels: &'a Labels,
    vectors: Vec<Vector>,
    /// What is known of those targets' own traffic.
    own: Vec<Row>,
    warnings: Vec<String>,
}

impl<'a> Analysis<'a> {
    fn targets(&self) -> Vec<Prefix> {
        let mut targets: Vec<_> = self.vectors.iter().map(|vector| vector.target).collect();
        targets.dedup();
        targets
    }

    fn may_be_target(&self, row: &Row) -> bool {
        let is_one_host = !row.dst.is_multicast() && row.dst != Ipv4Addr::BROADCAST;
        self.target.map_or(is_one_host, |target| target.contains(row.dst))
    }

    /// Whether it is large enough to matter on this link. With no calm time to compare, it must be much larger.
    fn matters(&self, candidate: &Candidate, unwanted: &[&Row]) -> bool {
        let Candidate { target, window, excess, .. } = candidate;
        let least = if candidate.has_calm() { 0.02 } else { 0.2 };
        // A busy link has hundreds of candidates, and most are too small to be worth a pass over the rows.
        let all: f64 = self.times.slots[window.clone()].iter().map(|slot| slot.total.packets as f64).sum();
        if self.target.is_none() && self.vectors.is_empty() && *excess < least / 20.0 * all {
            return false;
        }
        let aimed = those(unwanted, |row| window.contains(&row.slot) && target.contains(row.dst));
        let link = those(&self.rows, |row| window.contains(&row.slot) && !target.contains(row.src));

        self.target.is_some()
            || packets(&aimed) >= least * packets(&link)
            || bytes(&aimed) >= least * bytes(&link)
    }

    fn find_flood(&mut self) -> bool {
        let unwanted = those(&self.rows, |row| !row.is_wanted && self.may_be_target(row));
        let mut tried = Vec::new();
        for wide in self.times.candidates(&unwanted) {
            if tried.len() == MAX_TARGETS_TRIED || !self.matters(&wide, &unwanted) {
                continue;
            }
            let Some(candidate) = self.times.narrowed(&wide, &unwanted) else { continue };
            let target = candidate.target;
            if tried.contains(&target) || !self.matters(&candidate, &unwanted) {
                continue;
            }
            tried.push(target);
            let Some((candidate, flood)) = self.flood_at(candidate, &unwanted) else { continue };
            if flood.missed > 0.05 {
                self.warnings.push(format!(
                    "about {:.0}% of the rise to {} is left out of the filter: it is too mixed, or too like the \
                     target's own traffic",
                    100.0 * flood.missed,
                    target.short()
                ));
            }
            self.own.extend(flood.own.into_iter().cloned());
            self.add(&candidate, flood.vectors);
            self.rows.retain(|row| !target.contains(row.dst) && !target.contains(row.src));
            return true;
        }
        false
    }

    /// The flood to a candidate's target, and the time that it really lasts.
    fn flood_at(&self, mut candidate: Candidate, unwanted: &[&Row]) -> Option<(Candidate, Flood<'a>)> {
        let Times { slots, least_packets, .. } = self.times;
        let target = candidate.target;
        let traffic = |candidate: &Candidate| Traffic::new(candidate.clone(), slots, &self.rows);
        let flood = |candidate: Candidate| traffic(&candidate).flood(least_packets).map(|it| (candidate, it));
        if self.times.raised.is_some() {
            return flood(candidate);
        }
        let aimed = those(unwanted, |row| target.contains(row.dst));
        let series = Series::of(slots, &aimed);
        let at = |raised| self.times.raised_at(target, &series, raised);
        if traffic(&candidate).began_earlier(slots) {
            candidate = at(0..candidate.raised.end).unwrap_or(candidate);
        }
        let (candidate, found) = flood(candidate)?;
        let closer = found.better_rise(&candidate.raised, &self.times, &aimed);
        closer.and_then(at).and_then(flood).or(Some((candidate, found)))
    }

    fn find_ordinary(&mut self) {
        let rows = self.rows.clone();
        let aimed = those(&rows, |row| self.may_be_target(row));
        let mut candidates = self.times.candidates(&aimed).into_iter();
        if let Some(candidate) = candidates.find(|it| it.target.is_host()) {
            let found = Traffic::new(candidate.clone(), self.times.slots, &rows).ordinary();
            self.add(&candidate, found);
        }
    }

    fn add(&mut self, candidate: &Candidate, found: Vec<Found>) {
        if !found.is_empty() {
            self.times.raised = Some(candidate.raised.clone());
        }
        let target = candidate.target;
        for Found { name, excuse, rules, rows } in found {
            let mut matched = those(&self.rows, Rule::any_of(&rules));
            matched.retain(|row| candidate.window.contains(&row.slot));
            let filter = self.filter(rules);
            let most = filter.packets.upper.unwrap_or(u64::MAX);
            let (sources, top_sources) = sources::describe(&matched, &rows, most, self.labels);
            let reason = excuse.unwrap_or(match candidate.has_calm() {
                true => "it rose sharply, and belongs to no conversation of the target's",
                false => "it is most of the target's traffic, and belongs to no conversation of the target's",
            });
            let (flood, label) = (excuse.is_none(), self.labels.of(target.0).map(str::to_owned));
            self.vectors.push(Vector {
                name,
                flood,
                reason: reason.into(),
                target,
                label,
                filter,
                sources,
                top_sources,
            });
        }
    }

    /// The slots of the window, and those of the baseline.
    fn spans(&self) -> [Range<usize>; 2] {
        let Times { slots, first, raised, .. } = &self.times;
        let raised = raised.clone().unwrap_or(*first..slots.len());
        [raised.start.max(*first)..raised.end, 0..raised.start]
    }

    fn filter(&self, rules: Vec<Rule>) -> Filter {
        let has_baseline = !self.spans()[1].is_empty();
        let [window, baseline] =
            self.spans().map(|range| Measure::new(self.times.slots, self.measured, range));
        let before = |test: &dyn Fn(&Row) -> bool| match has_baseline {
            true => baseline.bounds(Metric::Packets, test),
            false => Bounds::UNKNOWN,
        };
        let matches = &Rule::any_of(&rules);
        let is_aimed = |row: &Row| rules.iter().any(|rule| rule.dst.contains(row.dst));
        let wider: Vec<Rule> = rules.iter().map(|rule| rule.without(Column::Ttl)).collect();
        let own: Vec<&Row> = self.own.iter().filter(|row| is_aimed(row)).collect();
        // Without a baseline, the target's own packets that the filter hits may have been taken for the flood's.
        let spares = (!own.is_empty()).then(|| share(&own, matches) <= 0.01);
        Filter {
            expression: syntax::tcpdump(&rules),
            packets: window.bounds(Metric::Packets, matches),
            bytes: window.bounds(Metric::Bytes, matches),
            target_packets: window.bounds(Metric::Packets, is_aimed),
            baseline_packets: before(matches),
            baseline_target_packets: before(&is_aimed),
            baseline_packets_without_ttl: (wider != rules).then(|| before(&Rule::any_of(&wider))),
            separates: spares.filter(|&spares| has_baseline || !spares),
            rules: rules.clone(),
        }
    }

    fn finish(mut self) -> Explanation {
        self.vectors.sort_by_key(|it| (it.name == LEFTOVERS, Reverse(it.filter.packets.estimate)));
        let floods = self.vectors.iter().filter(|vector| vector.flood);
        let rules = Rule::joined(floods.flat_map(|vector| vector.filter.rules.clone()));
        let filter = (!rules.is_empty()).then(|| self.filter(rules));
        if let Some(filter) = filter.as_ref().filter(|filter| filter.separates == Some(false)) {
            let own: Vec<&Row> = self.own.iter().collect();
            let price = share(&own, Rule::any_of(&filter.rules));
            self.warnings.push(format!(
                "no filter separates the flood from the target's own traffic: this one also takes about {:.1}% of that",
                100.0 * price
            ));
        }
        let [window, baseline] = self.spans().map(|range| &self.times.slots[range]);
        let mut total = Count::default();
        window.iter().for_each(|slot| total += slot.total);
        Explanation {
            schema: SCHEMA,
            window: covered(window),
            baseline: (!baseline.is_empty()).then(|| covered(baseline)),
            confidence: CONFIDENCE,
            total: total.into(),
            vectors: self.vectors,
            filter,
            warnings: self.warnings,
        }
    }
}

fn covered(slots: &[Slot]) -> Covered {
    let spans = || slots.iter().filter_map(|slot| slot.span);
    Covered { start: Covered::from(spans().next()).start, ..spans().reduce(crate::Span::then).into() }
}
