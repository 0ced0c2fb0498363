//! Links that are not plain Ethernet at MTU 1500.

use std::io::Write;
use std::net::{IpAddr, Ipv4Addr};
use std::process::Command;

use freqmon_lab::{
    Count, Daemon, Namespace, Need, Outcome, Packet, Pair, Process, Signal, Tun, Udp, eventually, require,
};

use super::{HOOKS, counted, entry, send_ten, wait_for_state, watch};
use crate::answer::{counts, exact};
use crate::cases;

/// The ends of a link that runs inside the pair's own.
pub(super) const INNER_NEAR: IpAddr = IpAddr::V4(Ipv4Addr::new(203, 0, 113, 1));
pub(super) const INNER_FAR: IpAddr = IpAddr::V4(Ipv4Addr::new(203, 0, 113, 2));

fn set_mtu(pair: &Pair, mtu: u32) {
    for host in [&pair.near, &pair.far] {
        host.run(&format!("ip link set eth0 mtu {mtu}"));
    }
}

#[test]
fn jumbo_frames_count_whole_and_their_far_headers_are_read() {
    require!(Need::Root);
    for hook in HOOKS {
        let pair = Pair::new();
        set_mtu(&pair, 9000);
        let daemon = watch(&pair.near, &format!("--iface eth0 --direction in --hook {hook} --by flow"));
        assert_eq!(entry(&daemon.json("status"), "eth0", "in")["hook"], hook);
        let jumbo = Udp::new(Pair::FAR, Pair::NEAR).ports(1, 9).payload(8972).count(10).send(&pair.far);
        assert_eq!(jumbo, Count::new(10, 90_140));
        let deep =
            cases::all().into_iter().find(|case| (4096..9000).contains(&case.frames[0].len())).unwrap();
        let sent = jumbo + pair.far.send_frames("eth0", &deep.frames);
        let expected = counts(deep.keyed.into_iter().chain([("192.0.2.2,192.0.2.1,1,9,17".into(), jumbo)]));
        assert_eq!(exact(&counted(&daemon, sent, "")), expected, "{hook}");
    }
}

#[test]
fn one_segmented_send_counts_as_its_ten_packets() {
    require!(Need::Root);
    for hook in ["xdp", "tc"] {
        let pair = Pair::new();
        let daemon = watch(&pair.near, &format!("--iface eth0 --hook {hook}"));
        Udp::new(Pair::FAR, Pair::NEAR).payload(14_000).segment(1400).send(&pair.far);
        counted(&daemon, Count::new(10, 14_420), "--direction in");
        let uneven = Udp::new(Pair::NEAR_V6, Pair::FAR_V6).payload(60_001).segment(1000).send(&pair.near);
        assert_eq!(exact(&counted(&daemon, uneven, "--direction out")), counts([(Pair::NEAR_V6, uneven)]));
    }
}

#[test]
fn the_kernels_own_fragments_have_ports_only_in_the_first() {
    require!(Need::Root);
    let pair = Pair::new();
    let daemon = watch(&pair.near, "--iface eth0 --by dport");
    Udp::new(Pair::FAR, Pair::NEAR).payload(3000).send(&pair.far);
    let expected = counts([(9, Count::new(1, 1514)), (0, Count::new(2, 1596))]);
    assert_eq!(exact(&counted(&daemon, Count::new(3, 3110), "")), expected);
}

#[test]
fn a_tun_interface_has_no_link_header() {
    require!(Need::Root);
    let host = Namespace::new();
    let tun = Tun::new(&host, "tun0", &[Pair::NEAR, Pair::NEAR_V6]);
    let daemon = watch(&host, "--iface tun0 --by src+dport");
    for _ in 0..10 {
        tun.deliver(&Packet::udp(Pair::FAR, Pair::NEAR).ip());
        tun.deliver(&Packet::udp(Pair::FAR_V6, Pair::NEAR_V6).ip());
    }
    Udp::new(Pair::NEAR, Pair::FAR).count(10).send(&host);
    let (v4, v6) = (Count::new(10, 1280), Count::new(10, 1480));
    let expected = counts([("192.0.2.2,9", v4), ("2001:db8::2,9", v6), ("192.0.2.1,9", v4)]);
    assert_eq!(exact(&counted(&daemon, v4 + v4 + v6, "")), expected);
}

