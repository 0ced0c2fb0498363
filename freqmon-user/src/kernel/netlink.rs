//! Requests to rtnetlink, and the messages in its replies.

use std::io;

use netlink_packet_core::{
    Emitable, NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NetlinkBuffer, NetlinkMessage, NetlinkPayload,
    NlasIterator, ParseableParametrized,
};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::{LinkAttribute, LinkHeader, LinkMessage};
use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};

/// Asks for one object.
pub(super) fn ask(request: RouteNetlinkMessage) -> Option<RouteNetlinkMessage> {
    let (reply, _) = send(request, NLM_F_REQUEST).ok()?.recv_from_full().ok()?;
    messages(&reply).next()
}

/// Asks for every object of a kind. It returns false if they changed meanwhile, so that some may be missing.
pub(crate) fn dump(
    request: RouteNetlinkMessage,
    mut visit: impl FnMut(RouteNetlinkMessage),
) -> io::Result<bool> {
    let socket = send(request, NLM_F_REQUEST | NLM_F_DUMP)?;
    let mut is_whole = true;
    loop {
        for message in split(&socket.recv_from_full()?.0) {
            is_whole &= message.flags() & NLM_F_DUMP_INTR == 0;
            match decode(message) {
                Some(NetlinkPayload::InnerMessage(message)) => visit(message),
                Some(NetlinkPayload::Done(_)) => return Ok(is_whole),
                Some(NetlinkPayload::Error(error)) => return Err(error.to_io()),
                _ => {}
            }
        }
    }
}

pub(super) fn messages(datagram: &[u8]) -> impl Iterator<Item = RouteNetlinkMessage> {
    split(datagram).filter_map(|message| match decode(message)? {
        NetlinkPayload::InnerMessage(message) => Some(message),
        _ => None,
    })
}

fn send(request: RouteNetlinkMessage, flags: u16) -> io::Result<Socket> {
    let socket = Socket::new(NETLINK_ROUTE)?;
    let mut message = NetlinkMessage::from(request);
    message.header.flags = flags;
    message.finalize();
    let mut bytes = vec![0; message.buffer_len()];
    message.serialize(&mut bytes);
    socket.send_to(&bytes, &SocketAddr::new(0, 0), 0)?;
    Ok(socket)
}

fn split(mut datagram: &[u8]) -> impl Iterator<Item = NetlinkBuffer<&[u8]>> {
    std::iter::from_fn(move || {
        let length = NetlinkBuffer::new_checked(datagram).ok()?.length() as usize;
        let message = NetlinkBuffer::new(&datagram[..length]);
        datagram = datagram.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(message)
    })
}

fn decode(message: NetlinkBuffer<&[u8]>) -> Option<NetlinkPayload<RouteNetlinkMessage>> {
    let about_link = match message.message_type() {
        libc::RTM_NEWLINK => RouteNetlinkMessage::NewLink,
        libc::RTM_DELLINK => RouteNetlinkMessage::DelLink,
        _ => {
            let decoded = NetlinkMessage::deserialize(message.into_inner());
            let decoded = decoded.inspect_err(|error| log::debug!("passing over a netlink message: {error}"));
            return Some(decoded.ok()?.payload);
        }
    };
    Some(NetlinkPayload::InnerMessage(about_link(link(message.payload())?)))
}

/// The library would give up a whole interface for one attribute that it cannot read, such as a newer
/// kernel's or a description that is not UTF-8.
fn link(payload: &[u8]) -> Option<LinkMessage> {
    let mut link = LinkMessage::default();
    link.header = LinkHeader::parse(payload).ok()?;
    let attributes = NlasIterator::new(&payload[link.header.buffer_len()..]).map_while(Result::ok);
    link.attributes = attributes
        .filter_map(|attribute| {
            LinkAttribute::parse_with_param(&attribute, link.header.interface_family).ok()
        })
        .collect();
    Some(link)
}
