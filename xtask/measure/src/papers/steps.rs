//! The work of one packet, counted in memory accesses. Unlike time, that shows the worst packet, and repeats.

use std::collections::HashMap;

use anyhow::Result;
use bytemuck::Pod;
use freqmon_common::bank::{Host, Memory};
use freqmon_common::{Count, Key, count};
use freqmon_summary::Counting;

struct Metered {
    bank: Vec<u64>,
    monitored: HashMap<Key, u64>,
    accesses: u64,
}

impl Memory for Metered {
    fn at<T: Pod>(&mut self, offset: u64) -> &mut T {
        self.accesses += 1;
        bytemuck::cast_slice_mut::<_, u8>(&mut self.bank).at(offset)
    }
}

impl Host for Metered {
    fn find(&mut self, key: &Key) -> u64 {
        self.accesses += 1;
        self.monitored.get(key).copied().unwrap_or(0)
    }

    fn insert(&mut self, key: &Key, counter: u16) -> bool {
        self.accesses += 1;
        self.monitored.insert(*key, counter.into());
        true
    }

    fn remove(&mut self, offset: u64) {
        let key = *self.at::<Key>(offset);
        self.monitored.remove(&key);
    }
}

/// The most accesses to the bank and the hash map that any one of `packets` takes.
pub fn most_accesses(counting: &Counting, packets: &[Key]) -> Result<u64> {
    let layout = counting.layout()?;
    let mut host = Metered { bank: vec![0; layout.bank_bytes / 8], monitored: HashMap::new(), accesses: 0 };
    layout.reset(bytemuck::cast_slice_mut(&mut host.bank));
    let accesses = |key| {
        count::keyed(&layout.plan, &mut host, key, Count { packets: 1, bytes: 64 });
        std::mem::take(&mut host.accesses)
    };
    Ok(packets.iter().map(accesses).max().unwrap_or(0))
}
