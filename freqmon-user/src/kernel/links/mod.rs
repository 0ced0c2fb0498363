//! The interfaces of this network namespace, from netlink. `/sys/class/net` may show another namespace.

mod watcher;

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use freqmon_common::Count;
use netlink_packet_route::link::{
    InfoKind, LinkAttribute, LinkExtentMask, LinkFlags, LinkInfo, LinkLayerType, LinkMessage, LinkXdp, Prop,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};

use super::netlink::ask;
pub(crate) use super::netlink::dump;
pub(crate) use watcher::Changes;
pub use watcher::LinkWatcher;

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

/// What is known of an interface besides its [`Link`].
#[derive(Clone, Debug, Default)]
pub(crate) struct Details {
    pub altnames: Vec<String>,
    pub is_promiscuous: bool,
    pub kind: Kind,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    /// An Ethernet card, or an interface that passes on what one takes in. It filters by address.
    Card,
    Bridge,
    Ifb,
    #[default]
    Other,
}

impl From<&LinkMessage> for Details {
    fn from(message: &LinkMessage) -> Self {
        let (mut details, mut kind) = (Self::default(), None);
        for attribute in &message.attributes {
            match attribute {
                LinkAttribute::Promiscuity(holders) => details.is_promiscuous = *holders > 0,
                LinkAttribute::PropList(properties) => {
                    details.altnames.extend(properties.iter().filter_map(|property| match property {
                        Prop::AltIfName(name) => Some(name.clone()),
                        _ => None,
                    }));
                }
                LinkAttribute::LinkInfo(facts) => {
                    kind = facts.iter().find_map(|fact| match fact {
                        LinkInfo::Kind(kind) => Some(kind),
                        _ => None,
                    });
                }
                _ => {}
            }
        }
        details.kind = match kind {
            _ if message.header.link_layer_type != LinkLayerType::Ether => Kind::Other,
            None | Some(InfoKind::Bond | InfoKind::Team | InfoKind::Vlan | InfoKind::Dsa) => Kind::Card,
            Some(InfoKind::Bridge) => Kind::Bridge,
            Some(InfoKind::Ifb) => Kind::Ifb,
            Some(_) => Kind::Other,
        };
        details
    }
}

/// Every interface with its details, by index.
#[derive(Default)]
pub(crate) struct Inventory {
    pub links: Links,
    pub details: BTreeMap<u32, Details>,
}

impl Inventory {
    pub fn read() -> Result<Self> {
        let mut request = LinkMessage::default();
        // Only with some mask does the kernel make room for its largest interface. This one adds nothing.
        request.attributes.push(LinkAttribute::ExtMask(vec![LinkExtentMask::BrvlanCompressed]));
        let mut all = Self::default();
        for _ in 0..LISTING_ATTEMPTS {
            all = Self::default();
            let request = RouteNetlinkMessage::GetLink(request.clone());
            let listed = dump(request, |message| all.links.apply(&mut all.details, message));
            if listed.context("cannot list the network interfaces through netlink")? {
                break;
            }
        }
        Ok(all)
    }
}

/// Every interface, by index.
#[derive(Clone, Debug, Default)]
pub struct Links(pub BTreeMap<u32, Link>);

impl Links {
    pub fn read() -> Result<Self> {
        Ok(Inventory::read()?.links)
    }

    /// One interface, with its counters as they are now.
    pub fn read_one(index: u32) -> Option<Link> {
        let mut request = LinkMessage::default();
        request.header.index = index;
        let mut links = Self::default();
        links.apply(&mut BTreeMap::new(), ask(RouteNetlinkMessage::GetLink(request))?);
        links.0.remove(&index)
    }

    pub fn named(&self, name: &str) -> Option<&Link> {
        self.0.values().find(|link| link.name == name)
    }

    /// The names, for a message.
    pub fn names(&self) -> String {
        crate::model::units::list(self.0.values().map(|link| link.name.as_str()), 40)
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

    fn apply(&mut self, all_details: &mut BTreeMap<u32, Details>, message: RouteNetlinkMessage) {
        // A bridge reports its ports in a family of its own, and "deletes" one that merely leaves it.
        let is_link = |message: &LinkMessage| message.header.interface_family == AddressFamily::Unspec;
        match message {
            RouteNetlinkMessage::NewLink(message) if is_link(&message) => {
                let (details, link) = (Details::from(&message), Link::from(message));
                // Wireless events come as link messages with little else in them. A name that is not UTF-8 is empty.
                if link.name.is_empty() {
                    self.0.remove(&link.index);
                    all_details.remove(&link.index);
                } else if link.mtu != 0 || !self.0.contains_key(&link.index) {
                    all_details.insert(link.index, details);
                    self.0.insert(link.index, link);
                }
            }
            RouteNetlinkMessage::DelLink(message) if is_link(&message) => {
                self.0.remove(&message.header.index);
                all_details.remove(&message.header.index);
            }
            _ => {}
        }
    }
}
