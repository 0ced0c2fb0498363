//! A uniform sample of packets, drawn without replacement.

use freqmon_common::Count;
use freqmon_common::key::split_mix;
use freqmon_common::record::Record;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SampledPacket {
    pub record: Record,
    /// On the wire, as the counters count them.
    pub bytes: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PacketSample {
    /// What it was drawn from. Each of these packets had the same chance.
    pub population: Count,
    /// No packet of the population had more bytes.
    pub longest: u32,
    /// In no order.
    pub packets: Vec<SampledPacket>,
    /// For the draws of the next merge, so that the same parts always give the same answer.
    pub seed: u64,
}

impl PacketSample {
    /// The packets that each one here stands for.
    pub fn weight(&self) -> f64 {
        self.population.packets as f64 / self.packets.len().max(1) as f64
    }

    /// Whether it holds its whole population.
    pub fn is_complete(&self) -> bool {
        self.packets.len() as u64 >= self.population.packets
    }

    /// Merges in a sample of other packets. Each side gives in proportion to its population, so that every packet
    /// again has the same chance.
    pub fn absorb(&mut self, other: &PacketSample, most: usize) {
        let (ours, theirs) = (u128::from(self.population.packets), u128::from(other.population.packets));
        // The side that was sampled more thinly sets the rate.
        let allowed = |held: usize, of: u128| (held as u128 * (ours + theirs)).checked_div(of);
        let limits = [allowed(self.packets.len(), ours), allowed(other.packets.len(), theirs)];
        let size = limits.into_iter().flatten().fold((most as u128).min(ours + theirs), u128::min);

        self.seed = split_mix(&mut self.seed) ^ other.seed.rotate_left(1);
        // Rounded up or down at random, so that its mean is exact.
        let rounding = self.below((ours + theirs).min(u64::MAX.into()) as u64);
        let taken = ((size * theirs + u128::from(rounding)) / (ours + theirs).max(1)) as usize;
        self.thin(size as usize - taken);
        let mut wanted = taken as u64;
        for (left, packet) in (1..=other.packets.len() as u64).rev().zip(&other.packets) {
            if self.below(left) < wanted {
                self.packets.push(*packet);
                wanted -= 1;
            }
        }
        self.population += other.population;
        self.longest = self.longest.max(other.longest);
    }

    /// Drops packets at random until `most` are left.
    pub fn thin(&mut self, most: usize) {
        while self.packets.len() > most {
            let dropped = self.below(self.packets.len() as u64);
            self.packets.swap_remove(dropped as usize);
        }
    }

    /// Puts the packets in a random order, in which every start is a uniform sample too.
    pub fn shuffle(&mut self) {
        for last in (1..self.packets.len()).rev() {
            let other = self.below(last as u64 + 1);
            self.packets.swap(last, other as usize);
        }
    }

    fn below(&mut self, bound: u64) -> u64 {
        ((u128::from(split_mix(&mut self.seed)) * u128::from(bound)) >> 64) as u64
    }
}
