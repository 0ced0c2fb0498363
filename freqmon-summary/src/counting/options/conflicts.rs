//! The settings that cannot work with an algorithm, or with each other.

use super::{MAX_PACKETS, MAX_VIEWS_WITH_ROUNDS, Options};
use crate::query::Share;
use crate::{Algorithm, Counting, Invalid, Metric, refuse};

const MAX_RATE: u64 = 1 << 32;

impl Counting {
    pub(crate) fn check_algorithm(&self) -> Result<(), Invalid> {
        let (algorithm, options) = (self.algorithm, &self.options);
        options.refuse_flags_of_other_algorithms(algorithm)?;
        if algorithm != Algorithm::Frequent && self.views.iter().any(|view| view.metric == Metric::Bytes) {
            refuse!("{algorithm} counts packets, not bytes: use --metric packets, or --algorithm frequent");
        }
        if algorithm.has_rounds() && self.views.len() > MAX_VIEWS_WITH_ROUNDS {
            refuse!("{algorithm} counts at most {MAX_VIEWS_WITH_ROUNDS} views: give fewer --by keys");
        }
        for (flag, value, most) in [
            ("--rate", options.rate, MAX_RATE),
            ("--stream-length", options.stream_length, MAX_PACKETS),
            ("--keep", options.keep.map(u64::from), self.counters.into()),
        ] {
            if let Some(value) = value.filter(|value| !(1..=most).contains(value)) {
                refuse!("{flag} must be from 1 to {most}, not {value}");
            }
        }
        let shares =
            options.over_for.iter().map(|it| it.share).chain(options.over).chain(options.store_chance);
        if shares.min() == Some(Share::percent(0)) {
            refuse!("--over, --over-for and --store-chance must be above 0% for {algorithm}");
        }
        match algorithm {
            Algorithm::Majority if self.counters != 1 => {
                refuse!("majority has one counter: for {}, use --algorithm frequent", self.counters)
            }
            Algorithm::ProbabilisticInplace if self.counters < 2 => {
                refuse!("{algorithm} keeps half of its counters for winners: --counters must be at least 2")
            }
            Algorithm::Majority | Algorithm::Probabilistic | Algorithm::ProbabilisticInplace
                if self.cells_per_counter != 0 =>
            {
                refuse!("{algorithm} has no cells in front of its counters: leave out --cells (or --filter)")
            }
            Algorithm::Sampled if options.rate.is_none() => {
                refuse!("sampled needs --rate N, to take one packet in N: try --rate 100")
            }
            Algorithm::OverThreshold if options.over.is_none() => {
                refuse!("over-threshold needs --over SHARE, the share that a key must reach: try --over 5%")
            }
            Algorithm::OverThreshold => self.own_thresholds().map(drop),
            Algorithm::MoreFrequent if self.counters < 2 => refuse!("more-frequent needs 2 counters"),
            Algorithm::MoreFrequent => self.rivals().map(drop),
            _ => Ok(()),
        }
    }
}

impl Options {
    fn refuse_flags_of_other_algorithms(&self, algorithm: Algorithm) -> Result<(), Invalid> {
        use Algorithm::{MoreFrequent, MostFrequent, OverThreshold, Sampled, WindowTop};
        let check = |flag: &str, given: bool, takes: fn(Algorithm) -> bool| {
            if given && !takes(algorithm) {
                refuse!(
                    "{flag} means nothing to {algorithm}: it needs --algorithm {}",
                    Algorithm::names(takes)
                );
            }
            Ok(())
        };
        check("--rate", self.rate.is_some(), |it| it == Sampled)?;
        check("--stream-length", self.stream_length.is_some(), Algorithm::has_rounds)?;
        check("--perturb", self.perturb, Algorithm::has_rounds)?;
        check("--confidence", self.confidence.is_some(), |it| it.is_statistical() && it != MostFrequent)?;
        check("--until-confidence", self.until_confidence.is_some(), |it| it.has_rounds() || it == Sampled)?;
        check("--basic-window", self.basic_window.is_some(), Algorithm::has_basic_windows)?;
        check("--window", self.window.is_some(), Algorithm::has_basic_windows)?;
        check("--keep", self.keep.is_some(), |it| it == WindowTop)?;
        check("--keys", self.keys.is_some(), |it| it == MoreFrequent)?;
        check("--over", self.over.is_some(), |it| it == OverThreshold)?;
        check("--over-for", !self.over_for.is_empty(), |it| it == OverThreshold)?;
        check("--avoid", self.avoid.is_some(), |it| it == OverThreshold)?;
        check("--store-chance", self.store_chance.is_some(), |it| it == OverThreshold)?;
        check("--trim", self.trim, |it| it == OverThreshold)
    }
}
