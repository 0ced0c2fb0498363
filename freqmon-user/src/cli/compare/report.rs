//! A comparison as JSON, and as a table.

use freqmon_summary::algorithms::Score;
use freqmon_summary::{Algorithm, Metric};
use serde::Serialize;

use crate::model::units::{amount, printable};
use crate::output::columns;

#[derive(Serialize)]
pub(super) struct Comparison {
    pub schema: u32,
    pub by: String,
    pub metric: Metric,
    /// Those that have a key.
    pub packets: u64,
    pub keys: u64,
    pub k: usize,
    pub shuffled: bool,
    pub seed: u64,
    pub memory_bytes: u64,
    pub warnings: Vec<String>,
    pub algorithms: Vec<Outcome>,
}

#[derive(Serialize)]
pub(super) struct Outcome {
    pub algorithm: &'static str,
    pub counters: u32,
    pub filter: u32,
    pub flags: String,
    pub memory_bytes: u64,
    #[serde(flatten)]
    pub score: Score,
    pub confidence: f64,
    pub seconds: f64,
    pub nanoseconds_per_packet: f64,
    pub warnings: Vec<String>,
}

impl Comparison {
    pub fn render(&self) -> String {
        let Self { by, packets, keys, k, seed, .. } = self;
        let header =
            ["ALGORITHM", "COUNTERS", "MEMORY", "RECALL", "ERROR", "NS/PACKET", "BOUNDS", "CONFIDENCE"];
        let rows = self.algorithms.iter().map(Outcome::cells).collect();
        let table = columns(header.map(String::from).into(), rows, |column| column == 0 || column >= 6);
        format!(
            "{} by packets: {packets} {}packets of {keys} keys, {} for each algorithm, seed {seed}\n\n{table}\n\
             recall: the part of the {k} heaviest keys among the first {k} rows\n\
             error: the mean relative error on those keys, a missing one counting 100%\n",
            printable(by),
            if self.shuffled { "shuffled " } else { "" },
            amount(self.memory_bytes, Metric::Bytes),
        )
    }
}

impl Outcome {
    fn cells(&self) -> Vec<String> {
        let is_unfiltered = self.algorithm == Algorithm::Frequent.name() && self.filter == 0;
        let percent = |part: f64| format!("{:.1}%", 100.0 * part);
        vec![
            format!("{}{}", self.algorithm, if is_unfiltered { " --filter 0" } else { "" }),
            self.counters.to_string(),
            amount(self.memory_bytes, Metric::Bytes),
            percent(self.score.recall),
            self.score.mean_relative_error.map_or_else(|| "-".into(), percent),
            format!("{:.0}", self.nanoseconds_per_packet),
            self.score.bounds_held.map_or("-", |held| if held { "held" } else { "broken" }).into(),
            self.confidence.to_string(),
        ]
    }
}
