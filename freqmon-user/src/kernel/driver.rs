//! What an interface's driver says of itself, through the ethtool ioctl.

#![expect(unsafe_code, reason = "an ioctl that no maintained crate wraps")]

use std::ffi::CStr;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

/// To attach XDP, these only store a pointer to the program: see `efx_xdp_setup_prog`.
const UNDISTURBED_BY_XDP: [&str; 2] = ["sfc", "sfc_siena"];
/// These reset their rings or close the port when an XDP program is attached or detached.
const DROP_THE_LINK: [&str; 17] = [
    "atlantic",
    "bnxt_en",
    "ena",
    "i40e",
    "ice",
    "igb",
    "igc",
    "ixgbe",
    "ixgbevf",
    "mlx4_en",
    "mtk_eth_soc",
    "mtk_soc_eth",
    "mvneta",
    "qede",
    "st_gmac",
    "st_mac100",
    "st_xgmac",
];

const GET_SETTINGS: u32 = 0x01;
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

    /// Why native XDP is for the operator to choose. None only where attaching is known to change nothing.
    pub fn xdp_drawback(&self) -> Option<String> {
        let Some(name) = self.name.as_deref() else {
            return Some("its driver may reset the link to attach or detach XDP".into());
        };
        let drawback = match name {
            _ if UNDISTURBED_BY_XDP.contains(&name) => return None,
            _ if DROP_THE_LINK.contains(&name) => "drops the link to attach or detach XDP",
            "mlx5_core" => "reopens its channels to attach or detach XDP, which interrupts the link",
            "bonding" | "hv_netvsc" => "hands XDP to the cards under it, which may drop their links",
            "veth" => "turns its peer's offloads off under XDP, which slows TCP severalfold",
            "virtio_net" => "turns the host's offloads off under XDP, which slows TCP",
            "tun" => "shows XDP a guest's aggregate as one packet",
            _ => "may reset the link to attach or detach XDP",
        };
        Some(format!("the {name} driver {drawback}"))
    }
}

/// In bit/s. None while the link is down, and for many virtual links.
pub(crate) fn link_speed(interface: &str) -> Option<u64> {
    let reply = ask(interface, GET_SETTINGS)?;
    // `struct ethtool_cmd` has the Mbit/s in two halves, at bytes 12 and 28.
    let halves: &[u16] = bytemuck::cast_slice(&reply);
    let megabits = u32::from(halves[14]) << 16 | u32::from(halves[6]);
    (![0, u32::from(u16::MAX), u32::MAX].contains(&megabits)).then(|| u64::from(megabits) * 1_000_000)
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
