//! Samples with where and when they were taken, and folding many into few.

use super::Coverage;
use super::bytes::{Damaged, Reader, put_number};
use crate::answer::Direction;
use crate::sample::{Sample, Sizes};

/// Times whose packet rates differ by more than this are not folded into one sample.
const RATE_STEP: f64 = 4.0;
const MAX_PARTS: usize = 64;

/// A sample of one direction, with the time that it covers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TimedSample {
    pub direction: Direction,
    pub coverage: Coverage,
    pub sample: Sample,
}

impl TimedSample {
    fn rate(&self) -> f64 {
        (self.sample.totals.keyed.packets as f64 + 1.0) / self.coverage.duration().as_secs_f64().max(1.0)
    }

    fn absorb(&mut self, other: &TimedSample, sizes: Sizes) {
        self.coverage.extend(&other.coverage);
        self.sample.absorb(&other.sample, sizes);
    }

    /// Folds the `parts` of one direction into `sizes` in all. Where their rates differ, the calm times and the busy
    /// ones each get half, so that a flood leaves the rest of its hour a sample.
    pub fn fold(parts: &[TimedSample], sizes: Sizes) -> Vec<TimedSample> {
        let rates = parts.iter().map(Self::rate);
        let (least, most) = (rates.clone().fold(f64::MAX, f64::min), rates.fold(0.0, f64::max));
        let (divide, sizes) = match most > RATE_STEP * least {
            true => ((least * most).sqrt(), Sizes { packets: sizes.packets / 2, flows: sizes.flows / 2 }),
            false => (f64::MAX, sizes),
        };
        let mut halves: [Option<TimedSample>; 2] = [None, None];
        for part in parts {
            let empty = || Self {
                direction: part.direction,
                coverage: Coverage::default(),
                sample: Sample::default(),
            };
            halves[usize::from(part.rate() > divide)].get_or_insert_with(empty).absorb(part, sizes);
        }
        let mut folded: Vec<TimedSample> = halves.into_iter().flatten().collect();
        folded.sort_by_key(|part| part.coverage.ends().map(|ends| ends.start));
        folded
    }

    pub fn put_all(out: &mut Vec<u8>, parts: &[TimedSample]) {
        put_number(out, parts.len() as u64);
        for Self { direction, coverage, sample } in parts {
            put_number(out, *direction as u64);
            coverage.put(out);
            sample.put(out);
        }
    }

    pub fn read_all(reader: &mut Reader) -> Result<Vec<TimedSample>, Damaged> {
        reader.list_up_to(MAX_PARTS, "it has over 64 samples", |reader| {
            let direction =
                [Direction::In, Direction::Out, Direction::Both].get(reader.small::<usize>()?).copied();
            let direction = direction.ok_or(Damaged("a sample's direction is unknown"))?;
            Ok(Self { direction, coverage: Coverage::read(reader)?, sample: Sample::read(reader)? })
        })
    }
}

/// Folds any number of samples as they arrive, each direction on its own.
#[derive(Default)]
pub struct SampleFolder(Vec<TimedSample>);

impl SampleFolder {
    const WAITING: usize = 256;

    pub fn add(&mut self, part: TimedSample, sizes: Sizes) {
        self.0.push(part);
        if self.0.len() > Self::WAITING {
            // Each half must still be able to fill a whole sample.
            self.0 =
                std::mem::take(self).finish(Sizes { packets: 2 * sizes.packets, flows: 2 * sizes.flows });
        }
    }

    pub fn finish(mut self, sizes: Sizes) -> Vec<TimedSample> {
        self.0.sort_by_key(|part| part.direction);
        let directions = self.0.chunk_by(|one, other| one.direction == other.direction);
        directions.flat_map(|parts| TimedSample::fold(parts, sizes)).collect()
    }
}
