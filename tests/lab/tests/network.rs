//! Tests of exact totals mean something only if the laboratory's links carry just what was sent.

use std::thread::sleep;
use std::time::Duration;

use freqmon_lab::{Count, Need, Packet, Pair, Router, Tun, Udp, eventually, require};

#[test]
fn a_router_carries_what_was_sent_and_nothing_else() {
    require!(Need::Root);
    let net = Router::new();
    let sent = Udp::new(Router::CLIENT, Router::SERVER).count(10).send(&net.client)
        + Udp::new(Router::CLIENT_V6, Router::SERVER_V6).count(10).send(&net.client)
        + net.client.send_frames("eth0", &[Packet::udp(Router::CLIENT, Router::SERVER).frame()]);
    assert_eq!(sent, Count::new(21, 11 * 142 + 10 * 162));
    eventually("the packets", || (net.server.counters("eth0")[0].packets >= sent.packets).then_some(()));
    // Multicast listener reports would come within a second.
    sleep(Duration::from_millis(1200));
    assert_eq!(net.router.counters("lan"), [sent, Count::default()]);
    assert_eq!(net.router.counters("wan"), [Count::default(), sent]);
}

#[test]
fn the_kernel_accepts_built_packets() {
    require!(Need::Root);
    let pair = Pair::new();
    let socket = pair.near.enter(|| std::net::UdpSocket::bind("[::]:5000")).unwrap();
    socket.set_read_timeout(Some(freqmon_lab::PATIENCE)).unwrap();
    let v4 = Packet::udp(Pair::FAR, Pair::NEAR).options(8);
    let v6 = Packet::udp(Pair::FAR_V6, Pair::NEAR_V6);
    for packet in [v4, v6] {
        pair.far.send_frames("eth0", &packet.ports(1, 5000).payload(3001).fragments(1500));
        assert_eq!(socket.recv(&mut [0; 4000]).unwrap(), 3001);
    }
    let tun = Tun::new(&pair.near, "tun0", &[[203, 0, 113, 1].into()]);
    tun.deliver(&Packet::udp([203, 0, 113, 2], [203, 0, 113, 1]).ports(1, 5000).ip());
    assert_eq!(socket.recv(&mut [0; 4000]).unwrap(), 100);
}
