//! Whom a rise is aimed at, and when.

use std::ops::Range;

use hashbrown::HashMap;

use super::rise::{LEAST_RATIO, Series};
use super::row::{Row, packets, ranked, those};
use super::rule::Prefix;
use super::slot::Slot;

pub(super) const HOST: [u8; 2] = [32, 128];
pub(super) const SITE: [u8; 2] = [24, 48];
const NETWORK: [u8; 2] = [16, 32];
/// Of each of those sizes, this many of the busiest are looked at.
const MAX_CANDIDATES: usize = 200;

/// A target, with the time at which its traffic stands out.
#[derive(Clone, Debug)]
pub(super) struct Candidate {
    pub target: Prefix,
    /// The slots of the rise, or all. The others are calm.
    pub raised: Range<usize>,
    /// Those of them that were asked about.
    pub window: Range<usize>,
    /// The packets in the window beyond what the calm rate would give.
    pub excess: f64,
    /// What the calm rate would give, for each packet in calm slots.
    pub calm_scale: f64,
}

impl Candidate {
    pub fn has_calm(&self) -> bool {
        self.calm_scale > 0.0
    }
}

/// Where to look.
pub(super) struct Times<'a> {
    pub slots: &'a [Slot],
    /// The first slot that was asked about.
    pub first: usize,
    /// The rise, once a first target has settled it.
    pub raised: Option<Range<usize>>,
    /// A smaller rise is no flood.
    pub least_packets: f64,
}

impl Times<'_> {
    /// The networks that stand out, with the greatest excess first.
    pub fn candidates(&self, rows: &[&Row]) -> Vec<Candidate> {
        let (mut candidates, total) = (Vec::new(), packets(rows));
        for size in [HOST, SITE, NETWORK] {
            let busiest = ranked(rows, |row| Some(Prefix::around(row.dst, size))).into_iter();
            let large = busiest.take(MAX_CANDIDATES).filter(|it| it.1 * total >= self.least_packets);
            let mut series: HashMap<_, _> = large.map(|it| (it.0, Series::empty(self.slots))).collect();
            for row in rows {
                series.get_mut(&Prefix::around(row.dst, size)).into_iter().for_each(|it| it.add(row));
            }
            candidates.extend(series.iter().filter_map(|(&target, series)| self.candidate(target, series)));
        }
        candidates.sort_by(|a, b| b.excess.total_cmp(&a.excess).then(b.target.cmp(&a.target)));
        candidates
    }

    fn candidate(&self, target: Prefix, series: &Series) -> Option<Candidate> {
        let at = |raised| self.raised_at(target, series, raised);
        match self.raised.clone() {
            Some(raised) => at(raised),
            // A small burst may stand on a flood that lasts all the time.
            None => series.rise(self.first).and_then(at).or_else(|| at(0..self.slots.len())),
        }
    }

    pub fn raised_at(&self, target: Prefix, series: &Series, raised: Range<usize>) -> Option<Candidate> {
        let (all, window) = (0..self.slots.len(), raised.start.max(self.first)..raised.end);
        let calm = series.rate_outside(&raised, &all);
        if self.raised.is_some() && calm.is_some_and(|calm| series.rate(&window) < LEAST_RATIO * calm) {
            return None;
        }
        let seconds = series.seconds(&window);
        let excess = series.packets(&window) - calm.unwrap_or(0.0) * seconds;
        let calm_scale = calm.map_or(0.0, |_| seconds / (series.seconds(&all) - series.seconds(&raised)));
        (excess >= self.least_packets).then_some(Candidate { target, raised, window, excess, calm_scale })
    }

    /// The part of a candidate that the excess really goes to.
    pub fn narrowed(&self, wide: &Candidate, rows: &[&Row]) -> Option<Candidate> {
        let rows = those(rows, |row| wide.target.contains(row.dst));
        let mut hosts: HashMap<Prefix, f64> = HashMap::new();
        for row in &rows {
            let is_calm = !wide.raised.contains(&row.slot);
            let factor = if is_calm { -wide.calm_scale } else { f64::from(wide.window.contains(&row.slot)) };
            *hosts.entry(Prefix::around(row.dst, HOST)).or_default() += factor * row.packets;
        }
        let mut hosts: Vec<_> = hosts.into_iter().filter(|it| it.1 > 0.0).collect();
        hosts.sort_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
        let largest = hosts.first()?.0;
        let mut target = covering(wide.target, &hosts, 0.97);
        // A few hosts, or a few sites far apart, are so many targets.
        let site = Prefix::around(largest.0.addr(), SITE);
        let (all, few) = (inside(wide.target, &hosts), inside(wide.target, &hosts[..hosts.len().min(4)]));
        if few >= 0.9 * all {
            target = largest;
        } else if target.0.prefix_len() + 4 <= site.0.prefix_len() && inside(site, &hosts) >= 0.2 * all {
            target = covering(site, &hosts, 0.97);
        }
        self.candidate(target, &Series::of(self.slots, &those(&rows, |row| target.contains(row.dst))))
    }
}

fn inside(network: Prefix, hosts: &[(Prefix, f64)]) -> f64 {
    hosts.iter().filter(|it| network.0.contains(&it.0.0)).map(|it| it.1).sum()
}

/// The longest prefix in `network` that holds this share, over a half, of what `network` does.
pub(super) fn covering(mut network: Prefix, hosts: &[(Prefix, f64)], share: f64) -> Prefix {
    let least = share * inside(network, hosts);
    loop {
        let mut halves = network.0.subnets(network.0.prefix_len() + 1).into_iter().flatten().map(Prefix);
        match halves.find(|&half| inside(half, hosts) >= least) {
            Some(half) => network = half,
            None => return network,
        }
    }
}
