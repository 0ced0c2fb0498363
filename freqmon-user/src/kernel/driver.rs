//! What an interface's driver says of itself, through the ethtool ioctl.

#![expect(unsafe_code, reason = "an ioctl that no maintained crate wraps")]

use std::ffi::CStr;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

/// These reset their rings or close the port when an XDP program is attached or detached.
const DROP_THE_LINK: [&str; 7] = ["bnxt_en", "i40e", "ice", "igb", "igc", "ixgbe", "ixgbevf"];
/// These hand an XDP program to the cards under them, now and as others are added.
const PASS_XDP_DOWN: [&str; 2] = ["bonding", "hv_netvsc"];

const GET_DRIVER_INFO: u32 = 0x03;
const GET_TSO: u32 = 0x1e;
const GET_GSO: u32 = 0x23;
const GET_FLAGS: u32 = 0x25;
const GET_GRO: u32 = 0x2b;
const FLAG_RX_VLAN: u32 = 1 << 8;
const FLAG_LRO: u32 = 1 << 15;

/// As large as the largest reply, `struct ethtool_drvinfo`. Every reply starts with its command.
type Reply = [u32; 49];

#[derive(Clone, Debug, Default)]
pub struct Driver {
    pub name: Option<String>,
    /// The card takes the outer VLAN tag off before XDP runs.
    pub strips_vlan: bool,
    pub lro: bool,
    pub gro: bool,
    pub gso: bool,
    pub tso: bool,
}

impl Driver {
    /// A driver that does not answer is taken to have no name and no offloads.
    pub fn of(interface: &str) -> Self {
        let value = |command| ask(interface, command).map_or(0, |reply| reply[1]);
        let name = ask(interface, GET_DRIVER_INFO).and_then(|reply| {
            Some(
                CStr::from_bytes_until_nul(bytemuck::cast_slice(&reply[1..9])).ok()?.to_string_lossy().into(),
            )
        });
        let flags = value(GET_FLAGS);
        Self {
            name,
            strips_vlan: flags & FLAG_RX_VLAN != 0,
            lro: flags & FLAG_LRO != 0,
            gro: value(GET_GRO) != 0,
            gso: value(GET_GSO) != 0,
            tso: value(GET_TSO) != 0,
        }
    }

    /// Why native XDP, though this driver has it, is for the operator to choose.
    pub fn xdp_drawback(&self) -> Option<String> {
        let name = self.name.as_deref()?;
        let drawback = match name {
            _ if DROP_THE_LINK.contains(&name) => "drops the link to attach or detach XDP",
            _ if PASS_XDP_DOWN.contains(&name) => {
                "hands XDP to the cards under it, which may drop their links"
            }
            "tun" => "shows XDP a guest's aggregate as one packet",
            _ => return None,
        };
        Some(format!("the {name} driver {drawback}"))
    }
}

fn ask(interface: &str, command: u32) -> Option<Reply> {
    let socket = UnixDatagram::unbound().ok()?;
    let mut reply: Reply = [0; 49];
    reply[0] = command;
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_data: reply.as_mut_ptr().cast() },
    };
    for (place, byte) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(interface.bytes()) {
        *place = byte as libc::c_char;
    }
    // SAFETY: the name is terminated, and `reply` outlives the call and holds the reply to any command here.
    let result = unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request) };
    (result == 0).then_some(reply)
}
