//! Plain names for traffic.

use super::explanation::and;
use super::row::{Column, ICMP, ICMPV6, Kind, Row, TCP, TCP_FLAGS, UDP, holding, usual};
use super::shape::{FEW_SENDERS, is_bulk, reflecting_ports, senders};

/// The name of a UDP service that is known to reflect. The search itself treats all ports alike.
pub(super) fn service(port: u16) -> Option<&'static str> {
    Some(match port {
        17 => "QOTD",
        19 => "CharGEN",
        53 => "DNS",
        69 => "TFTP",
        111 => "portmap",
        123 => "NTP",
        137 => "NetBIOS",
        161 => "SNMP",
        389 => "CLDAP",
        427 => "SLP",
        443 => "QUIC",
        500 => "IKE",
        520 => "RIP",
        1194 => "OpenVPN",
        1434 => "MS SQL",
        1900 => "SSDP",
        3283 => "ARMS",
        3389 => "RDP",
        3478 => "STUN",
        3702 => "WS-Discovery",
        5353 => "mDNS",
        5683 => "CoAP",
        10001 => "Ubiquiti",
        11211 => "memcached",
        27015 => "Steam",
        _ => return None,
    })
}

fn protocol(number: u16) -> String {
    match number {
        ICMP => "ICMP".into(),
        4 | 41 => "IP-in-IP".into(),
        TCP => "TCP".into(),
        UDP => "UDP".into(),
        47 => "GRE".into(),
        50 => "ESP".into(),
        ICMPV6 => "ICMPv6".into(),
        132 => "SCTP".into(),
        _ => format!("protocol {number}"),
    }
}

fn protocols(rows: &[&Row]) -> String {
    let numbers = holding(rows, 0.9, |row| row.get(Column::Proto));
    if numbers.len() > 3 {
        return "mixed-protocol".into();
    }
    and(&numbers.into_iter().flatten().map(protocol).collect::<Vec<_>>())
}

/// The name of a flood of these packets, which are all of one kind.
pub(super) fn flood_name(rows: &[&Row]) -> String {
    if let Some(ports) = reflecting_ports(rows) {
        return format!("{} reflection", service(ports[0]).unwrap_or("UDP"));
    }
    let what = match rows[0].kind {
        Kind::Syn => "SYN".into(),
        Kind::SynAck => "SYN+ACK".into(),
        Kind::Ack => "ACK".into(),
        Kind::Fin => "FIN+ACK".into(),
        Kind::Rst => "RST".into(),
        Kind::OddFlags => match usual(rows, Column::TcpFlags, 0.9) {
            Some(0) => "TCP NULL".into(),
            Some(flags) => {
                let set = TCP_FLAGS.into_iter().zip(0..).filter(|(_, bit)| flags >> bit & 1 == 1);
                format!("TCP {}", set.map(|it| it.0).collect::<Vec<_>>().join("+"))
            }
            None => "odd TCP flags".into(),
        },
        Kind::Udp if usual(rows, Column::Dport, 0.9) == Some(53) => "DNS query".into(),
        Kind::EchoRequest => format!("{} echo", protocols(rows)),
        Kind::EchoReply => format!("{} echo reply", protocols(rows)),
        Kind::LaterFragment => format!("{} fragment", protocols(rows)),
        Kind::Udp | Kind::OtherIcmp | Kind::OtherProtocol => protocols(rows),
    };
    format!("{what} flood{}", if senders(rows) == 1 { " from one sender" } else { "" })
}

/// The name of traffic that is no flood.
pub(super) fn ordinary_name(rows: &[&Row]) -> String {
    let is_quic = rows[0].kind == Kind::Udp && usual(rows, Column::Sport, 0.9) == Some(443);
    let what = if is_quic { "QUIC".into() } else { protocols(rows) };
    match (is_bulk(rows), senders(rows)) {
        (true, ..=FEW_SENDERS) => format!("{what} transfer"),
        (true, _) => format!("{what} transfer from many peers"),
        (false, _) => format!("{what} traffic"),
    }
}
