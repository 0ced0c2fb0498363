//! The samples' part of a bank: laying it out, and reading it after a flip.

use freqmon_common::Count;
use freqmon_common::bank::{Allocator, Header, Memory};
use freqmon_common::key::split_mix;
use freqmon_common::sample::{Sampling, WAYS};

use super::{FlowSample, FlowSet, PacketSample, Sample, SampledPacket, Sizes};
use crate::summary::Totals;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SampleSettings {
    pub sizes: Sizes,
    /// Flow samples merge exactly when they share it.
    pub flow_key: u64,
    /// Of the draws. Samples that will be merged must not share it.
    pub seed: u64,
}

impl SampleSettings {
    pub(crate) fn lay_out(&self, bank: &mut Allocator) -> Sampling {
        let buckets = self.sizes.flows.div_ceil(WAYS as u32);
        Sampling::new(bank, self.sizes.packets, buckets, self.flow_key)
    }

    /// Empties a bank's samples, and gives it draws that no other bank or interval has.
    pub(crate) fn reset(&self, plan: &Sampling, bank: &mut [u8]) {
        let mut of_bank = self.seed ^ split_mix(&mut { bank.at::<Header>(0).number });
        let random = split_mix(&mut (plan.state(bank).random ^ split_mix(&mut of_bank)));
        plan.reset(bank, random);
    }

    /// Merges the samples of banks, one for each CPU. It changes nothing in them.
    pub(crate) fn read(&self, plan: &Sampling, banks: &mut [&mut [u8]]) -> Sample {
        let mut sum = Sample::default();
        for bank in banks {
            let (header, mut state) = (*bank.at::<Header>(0), *plan.state(*bank));
            let totals = Totals { keyed: header.keyed, skipped: header.skipped };
            if state.offered == 0 {
                sum.totals += totals;
                continue;
            }
            let packets = plan.held_packets(bank).iter();
            let packets = PacketSample {
                population: Count {
                    packets: state.offered,
                    bytes: header.keyed.bytes - header.contended.bytes,
                },
                longest: state.longest.try_into().unwrap_or(u32::MAX),
                packets: packets.map(|it| SampledPacket { record: it.record(), bytes: it.bytes() }).collect(),
                seed: split_mix(&mut state.random),
            };
            let flows = FlowSet::new(self.flow_key, state.threshold, plan.held_flows(bank));
            sum.absorb(&Sample { totals, packets, flows: FlowSample { sets: vec![flows] } }, self.sizes);
        }
        sum
    }
}
