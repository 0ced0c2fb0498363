//! Promiscuous mode, as memberships of a packet socket. The kernel ends them when the process ends in any way,
//! and counts them apart from those of other programs.

#![expect(unsafe_code, reason = "a socket option that no maintained crate wraps")]

use std::collections::BTreeSet;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use anyhow::{Result, anyhow};
use nix::errno::Errno;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};

pub(crate) struct Promiscuous {
    /// It has no protocol, so it receives nothing.
    socket: OwnedFd,
    held: BTreeSet<u32>,
}

impl Promiscuous {
    /// Only this step needs CAP_NET_RAW.
    pub fn new() -> Result<Self> {
        match socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, None) {
            Ok(socket) => Ok(Self { socket, held: BTreeSet::new() }),
            Err(Errno::EPERM) => Err(anyhow!(
                "--promiscuous needs CAP_NET_RAW at the start; run freqmon with sudo, or grant that too"
            )),
            Err(error) => Err(anyhow!(
                "--promiscuous cannot open a packet socket ({}); allow AF_PACKET in the service's \
                 RestrictAddressFamilies",
                error.desc()
            )),
        }
    }

    pub fn hold(&mut self, index: u32) -> io::Result<()> {
        if !self.held.contains(&index) {
            self.set(libc::PACKET_ADD_MEMBERSHIP, index)?;
            self.held.insert(index);
        }
        Ok(())
    }

    /// Ends the membership of every interface for which `keep` is false.
    pub fn retain(&mut self, keep: impl Fn(u32) -> bool) {
        for index in Vec::from_iter(self.held.extract_if(.., |&index| !keep(index))) {
            // A deleted interface has lost its membership already.
            let _ = self.set(libc::PACKET_DROP_MEMBERSHIP, index);
        }
    }

    fn set(&self, option: libc::c_int, index: u32) -> io::Result<()> {
        let request = libc::packet_mreq {
            mr_ifindex: index.cast_signed(),
            mr_type: libc::PACKET_MR_PROMISC as u16,
            mr_alen: 0,
            mr_address: [0; 8],
        };
        let (socket, length) = (self.socket.as_raw_fd(), size_of_val(&request) as libc::socklen_t);
        // SAFETY: the kernel reads `length` bytes of `request`, which outlives the call.
        let result = unsafe {
            libc::setsockopt(socket, libc::SOL_PACKET, option, (&raw const request).cast(), length)
        };
        if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    }
}
