//! A sample of flows: all whose keyed hash is under a threshold. A flow is in or out however often it was seen.

use freqmon_common::record::Record;
use freqmon_common::sample::FlowHasher;

/// A fleet whose routers share no key has a set for each. Past this many, each is made smaller.
const FULL_SETS: usize = 4;

/// The flows that were sampled under one key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FlowSet {
    pub key: u64,
    /// `u64::MAX` if it holds every flow.
    pub threshold: u64,
    /// Each flow's hash and first packet, by hash.
    pub flows: Vec<(u64, Record)>,
}

impl FlowSet {
    pub fn new(key: u64, threshold: u64, records: impl IntoIterator<Item = Record>) -> Self {
        let hasher = FlowHasher::new(key);
        let flows = records.into_iter().map(|record| (hasher.hash(&record.tuple), record));
        let mut set = Self { key, threshold, flows: flows.collect() };
        set.settle();
        set
    }

    pub fn is_complete(&self) -> bool {
        self.threshold == u64::MAX
    }

    /// The flows that each one here stands for.
    pub fn weight(&self) -> f64 {
        u64::MAX as f64 / self.threshold.max(1) as f64
    }

    /// A complete set can be hashed again, so it merges under any key.
    fn merges_with(&self, other: &FlowSet) -> bool {
        self.key == other.key || self.is_complete() || other.is_complete()
    }

    fn absorb(&mut self, other: &FlowSet) {
        let under = |key, set: &FlowSet| Self::new(key, set.threshold, set.flows.iter().map(|it| it.1));
        if self.key != other.key && other.is_complete() {
            return self.absorb(&under(self.key, other));
        }
        if self.key != other.key {
            *self = under(other.key, self);
        }
        self.threshold = self.threshold.min(other.threshold);
        self.flows.extend(other.flows.iter().take_while(|(hash, _)| *hash < self.threshold));
        self.settle();
    }

    /// The sort is stable, so a flow keeps its earliest record.
    fn settle(&mut self) {
        self.flows.retain(|(hash, _)| *hash < self.threshold);
        self.flows.sort_by_key(|(hash, _)| *hash);
        self.flows.dedup_by_key(|(hash, _)| *hash);
    }

    fn thin(&mut self, most: usize) {
        self.threshold = self.flows.get(most).map_or(self.threshold, |(hash, _)| *hash);
        self.flows.truncate(most);
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FlowSample {
    /// Usually one. Sets with different keys cannot tell which flows they share, so they stay apart.
    pub sets: Vec<FlowSet>,
}

impl FlowSample {
    pub fn absorb(&mut self, later: &FlowSample, most: usize) {
        for theirs in &later.sets {
            let same_key = self.sets.iter().position(|ours| ours.key == theirs.key);
            match same_key.or_else(|| self.sets.iter().position(|ours| ours.merges_with(theirs))) {
                Some(place) => self.sets[place].absorb(theirs),
                None => self.sets.push(theirs.clone()),
            }
        }
        self.thin(most);
    }

    /// Keeps the smallest hashes.
    pub fn thin(&mut self, most: usize) {
        let each = (most.saturating_mul(FULL_SETS) / self.sets.len().max(FULL_SETS)).max(1);
        self.sets.iter_mut().for_each(|set| set.thin(each));
    }
}
