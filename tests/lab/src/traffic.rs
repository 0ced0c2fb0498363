//! Senders, bounded in count and time, that know exactly what they put on the link.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::ifaddrs::getifaddrs;
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::socket::{
    self, AddressFamily, MsgFlags, SockFlag, SockType, SockaddrStorage, setsockopt, sockopt,
};
use nix::unistd::Pid;

use crate::{Count, Namespace, PATIENCE};

/// The CPUs that this process may use.
pub fn cpus() -> Vec<usize> {
    // Asked once, before any thread is pinned.
    static ALLOWED: LazyLock<CpuSet> =
        LazyLock::new(|| sched_getaffinity(Pid::from_raw(0)).expect("our own affinity"));
    (0..CpuSet::count()).filter(|&cpu| ALLOWED.is_set(cpu) == Ok(true)).collect()
}

/// Pins this thread, and the threads and programs that it starts, to one of [`cpus`].
pub fn stay_on(cpu: usize) {
    let mut only = CpuSet::new();
    only.set(cpu).and_then(|()| sched_setaffinity(Pid::from_raw(0), &only)).expect("a usable CPU");
}

/// A run of equal UDP datagrams: by default one, of 100 bytes (142 on Ethernet), to the discard port.
#[derive(Clone, Copy, Debug)]
pub struct Udp {
    from: SocketAddr,
    to: SocketAddr,
    payload: usize,
    count: u64,
    segment: Option<u16>,
    per_second: Option<u32>,
    cpu: Option<usize>,
}

impl Udp {
    /// Every [`Namespace`] listens here. Any other closed port answers with ICMP.
    pub const DISCARD: u16 = 9;

    /// `from` is an address that the sending namespace holds.
    pub fn new(from: IpAddr, to: IpAddr) -> Self {
        let (from, to) = ((from, 0).into(), (to, Self::DISCARD).into());
        Self { from, to, payload: 100, count: 1, segment: None, per_second: None, cpu: None }
    }

    pub fn ports(mut self, source: u16, destination: u16) -> Self {
        self.from.set_port(source);
        self.to.set_port(destination);
        self
    }

    pub fn payload(self, payload: usize) -> Self {
        Self { payload, ..self }
    }

    pub fn count(self, count: u64) -> Self {
        Self { count, ..self }
    }

    /// Hands each payload to the kernel as one offloaded aggregate of datagrams of this size.
    pub fn segment(self, size: u16) -> Self {
        Self { segment: Some(size), ..self }
    }

    /// Sends no faster than this.
    pub fn per_second(self, rate: u32) -> Self {
        Self { per_second: Some(rate), ..self }
    }

    /// Pins the sender, and with it the receiving end of a veth pair, to one of [`cpus`].
    pub fn cpu(self, cpu: usize) -> Self {
        Self { cpu: Some(cpu), ..self }
    }

    /// Sends them all, and returns what that is on Ethernet if none is fragmented.
    pub fn send(self, namespace: &Namespace) -> Count {
        self.send_while(namespace, || true)
    }

    /// The same, but stops early once `wanted` is false.
    pub fn send_while(self, namespace: &Namespace, mut wanted: impl FnMut() -> bool + Send) -> Count {
        namespace.enter(|| {
            self.cpu.into_iter().for_each(stay_on);
            let (socket, payload, start) = (self.socket(), vec![0; self.payload], Instant::now());
            let mut sent = 0;
            while sent < self.count && wanted() {
                if let Some(rate) = self.per_second {
                    thread::sleep((Duration::from_secs(sent) / rate).saturating_sub(start.elapsed()));
                }
                until_taken(|| socket.send_to(&payload, self.to).map_err(|_| Errno::last()));
                sent += 1;
            }
            self.on_ethernet(sent)
        })
    }

    fn socket(&self) -> UdpSocket {
        let family = if self.from.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
        let socket = socket::socket(family, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None);
        let socket = UdpSocket::from(socket.expect("a UDP socket"));
        // A child that another test is starting holds the last sender's socket until it runs its program.
        setsockopt(&socket, sockopt::ReuseAddr, &(self.from.port() != 0)).expect("a port that can be shared");
        socket::bind(socket.as_raw_fd(), &SockaddrStorage::from(self.from))
            .unwrap_or_else(|error| panic!("{}: {error}", self.from));
        // Without this the kernel hides that a full link dropped the datagram.
        match self.from {
            SocketAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4RecvErr, &true),
            SocketAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvErr, &true),
        }
        .expect("error reports on a UDP socket");
        if let Some(size) = self.segment {
            setsockopt(&socket, sockopt::UdpGsoSegment, &size.into()).expect("UDP segmentation");
        }
        socket
    }

    fn on_ethernet(&self, sends: u64) -> Count {
        let headers = if self.from.is_ipv4() { 14 + 20 + 8 } else { 14 + 40 + 8 };
        let packets = self.segment.map_or(1, |size| self.payload.div_ceil(size.into())) as u64;
        Count::new(sends * packets, sends * (packets * headers + self.payload as u64))
    }
}

impl Namespace {
    /// Puts whole Ethernet frames on a link, for headers that the kernel would not write itself.
    pub fn send_frames(&self, interface: &str, frames: &[Vec<u8>]) -> Count {
        self.enter(|| {
            let link = getifaddrs()
                .expect("the list of interfaces")
                .filter(|entry| entry.interface_name == interface)
                .find_map(|entry| entry.address?.as_link_addr().copied())
                .unwrap_or_else(|| panic!("no interface {interface}"));
            let raw = socket::socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, None);
            let raw = raw.expect("a packet socket");
            for frame in frames {
                until_taken(|| socket::sendto(raw.as_raw_fd(), frame, &link, MsgFlags::empty()));
            }
        });
        Count::of_frames(frames)
    }
}

/// Sends again what a full queue dropped before the other end saw it, or an ICMP error held back.
fn until_taken(mut send: impl FnMut() -> nix::Result<usize>) {
    let start = Instant::now();
    loop {
        match send() {
            Ok(_) => return,
            Err(Errno::ENOBUFS | Errno::ECONNREFUSED) if start.elapsed() < PATIENCE => thread::yield_now(),
            Err(error) => panic!("cannot send: {error}"),
        }
    }
}
