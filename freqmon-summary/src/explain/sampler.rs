//! Samples a capture in one pass and bounded memory. Calm times keep all their packets.

use std::collections::BTreeMap;

use freqmon_common::Count;
use freqmon_common::key::split_mix;
use freqmon_common::record::Record;

use super::row::TCP;
use super::slot::{Sampled, Slot};
use crate::Span;

const MAX_RECORDS: usize = 1 << 18;
const MAX_SLOTS: usize = 4096;
const SHORTEST_SLOT_NANOSECONDS: i128 = 125_000_000;

pub struct Sampler {
    /// By their start over `width`.
    slots: BTreeMap<i128, Strata>,
    width: i128,
    /// The earliest time and the latest.
    times: Option<(i128, i128)>,
    kept: usize,
    random: u64,
}

/// TCP apart from the rest, so that a flood of the one leaves the other's conversations whole.
type Strata = [Stratum; 2];

#[derive(Default)]
struct Stratum {
    total: Count,
    /// It keeps the packets whose random number has this many leading zeros.
    level: u32,
    kept: Vec<Kept>,
}

struct Kept {
    record: Record,
    bytes: u32,
    zeros: u32,
}

impl Stratum {
    fn thin(&mut self, level: u32) {
        self.level = level;
        self.kept.retain(|it| it.zeros >= level);
        self.kept.shrink_to_fit();
    }

    fn absorb(&mut self, mut other: Self) {
        self.total += other.total;
        self.kept.append(&mut other.kept);
        self.thin(self.level.max(other.level));
    }
}

impl Default for Sampler {
    /// The seed is fixed, so that a file always gets the same explanation.
    fn default() -> Self {
        Self { slots: BTreeMap::new(), width: SHORTEST_SLOT_NANOSECONDS, times: None, kept: 0, random: 0 }
    }
}

impl Sampler {
    /// `time` is in nanoseconds since 1970. A packet without one joins the latest.
    pub fn add(&mut self, time: Option<i128>, record: &Record, bytes: u32) {
        if let Some(time) = time {
            self.times =
                Some(self.times.map_or((time, time), |(first, last)| (first.min(time), last.max(time))));
        }
        let time = time.or(self.times.map(|times| times.1)).unwrap_or(0);
        let strata = self.slots.entry(time.div_euclid(self.width)).or_default();
        let stratum = &mut strata[usize::from(u16::from(record.tuple.proto()) == TCP)];
        stratum.total += Count { packets: 1, bytes: bytes.into() };
        let zeros = split_mix(&mut self.random).leading_zeros();
        if zeros >= stratum.level {
            stratum.kept.push(Kept { record: *record, bytes, zeros });
            self.kept += 1;
        }
        while self.slots.len() > MAX_SLOTS {
            self.widen();
        }
        if self.kept > MAX_RECORDS {
            self.thin();
        }
    }

    fn widen(&mut self) {
        self.width *= 2;
        for (number, strata) in std::mem::take(&mut self.slots) {
            let wider = self.slots.entry(number.div_euclid(2)).or_default();
            wider.iter_mut().zip(strata).for_each(|(wider, stratum)| wider.absorb(stratum));
        }
    }

    /// Halves the largest strata.
    fn thin(&mut self) {
        loop {
            let sizes = self.slots.values().flatten().map(|it| it.kept.len());
            let largest = sizes.clone().max().unwrap_or(0);
            self.kept = sizes.sum();
            if self.kept <= MAX_RECORDS / 8 * 7 {
                return;
            }
            let large = self.slots.values_mut().flatten().filter(|it| it.kept.len() > largest / 4 * 3);
            large.for_each(|it| it.thin(it.level + 1));
        }
    }

    /// In the order of time, with an empty slot for each silence.
    pub fn slots(self) -> Vec<Slot> {
        let span = |from: i128, to: i128| {
            let clip = |number: i128, (first, last)| (number * self.width).clamp(first, last);
            self.times.map(|times| Span::between_nanoseconds(clip(from, times), clip(to, times)))
        };
        let (mut slots, mut next) = (Vec::new(), None);
        for (number, strata) in self.slots {
            let silence = next.replace(number + 1).filter(|&next| next < number);
            slots.extend(silence.map(|start| Slot { span: span(start, number), ..Slot::default() }));
            let mut slot = Slot { span: span(number, number + 1), ..Slot::default() };
            for Stratum { total, kept, .. } in strata {
                let packets = total.packets as f64 / kept.len() as f64;
                let weigh =
                    |it: Kept| Sampled { record: it.record, packets, bytes: packets * f64::from(it.bytes) };
                slot.total += total;
                slot.samples.extend(kept.into_iter().map(weigh));
            }
            slots.push(slot);
        }
        slots
    }
}
