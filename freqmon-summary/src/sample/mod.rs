//! Samples of packet records, which answer what no counted view can. See docs/internals/samples.md.

mod banks;
mod bounds;
mod flows;
mod packets;

use crate::summary::Totals;
pub use banks::SampleSettings;
pub use bounds::{CONFIDENCE, FlowPopulation, Interval, Population, Tally};
pub use flows::{FlowSample, FlowSet};
pub use packets::{PacketSample, SampledPacket};

/// The most records that a sample holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sizes {
    pub packets: u32,
    pub flows: u32,
}

impl Sizes {
    /// Enough to know a key with a tenth of the packets to within 3% of them all.
    pub const USUAL: Self = Self { packets: 3072, flows: 512 };
    /// A saved summary may divide them between calm and busy times.
    pub const SAVED: Self = Self { packets: 2 * Self::USUAL.packets, flows: 4 * Self::USUAL.flows };
    /// For a capture, where memory matters less.
    pub const LARGE: Self = Self { packets: 32_768, flows: 16_384 };
    /// What one question merges in a moment.
    pub const PER_QUESTION: u32 = 128 * Self::USUAL.packets;

    /// For one of many `parts` that a question reads, with `packets` of their `total`. Three quarters of the records
    /// go by traffic, which gives the tightest bounds, and the rest evenly, so that calm parts keep some.
    pub fn of_part(packets: u64, total: u64, parts: usize) -> Self {
        let budget = f64::from(Self::PER_QUESTION);
        if parts as f64 * f64::from(Self::USUAL.packets) <= budget {
            return Self::LARGE;
        }
        let share = 0.75 * packets as f64 / total.max(1) as f64 + 0.25 / parts as f64;
        Self { packets: (budget * share).ceil() as u32, ..Self::LARGE }
    }
}

/// Both samples of some traffic.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sample {
    /// Of all that traffic. Any keyed packets beyond the packet sample's population had no chance to be drawn.
    pub totals: Totals,
    pub packets: PacketSample,
    pub flows: FlowSample,
}

impl Sample {
    /// Merges in the sample of other traffic. A flow in both keeps the record that it has here.
    pub fn absorb(&mut self, later: &Sample, sizes: Sizes) {
        self.totals += later.totals;
        self.packets.absorb(&later.packets, sizes.packets as usize);
        self.flows.absorb(&later.flows, sizes.flows as usize);
    }

    pub fn thin(&mut self, sizes: Sizes) {
        self.packets.thin(sizes.packets as usize);
        self.flows.thin(sizes.flows as usize);
    }

    /// The memory that its records take.
    pub fn bytes(&self) -> usize {
        let flows = self.flows.sets.iter().map(|set| size_of_val(&set.flows[..]));
        size_of_val(&self.packets.packets[..]) + flows.sum::<usize>()
    }
}
