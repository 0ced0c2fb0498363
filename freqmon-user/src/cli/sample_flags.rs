//! The flags about answers from samples. The released [`ViewFlags`](super::flags::ViewFlags) cannot gain fields.

use clap::{ArgMatches, Args};

use super::peek::{Peek, Peeked};
use crate::model::question::{Question, RankedBy};

/// It must stand before `ViewFlags`, which defines `--metric` and takes its value away.
#[derive(Args, Debug)]
#[command(next_help_heading = "Answer")]
pub(super) struct SampleFlags {
    /// Refuse a question that only a sample could answer
    #[arg(long, display_order = 100)]
    certain: bool,

    #[command(flatten)]
    flows: Peeked<ByFlows>,
}

impl SampleFlags {
    pub fn ranks_flows(&self) -> bool {
        self.flows.0
    }

    pub fn add_to(&self, question: Question) -> Question {
        Question { certain: self.certain, flows: self.ranks_flows(), ..question }
    }
}

/// Whether `--metric` is `flows`.
#[derive(Debug)]
struct ByFlows(bool);

impl Peek for ByFlows {
    fn peek(matches: &ArgMatches) -> Self {
        let mut metrics = matches.get_raw("metric").into_iter().flatten();
        Self(metrics.any(|text| matches!(text.to_string_lossy().parse(), Ok(RankedBy::Flows))))
    }
}
