//! The settings that only some algorithms have, and the sizes and windows that follow from them.

mod conflicts;
mod values;

use std::time::Duration;

use freqmon_common::Key;
use freqmon_common::frequent::MAX_COUNTERS;

use crate::query::Share;
use crate::{Algorithm, Counting, Invalid, refuse};
pub use values::{Avoid, Confidence, Extent, KeyShare};

/// A year of a 100 Gbit/s link's smallest packets is less.
pub const MAX_PACKETS: u64 = 1 << 53;
/// The verifier walks a view with rounds about twice as long as one of FREQUENT.
pub const MAX_VIEWS_WITH_ROUNDS: usize = 6;
pub const MAX_BASIC_WINDOWS: u64 = 100_000;
/// The basic window of the paper's experiments.
pub(crate) const USUAL_BASIC_PACKETS: u64 = 100;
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
    pub(crate) fn risk(&self) -> f64 {
        1.0 - self.level()
    }

    pub(crate) fn level(&self) -> f64 {
        self.confidence.unwrap_or(Confidence::USUAL).0
    }

    /// The basic window asked for, or else the one that suits. `interval` is the daemon's, and absent for files.
    pub(crate) fn basic_extent(&self, interval: Option<Duration>) -> Extent {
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
    pub(crate) fn basic_windows(&self, interval: Option<Duration>) -> Result<u64, Invalid> {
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
    pub(crate) fn slots_per_basic_window(&self, interval: Duration) -> Result<u64, Invalid> {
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

    /// The two keys of `--keys`.
    pub(crate) fn rivals(&self) -> Result<[Key; 2], Invalid> {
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
    pub(crate) fn own_thresholds(&self) -> Result<Vec<(Key, Share)>, Invalid> {
        let parse = |it: &KeyShare| match self.views[..] {
            [view] => Ok((view.key.parse_key(&it.key)?, it.share)),
            _ => refuse!("--over-for names keys of one view: give one --by"),
        };
        self.options.over_for.iter().map(parse).collect()
    }
}
