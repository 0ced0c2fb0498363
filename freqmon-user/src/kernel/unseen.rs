//! Traffic on a link that reaches no hook unless the interface is promiscuous.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::address::{AddressHeader, AddressMessage, AddressScope};

use super::links::{Details, Kind, Link, Links};
use super::netlink::dump_payloads;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unseen {
    /// What a bridge passes from port to port.
    Bridged,
    /// Frames for other hosts, on a card with no address and nothing on top, as on a mirror port.
    Mirrored,
    /// The same on a card that is in use, where it matters only if nothing else comes in.
    ForOthers,
}

impl Unseen {
    pub fn note(self) -> &'static str {
        match self {
            Unseen::Bridged => {
                "a bridge shows what passes between its ports only in promiscuous mode; add --promiscuous, or \
                 watch the ports"
            }
            Unseen::Mirrored | Unseen::ForOthers => {
                "a card takes in frames for other hosts, as from a mirror port, only in promiscuous mode; add \
                 --promiscuous to count those"
            }
        }
    }

    /// For each interface that has any. `addressed` is from [`addressed`].
    pub fn of_all(
        links: &Links,
        details: &BTreeMap<u32, Details>,
        addressed: &BTreeSet<u32>,
    ) -> BTreeMap<u32, Self> {
        let parents: BTreeSet<u32> = links.0.values().filter_map(|link| link.parent).collect();
        let is_in_use = |link: &Link| {
            addressed.contains(&link.index) || parents.contains(&link.index) || link.controller.is_some()
        };
        let of = |link: &Link| match details.get(&link.index).filter(|it| !it.is_promiscuous)?.kind {
            Kind::Bridge => Some(Unseen::Bridged),
            Kind::Card if is_in_use(link) => Some(Unseen::ForOthers),
            Kind::Card => Some(Unseen::Mirrored),
            Kind::Ifb | Kind::Other => None,
        };
        links.0.values().filter_map(|link| Some((link.index, of(link)?))).collect()
    }
}

/// The interfaces that have an IP address, other than a link-local one.
pub(crate) fn addressed() -> io::Result<BTreeSet<u32>> {
    let mut indexes = BTreeSet::new();
    dump_payloads(RouteNetlinkMessage::GetAddress(AddressMessage::default()), |payload| {
        let header = AddressHeader::parse(payload).ok();
        indexes.extend(header.filter(|it| it.scope != AddressScope::Link).map(|it| it.index));
    })?;
    Ok(indexes)
}
