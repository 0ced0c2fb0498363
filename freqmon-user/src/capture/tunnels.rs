//! How much of a capture is in tunnels that were not opened.

use freqmon_common::packet::{Skip, tunnel};
use freqmon_common::{Count, Record};
use freqmon_summary::evaluate::tunnel_advice;

#[derive(Default)]
pub(crate) struct Tunnels {
    total: u64,
    bytes: Vec<(&'static str, u64)>,
}

impl Tunnels {
    #[inline]
    pub fn observe(&mut self, record: Result<&Record, Skip>, wire: Count) {
        self.total += wire.bytes;
        let Some(name) = record.ok().and_then(|record| tunnel::name(record.tuple.rest)) else { return };
        match self.bytes.iter_mut().find(|(known, _)| *known == name) {
            Some((_, bytes)) => *bytes += wire.bytes,
            None => self.bytes.push((name, wire.bytes)),
        }
    }

    pub fn advice(&self) -> Option<String> {
        self.bytes.iter().find(|(_, bytes)| *bytes > self.total / 2).map(|(name, _)| tunnel_advice(name))
    }
}
