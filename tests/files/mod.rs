//! `freqmon read`, which needs no privileges.

mod bad_input;
mod captures;
mod directions;
mod fields;
mod formats;
mod link_types;
mod packets;
mod queries;
mod several;
mod spellings;
mod streams;
mod tunnels;
mod wireshark;

use freqmon_lab::{Packet, Pair};
use serde_json::Value;

use crate::freqmon;

#[track_caller]
fn read(capture: &[u8], args: &str) -> Value {
    freqmon().read(capture, &format!("{args} --format json")).json()
}

/// Ethernet, IPv4 and UDP around 100 bytes: 142 in all.
fn plain() -> Packet {
    Packet::udp(Pair::FAR, Pair::NEAR)
}
