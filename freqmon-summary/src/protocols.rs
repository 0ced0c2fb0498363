//! The names of IP protocols.

use crate::Invalid;

const PROTOCOL_NAMES: [(&str, u8); 13] = [
    ("icmp", 1),
    ("igmp", 2),
    ("tcp", 6),
    ("udp", 17),
    ("dccp", 33),
    ("gre", 47),
    ("esp", 50),
    ("ah", 51),
    ("icmpv6", 58),
    ("ospf", 89),
    ("vrrp", 112),
    ("sctp", 132),
    ("udplite", 136),
];

pub fn protocol_name(number: u8) -> Option<&'static str> {
    PROTOCOL_NAMES.iter().find(|(_, known)| *known == number).map(|(name, _)| *name)
}

pub fn parse_protocol(text: &str) -> Result<u8, Invalid> {
    let named = PROTOCOL_NAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
    named.map(|(_, number)| *number).or_else(|| text.parse().ok()).ok_or_else(|| {
        let names = PROTOCOL_NAMES.map(|(name, _)| name).join(", ");
        Invalid(format!("unknown protocol {text:?}: use a number from 0 to 255, or one of {names}"))
    })
}
