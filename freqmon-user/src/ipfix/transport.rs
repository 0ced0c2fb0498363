//! Sending to the collector: paced UDP, with a new socket after a failure.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::str::FromStr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use freqmon_summary::{Invalid, refuse};

/// A collector's default receive buffer holds about 90 messages, and one export can be thousands.
const BURST_MESSAGES: usize = 8;
const BURST_PAUSE: Duration = Duration::from_millis(2);
const SEND_TIMEOUT: Duration = Duration::from_secs(1);
const COMPLAINT_PAUSE: Duration = Duration::from_secs(300);

/// `HOST:PORT`, not yet looked up.
#[derive(Clone, Debug)]
pub struct Destination(String);

impl FromStr for Destination {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let is_name = |host: &str| !host.is_empty() && !host.contains([':', '/', '[', ' ']);
        match text.rsplit_once(':').map(|(host, port)| (host, port.parse::<u16>())) {
            Some((host, Ok(1..))) if is_name(host) || text.parse::<SocketAddr>().is_ok() => {
                Ok(Self(text.into()))
            }
            _ => refuse!(
                "{text:?} is not HOST:PORT, as in collector.example.net:4739, 192.0.2.9:2055 or [2001:db8::9]:4739"
            ),
        }
    }
}

impl Destination {
    /// IPv4 is preferred, because collectors listen there unless told otherwise.
    pub(super) fn resolve(&self) -> Result<SocketAddr> {
        let failed = || format!("cannot look up --ipfix {}: check the name, or give an address", self.0);
        self.0.to_socket_addrs().with_context(failed)?.min_by_key(SocketAddr::is_ipv6).with_context(failed)
    }
}

pub(super) struct Transport {
    collector: SocketAddr,
    socket: Option<UdpSocket>,
    last_complaint: Option<Instant>,
}

impl Transport {
    pub fn new(collector: SocketAddr) -> Self {
        Self { collector, socket: None, last_complaint: None }
    }

    pub fn send(&mut self, messages: &[Vec<u8>]) {
        for burst in messages.chunks(BURST_MESSAGES) {
            if let Err(error) = burst.iter().try_for_each(|message| self.send_one(message)) {
                return self.complain(&error);
            }
            std::thread::sleep(BURST_PAUSE);
        }
    }

    /// A socket that fails is dropped: it keeps its source address even after the machine has lost that.
    fn send_one(&mut self, message: &[u8]) -> io::Result<()> {
        let socket = self.socket.take().map_or_else(|| self.connect(), Ok)?;
        // A refusal reports the ICMP error of an earlier message, and this one was not sent.
        while let Err(error) = socket.send(message) {
            match error.kind() {
                ErrorKind::ConnectionRefused => self.complain(&error),
                ErrorKind::Interrupted => {}
                _ => return Err(error),
            }
        }
        self.socket = Some(socket);
        Ok(())
    }

    fn connect(&self) -> io::Result<UdpSocket> {
        let any: IpAddr = if self.collector.is_ipv6() {
            Ipv6Addr::UNSPECIFIED.into()
        } else {
            Ipv4Addr::UNSPECIFIED.into()
        };
        let socket = UdpSocket::bind((any, 0))?;
        socket.set_write_timeout(Some(SEND_TIMEOUT))?;
        socket.connect(self.collector)?;
        Ok(socket)
    }

    fn complain(&mut self, error: &io::Error) {
        if self.last_complaint.is_none_or(|last| last.elapsed() >= COMPLAINT_PAUSE) {
            self.last_complaint = Some(Instant::now());
            log::warn!(
                "IPFIX records for {} are being lost: {error}. Check the collector and the route to it",
                self.collector
            );
        }
    }
}
