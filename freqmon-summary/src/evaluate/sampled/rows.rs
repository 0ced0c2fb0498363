//! From the samples of one direction to a summary under any view.

use freqmon_common::packing::Packing;
use freqmon_common::{Count, Key};
use hashbrown::HashMap;

use super::SampleOptions;
use super::counted::Limits;
use crate::evaluate::Rows;
use crate::sample::{FlowPopulation, FlowSample, Interval, Population, Sample, Tally};
use crate::summary::{Row, Totals, key_order};
use crate::{Metric, Summary, View};

/// The keys that get bounds of their own. The others share one.
const MOST_ROWS: usize = 4096;
const MOST_FLOWS: usize = 1 << 16;

pub(super) struct Side {
    pub totals: Totals,
    pub population: Population,
    pub matched: Tally,
    pub flows: FlowSample,
    /// For each view.
    tallies: Vec<(Packing, HashMap<Key, Tally>)>,
}

/// Bounds for some keys, and an upper bound for any other.
struct Estimated {
    rows: HashMap<Key, Interval>,
    unlisted: u64,
}

impl Side {
    pub fn new(views: &[View], options: SampleOptions) -> Self {
        let (totals, matched, flows) = Default::default();
        Self {
            totals,
            population: Population::with_risk_divided(options.risk_divisor),
            matched,
            flows,
            tallies: views.iter().map(|view| (view.key.packing(), HashMap::new())).collect(),
        }
    }

    pub fn add(&mut self, sample: &Sample, rows: Rows, options: SampleOptions) {
        self.totals += sample.totals;
        self.population.add(sample);
        if options.flows {
            self.flows.absorb(&sample.flows, MOST_FLOWS);
        }
        for packet in &sample.packets.packets {
            let Some(record) = options.select(&packet.record) else { continue };
            self.matched.add(&sample.packets, packet);
            for (packing, tallies) in &mut self.tallies {
                let mut key = Key::default();
                packing.write(&record, &mut key);
                if !matches!(rows, Rows::Only(keys) if !keys.contains(&key)) {
                    tallies.entry(key).or_default().add(&sample.packets, packet);
                }
            }
        }
    }

    /// Of the view with this number. A row's `seen` holds lower bounds, which are as sure as its upper one.
    pub fn summary(
        &self,
        number: usize,
        view: View,
        rows: Rows,
        options: SampleOptions,
        counted: &[&Summary],
    ) -> Summary {
        let limits = Limits::new(view, counted, options);
        let asked = match &rows {
            Rows::AllWith(key) => std::slice::from_ref(key),
            Rows::Only(keys) => keys,
            _ => &[],
        };
        let wanted = asked.iter().chain(limits.keys(MOST_ROWS));
        let (_, tallies) = &self.tallies[number];
        let Estimated { rows, unlisted } = match options.flows {
            true => self.by_flows(view, wanted, options),
            false => self.by_packets(tallies, view.metric, wanted),
        };
        let row = |(key, interval): (Key, Interval)| {
            let Interval { estimate, lower, upper } = interval.within(limits.least(&key), limits.most(&key));
            let other =
                |metric| tallies.get(&key).map_or(0, |tally| self.population.interval(tally, metric).lower);
            let seen = match view.metric {
                Metric::Packets => Count { packets: lower, bytes: other(Metric::Bytes) },
                Metric::Bytes => Count { packets: other(Metric::Packets), bytes: lower },
            };
            Row { key, seen, estimate, upper }
        };
        let rows: Vec<Row> = rows.into_iter().map(row).collect();
        let unlisted = unlisted.min(limits.most_of_others(MOST_ROWS));
        Summary { view, counters: u32::MAX, totals: self.totals, unlisted, rows }
    }

