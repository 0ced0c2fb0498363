//! What the statistical algorithms read from a bank.

use freqmon_common::rounds::{Candidate, Clock};

use crate::Summary;
use crate::summary::Totals;

/// What a harvest holds beyond its summaries. The lists go by view.
#[derive(Clone, Debug, Default)]
pub enum Evidence {
    #[default]
    None,
    /// The totals of all packets, with rows that count only the sampled ones.
    Sample(Vec<Summary>),
    /// A report from each bank that had packets.
    Rounds(Vec<Vec<Report>>),
}

/// What one bank says of one view at a flip.
#[derive(Clone, Debug)]
pub struct Report {
    pub(crate) bank: u64,
    /// Of this interval, like the winners.
    pub(crate) totals: Totals,
    pub(crate) winners: Vec<Candidate>,
    pub(crate) held: Vec<Candidate>,
    pub(crate) clock: Clock,
}
