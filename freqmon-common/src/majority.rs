//! MAJORITY (Demaine, López-Ortiz and Munro, 2002, section 3.1): one counter, and no hash map.

use bytemuck::{Pod, Zeroable};

use crate::{Count, Key};

#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub struct Vote {
    pub key: Key,
    /// The paper's counter.
    pub lead: u64,
    /// Its decrements. Each cancelled two packets of different keys, so no key lost more than this.
    pub cancelled: u64,
    /// What the key has sent since it took the counter.
    pub seen: Count,
}

impl Vote {
    #[inline(always)]
    pub fn add(&mut self, key: &Key, wire: Count) {
        if self.key == *key {
            self.lead += wire.packets;
            self.seen += wire;
        } else if wire.packets <= self.lead {
            self.lead -= wire.packets;
            self.cancelled += wire.packets;
        } else {
            self.cancelled += self.lead;
            self.lead = wire.packets - self.lead;
            (self.key, self.seen) = (*key, wire);
        }
    }
}
