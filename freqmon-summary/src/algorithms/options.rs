//! The settings that only some algorithms have, and the combinations that cannot work.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use freqmon_common::Key;
use freqmon_common::frequent::MAX_COUNTERS;

use super::Algorithm;
use crate::query::{Share, parse_duration};
use crate::{Counting, Invalid, Metric, refuse};

pub const MAX_RATE: u64 = 1 << 32;
/// A year of a 100 Gbit/s link's smallest packets is less.
pub const MAX_PACKETS: u64 = 1 << 53;
/// The verifier walks a view with rounds about twice as long as one of FREQUENT.
pub const MAX_VIEWS_WITH_ROUNDS: usize = 6;
pub const MAX_BASIC_WINDOWS: u64 = 100_000;
/// The basic window of the paper's experiments.
pub(super) const USUAL_BASIC_PACKETS: u64 = 100;
/// How many basic windows the daemon keeps when it is not told.
const LIVE_BASIC_WINDOWS: u64 = 600;

/// Each field is the flag of its name.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Options {
    pub rate: Option<u64>,
    pub stream_length: Option<u64>,
    pub perturb: bool,
    pub confidence: Option<Confidence>,
    pub until_confidence: Option<Confidence>,
    pub basic_window: Option<Extent>,
    pub window: Option<Extent>,
    pub keep: Option<u32>,
    pub keys: Option<String>,
    pub over: Option<Share>,
    pub over_for: Vec<KeyShare>,
    pub avoid: Option<Avoid>,
    pub store_chance: Option<Share>,
    pub trim: bool,
}

impl Options {
    /// The chance of error that bounds may have.
    pub(super) fn risk(&self) -> f64 {
        1.0 - self.level()
    }

    pub(super) fn level(&self) -> f64 {
        self.confidence.unwrap_or(Confidence::USUAL).0
    }

    /// The basic window asked for, or else the one that suits. `interval` is the daemon's, and absent for files.
    pub(super) fn basic_extent(&self, interval: Option<Duration>) -> Extent {
        self.basic_window.or(interval.map(Extent::Time)).unwrap_or(match self.window {
            Some(Extent::Time(_)) => Extent::Time(Duration::from_secs(1)),
            _ => Extent::Packets(USUAL_BASIC_PACKETS),
        })
    }

    /// Whether a file can be answered once every `period`. An answer must not cut a basic window short.
    pub fn check_period(&self, period: Duration) -> Result<(), Invalid> {
        let (period, basic) = (Extent::Time(period), self.basic_extent(None));
        if self.until_confidence.is_some() {
            refuse!("--until-confidence gives one answer, and --every many: use one or the other");
        }
        if matches!(basic, Extent::Time(_)) && period.divided_by(basic).is_none() {
            refuse!(
                "--every {period} must be a whole number of basic windows, and --basic-window is {basic}"
            );
        }
        Ok(())
    }

    /// How many basic windows make the window.
    pub(super) fn basic_windows(&self, interval: Option<Duration>) -> Result<u64, Invalid> {
        let basic = self.basic_extent(interval);
        let Some(window) = self.window else {
            if self.trim && interval.is_none() {
                refuse!("--trim must know how many entries put a key over the threshold: give --window");
            }
            return Ok(if interval.is_some() { LIVE_BASIC_WINDOWS } else { MAX_BASIC_WINDOWS });
        };
        match window.divided_by(basic) {
            Some(count @ ..=MAX_BASIC_WINDOWS) => Ok(count),
            Some(count) => refuse!(
                "--window {window} has {count} basic windows of {basic}, and the limit is {MAX_BASIC_WINDOWS}: \
                 make --basic-window longer"
            ),
            None => refuse!(
                "--window {window} is not a whole number of basic windows of {basic}: give both in packets or \
                 both in time, as in --basic-window 100p --window 10000p"
            ),
        }
    }

