//! What some packets have in common.

use std::net::IpAddr;

use hashbrown::HashMap;

use super::conversations::FULL_LENGTH;
use super::row::{Column, Kind, Row, holding, packets, share, usual};

pub(super) const FEW_SENDERS: usize = 4;
pub(super) const MANY_SENDERS: usize = 30;

pub(super) fn senders(rows: &[&Row]) -> usize {
    holding(rows, 0.9, |row| row.src).len()
}

/// Whether many senders send the same thing.
pub(super) fn has_one_shape(rows: &[&Row]) -> bool {
    let is_alike = usual(rows, Column::Length, 0.8).is_some() || look_forged(rows);
    is_alike && senders(rows) >= MANY_SENDERS
}

/// The few source ports that many senders share, the commonest first.
pub(super) fn reflecting_ports(rows: &[&Row]) -> Option<Vec<u16>> {
    let ports: Vec<u16> = holding(rows, 0.9, |row| row.get(Column::Sport)).into_iter().flatten().collect();
    let is_shared = (1..=8).contains(&ports.len()) && senders(rows) > (2 * ports.len()).max(FEW_SENDERS);
    (rows[0].kind == Kind::Udp && is_shared).then_some(ports)
}

pub(super) fn is_bulk(rows: &[&Row]) -> bool {
    share(rows, |row| row.get(Column::Length) >= Some(FULL_LENGTH)) >= 0.5
}

/// Whether nearly all have one length.
pub(super) fn is_steady(rows: &[&Row]) -> bool {
    usual(rows, Column::Length, 0.98).is_some()
}

/// Whether so few were sampled that a flow which is seen twice is long.
pub(super) fn is_thin(rows: &[&Row]) -> bool {
    packets(rows) >= 8.0 * rows.len() as f64
}

/// The addresses seen, and an estimate of all: Chao's, for sampling without replacement (Chao and Lin, 2012).
pub(super) fn count_senders(rows: &[&Row]) -> (f64, f64) {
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
    let (seen, all) = count_senders(rows);
    let seldom_repeat = all >= 0.5 * packets(rows) && reflecting_ports(rows).is_none();
    seen >= 20.0 && (seldom_repeat || share(rows, |row| cannot_send(row.src)) >= 0.05)
}
