//! How many addresses sent a vector, whether they are real, and where they are.

use super::explanation::{Sources, TopSource};
use super::row::{Row, ranked};
use super::rule::Prefix;
use super::shape::{FEW_SENDERS, count_senders, look_forged, senders};
use super::target::{HOST, SITE};
use crate::answer::Bounds;
use crate::labels::Labels;

const MAX_TOP_SOURCES: usize = 5;

/// `rows` are the vector's samples, of which `main` are of its chief kind. `most_packets` bounds its packets.
pub(super) fn describe(
    rows: &[&Row],
    main: &[&Row],
    most_packets: u64,
    labels: &Labels,
) -> (Sources, Vec<TopSource>) {
    let ((seen, all), forged) = (count_senders(rows), look_forged(main));
    // Each packet outside the sample may be from a new address.
    let upper = seen as u64 + most_packets.saturating_sub(rows.len() as u64);
    let count = Bounds {
        estimate: Some((all.round() as u64).min(upper)),
        lower: Some(seen as u64),
        upper: Some(upper),
    };
    let size = if senders(rows) <= 2 * FEW_SENDERS { HOST } else { SITE };
    let networks = ranked(rows, |row| Some(Prefix::around(row.src, size))).into_iter();
    let top = networks.take(if forged { 0 } else { MAX_TOP_SOURCES }).map(|(network, share)| TopSource {
        network,
        label: labels.networks().beside(labels.of(network.0).map(str::to_owned), Some(network.0)),
        share: (share * 1e4).round() / 1e4,
    });
    (Sources { count, forged }, top.collect())
}
