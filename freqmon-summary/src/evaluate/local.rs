//! The operator's own networks, whose addresses are the rows of `--by host`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use freqmon_common::Key;
use ipnet::IpNet;

use crate::KeySpec;

/// RFC 1918, the shared space of carrier-grade NAT (RFC 6598), and unique local addresses (RFC 4193).
const PRIVATE: [IpNet; 5] = [
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(10, 0, 0, 0)), 8),
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(100, 64, 0, 0)), 10),
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(172, 16, 0, 0)), 12),
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(192, 168, 0, 0)), 16),
    IpNet::new_assert(IpAddr::V6(Ipv6Addr::new(0xfc00, 0, 0, 0, 0, 0, 0, 0)), 7),
];

/// By default, the private ranges.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Local {
    /// Sorted and disjoint.
    networks: Vec<IpNet>,
}

impl Default for Local {
    fn default() -> Self {
        Self::private_and([])
    }
}

impl Local {
    pub fn new(networks: impl IntoIterator<Item = IpNet>) -> Self {
        let mut networks: Vec<IpNet> = networks.into_iter().map(|network| network.trunc()).collect();
        networks.sort();
        networks.dedup_by(|later, earlier| earlier.contains(&*later));
        Self { networks }
    }

    pub fn private_and(subnets: impl IntoIterator<Item = IpNet>) -> Self {
        Self::new(PRIVATE.into_iter().chain(subnets))
    }

    pub fn and(&self, more: &[IpNet]) -> Self {
        Self::new(self.networks.iter().chain(more).copied())
    }

    pub fn networks(&self) -> &[IpNet] {
        &self.networks
    }

    pub fn is_private(address: IpAddr) -> bool {
        PRIVATE.iter().any(|network| network.contains(&address))
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        let after = self.networks.partition_point(|network| network.addr() <= address);
        self.networks[..after].last().is_some_and(|network| network.contains(&address))
    }

    /// For a view with one address. A prefix goes by its first.
    pub(super) fn holds(&self, spec: &KeySpec, key: &Key) -> bool {
        self.contains(if spec.src.is_some() { key.src_addr() } else { key.dst_addr() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nested_networks_and_both_families_are_told_apart_at_their_edges() {
        let networks = ["10.1.0.0/16", "10.0.0.7/8", "192.0.2.128/25", "2001:db8::/48", "10.0.0.0/24"];
        let local = Local::new(networks.map(|it| it.parse().unwrap()));
        for address in ["10.0.0.0", "10.2.0.0", "10.255.255.255", "192.0.2.128", "2001:db8:0:ffff::1"] {
            assert!(local.contains(address.parse().unwrap()), "{address}");
        }
        for address in ["9.255.255.255", "11.0.0.0", "192.0.2.127", "192.0.3.0", "a00::", "2001:db8:1::"] {
            assert!(!local.contains(address.parse().unwrap()), "{address}");
        }
    }
}
