//! Small networks on which nothing is sent but what a test sends, so that totals are exact.

use std::fs::File;
use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::AsRawFd;

use nix::libc;

use crate::Namespace;

/// With ARP off a host sends to its own link address, so all share one and none has to ask.
const SILENT: &str = "address 02:00:00:00:00:01 arp off multicast off";

/// Joins two namespaces by a veth pair. Each end is a namespace, an interface name and its addresses.
pub fn veth(ends: [(&Namespace, &str, &[IpAddr]); 2]) {
    let [(here, name, _), (there, peer, _)] = ends;
    here.run(&format!("ip link add {name} type veth peer name {peer} netns {}", there.path()));
    for (namespace, name, addresses) in ends {
        namespace.bring_up(name, addresses);
    }
}

impl Namespace {
    /// Brings an Ethernet interface up without ARP or neighbour discovery, holding these addresses.
    pub fn bring_up(&self, interface: &str, addresses: &[IpAddr]) {
        let up = [format!("link set {interface} {SILENT}"), format!("link set {interface} up")];
        self.ip(up.into_iter().chain(address_commands(interface, addresses)));
    }

    /// Adds addresses to send from, each in its /24 or /64.
    pub fn add_addresses(&self, interface: &str, addresses: &[IpAddr]) {
        self.ip(address_commands(interface, addresses));
    }
}

fn address_commands(interface: &str, addresses: &[IpAddr]) -> impl Iterator<Item = String> {
    addresses.iter().map(move |address| match address {
        IpAddr::V4(_) => format!("address add {address}/24 dev {interface}"),
        IpAddr::V6(_) => format!("address add {address}/64 dev {interface} nodad"),
    })
}

const fn v6(network: u16, host: u16) -> IpAddr {
    IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, network, 0, 0, 0, 0, host))
}

/// Two hosts on one veth pair, called `eth0` at both ends. freqmon usually runs in `near`.
pub struct Pair {
    pub near: Namespace,
    pub far: Namespace,
}

impl Pair {
    pub const NEAR: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1));
    pub const FAR: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 2));
    pub const NEAR_V6: IpAddr = v6(0, 1);
    pub const FAR_V6: IpAddr = v6(0, 2);

    #[expect(clippy::new_without_default, reason = "a default value should not need root")]
    pub fn new() -> Self {
        let pair = Self { near: Namespace::new(), far: Namespace::new() };
        pair.connect();
        pair
    }

    /// Makes the link again, after a test has deleted it.
    pub fn connect(&self) {
        veth([
            (&self.near, "eth0", &[Self::NEAR, Self::NEAR_V6]),
            (&self.far, "eth0", &[Self::FAR, Self::FAR_V6]),
        ]);
    }

    /// Gives `far` more addresses to send from, 192.0.2.10 and up, and returns them.
    pub fn talkers(&self, count: u8) -> Vec<IpAddr> {
        assert!(count <= 240, "a /24 has no room for {count} talkers");
        let addresses: Vec<_> = (0..count).map(|index| IpAddr::from([192, 0, 2, 10 + index])).collect();
        self.far.add_addresses("eth0", &addresses);
        addresses
    }
}

/// `client` (eth0) - (lan) `router` (wan) - (eth0) `server`, forwarding IPv4 and IPv6.
pub struct Router {
    pub client: Namespace,
    pub router: Namespace,
    pub server: Namespace,
}

impl Router {
    pub const CLIENT: IpAddr = Pair::FAR;
    pub const CLIENT_V6: IpAddr = Pair::FAR_V6;
    pub const SERVER: IpAddr = IpAddr::V4(Ipv4Addr::new(198, 51, 100, 2));
    pub const SERVER_V6: IpAddr = v6(1, 2);

    #[expect(clippy::new_without_default, reason = "a default value should not need root")]
    pub fn new() -> Self {
        let [client, router, server] = [(); 3].map(|()| Namespace::new());
        for (host, addresses, side, gateways) in [
            (&client, [Self::CLIENT, Self::CLIENT_V6], "lan", [Pair::NEAR, Pair::NEAR_V6]),
            (&server, [Self::SERVER, Self::SERVER_V6], "wan", [IpAddr::from([198, 51, 100, 1]), v6(1, 1)]),
        ] {
            veth([(&router, side, &gateways), (host, "eth0", &addresses)]);
            host.ip([
                format!("route add 0.0.0.0/0 via {}", gateways[0]),
                format!("route add ::/0 via {}", gateways[1]),
            ]);
        }
        router.sysctl("net/ipv4/ip_forward", "1");
        router.sysctl("net/ipv6/conf/all/forwarding", "1");
        Self { client, router, server }
    }
}

/// A tun interface, which has no Ethernet header, or a tap. The test is the host at its other end.
pub struct Tun(File);

impl Tun {
    pub fn new(namespace: &Namespace, name: &str, addresses: &[IpAddr]) -> Self {
        Self::with_flags(libc::IFF_TUN, namespace, name, addresses)
    }

    /// A tap as a virtual machine has it: each frame comes after a `struct virtio_net_hdr`.
    pub fn of_a_guest(namespace: &Namespace, name: &str) -> Self {
        Self::with_flags(libc::IFF_TAP | libc::IFF_VNET_HDR, namespace, name, &[])
    }

    fn with_flags(flags: i32, namespace: &Namespace, name: &str, addresses: &[IpAddr]) -> Self {
        /// `struct ifreq`, as TUNSETIFF reads it.
        #[repr(C)]
        struct Request {
            name: [u8; libc::IFNAMSIZ],
            flags: i16,
            rest: [u8; 22],
        }
        let flags = (flags | libc::IFF_NO_PI) as i16;
        let mut request = Request { name: [0; _], flags, rest: [0; _] };
        request.name[..name.len()].copy_from_slice(name.as_bytes());
        let file = namespace.enter(|| File::options().read(true).write(true).open("/dev/net/tun"));
        let file = file.expect("a kernel with tun");
        #[allow(unsafe_code)]
        // SAFETY: the call reads and writes one `ifreq`, whose size and layout `request` has.
        let result = unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &raw mut request) };
        assert_eq!(result, 0, "cannot make {name}: {}", io::Error::last_os_error());
        let up = format!("link set {name} multicast off up");
        namespace.ip([up].into_iter().chain(address_commands(name, addresses)));
        Self(file)
    }

    /// Makes a packet arrive on the interface.
    pub fn deliver(&self, packet: &[u8]) {
        (&self.0).write_all(packet).expect("the tun interface is up");
    }
}
