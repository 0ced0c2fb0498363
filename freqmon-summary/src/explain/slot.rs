//! What is explained: samples of packets, in slots of time.

use freqmon_common::Count;
use freqmon_common::record::Record;

use crate::Span;
use crate::sample::{PacketSample, SampledPacket};
use crate::stored::Coverage;

/// More stored samples than this are thinned, to answer within a second.
const MAX_STORED: usize = 1 << 17;

/// A packet that was drawn at random, with the traffic that it stands for.
#[derive(Clone, Copy, Debug)]
pub struct Sampled {
    pub record: Record,
    pub packets: f64,
    pub bytes: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Slot {
    /// A capture may have no times.
    pub span: Option<Span>,
    /// All that the samples were drawn from.
    pub total: Count,
    pub samples: Vec<Sampled>,
}

impl Slot {
    /// Stored samples as slots in the order of time. Those of one time, from any interface or router, share a slot.
    pub fn of_samples(parts: Vec<(Coverage, PacketSample)>) -> Vec<Self> {
        let mut parts: Vec<_> = parts
            .into_iter()
            .filter_map(|(coverage, sample)| Some((coverage.ends()?, coverage.duration(), sample)))
            .collect();
        parts.sort_by_key(|(ends, ..)| ends.start);
        let most = most_per_part(parts.iter().map(|(.., sample)| sample.packets.len()).collect());
        let mut slots: Vec<Self> = Vec::new();
        for (ends, duration, mut sample) in parts {
            let middle = ends.start + ends.end.duration_since(ends.start) / 2;
            if slots.last().and_then(|slot| slot.span).is_none_or(|span| span.end <= middle) {
                slots.push(Self { span: Some(Span { end: ends.end, duration }), ..Self::default() });
            }
            let Some(slot) = slots.last_mut() else { continue };
            slot.span = slot
                .span
                .map(|span| Span { end: span.end.max(ends.end), duration: span.duration.max(duration) });
            sample.thin(most);
            let packets = sample.weight();
            slot.total += sample.population;
            let weigh = |it: &SampledPacket| Sampled {
                record: it.record,
                packets,
                bytes: packets * f64::from(it.bytes),
            };
            slot.samples.extend(sample.packets.iter().map(weigh));
        }
        slots
    }

    pub(super) fn seconds(&self) -> f64 {
        self.span.map_or(0.0, |span| span.duration.as_secs_f64())
    }
}

/// The size to thin the largest parts to.
fn most_per_part(sizes: Vec<usize>) -> usize {
    let mut most = MAX_STORED;
    while most > 16 && sizes.iter().map(|&size| size.min(most)).sum::<usize>() > MAX_STORED {
        most = most * 7 / 8;
    }
    most
}
