//! What a driver announces of its XDP support, through the generic netlink family `netdev` of Linux 6.3.

use netlink_packet_core::{DefaultNla, Emitable, NLM_F_REQUEST, NetlinkBuffer, NetlinkHeader, NlasIterator};
use netlink_sys::protocols::NETLINK_GENERIC;
use netlink_sys::{Socket, SocketAddr};

// From linux/netdev.h.
const GET_DEVICE: u8 = 1;
const DEVICE_INDEX: u16 = 1;
const DEVICE_XDP_FEATURES: u16 = 3;
const XDP_BASIC: u64 = 1;
const XDP_RX_SG: u64 = 1 << 5;

#[derive(Clone, Copy)]
pub(crate) struct XdpFeatures {
    pub native: bool,
    pub multi_buffer: bool,
}

impl XdpFeatures {
    /// None on a kernel that cannot tell.
    pub fn of(index: u32) -> Option<Self> {
        let name = DefaultNla::new(libc::CTRL_ATTR_FAMILY_NAME as u16, b"netdev\0".into());
        let [directory, family_id] = [libc::GENL_ID_CTRL, libc::CTRL_ATTR_FAMILY_ID].map(|it| it as u16);
        let family = u16::from_ne_bytes(ask(directory, libc::CTRL_CMD_GETFAMILY as u8, &name, family_id)?);
        let device = DefaultNla::new(DEVICE_INDEX, index.to_ne_bytes().into());
        let features = u64::from_ne_bytes(ask(family, GET_DEVICE, &device, DEVICE_XDP_FEATURES)?);
        Some(Self { native: features & XDP_BASIC != 0, multi_buffer: features & XDP_RX_SG != 0 })
    }
}

/// Sends a command with one attribute, and returns the attribute `wanted` of the reply.
fn ask<const N: usize>(family: u16, command: u8, argument: &DefaultNla, wanted: u16) -> Option<[u8; N]> {
    const VERSION: u8 = 1;
    let preamble = [command, VERSION, 0, 0];
    let mut header = NetlinkHeader::default();
    let attributes_at = header.buffer_len() + preamble.len();
    let mut request = vec![0; attributes_at + argument.buffer_len()];
    (header.length, header.message_type, header.flags) = (request.len() as u32, family, NLM_F_REQUEST);
    header.emit(&mut request);
    request[header.buffer_len()..attributes_at].copy_from_slice(&preamble);
    argument.emit(&mut request[attributes_at..]);

    let socket = Socket::new(NETLINK_GENERIC).ok()?;
    socket.send_to(&request, &SocketAddr::new(0, 0), 0).ok()?;
    let (reply, _) = socket.recv_from_full().ok()?;
    NetlinkBuffer::new_checked(&reply).ok().filter(|message| message.message_type() == family)?;
    let mut attributes = NlasIterator::new(reply.get(attributes_at..)?).map_while(Result::ok);
    attributes.find(|attribute| attribute.kind() == wanted)?.value().try_into().ok()
}
