//! The papers' other algorithms, and the commands that go with them.

mod kernel;
mod live;

use std::net::Ipv4Addr;

use freqmon_lab::{Packet, stream};

const SERVER: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);

fn frame(key: u32) -> Vec<u8> {
    Packet::udp(stream::ipv4(key), SERVER).payload(key as usize % 7).frame()
}
