//! The names of the algorithms, and what each assumes.

use std::fmt;
use std::str::FromStr;

use crate::{Invalid, refuse};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Algorithm {
    #[default]
    Frequent,
    Majority,
    Probabilistic,
    ProbabilisticInplace,
    Sampled,
    WindowTop,
    MoreFrequent,
    MostFrequent,
    OverThreshold,
}

impl Algorithm {
    pub const ALL: [Algorithm; 9] = [
        Self::Frequent,
        Self::Majority,
        Self::Probabilistic,
        Self::ProbabilisticInplace,
        Self::Sampled,
        Self::WindowTop,
        Self::MoreFrequent,
        Self::MostFrequent,
        Self::OverThreshold,
    ];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Frequent => "frequent",
            Self::Majority => "majority",
            Self::Probabilistic => "probabilistic",
            Self::ProbabilisticInplace => "probabilistic-inplace",
            Self::Sampled => "sampled",
            Self::WindowTop => "window-top",
            Self::MoreFrequent => "more-frequent",
            Self::MostFrequent => "most-frequent",
            Self::OverThreshold => "over-threshold",
        }
    }

    /// What must be so for its answers to hold.
    pub const fn assumes(self) -> &'static str {
        match self {
            Self::Frequent | Self::Majority | Self::WindowTop => "nothing: the bounds hold for any traffic",
            Self::Sampled => "nothing of the traffic: only the sample is random",
            Self::Probabilistic | Self::ProbabilisticInplace => {
                "that each CPU's packets come in random order"
            }
            Self::MoreFrequent | Self::MostFrequent | Self::OverThreshold => {
                "that packets come in random order, each key at a steady share"
            }
        }
    }

    pub fn has_rounds(self) -> bool {
        matches!(self, Self::Probabilistic | Self::ProbabilisticInplace)
    }

    pub fn has_basic_windows(self) -> bool {
        matches!(self, Self::WindowTop | Self::MoreFrequent | Self::MostFrequent | Self::OverThreshold)
    }

    /// Whether its answers can be wrong, and so have a confidence below 1.
    pub fn is_statistical(self) -> bool {
        !matches!(self, Self::Frequent | Self::Majority | Self::WindowTop)
    }

    /// The names of the algorithms that pass `test`, for a message.
    pub(crate) fn names(test: impl Fn(Self) -> bool) -> String {
        let names: Vec<_> = Self::ALL.into_iter().filter(|&it| test(it)).map(Self::name).collect();
        match names.split_last() {
            Some((last, others @ [_, ..])) => format!("{} or {last}", others.join(", ")),
            _ => names.concat(),
        }
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Algorithm {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match Self::ALL.into_iter().find(|algorithm| algorithm.name() == text) {
            Some(algorithm) => Ok(algorithm),
            None => refuse!("unknown algorithm {text:?}: use {}", Self::names(|_| true)),
        }
    }
}