#[test]
fn a_guests_aggregate_on_a_tap_counts_as_its_wire_packets() {
    require!(Need::Root);
    let host = Namespace::new();
    let tap = Tun::of_a_guest(&host, "tap0");
    let daemon = watch(&host, "--iface tap0 --direction in");
    // It needs a checksum and is TCP over IPv4: 54 bytes of headers, segments of 1000, and the checksum's place.
    let offloads =
        [[1, 1], 54_u16.to_ne_bytes(), 1000_u16.to_ne_bytes(), 34_u16.to_ne_bytes(), 16_u16.to_ne_bytes()];
    let aggregate = Packet::tcp(Pair::FAR, Pair::NEAR).payload(9500).frame();
    tap.deliver(&[offloads.as_flattened(), &aggregate].concat());
    let wire = Count::new(10, 10 * 54 + 9500);
    assert_eq!(exact(&counted(&daemon, wire, "")), counts([(Pair::FAR, wire)]));
}

/// Runs `ip link add inner ARGS` on both hosts, where ARGS may name `LOCAL` and `REMOTE`, or `LOCAL6` and
/// `REMOTE6`.
pub(super) fn add_inner_link(pair: &Pair, args: &str) {
    let (near, far) = ([Pair::NEAR, Pair::NEAR_V6], [Pair::FAR, Pair::FAR_V6]);
    for (host, local, remote) in [(&pair.near, near, far), (&pair.far, far, near)] {
        let names =
            [("LOCAL6", local[1]), ("REMOTE6", remote[1]), ("LOCAL", local[0]), ("REMOTE", remote[0])];
        let args = names
            .iter()
            .fold(args.to_owned(), |args, (name, address)| args.replace(name, &address.to_string()));
        host.run(&format!("ip link add inner {args}"));
    }
}

pub(super) fn bring_up_ethernet(pair: &Pair) {
    pair.near.bring_up("inner", &[INNER_NEAR]);
    pair.far.bring_up("inner", &[INNER_FAR]);
}

pub(super) fn bring_up_point_to_point(pair: &Pair) {
    for (host, address) in [(&pair.near, INNER_NEAR), (&pair.far, INNER_FAR)] {
        host.ip([format!("address add {address}/24 dev inner"), "link set inner up".into()]);
    }
}

/// Sends ten datagrams each way over `inner`, which must count without a link header.
pub(super) fn assert_counts_bare_ip(pair: &Pair, daemon: &Daemon, rounds_so_far: u64) {
    Udp::new(INNER_FAR, INNER_NEAR).count(10).send(&pair.far);
    Udp::new(INNER_NEAR, INNER_FAR).count(10).send(&pair.near);
    let each = Count::new(10 * (rounds_so_far + 1), 1280 * (rounds_so_far + 1));
    assert_eq!(
        exact(&counted(daemon, each + each, "--direction both")),
        counts([(INNER_FAR, each), (INNER_NEAR, each)])
    );
}

#[test]
fn an_aggregate_in_a_tunnel_repeats_its_inner_headers_and_is_keyed_by_the_outer() {
    require!(Need::Root, Need::LinkKind("vxlan"));
    let pair = Pair::new();
    add_inner_link(&pair, "type vxlan id 1 dstport 4789 local LOCAL remote REMOTE");
    bring_up_ethernet(&pair);
    let daemon = watch(&pair.near, "--iface eth0 --hook tc");
    Udp::new(INNER_FAR, INNER_NEAR).payload(10_000).segment(1000).send(&pair.far);
    Udp::new(INNER_NEAR, INNER_FAR).payload(10_000).segment(1000).send(&pair.near);
    let each = Count::new(10, 10 * (50 + 42 + 1000));
    assert_eq!(exact(&counted(&daemon, each + each, "")), counts([(Pair::FAR, each), (Pair::NEAR, each)]));
}

