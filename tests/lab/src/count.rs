use std::iter::Sum;
use std::ops::{Add, Sub};

use serde_json::Value;

/// An amount of traffic: what was sent, or what an answer says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Count {
    pub packets: u64,
    pub bytes: u64,
}

impl Count {
    pub const fn new(packets: u64, bytes: u64) -> Self {
        Self { packets, bytes }
    }

    /// Reads any JSON object with `packets` and `bytes`: a total, a row, a reason in `skipped`.
    #[track_caller]
    pub fn of(object: &Value) -> Self {
        match (object["packets"].as_u64(), object["bytes"].as_u64()) {
            (Some(packets), Some(bytes)) => Self { packets, bytes },
            _ => panic!("no packets and bytes in {object}"),
        }
    }

    pub fn of_frames(frames: &[Vec<u8>]) -> Self {
        frames.iter().map(|frame| Self::new(1, frame.len() as u64)).sum()
    }
}

impl Add for Count {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::new(self.packets + other.packets, self.bytes + other.bytes)
    }
}

impl Sub for Count {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self::new(self.packets - other.packets, self.bytes - other.bytes)
    }
}

impl Sum for Count {
    fn sum<I: Iterator<Item = Self>>(counts: I) -> Self {
        counts.fold(Self::default(), Add::add)
    }
}
