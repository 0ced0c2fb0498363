//! How long parts stay, and how large the file may grow.

use std::str::FromStr;
use std::time::Duration;

use freqmon_summary::query::parse_duration;
use freqmon_summary::{Invalid, refuse};

use super::{DAY, FIVE_MINUTES, HOUR, MINUTE};

const TIERS: [(&str, u64); 4] = [("minutes", 2), ("volumes", 400), ("hours", 90), ("days", 731)];
const LEAST_MAX_BYTES: u64 = 100_000;

/// `TIER=TIME`.
#[derive(Clone, Copy, Debug)]
pub struct Keep {
    tier: usize,
    time: Duration,
}

impl FromStr for Keep {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let (name, time) = text.split_once('=').unwrap_or_default();
        let Some(tier) = TIERS.iter().position(|(known, _)| *known == name.trim()) else {
            refuse!(
                "{text:?} is not TIER=TIME, such as minutes=7d: the tiers are minutes, hours, days and volumes"
            );
        };
        Ok(Self { tier, time: parse_duration(time)? })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Retention {
    times: [Duration; TIERS.len()],
    pub(super) max_bytes: Option<u64>,
}

impl Retention {
    pub fn new(changes: &[Keep], max_bytes: Option<u64>) -> Self {
        let mut times = TIERS.map(|(_, days)| Duration::from_secs(days * DAY as u64));
        changes.iter().for_each(|keep| times[keep.tier] = keep.time);
        Self { times, max_bytes }
    }

    /// A series' grains, finest first, each with its time. A part outlasts those that it was folded from, for
    /// they are found through it.
    pub(super) fn tiers(&self, is_exact: bool) -> impl Iterator<Item = (i64, Duration)> {
        let tiers = [MINUTE, FIVE_MINUTES, HOUR, DAY].into_iter().zip(self.times);
        tiers.filter(move |&(grain, _)| is_exact || grain != FIVE_MINUTES).scan(
            Duration::ZERO,
            |longest, (grain, time)| {
                *longest = time.max(*longest);
                Some((grain, *longest))
            },
        )
    }
}

/// Reads `500MB`, `2G` or `1.5GiB`.
pub fn parse_size(text: &str) -> Result<u64, Invalid> {
    let (number, unit) = text.split_at(text.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(text.len()));
    let unit = unit.to_ascii_lowercase();
    let unit = unit.strip_suffix('b').unwrap_or(&unit);
    let (prefix, base) = unit.strip_suffix('i').map_or((unit, 1000f64), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix);
    match number.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * base.powi(power as i32))
    {
        Some(bytes) if bytes >= LEAST_MAX_BYTES as f64 => Ok(bytes as u64),
        _ => refuse!("{text:?} is not a size of 100kB or more, such as 500MB or 2GiB"),
    }
}
