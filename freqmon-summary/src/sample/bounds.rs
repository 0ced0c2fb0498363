//! From the packets that were drawn to bounds on all of them.
//!
//! A total is ruled out when an exponential tail bound makes the sample too unlikely under it. Listed keys are those
//! that were lucky, so a key gets the part of the risk that it has of the traffic, and all bounds hold together.

use std::ops::AddAssign;
use std::sync::LazyLock;

use freqmon_common::Count;

use super::{FlowSet, PacketSample, Sample, SampledPacket};
use crate::Metric;

pub const CONFIDENCE: f64 = 0.999;
/// The part of the risk that goes to Chernoff's bound. The rest is divided among the [`TILTS`].
const CHERNOFF_PART: f64 = 0.75;
/// The part of the risk that is kept for a key with most of the traffic.
const MAJORITY_PART: f64 = 0.1;
const TILT_COUNT: usize = 16;
const HALVINGS: u32 = 48;

/// Exponents to try, in units of the largest weight, each with what the sum of squares costs at it: for a total
/// below the estimate, and for one above.
static TILTS: LazyLock<[[(f64, f64); TILT_COUNT]; 2]> = LazyLock::new(|| {
    let below = std::array::from_fn(|step| 128.0 / f64::from(1 << step)).map(|it| (it, it * it / 2.0));
    let above = std::array::from_fn(|step| 0.9 * 0.7f64.powi(step as i32));
    [below, above.map(|it| (it, -(-it).ln_1p() - it))]
});

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Interval {
    pub estimate: u64,
    pub lower: u64,
    pub upper: u64,
}

impl Interval {
    /// Narrows it to what is known for certain. If the two disagree, the sample was unlucky and gives way.
    pub fn within(self, least: u64, most: u64) -> Self {
        let most = most.max(least);
        if self.upper < least || self.lower > most {
            return Self { estimate: self.estimate.clamp(least, most), lower: least, upper: most };
        }
        let (lower, upper) = (self.lower.max(least), self.upper.min(most));
        Self { estimate: self.estimate.clamp(lower, upper), lower, upper }
    }
}

/// Of weighted values that were drawn.
#[derive(Clone, Copy, Debug, Default)]
struct Sums {
    values: f64,
    squares: f64,
}

impl Sums {
    fn add(&mut self, value: f64) {
        self.values += value;
        self.squares += value * value;
    }

    /// The least and the most that the true sum can be, of a `whole` in which no weighted value is over `unit`.
    fn ends(self, unit: f64, whole: f64, risk: f64) -> (f64, f64) {
        if unit == 0.0 {
            return (0.0, 0.0);
        }
        let (drawn, squares, whole) = (self.values / unit, self.squares / (unit * unit), whole / unit);
        let is_ruled_out = |truth: f64| {
            let needed = (2.0 * whole / (risk * truth.min(whole))).ln();
            let chernoff = if drawn > 0.0 { drawn * (drawn / truth).ln() } else { 0.0 } + truth - drawn;
            // Tighter where the drawn values are well under the unit, as the bytes of small packets are.
            let tilts = TILTS[usize::from(truth > drawn)].iter();
            let empirical = tilts.map(|(tilt, cost)| tilt * (truth - drawn).abs() - cost * squares);
            chernoff >= needed - CHERNOFF_PART.ln()
                || empirical.fold(0.0, f64::max) >= needed + (TILT_COUNT as f64 / (1.0 - CHERNOFF_PART)).ln()
        };
        let edge = |mut outside: f64| {
            let mut inside = drawn;
            for _ in 0..HALVINGS {
                let middle = inside.midpoint(outside);
                *(if is_ruled_out(middle) { &mut outside } else { &mut inside }) = middle;
            }
            outside * unit
        };
        (if drawn > 0.0 { edge(0.0) } else { 0.0 }, edge(2.0 * drawn + 200.0))
    }
}

/// Some of the sampled packets, added up: those of one key, or those that a filter takes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    /// The packets themselves.
    pub seen: Count,
    /// Those of them from samples that hold every packet.
    exact: Count,
    /// The others, weighted: by packets, and by bytes.
    drawn: [Sums; 2],
}

impl Tally {
    /// Adds one of the packets of `sample`.
    pub fn add(&mut self, sample: &PacketSample, packet: &SampledPacket) {
        let count = Count { packets: 1, bytes: packet.bytes.into() };
        self.seen += count;
        if sample.is_complete() {
            return self.exact += count;
        }
        self.drawn[0].add(sample.weight());
        self.drawn[1].add(sample.weight() * f64::from(packet.bytes));
    }

    /// Grows to one whose upper bound also holds for `other`.
    pub(crate) fn cover(&mut self, other: &Tally) {
        let max =
            |a: Count, b: Count| Count { packets: a.packets.max(b.packets), bytes: a.bytes.max(b.bytes) };
        (self.seen, self.exact) = (max(self.seen, other.seen), max(self.exact, other.exact));
        for (ours, theirs) in self.drawn.iter_mut().zip(other.drawn) {
            *ours =
                Sums { values: ours.values.max(theirs.values), squares: ours.squares.max(theirs.squares) };
        }
    }