    fn by_packets<'a>(
        &self,
        tallies: &HashMap<Key, Tally>,
        metric: Metric,
        wanted: impl Iterator<Item = &'a Key>,
    ) -> Estimated {
        let mut ranked: Vec<(&Key, &Tally)> = tallies.iter().collect();
        let mut others = Tally::default();
        if ranked.len() > MOST_ROWS {
            ranked.select_nth_unstable_by(MOST_ROWS, |a, b| {
                let by_size = b.1.raw_estimate(metric).total_cmp(&a.1.raw_estimate(metric));
                by_size.then_with(|| key_order(a.0).cmp(&key_order(b.0)))
            });
            ranked.drain(MOST_ROWS..).for_each(|(_, tally)| others.cover(tally));
        }
        let interval =
            |key: &Key| self.population.interval(&tallies.get(key).copied().unwrap_or_default(), metric);
        let keys = ranked.into_iter().map(|(key, _)| *key).chain(wanted.copied());
        Estimated {
            rows: keys.map(|key| (key, interval(&key))).collect(),
            unlisted: self.population.interval(&others, metric).upper,
        }
    }

    fn by_flows<'a>(
        &self,
        view: View,
        wanted: impl Iterator<Item = &'a Key>,
        options: SampleOptions,
    ) -> Estimated {
        let mut held: HashMap<Key, Vec<(usize, u64)>> = wanted.map(|key| (*key, Vec::new())).collect();
        for (number, set) in self.flows.sets.iter().enumerate() {
            for record in set.flows.iter().filter_map(|(_, record)| options.select(record)) {
                let counts = held.entry(view.key.key_of(&record)).or_default();
                match counts.last_mut() {
                    Some((last, count)) if *last == number => *count += 1,
                    _ => counts.push((number, 1)),
                }
            }
        }
        let mut bounds = FlowBounds::new(self, options);
        Estimated {
            rows: held.into_iter().map(|(key, counts)| (key, bounds.interval(&counts))).collect(),
            unlisted: bounds.interval(&[]).upper,
        }
    }

    /// The flows that the question is about. The rows of `ranked` divide them, and counters may have tightened those.
    pub fn all_flows(&self, options: SampleOptions, ranked: &Summary) -> Interval {
        let sets = self
            .flows
            .sets
            .iter()
            .map(|set| set.flows.iter().filter_map(|(_, it)| options.select(it)).count());
        let counts: Vec<(usize, u64)> = sets.map(|count| count as u64).enumerate().collect();
        let all = FlowBounds::new(self, options).interval(&counts);
        // Under several keys, one flow can be in two rows.
        if self.flows.sets.len() > 1 {
            return all.within(0, self.totals.keyed.packets);
        }
        let sum = |of: fn(&Row) -> u64| ranked.rows.iter().map(of).fold(0, u64::saturating_add);
        let most = if ranked.unlisted == 0 { sum(|row| row.upper) } else { u64::MAX };
        Interval { estimate: all.estimate.max(sum(|row| row.estimate)), ..all }
            .within(sum(|row| row.seen.packets), most.min(self.totals.keyed.packets))
    }
}

/// Bounds on a number of flows, from how many of them each set holds.
struct FlowBounds {
    populations: Vec<FlowPopulation>,
    /// The upper bound when no set holds any.
    unseen: u64,
    /// Most keys have one of a few small counts.
    known: HashMap<(usize, u64), Interval>,
}

impl FlowBounds {
    fn new(side: &Side, options: SampleOptions) -> Self {
        let sets = &side.flows.sets;
        let together = sets.len().saturating_mul(options.risk_divisor.max(1) as usize);
        let populations: Vec<_> = sets.iter().map(|set| FlowPopulation::new(set, together)).collect();
        let each = populations.iter().map(|population| population.interval(0).upper);
        let unseen = each.fold(side.population.unsampled(Metric::Packets), u64::saturating_add);
        Self { populations, unseen, known: HashMap::new() }
    }

    /// The sets may share all their flows, or none.
    fn interval(&mut self, counts: &[(usize, u64)]) -> Interval {
        let (mut sum, mut largest) = (Interval { upper: self.unseen, ..Interval::default() }, 0);
        for &(set, count) in counts {
            let [none, own] = [0, count].map(|count| {
                *self.known.entry((set, count)).or_insert_with(|| self.populations[set].interval(count))
            });
            sum.lower = sum.lower.max(own.lower);
            sum.upper = sum.upper.saturating_add(own.upper.saturating_sub(none.upper));
            (sum.estimate, largest) = (sum.estimate.saturating_add(own.estimate), largest.max(own.estimate));
        }
        Interval { estimate: sum.estimate.midpoint(largest), ..sum }
    }
}
