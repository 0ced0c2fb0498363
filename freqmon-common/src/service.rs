//! Which of a packet's two ports is the server's.

/// The services that freqmon names, by port, for TCP and UDP alike.
#[rustfmt::skip]
pub const NAMED_PORTS: &[(u16, &str)] = &[
    (7, "echo"), (19, "chargen"), (20, "ftp-data"), (21, "ftp"), (22, "ssh"), (23, "telnet"), (25, "smtp"),
    (43, "whois"), (49, "tacacs"), (53, "domain"), (67, "bootps"), (68, "bootpc"), (69, "tftp"), (80, "http"),
    (88, "kerberos"), (110, "pop3"), (111, "sunrpc"), (119, "nntp"), (123, "ntp"), (135, "epmap"),
    (137, "netbios-ns"), (138, "netbios-dgm"), (139, "netbios-ssn"), (143, "imap"), (161, "snmp"),
    (162, "snmp-trap"), (179, "bgp"), (389, "ldap"), (443, "https"), (445, "microsoft-ds"), (465, "submissions"),
    (500, "isakmp"), (514, "syslog"), (515, "printer"), (520, "rip"), (546, "dhcpv6-client"),
    (547, "dhcpv6-server"), (554, "rtsp"), (587, "submission"), (631, "ipp"), (636, "ldaps"), (646, "ldp"),
    (853, "domain-s"), (873, "rsync"), (993, "imaps"), (995, "pop3s"), (1080, "socks"), (1194, "openvpn"),
    (1433, "ms-sql-s"), (1701, "l2tp"), (1723, "pptp"), (1812, "radius"), (1813, "radius-acct"), (1883, "mqtt"),
    (1900, "ssdp"), (1935, "rtmp"), (2049, "nfs"), (2055, "netflow"), (2152, "gtp-u"), (3128, "http-proxy"),
    (3260, "iscsi"), (3306, "mysql"), (3389, "rdp"), (3478, "stun"), (3702, "ws-discovery"), (3784, "bfd"),
    (4500, "ipsec-nat-t"), (4739, "ipfix"), (4789, "vxlan"), (5060, "sip"), (5061, "sip-tls"), (5201, "iperf3"),
    (5222, "xmpp-client"), (5223, "apple-push"), (5228, "google-push"), (5353, "mdns"), (5432, "postgresql"),
    (5672, "amqp"), (5900, "vnc"), (6081, "geneve"), (6343, "sflow"), (6379, "redis"), (6443, "kubernetes"),
    (6881, "bittorrent"), (8080, "http-alt"), (8443, "https-alt"), (8883, "secure-mqtt"), (9092, "kafka"),
    (9100, "jetdirect"), (9418, "git"), (11211, "memcache"), (25565, "minecraft"), (27015, "steam"),
    (27017, "mongodb"), (32400, "plex"), (41641, "tailscale"), (51820, "wireguard"),
];

/// A bit for each port.
static IS_NAMED: [u64; 1024] = {
    let (mut bits, mut ports) = ([0; 1024], NAMED_PORTS);
    while let [(port, _), others @ ..] = ports {
        bits[*port as usize / 64] |= 1 << (*port % 64);
        ports = others;
    }
    bits
};

/// The lower port, unless only the higher one is among the [`NAMED_PORTS`]. Both directions give the same.
#[inline(always)]
pub fn server_port(a: u16, b: u16) -> u16 {
    let is_named =
        |port: u16| IS_NAMED[crate::hints::opaque(port.into()) as usize / 64 % 1024] >> (port % 64) & 1;
    let (lower, higher) = (a.min(b), a.max(b));
    if is_named(higher) > is_named(lower) { higher } else { lower }
}
