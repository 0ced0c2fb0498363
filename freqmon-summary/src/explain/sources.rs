//! How many addresses sent a vector, whether they are real, and where they are.

use std::net::IpAddr;

use hashbrown::HashMap;

use super::explanation::{Sources, TopSource};
use super::row::{Row, holding, packets, ranked, share};
use super::rule::Prefix;
use super::target::{HOST, SITE};
use super::verdict::{FEW_SENDERS, reflecting_ports};
use crate::answer::Bounds;
use crate::labels::Labels;

const MAX_TOP_SOURCES: usize = 5;

/// The addresses seen, and an estimate of all: Chao's, for sampling without replacement (Chao and Lin, 2012).
fn count(rows: &[&Row]) -> (f64, f64) {
    let mut times: HashMap<IpAddr, u32> = HashMap::new();
    rows.iter().for_each(|row| *times.entry(row.src).or_default() += 1);
    let [once, twice] = [1, 2].map(|wanted| times.values().filter(|&&it| it == wanted).count() as f64);
    let (seen, drawn) = (times.len() as f64, rows.len() as f64 / packets(rows));
    let unseen = if drawn < 1.0 && once > 0.0 {
        once * once / (2.0 * twice + once * drawn / (1.0 - drawn))
    } else {
        0.0
    };
    (seen, seen + unseen)
}

fn cannot_send(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => matches!(v4.octets()[0], 0 | 127 | 224..),
        IpAddr::V6(v6) => !matches!(v6.octets()[0], 0x20..=0x3f | 0xfc..=0xfe),
    }
}

/// Real senders repeat. Reflectors are real however many they are.
pub(super) fn look_forged(rows: &[&Row]) -> bool {
    let (seen, all) = count(rows);
    let seldom_repeat = all >= 0.5 * packets(rows) && reflecting_ports(rows).is_none();
    seen >= 20.0 && (seldom_repeat || share(rows, |row| cannot_send(row.src)) >= 0.05)
}

/// `rows` are the vector's samples, of which `main` are of its chief kind. `most_packets` bounds its packets.
pub(super) fn describe(
    rows: &[&Row],
    main: &[&Row],
    most_packets: u64,
    labels: &Labels,
) -> (Sources, Vec<TopSource>) {
    let ((seen, all), forged) = (count(rows), look_forged(main));
    // Each packet outside the sample may be from a new address.
    let upper = seen as u64 + most_packets.saturating_sub(rows.len() as u64);
    let count = Bounds {
        estimate: Some((all.round() as u64).min(upper)),
        lower: Some(seen as u64),
        upper: Some(upper),
    };
    let size = if holding(rows, 0.9, |row| row.src).len() <= 2 * FEW_SENDERS { HOST } else { SITE };
    let networks = ranked(rows, |row| Some(Prefix::around(row.src, size))).into_iter();
    let top = networks.take(if forged { 0 } else { MAX_TOP_SOURCES }).map(|(network, share)| TopSource {
        network,
        label: labels.networks().beside(labels.of(network.0).map(str::to_owned), Some(network.0)),
        share: (share * 1e4).round() / 1e4,
    });
    (Sources { count, forged }, top.collect())
}
