//! Requests to rtnetlink, and the messages in its replies.

use std::io;

use netlink_packet_core::{
    Emitable, NLM_F_ACK, NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR, NetlinkBuffer,
    NetlinkMessage, NetlinkPayload, NlasIterator, ParseableParametrized,
};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::{LinkAttribute, LinkHeader, LinkMessage};
use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};

/// Asks for one object.
pub(super) fn ask(request: RouteNetlinkMessage) -> Option<RouteNetlinkMessage> {
    let reply = receive(&send(request, NLM_F_REQUEST).ok()?).ok()?;
    split(&reply).find_map(decode_object)
}

/// Asks for a change, and waits for the outcome.
pub(super) fn command(request: RouteNetlinkMessage, flags: u16) -> io::Result<()> {
    let socket = send(request, NLM_F_REQUEST | NLM_F_ACK | flags)?;
    loop {
        if let Some(outcome) = split(&receive(&socket)?).find_map(|message| outcome(&message)) {
            return outcome;
        }
    }
}

/// Asks for every object of a kind. It returns false if they changed meanwhile, so that some may be missing.
pub(crate) fn dump(
    request: RouteNetlinkMessage,
    mut visit: impl FnMut(RouteNetlinkMessage),
) -> io::Result<bool> {
    dump_messages(request, |message| decode_object(message).into_iter().for_each(&mut visit))
}

/// The same with nothing decoded, for objects whose attributes the library may not know.
pub(super) fn dump_payloads(request: RouteNetlinkMessage, mut visit: impl FnMut(&[u8])) -> io::Result<bool> {
    dump_messages(request, |message| visit(message.payload()))
}

fn dump_messages(
    request: RouteNetlinkMessage,
    mut visit: impl FnMut(NetlinkBuffer<&[u8]>),
) -> io::Result<bool> {
    let socket = send(request, NLM_F_REQUEST | NLM_F_DUMP)?;
    let mut is_whole = true;
    loop {
        for message in split(&receive(&socket)?) {
            is_whole &= message.flags() & NLM_F_DUMP_INTR == 0;
            match outcome(&message) {
                Some(outcome) => return outcome.map(|()| is_whole),
                None => visit(message),
            }
        }
    }
}

/// How the request ended, if this is its last message. A dump that fails midway says so in NLMSG_DONE.
fn outcome(message: &NetlinkBuffer<&[u8]>) -> Option<io::Result<()>> {
    let code = message.payload().first_chunk().map_or(0, |&code| i32::from_ne_bytes(code));
    matches!(message.message_type(), NLMSG_DONE | NLMSG_ERROR)
        .then(|| if code < 0 { Err(io::Error::from_raw_os_error(-code)) } else { Ok(()) })
}

fn receive(socket: &Socket) -> io::Result<Vec<u8>> {
    loop {
        match socket.recv_from_full() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            received => return Ok(received?.0),
        }
    }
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

pub(super) fn split(mut datagram: &[u8]) -> impl Iterator<Item = NetlinkBuffer<&[u8]>> {
    std::iter::from_fn(move || {
        let length = NetlinkBuffer::new_checked(datagram).ok()?.length() as usize;
        let message = NetlinkBuffer::new(&datagram[..length]);
        datagram = datagram.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(message)
    })
}

pub(super) fn decode_object(message: NetlinkBuffer<&[u8]>) -> Option<RouteNetlinkMessage> {
    let about_link = match message.message_type() {
        libc::RTM_NEWLINK => RouteNetlinkMessage::NewLink,
        libc::RTM_DELLINK => RouteNetlinkMessage::DelLink,
        _ => {
            let decoded = NetlinkMessage::deserialize(message.into_inner());
            let decoded = decoded.inspect_err(|error| log::debug!("passing over a netlink message: {error}"));
            let NetlinkPayload::InnerMessage(object) = decoded.ok()?.payload else { return None };
            return Some(object);
        }
    };
    Some(about_link(link(message.payload())?))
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

#[test]
fn an_error_at_the_end_of_a_dump_is_an_error() {
    let done = |code: i32| {
        let bytes =
            [&20_u32.to_ne_bytes()[..], &NLMSG_DONE.to_ne_bytes(), &[0; 10], &code.to_ne_bytes()].concat();
        outcome(&split(&bytes).next().unwrap()).unwrap().map_err(|error| error.raw_os_error())
    };
    assert_eq!([done(0), done(-libc::EMSGSIZE)], [Ok(()), Err(Some(libc::EMSGSIZE))]);
}
