//! Names for prefixes.

use std::cmp::Reverse;
use std::sync::Arc;

use hashbrown::HashMap;
use ipnet::IpNet;

use crate::networks::Networks;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Label {
    pub name: String,
    pub prefixes: Vec<IpNet>,
    /// Whether it also gets exact counters.
    pub account: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Labels {
    labels: Vec<Label>,
    places: PrefixMap,
    networks: Arc<Networks>,
}

impl Labels {
    pub fn new(labels: Vec<Label>) -> Self {
        let places = labels
            .iter()
            .zip(0..)
            .flat_map(|(label, place)| label.prefixes.iter().map(move |&it| (it, place)));
        Self { places: places.collect(), labels, networks: Arc::default() }
    }

    /// The AS and country tables. They go wherever the labels go, and are reloaded with them.
    pub fn networks(&self) -> &Arc<Networks> {
        &self.networks
    }

    pub fn set_networks(&mut self, networks: Arc<Networks>) {
        self.networks = networks;
    }

    pub fn all(&self) -> &[Label] {
        &self.labels
    }

    pub fn accounts(&self) -> impl Iterator<Item = &Label> {
        self.labels.iter().filter(|label| label.account)
    }

    /// The label with the longest prefix that holds all of `network`.
    pub fn of(&self, network: IpNet) -> Option<&str> {
        self.places.longest_match(network).map(|place| self.labels[place as usize].name.as_str())
    }
}

/// Numbers by prefix. A match costs one look-up for each prefix length in use. A clone copies no prefix.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PrefixMap {
    numbers: Arc<HashMap<IpNet, u32>>,
    /// For IPv4 and for IPv6, longest first.
    lengths: [Vec<u8>; 2],
}

impl PrefixMap {
    pub fn longest_match(&self, network: IpNet) -> Option<u32> {
        let lengths = self.lengths[usize::from(network.addr().is_ipv6())].iter();
        lengths
            .filter(|&&length| length <= network.prefix_len())
            .find_map(|&length| self.get(IpNet::new(network.addr(), length).ok()?.trunc()))
    }

    pub fn get(&self, prefix: IpNet) -> Option<u32> {
        self.numbers.get(&prefix).copied()
    }

    pub fn iter(&self) -> impl Iterator<Item = (IpNet, u32)> {
        self.numbers.iter().map(|(&prefix, &number)| (prefix, number))
    }
}

impl FromIterator<(IpNet, u32)> for PrefixMap {
    fn from_iter<I: IntoIterator<Item = (IpNet, u32)>>(entries: I) -> Self {
        let (mut map, mut numbers) = (Self::default(), HashMap::new());
        for (prefix, number) in entries {
            numbers.insert(prefix.trunc(), number);
            map.lengths[usize::from(prefix.addr().is_ipv6())].push(prefix.prefix_len());
        }
        for lengths in &mut map.lengths {
            lengths.sort_unstable_by_key(|&length| Reverse(length));
            lengths.dedup();
            lengths.shrink_to_fit();
        }
        Self { numbers: numbers.into(), ..map }
    }
}
