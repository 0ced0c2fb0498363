//! The kernel's counting, run in user space: one bank, with an ordinary hash map beside it.

use std::sync::Arc;

use bytemuck::Pod;
use freqmon_common::bank::{Header, Host, Memory};
use freqmon_common::origin::FROM_TABLE;
use freqmon_common::packet::Skip;
use freqmon_common::prefix_table::Nodes;
use freqmon_common::{Count, Key, Record, count, sample};
use hashbrown::HashMap;

use crate::harvest::Harvest;
use crate::networks::Networks;
use crate::prefix_table::PrefixTable;
use crate::sample::Sample;
use crate::{Invalid, Layout, Summary};

pub struct Recorder {
    layout: Layout,
    bank: Bank,
    /// Only if the plan has a field that comes from them.
    networks: Option<Arc<Networks>>,
}

impl Recorder {
    pub fn new(mut layout: Layout) -> Self {
        if layout.samples.is_some() {
            layout.plan.fields = layout.plan.fields.union(sample::FIELDS);
        }
        let mut bank = Bank {
            words: vec![0; layout.bank_bytes / size_of::<u64>()],
            monitored: HashMap::with_capacity(layout.monitored_keys() as usize),
            accounts: layout.roster.prefixes.iter().collect(),
        };
        layout.reset(bank.bytes());
        Self { layout, bank, networks: None }
    }

    /// Looks up the AS and country of what it counts, if the plan needs them.
    pub fn with_networks(self, networks: &Arc<Networks>) -> Result<Self, Invalid> {
        let fields = self.layout.plan.fields;
        networks.require(fields)?;
        Ok(Self { networks: fields.intersects(FROM_TABLE).then(|| networks.clone()), ..self })
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Counts a packet, given its 5-tuple or the reason that it has none.
    pub fn record(&mut self, tuple: Result<&Key, Skip>, wire: Count) {
        self.count(tuple.map(|&tuple| tuple.into()).as_ref().map_err(|&reason| reason), wire);
    }

    /// The same for a packet with every field that the plan needs.
    pub fn count(&mut self, record: Result<&Record, Skip>, wire: Count) {
        match record {
            Ok(&(mut record)) if let Some(networks) = &self.networks => {
                networks.fill(&mut record, self.layout.plan.fields);
                count::record(&self.layout.plan, &mut self.bank, &record, wire);
            }
            Ok(record) => count::record(&self.layout.plan, &mut self.bank, record, wire),
            Err(reason) => count::skipped(&mut self.bank, reason, wire),
        }
    }

    /// One summary per view of what was recorded since the last call.
    pub fn take(&mut self) -> Vec<Summary> {
        self.harvest().summaries
    }

    /// The samples of what the next harvest takes, if the layout has any.
    pub fn sample(&mut self) -> Option<Sample> {
        self.layout.sample(&mut [self.bank.bytes()])
    }

    pub fn harvest(&mut self) -> Harvest {
        self.layout.harvest(&mut [self.bank.bytes()])
    }

    /// Forgets everything, even what an algorithm keeps from one harvest to the next.
    pub fn restart(&mut self) {
        self.layout.reset(self.bank.bytes());
    }

    /// The packets with a key since the last harvest.
    pub fn keyed_packets(&mut self) -> u64 {
        self.bank.at::<Header>(0).keyed.packets
    }

    /// The bank as the kernel would hold it, for looking at the structure itself.
    pub fn bank(&mut self) -> &mut [u8] {
        self.bank.bytes()
    }
}

struct Bank {
    /// Words, not bytes, for their alignment.
    words: Vec<u64>,
    monitored: HashMap<Key, u16>,
    accounts: PrefixTable,
}

impl Bank {
    #[inline]
    fn bytes(&mut self) -> &mut [u8] {
        bytemuck::cast_slice_mut(&mut self.words)
    }
}

impl Memory for Bank {
    #[inline]
    fn at<T: Pod>(&mut self, offset: u64) -> &mut T {
        self.bytes().at(offset)
    }
}

impl Host for Bank {
    fn find(&mut self, key: &Key) -> u64 {
        self.monitored.get(key).map_or(0, |&counter| counter.into())
    }

    fn insert(&mut self, key: &Key, counter: u16) -> bool {
        self.monitored.insert(*key, counter);
        true
    }

    fn account(&mut self, address: &[u64; 2], ipv6: bool) -> u64 {
        self.accounts.nodes().find(*address, ipv6).into()
    }

    fn remove(&mut self, offset: u64) {
        let key = *self.at::<Key>(offset);
        self.monitored.remove(&key);
    }
}