    /// How many of the daemon's slots make a basic window.
    pub(super) fn slots_per_basic_window(&self, interval: Duration) -> Result<u64, Invalid> {
        if [self.basic_window, self.window].iter().any(|it| matches!(it, Some(Extent::Packets(_)))) {
            refuse!(
                "windows counted in packets work only in `freqmon read`, because CPUs share no count of packets: \
                 give times, as in --basic-window 1s --window 1m"
            );
        }
        let slot = Extent::Time(interval);
        let basic = self.basic_extent(Some(interval));
        basic.divided_by(slot).ok_or_else(|| {
            Invalid(format!(
                "--basic-window {basic} must be a whole number of slots, and --interval is {slot}"
            ))
        })
    }

    fn refuse_strangers(&self, algorithm: Algorithm) -> Result<(), Invalid> {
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

impl Counting {
    /// `algorithm` at the size asked for, or else at the size that suits it.
    pub fn with_algorithm(
        self,
        algorithm: Algorithm,
        mut options: Options,
        mut counters: Option<u32>,
        cells_per_counter: Option<u32>,
    ) -> Self {
        let exact_size = match options.basic_window {
            Some(Extent::Packets(size)) => u32::try_from(size).ok().filter(|&size| size <= MAX_COUNTERS),
            _ => None,
        };
        let (usual_counters, usual_cells) = match (algorithm, exact_size) {
            (Algorithm::Majority, _) => (1, 0),
            (Algorithm::MoreFrequent, _) => (2, 0),
            (Algorithm::Probabilistic | Algorithm::ProbabilisticInplace, _) => (self.counters, 0),
            // A counter for each packet makes a basic window exact.
            (_, Some(size)) => (size, 0),
            _ => (self.counters, self.cells_per_counter),
        };
        if algorithm == Algorithm::WindowTop && options.keep.is_none() {
            // The paper's only size is k.
            options.keep = counters.take();
        }
        Self {
            algorithm,
            counters: counters.unwrap_or(usual_counters.max(options.keep.unwrap_or(0).min(MAX_COUNTERS))),
            cells_per_counter: cells_per_counter.unwrap_or(usual_cells),
            options,
            ..self
        }
    }

    pub(crate) fn check_algorithm(&self) -> Result<(), Invalid> {
        let (algorithm, options) = (self.algorithm, &self.options);
        options.refuse_strangers(algorithm)?;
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
                refuse!("{algorithm} has no cells in front of its counters: leave out --filter")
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

    /// The two keys of `--keys`.
    pub(super) fn rivals(&self) -> Result<[Key; 2], Invalid> {
        let Some(text) = &self.options.keys else {
            refuse!("more-frequent needs the two keys to compare, as in --keys 192.0.2.1,192.0.2.2");
        };
        let [view] = self.views[..] else { refuse!("--keys names keys of one view: give one --by") };
        // A key of several fields has commas of its own.
        let values: Vec<&str> = text.split(',').collect();
        let names = view.key.field_names();
        if values.len() != 2 * names.len() {
            let key = names.join(",").to_uppercase();
            refuse!("--keys {text:?} is not two keys of the view {}: write {key},{key}", view.key);
        }
        let (first, second) = values.split_at(names.len());
        let keys = [view.key.parse_key(&first.join(","))?, view.key.parse_key(&second.join(","))?];
        if keys[0] == keys[1] {
            refuse!("--keys {text:?} names the same key twice: give two different ones");
        }
        Ok(keys)
    }

    /// The keys and shares of `--over-for`.
    pub(super) fn own_thresholds(&self) -> Result<Vec<(Key, Share)>, Invalid> {
        let parse = |it: &KeyShare| match self.views[..] {
            [view] => Ok((view.key.parse_key(&it.key)?, it.share)),
            _ => refuse!("--over-for names keys of one view: give one --by"),
        };
        self.options.over_for.iter().map(parse).collect()
    }
}

/// The length of a window: `100p` or `10s`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    Packets(u64),
    Time(Duration),
}

impl Extent {
    /// How many times `part` fits, if it fits exactly.
    fn divided_by(self, part: Extent) -> Option<u64> {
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
    key: String,
    share: Share,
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
