//! The samples of the last 60 intervals and 60 minutes. Each keeps its own, so a flood takes none from the calm
//! before it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::{MINUTE, RING_LENGTH, Window, covering};
use crate::Span;
use crate::sample::{Sample, SampledPacket, Sizes};
use crate::stored::bytes::Reader;

/// Full samples of IPv4 fit. Past it, the oldest are thinned.
const RING_BYTES: usize = 4 << 20;

/// A sample on its way from the windows to a question. Its clones share their bytes.
#[derive(Clone)]
pub struct PackedSample(Arc<[u8]>);

impl PackedSample {
    fn new(sample: &Sample) -> Self {
        Self(sample.to_bytes().into())
    }

    /// The keyed packets that it is of, with which its bytes start.
    pub fn packets(&self) -> u64 {
        Reader(&self.0).number().unwrap_or(0)
    }

    pub fn open(&self) -> Sample {
        Sample::read(&mut Reader(&self.0)).expect("it was packed here")
    }
}

/// For one interface and direction. Its spans are those of the [`Windows`](super::Windows) beside it.
pub struct SampleWindows {
    interval: Duration,
    /// Newest first.
    slots: VecDeque<(Span, PackedSample)>,
    minutes: VecDeque<(Span, PackedSample)>,
    this_minute: Option<(Span, Sample)>,
    /// Everything before `minutes`.
    older: Option<(Span, Sample)>,
}

impl SampleWindows {
    /// The most memory that they take, whatever the traffic.
    pub const BYTES_NEEDED: usize = 2 * RING_BYTES
        + 4 * (Sizes::USUAL.packets + Sizes::USUAL.flows) as usize * size_of::<SampledPacket>();

    pub fn new(interval: Duration) -> Self {
        Self { interval, slots: VecDeque::new(), minutes: VecDeque::new(), this_minute: None, older: None }
    }

    pub fn push(&mut self, span: Span, sample: &Sample) {
        self.slots.truncate(RING_LENGTH - 1);
        self.slots.push_front((span, PackedSample::new(sample)));
        fit(&mut self.slots);
        extend(&mut self.this_minute, span, sample);
        let is_over = |(span, _): &mut (Span, Sample)| span.duration + self.interval / 2 >= MINUTE;
        if let Some((span, minute)) = self.this_minute.take_if(is_over) {
            self.minutes.push_front((span, PackedSample::new(&minute)));
            for (span, oldest) in self.minutes.drain(RING_LENGTH.min(self.minutes.len())..) {
                extend(&mut self.older, span, &oldest.open());
            }
            fit(&mut self.minutes);
        }
    }

    /// The finest samples that cover `window`, newest first.
    pub fn parts(&self, window: Window) -> Vec<(Span, PackedSample)> {
        let duration =
            |ring: &VecDeque<(Span, _)>| ring.iter().map(|(span, _)| span.duration).sum::<Duration>();
        let open = self.this_minute.iter().chain(&self.older).map(|(span, _)| span.duration);
        let lifetime = duration(&self.minutes) + open.sum::<Duration>();
        let wanted = match window {
            Window::Last(duration) => duration.saturating_sub(self.interval / 2).min(lifetime),
            Window::All => lifetime,
        };
        if wanted <= duration(&self.slots) {
            return covering(self.slots.iter().cloned(), wanted).collect();
        }
        let pack = |(span, sample): &(Span, Sample)| (*span, PackedSample::new(sample));
        let older = self.older.iter().filter(|_| wanted == lifetime).map(pack);
        covering(self.this_minute.iter().map(pack).chain(self.minutes.iter().cloned()).chain(older), wanted)
            .collect()
    }
}

/// Halves the oldest samples that take more than their share, until the ring fits.
fn fit(ring: &mut VecDeque<(Span, PackedSample)>) {
    while ring.iter().map(|(_, packed)| packed.0.len()).sum::<usize>() > RING_BYTES
        && let Some((_, packed)) =
            ring.iter_mut().rfind(|(_, packed)| packed.0.len() > RING_BYTES / RING_LENGTH)
    {
        let mut sample = packed.open();
        let flows = sample.flows.sets.iter().map(|set| set.flows.len()).max().unwrap_or(0);
        sample.thin(Sizes {
            packets: sample.packets.packets.len().div_ceil(2) as u32,
            flows: flows as u32 / 2,
        });
        *packed = PackedSample::new(&sample);
    }
}

fn extend(sum: &mut Option<(Span, Sample)>, later: Span, sample: &Sample) {
    match sum {
        Some((span, sum)) => {
            *span = span.then(later);
            sum.absorb(sample, Sizes::USUAL);
        }
        None => *sum = Some((later, sample.clone())),
    }
}
