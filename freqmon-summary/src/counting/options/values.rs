//! The values of those settings, as users write them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::MAX_PACKETS;
use crate::query::{Share, parse_duration};
use crate::{Invalid, refuse};

/// The length of a window: `100p` or `10s`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    Packets(u64),
    Time(Duration),
}

impl Extent {
    /// How many times `part` fits, if it fits exactly.
    pub(crate) fn divided_by(self, part: Extent) -> Option<u64> {
        let (whole, part) = match (self, part) {
            (Extent::Packets(whole), Extent::Packets(part)) => (whole.into(), part.into()),
            (Extent::Time(whole), Extent::Time(part)) => (whole.as_nanos(), part.as_nanos()),
            _ => return None,
        };
        u128::is_multiple_of(whole, part).then(|| (whole / part) as u64)
    }
}

impl FromStr for Extent {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let packets = text.trim().strip_suffix('p').and_then(|number| number.trim().parse().ok());
        match (packets, parse_duration(text)) {
            (Some(packets @ 1..=MAX_PACKETS), _) => Ok(Extent::Packets(packets)),
            (_, Ok(duration)) => Ok(Extent::Time(duration)),
            _ => refuse!("{text:?} is not a window: give packets, such as 100p, or a time, such as 10s"),
        }
    }
}

impl fmt::Display for Extent {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Extent::Packets(packets) => write!(f, "{packets}p"),
            Extent::Time(duration) => write!(f, "{}", humantime::format_duration(*duration)),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Confidence(pub f64);

impl Confidence {
    pub const USUAL: Self = Self(0.95);
    /// No model of traffic deserves more.
    pub const HIGHEST: Self = Self(0.999_999);
}

impl FromStr for Confidence {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.parse().map(Share::fraction) {
            Ok(level) if level > 0.0 && level <= Self::HIGHEST.0 => Ok(Self(level)),
            _ => refuse!(
                "{text:?} is not a confidence: use more than 0 and at most {}, such as 0.99 or 99%",
                Self::HIGHEST.0
            ),
        }
    }
}

/// The kind of mistake that over-threshold rules out, at the price of more of the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Avoid {
    FalsePositives,
    FalseNegatives,
}

impl FromStr for Avoid {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text {
            "false-positives" => Ok(Avoid::FalsePositives),
            "false-negatives" => Ok(Avoid::FalseNegatives),
            _ => refuse!("cannot avoid {text:?}: use false-positives or false-negatives"),
        }
    }
}

/// `KEY=SHARE`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyShare {
    pub(crate) key: String,
    pub(crate) share: Share,
}

impl FromStr for KeyShare {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.split_once('=') {
            Some((key, share)) => Ok(Self { key: key.to_owned(), share: share.parse()? }),
            None => refuse!("{text:?} is not KEY=SHARE, such as 192.0.2.7=40%"),
        }
    }
}