    /// Unbiased, but not yet scaled to the counted total.
    pub(crate) fn raw_estimate(&self, metric: Metric) -> f64 {
        metric.of(self.exact) as f64 + self.drawn[place(metric)].values
    }
}

impl AddAssign<&Tally> for Tally {
    fn add_assign(&mut self, other: &Tally) {
        self.seen += other.seen;
        self.exact += other.exact;
        for (ours, theirs) in self.drawn.iter_mut().zip(other.drawn) {
            *ours = Sums { values: ours.values + theirs.values, squares: ours.squares + theirs.squares };
        }
    }
}

fn place(metric: Metric) -> usize {
    usize::from(metric == Metric::Bytes)
}

/// The traffic that some samples are of. They may have been drawn at different rates.
#[derive(Clone, Copy, Debug, Default)]
pub struct Population {
    /// All packets with addresses.
    pub keyed: Count,
    /// Those of which only some were drawn.
    thinned: Count,
    all: Tally,
    /// The most that one drawn packet can stand for: in packets, and in bytes.
    units: [f64; 2],
    risk_divisor: u32,
}

impl Population {
    /// One whose bounds fail `divisor` times less often, so that they hold together with those of others.
    pub fn with_risk_divided(divisor: u32) -> Self {
        Self { risk_divisor: divisor, ..Self::default() }
    }

    pub fn add(&mut self, Sample { totals, packets: sample, .. }: &Sample) {
        self.keyed += totals.keyed;
        sample.packets.iter().for_each(|packet| self.all.add(sample, packet));
        if !sample.is_complete() && !sample.packets.is_empty() {
            self.thinned += sample.population;
            let [packets, bytes] = self.units;
            self.units =
                [packets.max(sample.weight()), bytes.max(sample.weight() * f64::from(sample.longest))];
        }
    }

    /// The packets in its samples.
    pub fn drawn(&self) -> u64 {
        self.all.seen.packets
    }

    /// What had no chance to be drawn, and so could belong to any key.
    pub fn unsampled(&self, metric: Metric) -> u64 {
        metric.of(self.keyed).saturating_sub(metric.of(self.thinned + self.all.exact))
    }

    /// Bounds on the packets that `tally` is the sample of. They hold at [`CONFIDENCE`], and for disjoint sets
    /// of packets all together.
    pub fn interval(&self, tally: &Tally, metric: Metric) -> Interval {
        let (all, own) = (self.all.drawn[place(metric)], tally.drawn[place(metric)]);
        let (thinned, unit) = (metric.of(self.thinned) as f64, self.units[place(metric)]);
        let risk = (1.0 - CONFIDENCE) / f64::from(self.risk_divisor.max(1));
        let (mut lower, mut upper) = own.ends(unit, thinned, risk * (1.0 - MAJORITY_PART));
        // Of a majority, the rest says more.
        if own.values > all.values / 2.0 {
            let rest = Sums {
                values: (all.values - own.values).max(0.0),
                squares: (all.squares - own.squares).max(0.0),
            };
            let (least, most) = rest.ends(unit, thinned, risk * MAJORITY_PART);
            (lower, upper) = (thinned - most, thinned - least);
        }
        let estimate = if all.values > 0.0 { own.values / all.values * thinned } else { 0.0 };
        let (exact, seen) = (metric.of(tally.exact), metric.of(tally.seen));
        let sampled = Interval {
            estimate: exact.saturating_add(estimate.round() as u64),
            lower: exact.saturating_add(lower as u64),
            upper: exact.saturating_add(upper.ceil() as u64).saturating_add(self.unsampled(metric)),
        };
        let of_others = metric.of(self.all.seen).saturating_sub(seen);
        sampled.within(seen, metric.of(self.keyed).saturating_sub(of_others))
    }
}

/// The flows that one [`FlowSet`] is of.
#[derive(Clone, Copy, Debug)]
pub struct FlowPopulation {
    /// Zero if the set holds every flow.
    weight: f64,
    /// An upper bound on their number.
    most: f64,
    risk: f64,
}

impl FlowPopulation {
    /// The set is one of `sets` whose bounds must hold together.
    pub fn new(set: &FlowSet, sets: usize) -> Self {
        let (weight, held) = (if set.is_complete() { 0.0 } else { set.weight() }, set.flows.len() as f64);
        let most = weight * (held + 6.0 * held.sqrt() + 20.0);
        Self { weight, most, risk: (1.0 - CONFIDENCE) / sets as f64 }
    }

    /// Bounds on the flows of which the set holds `held`.
    pub fn interval(&self, held: u64) -> Interval {
        if self.weight == 0.0 {
            return Interval { estimate: held, lower: held, upper: held };
        }
        let values = held as f64 * self.weight;
        let (lower, upper) =
            Sums { values, squares: values * self.weight }.ends(self.weight, self.most, self.risk);
        Interval {
            estimate: values.round() as u64,
            lower: held.max(lower as u64),
            upper: upper.ceil() as u64,
        }
    }
}
