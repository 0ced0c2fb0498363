//! The traffic that never stops, and the ledger of what it was.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use freqmon_lab::{Count, Pair, Udp, stream};
use serde_json::Value;

const PAUSE: Duration = Duration::from_millis(50);
const PACKETS_IN: u64 = 60;
const PACKETS_OUT: u64 = 20;

/// All that crossed `eth0`. The traffic pauses while its lock is held.
#[derive(Default)]
pub struct Ledger {
    pub bursts: Vec<Burst>,
    /// In both directions.
    pub total: Count,
    by_source: HashMap<IpAddr, Count>,
}

pub struct Burst {
    pub start: SystemTime,
    pub end: SystemTime,
    pub count: Count,
}

/// Sends from `talkers` and answers them, until the other end of `stop` is dropped.
pub fn send(pair: &Pair, talkers: &[IpAddr], ledger: &Mutex<Ledger>, stop: &Receiver<()>) {
    for (turn, rank) in stream::zipf(talkers.len() as u32, 1.1, 1).enumerate() {
        if stop.recv_timeout(PAUSE) != Err(RecvTimeoutError::Timeout) {
            return;
        }
        let (far, near) =
            if turn % 10 == 0 { (Pair::FAR_V6, Pair::NEAR_V6) } else { (talkers[rank as usize], Pair::NEAR) };
        // A failed check poisons the lock, and ends the traffic with it.
        let Ok(mut ledger) = ledger.lock() else { return };
        let start = SystemTime::now();
        let sent = [
            (far, Udp::new(far, near).payload(turn * 97 % 1400).count(PACKETS_IN).send(&pair.far)),
            (near, Udp::new(near, far).count(PACKETS_OUT).send(&pair.near)),
        ];
        let count = sent[0].1 + sent[1].1;
        ledger.bursts.push(Burst { start, end: SystemTime::now(), count });
        ledger.total = ledger.total + count;
        for (source, count) in sent {
            let so_far = ledger.by_source.entry(source).or_default();
            *so_far = *so_far + count;
        }
    }
}

impl Ledger {
    /// Compares an answer by source and packets with what was sent. Any other source is a flood's, and sent one.
    pub fn ensure_bounds_hold(&self, top: &Value) -> Result<()> {
        let figure = |value: &Value| value.as_u64().context("the answer lacks a figure");
        let mut unlisted = self.by_source.clone();
        for row in top["rows"].as_array().context("the answer has no rows")? {
            let source: IpAddr = row["key"].as_str().unwrap_or_default().parse()?;
            let packets = unlisted.remove(&source).map_or(1, |count| count.packets);
            let bounds = figure(&row["lower"])?..=figure(&row["upper"])?;
            ensure!(bounds.contains(&packets), "{source} sent {packets} packets, outside {bounds:?}");
        }
        let bound = figure(&top["unlisted_max"])?;
        for (source, Count { packets, .. }) in unlisted {
            ensure!(packets <= bound, "{source} sent {packets} packets, and is unlisted under {bound}");
        }
        Ok(())
    }
}
