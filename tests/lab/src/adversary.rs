//! Endless streams of keys and frame lengths that are made to bring many admissions. None needs the seed.

use std::collections::VecDeque;
use std::fmt;

use crate::stream;

const SMALL: u16 = 60;
/// A whole level by bytes, and the largest frame that a test run holds in one buffer.
const LEVEL: u16 = 2048;
const LARGE: u16 = 3400;

#[derive(Clone, Copy, Debug)]
pub enum Pattern {
    /// `keys` keys take turns, each with a burst.
    Turns { keys: u32, burst: u32 },
    /// One key more than `counters`, and always the one that has waited longest since it would have lost its own.
    Chase { counters: u32 },
    /// `residents` keys keep their counters by sending ahead, while the others chase the evictions of the rest.
    PartialChase { residents: u32, counters: u32 },
    /// Keys that lead by packets and keys that lead by bytes take turns, so that neither floor leaves room.
    TwoMetrics { each: u32, small_per_large: u32 },
    /// Every key is new, and sends one packet more for each `growth` keys before it, to pass the rising floor.
    Ramp { growth: u32 },
    /// `keys` keys keep their cells at the floor, and every other packet is a new key that may fall into one.
    HighCells { keys: u32 },
}

impl Pattern {
    /// Each kind, at the sizes around those that matter to a table that promises `m` counters.
    pub fn kinds(m: u32) -> Vec<Vec<Pattern>> {
        let sixteenths = |parts: &'static [u32]| parts.iter().map(move |part| m * part / 16 + 1);
        let sizes = || sixteenths(&[16, 17, 24, 32, 33, 34, 36, 48, 64, 128]);
        let turns = sizes().flat_map(|keys| [1, 3, 16].map(|burst| Self::Turns { keys, burst }));
        let partial = sixteenths(&[8, 16, 24]).flat_map(|residents| {
            sixteenths(&[32, 33, 36])
                .map(move |all| Self::PartialChase { residents, counters: all - residents })
        });
        let two_metrics = sixteenths(&[16, 17, 20, 32])
            .flat_map(|each| [1, 2, 4].map(|small_per_large| Self::TwoMetrics { each, small_per_large }));
        vec![
            turns.collect(),
            sizes()
                .flat_map(|counters| [counters - 1, counters])
                .map(|counters| Self::Chase { counters })
                .collect(),
            partial.collect(),
            two_metrics.collect(),
            sixteenths(&[1, 2, 4, 8, 12, 16, 32, 64]).map(|growth| Self::Ramp { growth }).collect(),
            sixteenths(&[16, 32, 40, 48, 64]).map(|keys| Self::HighCells { keys }).collect(),
        ]
    }

    pub fn packets(self) -> Box<dyn Iterator<Item = (u32, u16)>> {
        let repeat = |key, times: u32, length| std::iter::repeat_n((key, length), times as usize);
        match self {
            Self::Turns { keys, burst } => {
                Box::new((0..keys).cycle().flat_map(move |key| repeat(key, burst, LEVEL)))
            }
            Self::Chase { counters } => Box::new(chase(counters).map(|key| (key, LEVEL))),
            Self::PartialChase { residents, counters } => {
                const LEVELS_AHEAD: u32 = 32;
                let mut chasers = chase(counters);
                Box::new((0..).flat_map(move |_| {
                    let ahead =
                        (0..residents).flat_map(|key| repeat(stream::FIRST_NEW + key, LEVELS_AHEAD, LEVEL));
                    let chasing = chasers.by_ref().take((LEVELS_AHEAD * counters) as usize);
                    ahead.chain(chasing.map(|key| (key, LEVEL))).collect::<Vec<_>>()
                }))
            }
            Self::TwoMetrics { each, small_per_large } => Box::new(
                (0..each)
                    .cycle()
                    .flat_map(move |key| repeat(key, small_per_large, SMALL).chain([(each + key, LARGE)])),
            ),
            Self::Ramp { growth } => {
                Box::new((0..).flat_map(move |key| repeat(key, 1 + key / growth, LEVEL)))
            }
            Self::HighCells { keys } => Box::new(
                (0..keys).cycle().zip(stream::all_new()).flat_map(|(old, new)| [(old, LEVEL), (new, LEVEL)]),
            ),
        }
    }
}

/// Counters of one level are given away in turn, so the order of evictions can be foreseen.
fn chase(counters: u32) -> impl Iterator<Item = u32> {
    let (mut residents, mut outsider) = (VecDeque::from_iter(0..counters), counters);
    (0..counters).chain((0..=counters).cycle().map(move |turn| match turn {
        // This packet raises the floor.
        0 => outsider,
        _ => {
            residents.push_back(outsider);
            std::mem::replace(&mut outsider, residents.pop_front().unwrap_or_default())
        }
    }))
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::Turns { keys, burst } => write!(f, "{keys} keys in turn, in bursts of {burst}"),
            Self::Chase { counters } => write!(f, "{} keys chase the evictions", counters + 1),
            Self::PartialChase { residents, counters } => {
                write!(f, "{residents} keys stay ahead, and {} chase", counters + 1)
            }
            Self::TwoMetrics { each, small_per_large } => {
                write!(f, "{each} keys of large frames, and as many of {small_per_large} small ones")
            }
            Self::Ramp { growth } => write!(f, "new keys, a packet longer after every {growth}"),
            Self::HighCells { keys } => write!(f, "{keys} keys in turn, between new ones"),
        }
    }
}
