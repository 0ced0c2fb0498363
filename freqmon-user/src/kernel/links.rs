//! The interfaces of this network namespace, from netlink. `/sys/class/net` may show another namespace.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::os::fd::{AsFd, BorrowedFd};

use anyhow::{Context, Result};
use freqmon_common::Count;
use netlink_packet_route::link::{
    InfoKind, LinkAttribute, LinkFlags, LinkInfo, LinkLayerType, LinkMessage, LinkXdp,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};

pub(crate) use super::netlink::dump;
use super::netlink::{ask, messages};

/// A listing can miss an interface if another comes or goes meanwhile, and is then made again.
const LISTING_ATTEMPTS: u32 = 8;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Link {
    pub index: u32,
    pub name: String,
    /// Its frames start with an Ethernet header.
    pub ethernet: bool,
    /// It is enabled and has a carrier.
    pub up: bool,
    pub mtu: u32,
    /// Its packets also cross some other interface inside an outer header, and netlink does not say which.
    pub tunnel: bool,
    /// The interface that carries it, for a VLAN or the like.
    pub parent: Option<u32>,
    /// The bridge, bond or VRF that it is a port of.
    pub controller: Option<u32>,
    pub xdp_program: Option<u32>,
    pub received: Count,
    pub sent: Count,
}

impl From<LinkMessage> for Link {
    fn from(message: LinkMessage) -> Self {
        let header = message.header;
        let ethernet = matches!(header.link_layer_type, LinkLayerType::Ether | LinkLayerType::Loopback);
        let up = header.flags.contains(LinkFlags::Up | LinkFlags::LowerUp);
        let mut link = Link { index: header.index, ethernet, up, tunnel: !ethernet, ..Link::default() };
        let mut has_no_parent = false;
        for attribute in message.attributes {
            match attribute {
                LinkAttribute::IfName(name) => link.name = name,
                LinkAttribute::Mtu(mtu) => link.mtu = mtu,
                LinkAttribute::Link(index) => link.parent = Some(index),
                LinkAttribute::Controller(index) => link.controller = Some(index),
                // The index in `Link` is then one of another namespace.
                LinkAttribute::LinkNetNsId(_) => has_no_parent = true,
                LinkAttribute::Stats64(stats) => {
                    link.received = Count { packets: stats.rx_packets, bytes: stats.rx_bytes };
                    link.sent = Count { packets: stats.tx_packets, bytes: stats.tx_bytes };
                }
                LinkAttribute::Xdp(facts) => {
                    link.xdp_program = facts.iter().find_map(|fact| match fact {
                        LinkXdp::ProgId(id) | LinkXdp::DrvProgId(id) | LinkXdp::SkbProgId(id) => Some(*id),
                        _ => None,
                    });
                }
                LinkAttribute::LinkInfo(facts) => {
                    use InfoKind::*;
                    for fact in facts {
                        match fact {
                            // For these, `Link` is the peer.
                            LinkInfo::Kind(Veth | Netkit) => has_no_parent = true,
                            LinkInfo::Kind(Vxlan | Geneve | GreTap | GreTap6 | ErSpan | Ip6ErSpan | Ifb) => {
                                link.tunnel = true;
                            }
                            _ => {}
                        }
                    }
                }
                _ => {}
            }
        }
        link.parent = link.parent.filter(|&parent| !has_no_parent && parent != 0 && parent != link.index);
        link
    }
}

/// Every interface, by index.
#[derive(Clone, Debug, Default)]
pub struct Links(pub BTreeMap<u32, Link>);

impl Links {
    pub fn read() -> Result<Self> {
        let mut links = Self::default();
        for _ in 0..LISTING_ATTEMPTS {
            links.0.clear();
            let request = RouteNetlinkMessage::GetLink(LinkMessage::default());
            let listed = dump(request, |message| links.apply(message));
            if listed.context("cannot list the network interfaces through netlink")? {
                break;
            }
        }
        Ok(links)
    }

    /// One interface, with its counters as they are now.
    pub fn read_one(index: u32) -> Option<Link> {
        let mut request = LinkMessage::default();
        request.header.index = index;
        let mut links = Self::default();
        links.apply(ask(RouteNetlinkMessage::GetLink(request))?);
        links.0.remove(&index)
    }

    pub fn named(&self, name: &str) -> Option<&Link> {
        self.0.values().find(|link| link.name == name)
    }

    /// The names, for a message.
    pub fn names(&self) -> String {
        crate::output::units::list(self.0.values().map(|link| link.name.as_str()), 40)
    }

    /// For each interface that is stacked on others, all those under it.
    pub fn stacks(&self) -> BTreeMap<u32, Vec<u32>> {
        let mut direct: BTreeMap<u32, Vec<u32>> = BTreeMap::new();
        for link in self.0.values() {
            let pairs =
                [link.parent.map(|parent| (link.index, parent)), link.controller.map(|it| (it, link.index))];
            pairs
                .into_iter()
                .flatten()
                .for_each(|(upper, lower)| direct.entry(upper).or_default().push(lower));
        }
        let all_under = |upper: u32| {
            let (mut found, mut pending) = (std::collections::BTreeSet::new(), vec![upper]);
            while let Some(index) = pending.pop() {
                let lowers = direct.get(&index).into_iter().flatten().copied();
                pending.extend(lowers.filter(|&lower| lower != upper && found.insert(lower)));
            }
            found.into_iter().collect()
        };
        direct.keys().map(|&upper| (upper, all_under(upper))).collect()
    }

    fn apply(&mut self, message: RouteNetlinkMessage) {
        // A bridge reports its ports in a family of its own, and "deletes" one that merely leaves it.
        let is_link = |message: &LinkMessage| message.header.interface_family == AddressFamily::Unspec;
        match message {
            RouteNetlinkMessage::NewLink(message) if is_link(&message) => {
                let link = Link::from(message);
                // Wireless events come as link messages with little else in them. A name that is not UTF-8 is empty.
                if link.name.is_empty() {
                    self.0.remove(&link.index);
                } else if link.mtu != 0 || !self.0.contains_key(&link.index) {
                    self.0.insert(link.index, link);
                }
            }
            RouteNetlinkMessage::DelLink(message) if is_link(&message) => {
                drop(self.0.remove(&message.header.index))
            }
            _ => {}
        }
    }
}

/// The interfaces, kept up to date from the kernel's notifications.
pub struct LinkWatcher {
    socket: Socket,
    pub links: Links,
}

impl LinkWatcher {
    pub fn new() -> Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE).context("cannot open a netlink socket")?;
        socket.bind(&SocketAddr::new(0, libc::RTMGRP_LINK as u32))?;
        socket.set_rx_buf_sz(4 << 20)?;
        socket.set_non_blocking(true)?;
        Ok(Self { socket, links: Links::read()? })
    }

    /// Takes in the waiting notifications. Returns the indexes that were deleted, even if they are back.
    pub fn catch_up(&mut self) -> Result<Vec<u32>> {
        let (mut deleted, mut overflowed) = (Vec::new(), false);
        loop {
            match self.socket.recv_from_full() {
                Ok((datagram, _)) => {
                    for message in messages(&datagram) {
                        let gone = match &message {
                            RouteNetlinkMessage::DelLink(link) => Some(link.header.index),
                            _ => None,
                        };
                        self.links.apply(message);
                        deleted.extend(gone.filter(|index| !self.links.0.contains_key(index)));
                    }
                }
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => overflowed = true,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error).context("cannot read from netlink"),
            }
        }
        if overflowed {
            self.links = Links::read()?;
        }
        Ok(deleted)
    }
}

impl AsFd for LinkWatcher {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