#[test]
fn wireguard_has_no_link_header() {
    require!(Need::Root, Need::LinkKind("wireguard"), Need::Tool("wg"));
    let pair = Pair::new();
    add_inner_link(&pair, "type wireguard");
    let [near, far] = [&pair.near, &pair.far].map(|host| {
        let mut key = tempfile::NamedTempFile::new().unwrap();
        key.write_all(host.run("wg genkey").as_bytes()).unwrap();
        Outcome::of(host.command_line("wg set inner listen-port 51820 private-key").arg(key.path()))
            .success();
        host.run("wg show inner public-key")
    });
    pair.near.run(&format!("wg set inner peer {far} allowed-ips {INNER_FAR} endpoint {}:51820", Pair::FAR));
    pair.far.run(&format!("wg set inner peer {near} allowed-ips {INNER_NEAR} endpoint {}:51820", Pair::NEAR));
    bring_up_point_to_point(&pair);
    assert_counts_bare_ip(&pair, &watch(&pair.near, "--iface inner"), 0);
}

#[test]
fn a_ppp_session_is_followed_across_a_redial() {
    require!(Need::Vm);
    let pair = Pair::new();
    let daemon = watch(&pair.near, "--iface ppp* --wait");
    for round in 0..2 {
        let plain = "noauth local noccp novj noipv6";
        let other_end =
            format!("nsenter --net={} pppd notty {plain} {INNER_FAR}:{INNER_NEAR}", pair.far.path());
        let mut dial = pair.near.command_line(&format!("pppd nodetach {plain} {INNER_NEAR}:{INNER_FAR} pty"));
        let mut pppd = Process::spawn(dial.arg(other_end));
        for host in [&pair.near, &pair.far] {
            eventually("the session", || host.run("ip route").contains("ppp0").then_some(()));
        }
        wait_for_state(&daemon, "ppp0", "counting");
        assert_counts_bare_ip(&pair, &daemon, round);
        pppd.stop(Signal::SIGTERM);
        eventually("the hang-up", || (!pair.far.run("ip link").contains("ppp0")).then_some(()));
    }
}

#[test]
fn at_tc_a_vlan_tag_counts_though_it_is_not_in_the_frame() {
    require!(Need::Root, Need::LinkKind("vlan"));
    let pair = Pair::new();
    add_inner_link(&pair, "link eth0 type vlan id 7");
    bring_up_ethernet(&pair);
    let daemon = watch(&pair.near, "--iface eth0 --iface inner --hook tc");
    Udp::new(INNER_FAR, INNER_NEAR).count(10).send(&pair.far);
    Udp::new(INNER_NEAR, INNER_FAR).count(10).send(&pair.near);
    counted(&daemon, Count::new(20, 2 * 1460), "--iface eth0");
    // The VLAN interface is stacked on eth0, so a query over both leaves it out.
    counted(&daemon, Count::new(10, 1460), "");
}

#[test]
fn a_virtio_card_counts_under_every_hook_and_at_mtu_9000() {
    require!(Need::Vm);
    let pair = Pair { near: Namespace::new(), far: Namespace::new() };
    for (card, host, address) in [("eth0", &pair.near, Pair::NEAR), ("eth1", &pair.far, Pair::FAR)] {
        let adopt = ["link", "set", card, "netns", &host.path(), "name", "eth0"];
        Outcome::of(Command::new("ip").args(adopt)).success();
        host.bring_up("eth0", &[address]);
    }
    for (mtu, hook) in [(1500, "auto"), (1500, "xdp"), (1500, "xdp-generic"), (1500, "tc"), (9000, "auto")] {
        set_mtu(&pair, mtu);
        let daemon = watch(&pair.near, &format!("--iface eth0 --hook {hook}"));
        let largest = |from, to| Udp::new(from, to).payload(mtu as usize - 28).count(10);
        let incoming = send_ten(&pair) + largest(Pair::FAR, Pair::NEAR).send(&pair.far);
        let outgoing = largest(Pair::NEAR, Pair::FAR).send(&pair.near);
        let top = counted(&daemon, incoming + outgoing, "");
        assert_eq!(exact(&top), counts([(Pair::FAR, incoming), (Pair::NEAR, outgoing)]), "{hook}, MTU {mtu}");
    }
}
