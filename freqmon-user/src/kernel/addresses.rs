//! This network namespace's IP addresses, from netlink.

use std::io;
use std::sync::Arc;

use ipnet::IpNet;
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::address::{AddressAttribute, AddressMessage, AddressScope};

use super::links::Links;
use super::netlink::dump;
use crate::model::own_networks::{OwnAddress, OwnNetworks};

/// None, where netlink is not to be had.
pub(crate) fn of_this_machine() -> OwnNetworks {
    let addresses = Links::read().ok().and_then(|links| read(&links).ok());
    OwnNetworks { addresses: addresses.unwrap_or_default(), ..OwnNetworks::default() }
}

pub(crate) fn read(links: &Links) -> io::Result<Arc<[OwnAddress]>> {
    let mut all = Vec::new();
    dump(RouteNetlinkMessage::GetAddress(AddressMessage::default()), |message| {
        if let RouteNetlinkMessage::NewAddress(message) = message {
            all.extend(own_address(&message, links));
        }
    })?;
    Ok(all.into())
}

/// Where there is an IFA_LOCAL, it is the machine's own address, and IFA_ADDRESS may be the peer's.
fn own_address(
    AddressMessage { header, attributes, .. }: &AddressMessage,
    links: &Links,
) -> Option<OwnAddress> {
    if matches!(header.scope, AddressScope::Link | AddressScope::Host) {
        return None;
    }
    let (mut own, mut network) = (None, None);
    for attribute in attributes {
        match *attribute {
            AddressAttribute::Local(address) => own = Some(address),
            AddressAttribute::Address(address) => network = Some(address),
            _ => {}
        }
    }
    Some(OwnAddress {
        interface: links.0.get(&header.index)?.name.clone(),
        address: own.or(network)?,
        subnet: IpNet::new(network.or(own)?, header.prefix_len).ok()?.trunc(),
    })
}
