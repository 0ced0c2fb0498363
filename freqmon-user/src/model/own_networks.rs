//! The router's own addresses, and what follows from them: which hosts are local, and on which links.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::net::IpAddr;
use std::sync::Arc;

use freqmon_summary::evaluate::Local;
use ipnet::IpNet;

/// Routes are listed in the order of their addresses, so the defaults come before a full table.
const ROUTES_READ: usize = 64;

/// An address of this machine, other than a loopback or link-local one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct OwnAddress {
    pub interface: String,
    pub address: IpAddr,
    /// On a point-to-point link, the peer.
    pub subnet: IpNet,
}

/// What a source knows of the router that counted. A file knows nothing.
#[derive(Clone, Debug, Default)]
pub(crate) struct OwnNetworks {
    /// `run --local`.
    pub named: Arc<[IpNet]>,
    pub addresses: Arc<[OwnAddress]>,
}

impl OwnNetworks {
    /// `asked` is the question's `--local`.
    pub fn local(&self, asked: &[IpNet]) -> Local {
        match (asked, &*self.named) {
            ([], []) => Local::private_and(self.addresses.iter().map(|it| it.subnet)),
            ([], named) | (named, _) => Local::new(named.iter().copied()),
        }
    }

    /// Whether a link faces local hosts, and not the world. Having a subnet does not settle that: an uplink has one too.
    pub fn faces_hosts(&self, interface: &str, uplinks: &[String]) -> bool {
        let (here, elsewhere): (Vec<_>, Vec<_>) =
            self.addresses.iter().partition(|it| it.interface == interface);
        let outermost = elsewhere.iter().map(|it| it.outwardness(uplinks)).max();
        here.iter().map(|it| it.outwardness(uplinks)).min().is_some_and(|outwardness| match outwardness {
            Outwardness::Private => true,
            Outwardness::Public => outermost >= Some(outwardness),
            Outwardness::Uplink => false,
        })
    }
}

/// How likely an address is to face the world.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Outwardness {
    Private,
    Public,
    Uplink,
}

impl OwnAddress {
    pub(super) fn outwardness(&self, uplinks: &[String]) -> Outwardness {
        match (uplinks.contains(&self.interface), Local::is_private(self.address)) {
            (true, _) => Outwardness::Uplink,
            (false, true) => Outwardness::Private,
            (false, false) => Outwardness::Public,
        }
    }
}

/// The interfaces that have a default route for IPv4.
pub(crate) fn uplinks() -> Vec<String> {
    let Ok(routes) = File::open("/proc/thread-self/net/route") else { return Vec::new() };
    let routes = BufReader::new(routes).lines().map_while(Result::ok).take(ROUTES_READ);
    let uplink = |route: String| match route.split_whitespace().collect::<Vec<_>>()[..] {
        [interface, "00000000", _, _, _, _, _, "00000000", ..] => Some(interface.to_owned()),
        _ => None,
    };
    routes.filter_map(uplink).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_faces_hosts_unless_it_is_the_way_out() {
        let facing = |addresses: &[&str], uplink: &str| -> Vec<usize> {
            let own = |(number, text): (usize, &&str)| {
                let subnet: IpNet = text.parse().unwrap();
                OwnAddress { interface: number.to_string(), address: subnet.addr(), subnet }
            };
            let own =
                OwnNetworks { addresses: addresses.iter().enumerate().map(own).collect(), named: [].into() };
            (0..3).filter(|number| own.faces_hosts(&number.to_string(), &[uplink.into()])).collect()
        };
        assert_eq!(facing(&["192.168.1.1/24", "192.0.2.2/30"], ""), [0]);
        assert_eq!(facing(&["198.51.100.1/24", "10.0.0.2/30"], "1"), [0]);
        assert_eq!(facing(&["192.168.1.7/24"], "0"), [0; 0]);
        assert_eq!(facing(&["192.0.2.7/24"], ""), [0; 0]);
    }
}
