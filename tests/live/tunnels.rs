//! Tunnel interfaces, which count the inner packet whatever tc is shown of the outer one.

use std::net::IpAddr;

use freqmon_lab::{Count, Namespace, Need, Outcome, Pair, Udp, require};

use super::links::{
    INNER_FAR, INNER_NEAR, add_inner_link, assert_counts_bare_ip, bring_up_ethernet, bring_up_point_to_point,
};
use super::{counted, watch};
use crate::answer::{counts, exact};

/// Each host, with its own outer address, the other's, and the other's inner address.
fn ends(pair: &Pair, over_ipv6: bool) -> [(&Namespace, IpAddr, IpAddr, IpAddr); 2] {
    let (near, far) = if over_ipv6 { (Pair::NEAR_V6, Pair::FAR_V6) } else { (Pair::NEAR, Pair::FAR) };
    [(&pair.near, near, far, INNER_FAR), (&pair.far, far, near, INNER_NEAR)]
}

/// Plain packets each way, and then an aggregate.
fn assert_counts_inner_packets(pair: &Pair) {
    let daemon = watch(&pair.near, "--iface inner");
    assert_counts_bare_ip(pair, &daemon, 0);
    Udp::new(INNER_FAR, INNER_NEAR).payload(10_000).segment(1000).send(&pair.far);
    Udp::new(INNER_NEAR, INNER_FAR).payload(10_000).segment(1000).send(&pair.near);
    let each = Count::new(20, 1280 + 10 * 1028);
    assert_eq!(exact(&counted(&daemon, each + each, "")), counts([(INNER_FAR, each), (INNER_NEAR, each)]));
}

#[test]
fn point_to_point_tunnels_have_no_link_header() {
    for (kind, args) in [
        ("ipip", "local LOCAL remote REMOTE"),
        ("gre", "local LOCAL remote REMOTE"),
        ("sit", "local LOCAL remote REMOTE mode any"),
        ("ip6gre", "local LOCAL6 remote REMOTE6"),
        ("ip6tnl", "local LOCAL6 remote REMOTE6 mode any"),
    ] {
        require!(Need::Root, Need::LinkKind(kind));
        let pair = Pair::new();
        add_inner_link(&pair, &format!("type {kind} {args}"));
        bring_up_point_to_point(&pair);
        assert_counts_inner_packets(&pair);
    }
}

#[test]
fn multipoint_gre_counts_without_its_outer_headers() {
    require!(Need::Root, Need::LinkKind("gre"));
    let pair = Pair::new();
    add_inner_link(&pair, "type gre local LOCAL key 7");
    bring_up_point_to_point(&pair);
    for (host, _, remote, inner) in ends(&pair, false) {
        host.run(&format!("ip neighbour add {inner} lladdr {remote} dev inner"));
    }
    assert_counts_inner_packets(&pair);
}

#[test]
fn tunnels_that_take_their_remote_from_the_route_count_the_inner_packet() {
    for kind in ["gre", "ipip"] {
        require!(Need::Root, Need::LinkKind(kind));
        let pair = Pair::new();
        add_inner_link(&pair, &format!("type {kind} external"));
        bring_up_point_to_point(&pair);
        for (host, _, remote, inner) in ends(&pair, false) {
            host.run(&format!("ip route add {inner} encap ip id 7 dst {remote} dev inner"));
        }
        assert_counts_inner_packets(&pair);
    }
}

#[test]
fn ipsec_interfaces_count_without_their_carriers_ethernet_header() {
    for (kind, args, tie) in [
        ("xfrm", "dev eth0 if_id 7", "if_id 7"),
        ("vti", "local LOCAL remote REMOTE key 7", "mark 7"),
        ("vti6", "local LOCAL6 remote REMOTE6 key 7", "mark 7"),
    ] {
        require!(Need::Root, Need::LinkKind(kind));
        let pair = Pair::new();
        add_inner_link(&pair, &format!("type {kind} {args}"));
        for (host, local, remote, _) in ends(&pair, kind == "vti6") {
            for (direction, from, to) in [("out", local, remote), ("in", remote, local)] {
                let tunnel = format!("src {from} dst {to} proto esp spi 256 mode tunnel");
                let state = format!("ip xfrm state add {tunnel} {tie} flag af-unspec enc cipher_null");
                Outcome::of(host.command_line(&state).arg("")).success();
                let inner = "src 203.0.113.0/24 dst 203.0.113.0/24";
                host.run(&format!("ip xfrm policy add {inner} dir {direction} {tie} tmpl {tunnel}"));
            }
        }
        bring_up_point_to_point(&pair);
        // The kernel refuses to send a UDP aggregate through IPsec.
        assert_counts_bare_ip(&pair, &watch(&pair.near, "--iface inner"), 0);
    }
}

#[test]
fn an_ethernet_tunnel_counts_the_inner_frame() {
    require!(Need::Root, Need::LinkKind("gretap"));
    let pair = Pair::new();
    add_inner_link(&pair, "type gretap local LOCAL remote REMOTE");
    bring_up_ethernet(&pair);
    let daemon = watch(&pair.near, "--iface inner");
    let incoming = Udp::new(INNER_FAR, INNER_NEAR).count(10).send(&pair.far);
    let outgoing = Udp::new(INNER_NEAR, INNER_FAR).count(10).send(&pair.near);
    let expected = counts([(INNER_FAR, incoming), (INNER_NEAR, outgoing)]);
    assert_eq!(exact(&counted(&daemon, incoming + outgoing, "")), expected);
}
