//! Following the interfaces through the kernel's notifications.

use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;
use std::os::fd::{AsFd, BorrowedFd};

use anyhow::{Context, Result};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::tc::{TcHandle, TcHeader};
use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};

use super::{Details, Inventory, Links};
use crate::kernel::netlink::{decode_object, split};

/// The interfaces, kept up to date from the kernel's notifications.
pub struct LinkWatcher {
    socket: Socket,
    pub links: Links,
    pub(crate) details: BTreeMap<u32, Details>,
}

/// What has happened since the last look. Interfaces are named by their indexes.
#[derive(Default)]
pub(crate) struct Changes {
    /// Even if they are back.
    pub deleted: Vec<u32>,
    /// Those whose clsact or ingress qdisc was deleted, and with it any filter of freqmon's.
    pub lost_filters: BTreeSet<u32>,
    /// Those whose qdiscs or filters changed; any of them may have if `any_tc` is set.
    pub tc: BTreeSet<u32>,
    pub any_tc: bool,
    pub addresses: bool,
}

impl LinkWatcher {
    pub fn new() -> Result<Self> {
        let groups =
            libc::RTMGRP_LINK | libc::RTMGRP_TC | libc::RTMGRP_IPV4_IFADDR | libc::RTMGRP_IPV6_IFADDR;
        let mut socket = Socket::new(NETLINK_ROUTE).context("cannot open a netlink socket")?;
        socket.bind(&SocketAddr::new(0, groups as u32))?;
        socket.set_rx_buf_sz(4 << 20)?;
        socket.set_non_blocking(true)?;
        let Inventory { links, details } = Inventory::read()?;
        Ok(Self { socket, links, details })
    }

    /// Takes in the waiting notifications. Returns the indexes that were deleted, even if they are back.
    pub fn catch_up(&mut self) -> Result<Vec<u32>> {
        Ok(self.changes()?.deleted)
    }

    pub(crate) fn changes(&mut self) -> Result<Changes> {
        let (mut changes, mut overflowed) = (Changes::default(), false);
        loop {
            match self.socket.recv_from_full() {
                Ok((datagram, _)) => self.take_in(&datagram, &mut changes),
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => overflowed = true,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error).context("cannot read from netlink"),
            }
        }
        if overflowed {
            Inventory { links: self.links, details: self.details } = Inventory::read()?;
            (changes.any_tc, changes.addresses) = (true, true);
        }
        Ok(changes)
    }

    fn take_in(&mut self, datagram: &[u8], changes: &mut Changes) {
        for message in split(datagram) {
            match message.message_type() {
                libc::RTM_NEWADDR | libc::RTM_DELADDR => changes.addresses = true,
                kind @ (libc::RTM_NEWQDISC
                | libc::RTM_DELQDISC
                | libc::RTM_NEWTFILTER
                | libc::RTM_DELTFILTER) => {
                    let Ok(header) = TcHeader::parse(message.payload()) else { continue };
                    let index = header.index.cast_unsigned();
                    changes.tc.insert(index);
                    changes.any_tc |= index == TcHeader::TCM_IFINDEX_MAGIC_BLOCK;
                    if kind == libc::RTM_DELQDISC && header.parent == TcHandle::CLSACT {
                        changes.lost_filters.insert(index);
                    }
                }
                libc::RTM_NEWLINK | libc::RTM_DELLINK => {
                    let Some(message) = decode_object(message) else { continue };
                    let gone = match &message {
                        RouteNetlinkMessage::DelLink(link) => Some(link.header.index),
                        _ => None,
                    };
                    self.links.apply(&mut self.details, message);
                    changes.deleted.extend(gone.filter(|index| !self.links.0.contains_key(index)));
                }
                _ => {}
            }
        }
    }
}

impl AsFd for LinkWatcher {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
