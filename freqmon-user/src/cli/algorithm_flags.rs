//! The flags that only some algorithms take.

use clap::Args;
use freqmon_summary::counting::options::{Avoid, Confidence, Extent, KeyShare, Options};
use freqmon_summary::query::Share;

pub const HEADING: &str = "Other algorithms";

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = HEADING)]
pub struct AlgorithmFlags {
    /// sampled: take each packet with a chance of one in N
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    rate: Option<u64>,

    /// probabilistic, probabilistic-inplace: the packets to expect on a CPU, which sets the length of rounds
    /// [default: a guess that doubles]
    #[arg(long, value_name = "PACKETS", allow_negative_numbers = true)]
    stream_length: Option<u64>,

    /// probabilistic, probabilistic-inplace: vary the length of rounds at random
    #[arg(long)]
    perturb: bool,

    /// The confidence of statistical bounds [default: 0.95]
    #[arg(long, value_name = "LEVEL", allow_negative_numbers = true)]
    confidence: Option<Confidence>,

    /// probabilistic, probabilistic-inplace, sampled: answer and stop once it is this sure that no key has over
    /// twice the share of the first row or, with --over, that none is missing
    #[arg(long, value_name = "LEVEL", allow_negative_numbers = true)]
    until_confidence: Option<Confidence>,

    /// window-top, more-frequent, most-frequent, over-threshold: the step that the window jumps by, in packets
    /// (100p, only in `read`) or time (1s) [default: 100p, 1s under a --window of time, or the daemon's interval]
    #[arg(long, value_name = "LENGTH")]
    basic_window: Option<Extent>,

    /// The same four: the window, a whole number of basic windows [default: the files, or 600 in the daemon]
    #[arg(long, value_name = "LENGTH")]
    window: Option<Extent>,

    /// window-top: the counts that each basic window keeps [default: --counters, or else -k, or else 10]
    #[arg(long, value_name = "K", allow_negative_numbers = true)]
    keep: Option<u32>,

    /// more-frequent: the two keys to compare. A tie goes to the first
    #[arg(long, value_name = "A,B")]
    keys: Option<String>,

    /// over-threshold: another share for one key, such as 192.0.2.7=40%. It can be repeated
    #[arg(long, value_name = "KEY=SHARE")]
    over_for: Vec<KeyShare>,

    /// over-threshold: rule out one kind of mistake, at the confidence [default: the likeliest list]
    #[arg(long, value_name = "false-positives|false-negatives")]
    avoid: Option<Avoid>,

    /// over-threshold: save space by storing each achiever only with this chance
    #[arg(long, value_name = "SHARE")]
    store_chance: Option<Share>,

    /// over-threshold: save space by forgetting the oldest entries of keys that are surely over
    #[arg(long)]
    trim: bool,
}

impl AlgorithmFlags {
    /// Whether a flag names keys, which belong to a single view.
    pub fn name_keys(&self) -> bool {
        self.keys.is_some() || !self.over_for.is_empty()
    }

    pub fn options(&self) -> Options {
        Options {
            rate: self.rate,
            stream_length: self.stream_length,
            perturb: self.perturb,
            confidence: self.confidence,
            until_confidence: self.until_confidence,
            basic_window: self.basic_window,
            window: self.window,
            keep: self.keep,
            keys: self.keys.clone(),
            over: None,
            over_for: self.over_for.clone(),
            avoid: self.avoid,
            store_chance: self.store_chance,
            trim: self.trim,
        }
    }
}
